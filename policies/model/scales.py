"""The sizes that bring each element's numbers near 1, and the prices that plans add to the real ones.

None depends on an upper limit, so a limit that never binds changes no program's numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from policies.model.penalty_bounds import PenaltyBounds, best_yield, marginal_costs, over
from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin
from simulator.run.law import law_of

SERVE_NOW = 1e-4  # the share by which a linear cost counts more in the executed month
_TYPICAL_SHORTAGE = 0.2  # of demand, where a quadratic cost's slope is read
_DEEPEST = 1024  # a storage is at most this many of its units, or its rounding would dwarf a month's flow

# A price that breaks ties must be too small to tilt a real choice, yet large enough for the solvers to see.
_TIE_SHARE = 1e-5  # of the lowest typical price
_TIE_SHARE_OF_CHEAPEST = 1e-3  # of the cheapest single use
_LEAST_TIE = 1e-8  # of the typical price
_LARGE_RIVER = 100  # times what is served: on a larger flow the tie is smaller, or its sum would count as a cost
_POWER_TIE = 0.05  # of the tie on water, so that ties on the grid never decide a release


@dataclass(frozen=True, eq=False)
class Scales:
    """The units are powers of two, so that scaling loses no bits. Prices are per unit of water or energy."""

    flow: Array  # units: by reservoir
    storage: Array
    city: Array
    quota: Array
    bus: Array
    exogenous: Array
    duties: Array  # under the law
    branching: int  # so many of those are in the planners' branches
    cost: float
    usual_flow: Array  # through each reservoir in a month
    usual_price: float  # of water
    tie: Array  # by reservoir: a price far below any real one
    power_tie: float
    penalty_bounds: PenaltyBounds

    @classmethod
    def of(cls, basin: Basin, mean_inflow: Array) -> "Scales":
        months = basin.known_months
        city, bus = over(months, "city_demand").mean(axis=0), over(months, "bus_demand").mean(axis=0)
        yields = best_yield(basin, months)
        energy_per_water = _typical(yields) or 1.0
        needs = np.bincount(basin.intake_source, city[basin.intake_city], len(yields))
        needs = needs + over(months, "min_release").mean(axis=0)
        for_power = bus.sum() / energy_per_water * (yields > 0)
        flow = _usual_flow(basin, np.abs(mean_inflow).mean(axis=0), needs, for_power)
        served = _typical([*city, *np.minimum(bus / energy_per_water, flow.max())]) or _typical(flow)
        price, tie = _usual_price_and_tie(basin, city, bus, energy_per_water)
        city_unit = _power_of_two(np.where(city > 0, city, served))
        stored = np.maximum(basin.initial_storage, over(months, "storage_min").max(axis=0))
        quota = np.where(basin.quota_cities.any(axis=1), basin.quota_cities @ city_unit, served)
        if not basin.quotas_cover_only_cities:
            others = (
                basin.quota_use[:, basin.transfers] @ flow[basin.canal_from]
                + basin.quota_use[:, basin.turbined] @ flow
                + basin.quota_use[:, basin.thermal] @ bus[basin.thermal_bus]
            )
            quota = np.where(others > 0, basin.quota_cities @ city_unit + others, quota)
        exogenous, law = basin.exogenous, law_of(basin)
        largest = np.abs([exogenous.lowest, exogenous.highest]).max(axis=(0, 1))
        return cls(
            flow=_power_of_two(flow),
            storage=_power_of_two(np.maximum(flow, stored / _DEEPEST)),
            city=city_unit,
            quota=_power_of_two(quota),
            bus=_power_of_two(np.where(bus > 0, bus, bus.max(initial=0) or served * energy_per_water)),
            exogenous=_power_of_two(np.where(largest > 0, largest, 1.0)),
            duties=_power_of_two(
                np.concatenate([city_unit[law.cities], flow[law.reservoirs], quota[law.quotas]]) if law else np.zeros(0)
            ),
            branching=exogenous.branching,
            cost=float(_power_of_two(np.array(served * price))),
            usual_flow=flow,
            usual_price=price,
            tie=tie * np.minimum(_LARGE_RIVER * served / flow, 1),
            power_tie=_POWER_TIE * tie / (yields.max() or 1.0),
            penalty_bounds=PenaltyBounds.of(basin, months, price),
        )

    def covering(self, basin: Basin, months: Sequence[Limits]) -> "Scales":
        """Returns scales whose penalty bounds also hold in these months, where an event or growth may raise prices."""
        known = set(basin.known_months)
        if not (others := [limits for limits in months if limits.usual not in known]):
            return self
        return replace(
            self,
            penalty_bounds=self.penalty_bounds.raised_to(PenaltyBounds.of(basin, others, self.usual_price, spare=1)),
        )

    def of_memory(self, weights: Array | None, size: int) -> Array:
        """The units of an inflow memory: of its components or else each reservoir's inflow, and then of totals."""
        own = self.flow if weights is None else _power_of_two(np.maximum(weights @ self.flow, self.flow.min()))
        return np.append(own, np.full(size, self.flow.max()))[:size]


