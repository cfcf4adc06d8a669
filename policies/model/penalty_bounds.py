"""The most that water can earn. Plans price what must not happen, such as water from nowhere, above that.

Each penalty bound follows from the months that it is for, and is no guess: no use in them can pay more.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin

_MONTHS_BELOW = 24
_LEAST_ARRIVING = 0.01  # of a unit sent to keep a bound: with less, the price would swamp the solvers' precision


@dataclass(frozen=True, eq=False)
class PenaltyBounds:
    water: Array  # by reservoir
    violation: float  # above anything that water can earn, anywhere
    quota: float
    pumping: float  # what a unit of energy can earn in a pump

    @classmethod
    def of(cls, basin: Basin, months: Sequence[Limits], usual_price: float, spare: float = 2) -> "PenaltyBounds":
        """They hold for `spare` times the mean demand and the prices, so that most events need none of their own."""
        months = [each for limits in months for each in limits.usual.extremes]
        city, bus = (
            np.maximum(spare * demand.mean(axis=0), demand)
            for demand in (over(months, "city_demand"), over(months, "bus_demand"))
        )
        thirst = marginal_costs(over(months, "city_cost"), city).max(axis=0)
        power = max(
            marginal_costs(over(months, "tier_cost"), bus[:, basin.tier_bus] * basin.tier_share).max(initial=0),
            marginal_costs(over(months, "thermal_cost"), bus.sum(axis=1, keepdims=True)).max(initial=0),
            spare * np.abs(np.append(over(months, "buy_price"), over(months, "sell_price"))).max(initial=0),
        )
        below_target, spill, kept = (over(months, name).max() for name in ("below_target", "spill_cost", "end_value"))
        # A unit of water can keep a lake above a priced level for years.
        steering = _MONTHS_BELOW * sum(sum(item.level_prices.values()) for item in basin.case.reservoirs)
        in_rivers, in_canals = (
            marginal_costs(over(months, f"{name}_cost"), over(months, name)).max(axis=0)
            for name in ("min_release", "canal_min")
        )
        lacking = max(in_rivers.max(), in_canals.max(initial=0))
        passing = best_yield(basin, months) * power + in_rivers * over(months, "min_release").any(axis=0)
        water = _along_the_river(
            basin,
            passing,
            in_canals * over(months, "canal_min").any(axis=0),
            thirst,
            below_target * over(months, "target").any(axis=0),
        )

        pumping = over(months, "canal_energy")
        moving = (over(months, "canal_cost") + pumping * power / basin.line_arrival.min(initial=1)).max(axis=0).sum()
        priced = np.nansum([over(months, "below_min").max(), over(months, "above_release_max").max()])
        most = water.max() + basin.longest_way * (spill + lacking) + kept + steering + usual_price + priced + moving
        # Water may have to be held back a year, or be sent down a fork or a leaking canal, to keep a bound.
        arriving = (
            basin.discount**basin.steps_a_year
            * basin.feeds[basin.feeds > 0].min(initial=1)
            * basin.canal_arrivals.sum(axis=0).prod()
        )
        violation = 2 * float(most) / max(arriving, _LEAST_ARRIVING)
        # Quota only serves its users, unless withdrawing also moves water on or gets rid of it.
        moves_water = basin.returns.any() or spill or np.isfinite(over(months, "release_max")).any()
        moves_water = moves_water or basin.quota_use[:, basin.transfers].any() or basin.covers_releases.any()
        burning = basin.quota_use[:, basin.thermal]
        of_fuel = 2 * power / burning[burning > 0].min(initial=np.inf)
        return cls(
            water=water,
            violation=violation,
            quota=max(violation if moves_water else 2 * float(thirst.max(initial=0)), float(of_fuel)),
            pumping=float((water[basin.canal_to] / np.where(pumping > 0, pumping, np.inf)).max(initial=0)),
        )

    def raised_to(self, other: "PenaltyBounds") -> "PenaltyBounds":
        return PenaltyBounds(
            water=np.maximum(self.water, other.water),
            violation=max(self.violation, other.violation),
            quota=max(self.quota, other.quota),
            pumping=max(self.pumping, other.pumping),
        )


def over(months: Sequence[Limits], field: str) -> Array:
    """Returns one field of the limits, with a row for each month."""
    return np.array([getattr(limits, field) for limits in months])


def marginal_costs(terms: Array, amounts: Array) -> Array:
    """`terms` is [month, (linear, quadratic), element]."""
    return np.asarray(terms[:, 0] + 2 * terms[:, 1] * amounts)


def best_yield(basin: Basin, months: Sequence[Limits]) -> Array:
    """Returns the most energy that a unit of water can make at each reservoir."""
    return np.asarray(
        basin.best_yield(over(months, "efficiency").max(axis=0)) * over(months, "turbine_max").any(axis=0)
    )


def _along_the_river(basin: Basin, passing: Array, in_canals: Array, thirst: Array, kept: Array) -> Array:
    """The most that a unit can collect from each reservoir on: kept there, drunk, or sent down the river."""
    worth: Array = np.zeros(len(passing))
    for index in basin.upstream_sweeps:
        cities = basin.intake_city[basin.intake_source == index]
        drunk = thirst[cities] + worth @ basin.returns[:, cities]
        below = max(worth @ basin.routing[:, index], worth @ basin.spill_routing[:, index])
        moved = (in_canals + worth @ basin.canal_arrivals)[basin.canal_from == index]
        worth[index] = max(kept[index], *drunk, *moved, passing[index] + below)
    return worth
