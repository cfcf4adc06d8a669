"""What hours and outages ask of a plan: the bounds of simulator/run/security/supply.py, for a few sets at each bus.

So a plan keeps water for the peak, and knows what will be shed. Each bound is convex in the series and linear in each
unit's share in service. Its tangent therefore never asks too much.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from policies.model.month import Month
from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin
from simulator.run.security.supply import Bus, Supply

_CUTS_BESIDE_PLANTS, _CUTS_ALONE = 2, 40  # So many places in the merit order get a bound, beside its end.
_NUDGE = 1e-4
_WORTH_A_ROW = 1e-9  # of a bus's size, for the load that is shed. A cheaper unit's bound must matter more:
_WORTH_A_CUT = 1e-4


class _Bound(NamedTuple):
    """The units after the first `k`, the load that is shed, and the plants and lines outside the set give `least`."""

    bus: Bus
    k: int
    has_plants: bool
    has_lines: bool
    least: float
    slopes: Array  # by exogenous variable


def add(month: Month) -> None:
    builder, basin, limits = month.builder, month.basin, month.limits
    if not basin.varies_within:
        return
    given = len(month.exogenous)
    at = np.where(
        basin.exogenous.is_drawn | (np.arange(len(basin.exogenous)) >= given),
        limits.exogenous,
        limits.expected.exogenous,
    )
    _lose_water_while_out(month, at)
    columns, blocks = month.decision, len(basin.hours)
    for bus, k, has_plants, has_lines, least, slopes in _bounds(basin, limits.usual, at.tobytes(), given):
        layout, later = bus.supply.layout, bus.units[k:]
        for_sale = bus.supply.unit_size[later][layout.unit_sign[later] < 0].sum()
        row = builder.rows(month.scales.bus[[bus.at * blocks]], lower=least - for_sale - slopes @ at[:given])
        builder.add(row, month.exogenous[slopes != 0], -slopes[slopes != 0])
        builder.add(row, month.shed[basin.tier_bus // blocks == bus.at])
        builder.add(row, columns[layout.unit_at[later]].ravel(), layout.unit_sign[later].repeat(blocks))
        if not has_plants:
            builder.add(row, columns[layout.unit_at[bus.under_quotas]].ravel())
            _add_plants(month, row, bus.plants)
        if not has_lines:
            flows = month.flows.reshape(-1, blocks)
            builder.add(row, flows[bus.importing].ravel(), layout.line_arrival[bus.importing].repeat(blocks))
            builder.add(row, flows[bus.exporting].ravel(), -1.0)


def _add_plants(month: Month, row: Array, plants: Array) -> None:
    if month.basin.blocks:
        month.builder.add(row, month.by_block[np.isin(month.basin.machine_owner, plants)])
        return
    for plant in plants.tolist():
        if plant in month.energy:
            month.builder.add(row, np.array([month.energy[plant]]))
        else:
            month.builder.add(row, month.turbined[[plant]], month.limits.efficiency[plant])


def _lose_water_while_out(month: Month, at: Array) -> None:
    """A plant without storage turbines only its share of the water. Where that is a parameter, plans do not know."""
    basin, link = month.basin, month.limits.links.get("turbine_max")
    for plant, variable in zip(link.at, link.condition, strict=True) if link else ():
        is_known = variable >= len(month.exogenous) or not basin.exogenous.is_drawn[variable]
        if is_known and plant not in basin.lakes and at[variable] < 1:
            row = month.builder.rows(month.scales.flow[[plant]], upper=0.0)
            month.builder.add(row, month.turbined[[plant]], 1 - at[variable])
            month.builder.add(row, month.spilled[[plant]], -at[variable])


@lru_cache(maxsize=1000)
def _bounds(basin: Basin, usual: Limits, values: bytes, given: int) -> list[_Bound]:
    """Returns those that a step's means do not imply, with their slopes on the first exogenous variables."""
    at, full = np.frombuffer(values), (np.full(len(basin.reservoirs), np.inf),) * 2
    supply, nudges = Supply(basin, usual.under(at), full), -_NUDGE * np.where(at != 0, np.abs(at), -1.0)
    nudged = {
        index: Supply(basin, usual.under(at + nudges * (np.arange(len(at)) == index)), full, supply.shapes)
        for index in np.flatnonzero(basin.exogenous.is_drawn[:given]).tolist()
    }
    found = []
    for bus in supply.buses:
        least, implied = _least(bus)
        slopes, size = np.zeros((*least.shape, given)), max(supply.demand[bus.at], bus.most_out, 1e-300)
        for index, other in nudged.items():
            own = other.buses[bus.at]
            if np.array_equal(own.units, bus.units) and _differ(own, bus):
                slopes[..., index] = (_least(own)[0] - least) / nudges[index]
        slopes *= np.abs(slopes) > _WORTH_A_ROW * size / np.maximum(np.abs(at[:given]), 1)
        outages = np.abs(slopes[..., len(basin.exogenous.series) :]).max(axis=-1, initial=0) * (implied <= 0)
        hidden = np.maximum(least - np.maximum(implied, 0), outages) / size
        for k, has_plants, has_lines in _sets(bus):
            which = k, int(has_plants), int(has_lines)
            if hidden[which] > (_WORTH_A_ROW if k == len(bus.units) else _WORTH_A_CUT):
                out = 0.0 if has_lines else bus.most_out
                found.append(
                    _Bound(
                        bus,
                        k,
                        has_plants,
                        has_lines,
                        least[which] - out,
                        slopes[which] - (0 if has_lines else _slopes_of_exports(bus, nudged, nudges, given)),
                    )
                )
    return found


