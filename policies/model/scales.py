"""The sizes that bring a basin's problems near 1, whatever its units."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Array
from scenarios.case.basin import Basin

_TYPICAL_SHORTAGE = 0.2  # of demand, where a quadratic cost's slope is read
_TIE_SHARE = 1e-5


@dataclass(frozen=True)
class Scales:
    """`water`, `energy` and `cost` are powers of two, so that scaling loses no bits."""

    water: float
    energy: float
    cost: float
    tie: float  # a price per unit of water, far below any real one
    violation: float  # a price per unit of water, above anything that water can earn
    quota_worth: float  # likewise for a unit of quota

    @classmethod
    def of(cls, basin: Basin, mean_inflow: Array) -> "Scales":
        year = [basin.limits(month) for month in range(1, 13)]
        city_demand = np.mean([limits.city_demand for limits in year], axis=0)
        bus_demand = np.mean([limits.bus_demand for limits in year], axis=0)
        turbine_max = np.max([limits.turbine_max for limits in year], axis=0)
        best_yield = _best_yield(basin) * (turbine_max > 0)
        energy_per_water = _typical(best_yield) or 1.0
        needs = [np.abs(mean_inflow).mean(axis=0).max(), city_demand.max(initial=0)]
        needs.append(min(bus_demand.max(initial=0) / energy_per_water, turbine_max.max()))
        water = _typical(needs) or basin.initial_storage.max() or 1.0

        def slopes(costs: Array, amounts: Array) -> Array:
            return np.asarray(costs[:, 0] + 2 * costs[:, 1] * amounts)

        city_costs = np.array([limits.city_cost for limits in year])
        tier_costs = np.array([limits.tier_cost for limits in year])
        tier_demand = bus_demand[basin.tier_bus] * basin.tier_share
        thermal_costs = np.array([limits.thermal_cost for limits in year])
        uses = [
            slopes(city_costs, _TYPICAL_SHORTAGE * city_demand),
            slopes(tier_costs, _TYPICAL_SHORTAGE * tier_demand) * energy_per_water,
            slopes(thermal_costs, _TYPICAL_SHORTAGE * bus_demand[basin.thermal_bus]) * energy_per_water,
        ]
        prices = [_typical(use) for use in uses]
        extras = np.array(
            [[m.below_target, m.below_min_release, m.end_value.max(), m.spill_cost.max()] for m in year]
        ).max(axis=0)
        price = _typical(prices) or _typical(extras) or 1.0
        # Twice the demand leaves room for events that raise it.
        power = max(
            slopes(tier_costs, 2 * tier_demand).max(initial=0),
            slopes(thermal_costs, np.full(len(basin.thermals), 2 * bus_demand.sum())).max(initial=0),
        )
        at_each_dam = best_yield * power + extras[1] + extras[3]
        at_each_dam += basin.returns.any() * slopes(city_costs, 2 * city_demand).max(initial=0)
        most = _down_the_river(basin, at_each_dam) + slopes(city_costs, 2 * city_demand).max(initial=0)
        violation = 2 * float(most + extras[0] + extras[2] + price)
        # Quota only serves cities, unless withdrawing also moves water on or gets rid of it.
        moves_water = basin.returns.any() or extras[3] or any(np.isfinite(m.release_max).any() for m in year)
        cheapest = min(use[use > 0].min(initial=np.inf) for use in uses)
        tie = min(_TIE_SHARE * min([value for value in prices if value] or [price]), cheapest / 1000)
        return cls(
            water=_power_of_two(water),
            energy=_power_of_two(water * energy_per_water),
            cost=_power_of_two(water * price),
            tie=float(max(tie, 1e-8 * price)),  # or solvers would not see it
            violation=violation,
            quota_worth=violation if moves_water else 2 * float(slopes(city_costs, 2 * city_demand).max(initial=0)),
        )


def _best_yield(basin: Basin) -> Array:
    best = np.max([basin.limits(month).efficiency for month in range(1, 13)], axis=0)
    for index, (flows, energies) in basin.turbine_curves.items():
        best[index] = energies[1] / flows[1]
    for index, (_, factors) in basin.head_factors.items():
        best[index] *= factors.max()
    return np.asarray(best)


def _down_the_river(basin: Basin, gains: Array) -> float:
    """The most that a unit of water can collect on its way out of the basin."""
    total = gains.copy()
    for index in reversed(basin.downstream_order):
        cities = basin.intake_city[basin.intake_source == index]
        reached = (basin.routing[:, index] > 0) | basin.returns[:, cities].any(axis=1)
        total[index] += total[reached].max(initial=0)
    return float(total.max())


def _typical(values: Array | list[float]) -> float:
    positive = np.asarray(values)[np.asarray(values) > 0]
    return float(np.exp(np.log(positive).mean())) if positive.size else 0.0


def _power_of_two(value: float) -> float:
    return float(2.0 ** np.round(np.log2(value)))
