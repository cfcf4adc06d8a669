"""How far any policy could take each reservoir on known inflows, and the convex bounds that follow from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from policies.model.month import Month, Slacks
from policies.model.plants import output_at, tangent_planes, turbine_lines
from policies.model.scales import Scales
from policies.model.subproblem import MonthData
from scenarios.arrays import Array
from scenarios.case.network.curves import concave_hull, lines
from scenarios.case.network.limits import Limits
from scenarios.case.network.river import sill_of
from scenarios.case.system.basin import Basin

_TANGENTS = 9  # to half the square of the storage; the bound holds with any number


@dataclass(frozen=True, eq=False)
class Reachable:
    """What any policy can reach in one month, by reservoir. Storages are [before, after]."""

    lowest: Array
    highest: Array
    least_water: Array  # after losses and before releases; negative where a loss can find none
    most_water: Array
    overflow: Array
    gain: Array  # its own inflow less its fixed loss

    def is_convex(self, limits: Limits) -> bool:
        return not ((self.lowest[1] < limits.storage_min).any() or (self.least_water < 0).any() or self.overflow.any())


def reachable_storages(basin: Basin, limits: Sequence[Limits], storage: Array, inflows: Array) -> Iterator[Reachable]:
    lowest = highest = storage
    in_the_river = storage @ basin.drains_to
    for month, inflow in zip(limits, inflows, strict=True):
        half, gain = month.evaporation_rate / 2, inflow - month.evaporation_base
        rain = np.maximum(-half, 0) * (
            highest + np.minimum(month.storage_max, in_the_river + highest + np.abs(gain)) * 2
        )
        in_the_river = in_the_river + (np.maximum(gain, 0) + rain) @ basin.drains_to
        least, most = lowest * (1 - half) + gain, highest * (1 - half) + gain + basin.returns @ month.city_demand
        circling = 0.0  # round a loop, the same water can pass again
        for way in basin.crossings:
            most = most + way.arrivals @ getattr(month, way.most)
            circling += getattr(month, way.most) @ basin.drains_to[way.destination, way.source]
        low, overflow = np.clip(least / (1 + half), 0, month.storage_min), np.zeros(len(storage))
        when_full = basin.release_limit(month, lowest, month.storage_max)
        taken = np.bincount(basin.intake_source, month.city_demand[basin.intake_city], len(low))
        pumped = np.bincount(basin.canal_from, month.canal_max, len(low))
        if basin.head_factors:  # No lake falls faster than its outlets and its users can take the water.
            fastest = month.release_max + taken + pumped
            low = np.maximum(low, np.minimum((least - fastest) / (1 + half), month.storage_max))
        for at in basin.outlet_storages:  # Only its users and its losses take a lake below its outlet's sill.
            from_the_sill = sill_of(basin.outlet_curve(month, at)) - max(half[at], 0) * highest[at] + min(gain[at], 0)
            lowest_end = (min(least[at], from_the_sill) - taken[at] - pumped[at]) / (1 + max(half[at], 0))
            low[at] = max(low[at], min(lowest_end, month.storage_max[at]))
        for index in basin.downstream_order:
            most[index] = min(most[index], in_the_river[index] + circling)
            overflow[index] = max(most[index] - month.storage_max[index] - when_full[index], 0)
            most += np.maximum(basin.routing, basin.spill_routing)[:, index] * min(
                max(most[index] - low[index], 0), month.release_max[index] + overflow[index]
            )
        high = np.clip(most / (1 + half), 0, month.storage_max)
        yield Reachable(np.array([lowest, low]), np.array([highest, high]), least, most, overflow, gain)
        lowest, highest = low, high


def month_data(
    basin: Basin, scales: Scales, limits: Limits, reachable: Reachable, weight: float, closed: float
) -> MonthData:
    """A broken bound without a price costs more than water can earn, however far off its month is."""
    below, overflow = (
        scales.penalty_bounds.violation / weight if np.isnan(price) else price
        for price in (limits.below_min, limits.above_release_max)
    )
    loss_slack, empty = np.maximum(-reachable.least_water, 0), (reachable.most_water <= 0) & (reachable.least_water < 0)
    slacks = Slacks(
        floor=reachable.lowest[1],
        below_price=below,
        loss_slack=loss_slack,
        loss_slack_price=np.zeros(len(loss_slack)),
        overflow=reachable.overflow,
        overflow_price=overflow,
        reserve=0 * loss_slack,
        closed_price=closed / weight,
        empty=empty,
        lowest_mean=reachable.lowest.mean(axis=0),
    )
    return MonthData(
        limits,
        slacks,
        np.zeros(0),
        {plant: _over_estimate(basin, limits, reachable, plant) for plant in basin.head_factors},
    )


def _head_lines(basin: Basin, reachable: Reachable, plant: int) -> tuple[Array, float, float]:
    """Lines above the head factor over the month's mean storages, and its least and greatest value there."""
    x, y = concave_hull(
        basin.head_factors[plant], reachable.lowest[:, plant].mean(), reachable.highest[:, plant].mean()
    )
    return lines(x, y), y[0], y[-1]