def _usual_price_and_tie(basin: Basin, city: Array, bus: Array, energy_per_water: float) -> tuple[float, float]:
    months = basin.known_months
    usual_amounts = {
        "city_cost": (city, 1.0),
        "tier_cost": (bus[basin.tier_bus] * basin.tier_share, energy_per_water),
        "thermal_cost": (bus[basin.thermal_bus], energy_per_water),
    }
    traded = np.abs(np.append(over(months, "buy_price"), over(months, "sell_price"))) * energy_per_water
    uses, linear_uses = [traded], [traded]
    for name, (amount, per_water) in usual_amounts.items():
        uses.append(marginal_costs(over(months, name), _TYPICAL_SHORTAGE * amount) * per_water)
        linear_uses.append(uses[-1][over(months, name)[:, 1] == 0])
    prices = [price for price in map(_typical, uses) if price]
    penalties = [over(months, name).max() for name in ("below_target", "min_release_cost", "spill_cost", "end_value")]
    price = _typical(prices) or _typical(penalties) or 1.0

    cheapest, cheapest_linear = (min(use[use > 0].min(initial=np.inf) for use in each) for each in (uses, linear_uses))
    # The ties on a unit's whole way down the river must stay well below what serving now gains.
    on_the_way = SERVE_NOW * cheapest_linear / (10 * basin.longest_way)
    tie = min(_TIE_SHARE * min(prices or [price]), _TIE_SHARE_OF_CHEAPEST * cheapest, on_the_way)
    return price, max(tie, _LEAST_TIE * price)


def _usual_flow(basin: Basin, inflow: Array, needs: Array, for_power: Array) -> Array:
    """What arrives in a mean month, or what is needed at and below a reservoir if storage can give that."""
    arriving, stored, needs = inflow.copy(), basin.initial_storage.copy(), needs.copy()
    for index in basin.downstream_order:
        arriving += basin.feeds[:, index] * arriving[index]
        stored += basin.feeds[:, index] * stored[index]
    for way in basin.crossings:
        np.add.at(needs, way.source, needs[way.destination])
        np.add.at(stored, way.destination, (basin.steps_a_year * arriving + stored)[way.source])
    for index in reversed(basin.downstream_order):
        needs[index] += needs[basin.routing[:, index] > 0].sum()
    needs = np.maximum(needs, for_power)
    flow = np.maximum(
        arriving, np.minimum(needs, np.where(arriving + stored > 0, arriving + stored / basin.steps_a_year, np.inf))
    )
    return np.where(flow > 0, flow, _typical(flow) or _typical(stored) or 1.0)


def _typical(values: Array | list[float]) -> float:
    """The geometric mean of those that are positive, or 0."""
    positive = np.asarray(values)[np.asarray(values) > 0]
    return float(np.exp(np.log(positive).mean())) if positive.size else 0.0


def _power_of_two(values: Array) -> Array:
    return np.asarray(2.0 ** np.round(np.log2(values)))
