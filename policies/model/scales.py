"""The sizes that bring each element's numbers near 1, and the prices that plans add to the real ones.

None depends on an upper limit, so a limit that never binds changes no program's numbers.
"""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Array
from scenarios.case.basin import Basin

SERVE_NOW = 1e-4  # the share by which a linear cost counts more in the executed month
_TYPICAL_SHORTAGE = 0.2  # of demand, where a quadratic cost's slope is read
_TIE_SHARE = 1e-5
_DEEPEST = 1024  # storage, in its own unit


@dataclass(frozen=True, eq=False)
class Scales:
    """The units are powers of two, so that scaling loses no bits. Prices are per unit of water or energy."""

    flow: Array  # units: by reservoir
    storage: Array
    city: Array
    quota: Array
    bus: Array
    cost: float
    usual_flow: Array  # through each reservoir in a month
    tie: Array  # by reservoir: a price far below any real one
    power_tie: float
    worth: Array  # the most that water in each reservoir can earn
    violation: float  # above anything that water can earn
    quota_worth: float
    pumping_worth: float  # the most that a unit of energy can earn in a pump

    @classmethod
    def of(cls, basin: Basin, mean_inflow: Array) -> "Scales":
        def year(field: str) -> Array:
            return np.array([getattr(limits, field) for limits in basin.known_months])

        def slopes(field: str, amounts: Array) -> Array:
            return np.asarray(year(field)[:, 0] + 2 * year(field)[:, 1] * amounts)

        city, bus = year("city_demand").mean(axis=0), year("bus_demand").mean(axis=0)
        best_yield = _best_yield(basin, year("efficiency")) * year("turbine_max").any(axis=0)
        energy_per_water = _typical(best_yield) or 1.0
        needs = np.bincount(basin.intake_source, city[basin.intake_city], len(best_yield)) + year("min_release").mean(0)
        flow = _usual_flow(
            basin, np.abs(mean_inflow).mean(axis=0), needs, bus.sum() / energy_per_water * (best_yield > 0)
        )

        tier = bus[basin.tier_bus] * basin.tier_share
        uses = {
            "city_cost": slopes("city_cost", _TYPICAL_SHORTAGE * city),
            "tier_cost": slopes("tier_cost", _TYPICAL_SHORTAGE * tier) * energy_per_water,
            "thermal_cost": slopes("thermal_cost", _TYPICAL_SHORTAGE * bus[basin.thermal_bus]) * energy_per_water,
        }
        traded = np.append(year("buy_price"), year("sell_price"))
        linear_only = [use[year(name)[:, 1] == 0] for name, use in uses.items()] + [traded * energy_per_water]
        uses["markets"] = linear_only[-1]
        prices = [price for price in map(_typical, uses.values()) if price]
        below_target, lacking, spill = (
            year(name).max() for name in ("below_target", "below_min_release", "spill_cost")
        )
        price = _typical(prices) or _typical([below_target, lacking, spill, year("end_value").max()]) or 1.0
        # Twice the demand leaves room for events that raise it.
        thirst = slopes("city_cost", 2 * city).max(axis=0)
        power = max(
            slopes("tier_cost", 2 * tier).max(initial=0),
            slopes("thermal_cost", np.full(len(basin.thermals), 2 * bus.sum())).max(initial=0),
            2 * traded.max(initial=0),
        )
        passing = best_yield * power + lacking * year("min_release").any(axis=0)
        worth = _worth(basin, passing, thirst, below_target * year("target").any(axis=0))
        priced = np.nansum([year("below_min").max(), year("above_release_max").max()])
        dams, pumping = 1 + max(basin.dams_below) + len(basin.canals), year("canal_energy")
        priced += (year("canal_cost") + pumping * power / basin.line_arrival.min(initial=1)).max(axis=0).sum()
        violation = 2 * float(worth.max() + dams * (spill + lacking) + year("end_value").max() + price + priced)
        # Water may have to be held back a year, or be sent down a fork, to keep a bound.
        violation /= max(
            basin.discount**12 * basin.feeds[basin.feeds > 0].min(initial=1) * basin.canal_arrivals.sum(axis=0).prod(),
            0.01,
        )
        # Quota only serves cities, unless withdrawing also moves water on or gets rid of it.
        moves_water = basin.returns.any() or spill or np.isfinite(year("release_max")).any()

        # The prices on a unit's whole way down the river must stay below what serving now gains.
        linear = min(use[use > 0].min(initial=np.inf) for use in linear_only)
        cheapest = min(use[use > 0].min(initial=np.inf) for use in uses.values())
        tie = min(_TIE_SHARE * min(prices or [price]), cheapest / 1000, SERVE_NOW * linear / (10 * dams))
        tie = max(tie, 1e-8 * price)  # or solvers would not see it
        served = _typical([*city, *np.minimum(bus / energy_per_water, flow.max())]) or _typical(flow)
        city_unit = _power_of_two(np.where(city > 0, city, served))
        return cls(
            flow=_power_of_two(flow),
            storage=_power_of_two(
                np.maximum(flow, np.maximum(basin.initial_storage, year("storage_min").max(0)) / _DEEPEST)
            ),
            city=city_unit,
            quota=_power_of_two(np.where(basin.quota_cities.any(axis=1), basin.quota_cities @ city_unit, served)),
            bus=_power_of_two(np.where(bus > 0, bus, bus.max(initial=0) or served * energy_per_water)),
            cost=float(_power_of_two(np.array(served * price))),
            usual_flow=flow,
            tie=tie * np.minimum(100 * served / flow, 1),
            power_tie=0.05 * tie / (best_yield.max() or 1.0),
            worth=worth,
            violation=violation,
            pumping_worth=float((worth[basin.canal_to] / np.where(pumping > 0, pumping, np.inf)).max(initial=0)),
            quota_worth=violation if moves_water else 2 * float(thirst.max(initial=0)),
        )