def _slopes_of_exports(bus: Bus, nudged: dict[int, Supply], nudges: Array, given: int) -> Array:
    slopes = np.zeros(given)
    for index, other in nudged.items():
        slopes[index] = (other.buses[bus.at].most_out - bus.most_out) / nudges[index]
    return slopes


def _differ(first: Bus, second: Bus) -> bool:
    def facts(bus: Bus) -> list[float]:
        return [bus.load.mean, bus.most_in, bus.most_out, *bus.limited_share, *bus.supply.unit_share[bus.units]]

    return facts(first) != facts(second)


def _least(bus: Bus) -> tuple[Array, Array]:
    """Returns each bound as [k, with plants or not, with lines or not], and what the means alone would make of it."""
    plants, lines = np.array([0, bus.limited_size @ bus.limited_share]), np.array([-bus.most_out, bus.most_in])
    firm = np.add.outer(plants, lines)
    least = bus.unserved(firm.ravel()).reshape(-1, 2, 2)
    least[-1, 1] = bus.load.unserved(bus.whole_table(bus.limited_size), lines)
    units = np.append(0, (bus.supply.unit_size * bus.supply.unit_share)[bus.units].cumsum())
    return least, bus.load.mean + bus.for_sale - units[:, None, None] - firm


def _sets(bus: Bus) -> list[tuple[int, bool, bool]]:
    """Returns all four sets at the end of the merit order, and before it those with neither and with both."""
    supply, count = bus.supply, len(bus.units)
    has_no_limit = supply.is_unlimited[bus.units]
    lines = (True,) if not 0 < bus.most_out < supply.demand.sum() * 3 else (False, True)
    lines = (False, True) if bus.most_in and not bus.most_out else lines
    plants = (False, True) if len(bus.limited_size) else (True,)
    first = max(np.flatnonzero(has_no_limit & (supply.layout.unit_sign[bus.units] < 0)).tolist(), default=-1) + 1
    steps = [
        k for k in range(first, count) if not k or supply.unit_cost[bus.units[k]] > supply.unit_cost[bus.units[k - 1]]
    ]
    most = _CUTS_ALONE if len(plants) * len(lines) == 1 else _CUTS_BESIDE_PLANTS
    steps = steps if len(steps) <= most else [steps[(at + 1) * len(steps) // (most + 1)] for at in range(most)]
    before = dict.fromkeys((k, plants[side], lines[side]) for k in steps for side in (0, -1))
    return [*before, *product([count], plants, lines)]