def _over_estimate(basin: Basin, limits: Limits, reachable: Reachable, plant: int) -> Array:
    """McCormick's, up to the most flow that there is water, turbine and demand for."""
    curve, (head, least, greatest) = turbine_lines(basin, limits, plant), _head_lines(basin, reachable, plant)
    flow = min(limits.turbine_max[plant], max(reachable.most_water[plant] - reachable.lowest[1, plant], 0))
    if len(curve) == 1 and least * curve[0, 0] > 0:
        wanted = limits.bus_demand.sum() + limits.sell_max.sum() + basin.most_pumping(limits).sum()
        flow = min(flow, wanted / max(basin.line_arrival.prod(), 1e-30) / (least * curve[0, 0]))
    return np.vstack(
        [tangent_planes(curve, head[:1], 0.0, greatest), tangent_planes(curve, head, output_at(curve, flow), least)]
    )


def tighten(months: Sequence[Month], reachable: Sequence[Reachable]) -> None:
    """Add what else holds for every policy."""
    builder, basin = months[0].builder, months[0].basin
    for month, each in zip(months, reachable, strict=True):
        for index, loss_slack in month.loss_slack.items():
            if (most := each.most_water[index]) > 0:  # the more water a reservoir has, the less of its loss is spared
                row, share = (
                    builder.rows(month.scales.flow[[index]], upper=-each.least_water[index]),
                    -each.least_water[index] / most,
                )
                builder.add(row, loss_slack)
                builder.add(row, month.leaving(index), share)
                builder.add(row, month.storage[index], share * (1 + month.limits.evaporation_rate[index] / 2))
    for plant in basin.head_factors:
        gains_rain = any(month.limits.evaporation_rate[plant] < 0 for month in months)
        if plant in months[0].energy and plant not in basin.turbine_curves and not gains_rain:
            _limit_by_potential_energy(months, reachable, plant)


def _limit_by_potential_energy(months: Sequence[Month], reachable: Sequence[Reachable], plant: int) -> None:
    """With a head of a + b·s, drawing s down to s' yields at most a·(s − s') + b·(s² − s'²) / 2, besides the inflow's.

    What comes from above counts at the highest head. So water gives its head only once.
    Half the square is a column between its tangents and its chord.
    """
    builder, basin, scales = months[0].builder, months[0].basin, months[0].scales
    top = max(max(each.highest[:, plant].max() for each in reachable), scales.storage[plant])
    unit, start = np.array([top * scales.flow[plant]]), reachable[0].lowest[0, plant]
    before = builder.columns(unit, start**2 / 2, start**2 / 2)
    for month, each in zip(months, reachable, strict=True):
        low, high, after = each.lowest[1, plant], each.highest[1, plant], builder.columns(unit)
        points = np.linspace(low, high, _TANGENTS)
        rows = builder.rows(unit.repeat(_TANGENTS), lower=-(points**2) / 2)
        builder.add(rows, after)
        builder.add(rows, month.storage[plant], -points)
        row = builder.rows(unit, upper=-low * high / 2)
        builder.add(row, after)
        builder.add(row, month.storage[plant], -(low + high) / 2)
        rise, level = month.limits.efficiency[plant] * _head_lines(basin, each, plant)[0].T
        gain = max(each.gain[plant], 0) if each.least_water[plant] < 0 else each.gain[plant]
        rows = builder.rows(scales.bus[[basin.plant_bus[:, plant].argmax()] * len(rise)], upper=gain * level)
        builder.add(rows, month.energy[plant])
        builder.add(rows, month.before[plant], -level - gain * rise / 2)
        builder.add(rows, month.storage[plant], level - gain * rise / 2)
        builder.add(rows, before, -rise)
        builder.add(rows, after, rise)
        highest = level + rise * each.highest[:, plant].mean()
        for part, way in basin.ways.items():
            builder.add_matrix(rows, getattr(month, part), -np.outer(highest, way.arrivals[plant]))
        before = after