def _usual_flow(basin: Basin, inflow: Array, needs: Array, for_power: Array) -> Array:
    """What arrives in a mean month, or what is needed at and below a reservoir if storage can give that."""
    arriving, stored, needs = inflow.copy(), basin.initial_storage.copy(), needs.copy()
    for index in basin.downstream_order:
        arriving += basin.feeds[:, index] * arriving[index]
        stored += basin.feeds[:, index] * stored[index]
    np.add.at(needs, basin.canal_from, needs[basin.canal_to])
    np.add.at(stored, basin.canal_to, (12 * arriving + stored)[basin.canal_from])
    for index in reversed(basin.downstream_order):
        needs[index] += needs[basin.routing[:, index] > 0].sum()
    needs = np.maximum(needs, for_power)
    flow = np.maximum(arriving, np.minimum(needs, np.where(arriving + stored > 0, arriving + stored / 12, np.inf)))
    return np.where(flow > 0, flow, _typical(flow) or _typical(stored) or 1.0)


def _best_yield(basin: Basin, efficiency: Array) -> Array:
    best: Array = efficiency.max(axis=0)
    for index, (flows, energies) in basin.turbine_curves.items():
        best[index] = energies[1] / flows[1]
    for index, (_, factors) in basin.head_factors.items():
        best[index] *= factors.max()
    return best


def _worth(basin: Basin, passing: Array, thirst: Array, kept: Array) -> Array:
    """The most that a unit can collect from each reservoir on: kept there, drunk, or sent down the river."""
    worth: Array = np.zeros(len(passing))
    for index in basin.downstream_order[::-1] * (1 + len(basin.canals)):
        cities = basin.intake_city[basin.intake_source == index]
        drunk = thirst[cities] + worth @ basin.returns[:, cities]
        below = max(worth @ basin.routing[:, index], worth @ basin.spill_routing[:, index])
        moved = (worth @ basin.canal_arrivals)[basin.canal_from == index]
        worth[index] = max(kept[index], *drunk, *moved, passing[index] + below)
    return worth


def _typical(values: Array | list[float]) -> float:
    positive = np.asarray(values)[np.asarray(values) > 0]
    return float(np.exp(np.log(positive).mean())) if positive.size else 0.0


def _power_of_two(values: Array) -> Array:
    return np.asarray(2.0 ** np.round(np.log2(values)))
