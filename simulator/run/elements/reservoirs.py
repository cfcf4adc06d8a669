"""Water runs from the top of the river down, and each reservoir keeps its balance and its bounds."""

from typing import Any

import numpy as np
from scipy import sparse

from scenarios.arrays import Array
from scenarios.case.network.curves import concave_hull, lines
from scenarios.case.network.limits import Limits
from scenarios.case.network.river import drained_at_most
from scenarios.case.system.basin import Basin
from simulator.run.elements.booking import Booked, Executed, cost_of, lacking, summed_by, total
from simulator.run.elements.rules import Inputs, Rule, on_decision
from simulator.run.settlement import ROUNDING, VIOLATIONS, Excess, Settlement

_NOISE = 1e-9  # of its size: so little below its minimum, a reservoir is simply put on it


def sizes(basin: Basin, limits: Limits, water: Array) -> Array:
    """What each can hold or has to give, but no more than the basin has. A mere junction is as large as the basin."""
    largest = max(water.max(), limits.city_demand.max(initial=1e-3))
    drawn = np.bincount(basin.intake_source, basin.peak_city_demand[basin.intake_city], len(water))
    own = np.where(limits.storage_max > 0, limits.storage_max, drawn + limits.min_release)
    return np.asarray(np.maximum(np.where(own > 0, np.minimum(own, largest), largest), water))


def rules(basin: Basin, limits: Limits) -> dict[str, Rule]:
    half = limits.evaporation_rate / 2
    size = sizes(basin, limits.usual, basin.initial_storage)

    def storage(x: Inputs) -> Any:
        gained = x.gained + sum(sparse.csr_array(w.balance) @ x.decision[basin.parts[p]] for p, w in basin.ways.items())
        return sparse.diags_array(1 / (1 + half)) @ (sparse.diags_array(1 - half) @ x.before + gained)

    def beyond_its_outlets(x: Inputs) -> Any:
        mean = (x.before + storage(x)).tocsr()[outlets] / 2
        return x.release[outlets] - sparse.diags_array(slopes) @ mean

    def held_back(x: Inputs) -> Any:
        """What a reach of the river holds, less its share of what entered it."""
        entered = storage(x) - x.before + x.release
        return (storage(x) - sparse.diags_array(limits.delay) @ entered).tocsr()[np.flatnonzero(basin.is_reach)]

    outlets, slopes, constants = outlet_lines(basin, limits)
    return {
        "turbined": on_decision(basin.turbined, size, upper=limits.turbine_max),
        "spilled": on_decision(basin.spilled, size),
        "storage": Rule(storage, size, limits.storage_min, limits.storage_max),
        "release": Rule(lambda x: x.release, size, upper=limits.release_max),
        "outlets": Rule(beyond_its_outlets, size[outlets], -np.inf, constants),
        "reaches": Rule(held_back, size[basin.is_reach], upper=0.0),
    }


def outlet_lines(basin: Basin, limits: Limits) -> tuple[Array, Array, Array]:
    """Lines on or above the release limits that follow the storage: their reservoirs, slopes and constants."""
    found = [
        (index, *line)
        for index in basin.outlet_storages
        for line in lines(*concave_hull(basin.outlet_curve(limits, index), basin.lowest_minimum[index], np.inf))
    ]
    owners, slopes, constants = np.reshape(found, (-1, 3)).T
    return owners.astype(int), slopes, constants


def _through_the_outlets(month: Settlement, index: int, water: float) -> float:
    """The most that can be released of this `water`, as the release itself lowers the mean storage."""
    curve, before = month.basin.outlet_curve(month.limits, index), month.now.storage.array[index]
    per_unit_kept = 1 + month.limits.evaporation_rate[index] / 2
    needed = curve[1] + per_unit_kept * (2 * curve[0] - before)  # for each point of the curve to be the answer
    when_full = np.interp((before + month.limits.storage_max[index]) / 2, *curve)
    release = float(min(np.interp(water, needed, curve[1]), when_full))
    if release <= drained_at_most(curve, before, np.array(max(water - release, 0) / per_unit_kept)) * (1 + _NOISE):
        return release
    ends = np.unique([0.0, *curve[0], before, max(water / per_unit_kept, 0)])
    needed = np.maximum.accumulate(per_unit_kept * ends + drained_at_most(curve, before, ends))
    # From the top down, a level part of the curve gives its lowest end.
    lowest_end = np.interp(-water, -needed[::-1], ends[::-1])
    most = np.minimum(release, drained_at_most(curve, before, lowest_end))
    return float(np.clip(water - per_unit_kept * lowest_end, 0, most))


