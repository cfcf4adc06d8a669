"""Water runs from the top of the river down, and each reservoir keeps its balance and its bounds."""

from typing import Any

import numpy as np
from scipy import sparse

from scenarios.case.basin import Basin
from scenarios.case.limits import Limits
from simulator.run.elements.rules import Inputs, Rule, gather, on_decision
from simulator.run.settlement import Excess, Settlement


def rules(basin: Basin, limits: Limits) -> dict[str, Rule]:
    count, half = len(basin.reservoirs), limits.evaporation_rate / 2

    def storage(x: Inputs) -> Any:
        arriving = sparse.csr_array(basin.routing) @ x.release + sparse.csr_array(basin.returns) @ x.delivered
        leaving = x.release + gather(basin.intake_source, count) @ x.decision[basin.withdrawals]
        return sparse.diags_array(1 / (1 + half)) @ (
            sparse.diags_array(1 - half) @ x.before + x.gained + arriving - leaving
        )

    return {
        "turbined": on_decision(basin.turbined, upper=limits.turbine_max),
        "spilled": on_decision(basin.spilled),
        "storage": Rule(storage, count, limits.storage_min, limits.storage_max),
        "release": Rule(lambda x: x.release, count, upper=limits.release_max),
    }


def cut_back(month: Settlement) -> None:
    basin, limits, relaxed = month.basin, month.limits, month.relaxed
    month.clip(basin.turbined, "reservoir", basin.reservoirs, "turbined water", 0.0, limits.turbine_max)
    month.clip(basin.spilled, "reservoir", basin.reservoirs, "spill", 0.0, 1e100)
    turbined, spilled = month.vector[basin.turbined], month.vector[basin.spilled]
    taken = month.vector[basin.withdrawals]
    # Evaporation follows the mean storage, so each unit left at the end needs a little more water.
    per_unit_kept = 1 + limits.evaporation_rate / 2
    water = month.now.storage.array * (2 - per_unit_kept) + month.now.inflow.array - limits.evaporation_base
    unmet = relaxed.unmet_loss if relaxed else np.zeros(len(water))
    floor = relaxed.floor if relaxed else limits.storage_min
    release_max = relaxed.release_max if relaxed else limits.release_max
    for index in basin.downstream_order:
        name, here = basin.reservoirs[index], basin.intake_source == index
        held = water[index] + unmet[index]
        withdrawn = taken[here].sum()
        most = max(held - floor[index] * per_unit_kept[index], 0.0)
        least = held - limits.storage_max[index] * per_unit_kept[index] - withdrawn
        release = turbined[index] + spilled[index]
        if release > (allowed := max(release_max[index], least)):
            month.note("reservoir", name, "the release is above release_max", release - allowed)
            release = allowed
        if release + withdrawn > most:
            month.note("reservoir", name, "storage would end below its minimum", release + withdrawn - most)
            release = max(most - withdrawn, 0.0)
            if withdrawn > most:
                taken[here] *= most / withdrawn
                withdrawn = most
        elif release < least:
            if not month.overflows:
                month.note("reservoir", name, "storage would end above its maximum", least - release)
            release = least
        turbined[index] = min(turbined[index], release)
        spilled[index] = release - turbined[index]
        water += basin.routing[:, index] * release + basin.returns[:, basin.intake_city[here]] @ taken[here]
        left = held - release - withdrawn
        storage = min(max(left, 0.0) / per_unit_kept[index], limits.storage_max[index])
        broken = {
            "below_min": limits.storage_min[index] - storage,
            "unmet_loss": unmet[index] + max(-left, 0.0),
            "above_release_max": release - limits.release_max[index],
        }
        for variable, amount in broken.items():
            if amount > month.water_rounding / 1000:
                month.violations.append(Excess("reservoir", name, variable, float(amount)))
            elif variable == "below_min":
                storage = max(storage, limits.storage_min[index])
        month.storage[index] = storage