def cut_back(month: Settlement) -> None:
    basin, limits, relaxed = month.basin, month.limits, month.relaxed
    size_of = sizes(basin, limits, np.maximum(month.now.storage.array, np.abs(month.now.inflow.array)))
    month.clip(basin.turbined, "reservoir", basin.reservoirs, "turbined water", upper=limits.turbine_max, size=size_of)
    month.clip(basin.spilled, "reservoir", basin.reservoirs, "spill", size=size_of)
    turbined, spilled = month.vector[basin.turbined], month.vector[basin.spilled]
    taken, moved = month.vector[basin.withdrawals], month.vector[basin.transfers]
    # Evaporation follows the mean storage, so each unit left at the end needs a little more water.
    per_unit_kept = 1 + limits.evaporation_rate / 2
    water = month.now.storage.array * (2 - per_unit_kept) + month.now.inflow.array - limits.evaporation_base
    water += basin.canal_arrivals @ moved
    unmet = relaxed.unmet_loss if relaxed else np.zeros(len(water))
    floor = relaxed.floor if relaxed else limits.storage_min
    release_max = relaxed.release_max if relaxed else limits.release_max
    for index in basin.downstream_order:
        name, here = basin.reservoirs[index], basin.intake_source == index
        held = water[index] + unmet[index]
        pumped = moved[basin.canal_from == index].sum() if len(moved) else 0.0
        withdrawn, size = taken[here].sum() + pumped, max(size_of[index], held)
        most = max(held - floor[index] * per_unit_kept[index], 0.0)
        least = held - limits.storage_max[index] * per_unit_kept[index] - withdrawn
        release = turbined[index] + spilled[index]
        if basin.is_reach[index]:
            release = held - limits.delay[index] * (held - month.now.storage.array[index])
        follows_storage = index in basin.outlet_storages and not relaxed
        outlets = _through_the_outlets(month, index, held - withdrawn) if follows_storage else release_max[index]
        if release > (allowed := max(outlets, least)):
            month.note("reservoir", name, "the release is above release_max", release - allowed, size)
            release = allowed
        if release + withdrawn > most:
            month.note("reservoir", name, "storage would end below its minimum", release + withdrawn - most, size)
            release = max(most - withdrawn, 0.0)
            if withdrawn > most:
                for_cities = min(withdrawn - pumped, most)
                moved[basin.canal_from == index] *= (most - for_cities) / (pumped or 1)
                taken[here] *= for_cities / (withdrawn - pumped or 1)
                withdrawn = most
        elif release < least:
            if not month.overflows:
                month.note("reservoir", name, "storage would end above its maximum", least - release, size)
            release = least
        turbined[index] = min(turbined[index], release)
        spilled[index] = release - turbined[index]
        water += basin.routing[:, index] * turbined[index] + basin.spill_routing[:, index] * spilled[index]
        water += basin.returns[:, basin.intake_city[here]] @ taken[here]
        left = held - release - withdrawn
        storage = min(max(left, 0.0) / per_unit_kept[index], limits.storage_max[index])
        broken = {
            "below_min": limits.storage_min[index] - storage,
            "unmet_loss": unmet[index] + max(-left, 0.0),
            "above_release_max": release - (outlets if follows_storage else limits.release_max[index]),
        }
        for variable, amount in broken.items():
            if amount > ROUNDING * size / (10 if variable in VIOLATIONS else 1e6):
                month.violations.append(Excess("reservoir", name, variable, float(amount)))
            elif variable == "below_min" and amount <= _NOISE * size:
                storage = max(storage, limits.storage_min[index])
        month.storage[index] = storage


def booked(months: Executed) -> Booked:
    basin, limit = months.basin, months.limit
    turbined, spilled = months.decisions[:, basin.turbined], months.decisions[:, basin.spilled]
    entries = {
        "inflow": months.observed("inflow"),
        "turbined": turbined,
        "spilled": spilled,
        "withdrawn": summed_by(basin.intake_source, len(basin.reservoirs), months.decisions[:, basin.withdrawals]),
        "evaporated": months.evaporated,
        "storage": months.storage,
        "energy": months.energy - months.relaxed_energy,
        **months.logged("water_values", "water_value"),
    }
    penalties = total(cost_of(limit("min_release_cost"), lacking(limit("min_release"), turbined + spilled)))
    broken = [name for name in VIOLATIONS if months.broken[name].any()]
    penalties = penalties + sum(total(months.broken[name]) * np.nan_to_num(limit(name))[:, None] for name in broken)
    return Booked(
        {("reservoir", basin.reservoirs): entries},
        {"spill_cost": limit("spill_cost") * spilled, "penalty_cost": penalties},
    )
