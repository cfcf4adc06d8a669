"""Rules for choosing among equally cheap decisions, as tiny prices on the executed month's columns.

Each price grows a little with its amount. So the choice is unique, and owes nothing to the order of elements.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from policies.model.month import Month
from scenarios.arrays import Array


class TiePrices(NamedTuple):
    columns: Array
    linear: Array
    quadratic: Array


TieRule = Callable[[Month], TiePrices]

# In units of a reservoir's tie price, where withdrawing a unit, or turbining one at the best plant, costs 1.
_SPILL = 3.0  # so that water is turbined or used rather than spilled
_GROWTH = 0.15  # of a price, at the usual flow: enough to choose among reservoirs, and too little to outweigh the above
_PREFERENCE, _MOST_PREFERRED = 3, 12  # the power of a reservoir's slowness by which its growth differs, and by how much


def keep_most_water(month: Month) -> TiePrices:
    """Breaks the ties of a single month: keep water, upstream first, and turbine rather than spill."""
    basin = month.basin
    step = 1 / max(*basin.dams_below, 1)
    kept = 1 + step * np.array(basin.dams_below)
    released = kept - kept @ basin.routing
    taken = kept[basin.intake_source] - (kept @ basin.returns)[basin.intake_city]
    return _prices(month, released, released + step / 2, taken, step / 20)


def release_least(month: Month) -> TiePrices:
    """Breaks the ties of a window: spill, generate and withdraw no more than serves a use now.

    It draws most on the reservoirs that refill fastest. A reward for storage would strand water in the lowest
    ones, which makes deterministic planning a tenth more expensive in the Yellow River's critical year.
    """
    efficiency = month.limits.efficiency
    turbined = np.divide(efficiency, efficiency.max(), np.ones(len(efficiency)), where=efficiency > 0)
    slowness = np.exp(np.log(month.scales.usual_flow).mean()) / month.scales.usual_flow
    growth = _GROWTH * np.clip(slowness**_PREFERENCE, 1 / _MOST_PREFERRED, _MOST_PREFERRED)
    return _prices(month, turbined, np.full(len(turbined), _SPILL), np.ones(len(month.withdrawals)), growth)


def _prices(month: Month, turbined: Array, spilled: Array, taken: Array, growth: Array | float) -> TiePrices:
    """`growth` is how far a price has risen at a reservoir's usual flow, or at a city's demand."""
    basin, scales = month.basin, month.scales
    tie, power = scales.tie, np.ones(basin.decision_size - basin.water_size)
    weights = {"turbined": turbined, "spilled": spilled, "withdrawals": taken}
    linear = [tie[way.source] * weights.get(part, 1.0) for part, way in basin.ways.items()]
    releases = tie * growth / (2 * scales.usual_flow) * (len(tie) > 1)
    quadratic = {part: releases[way.source] for part, way in basin.ways.items()}
    demand = month.limits.city_demand[basin.intake_city]
    has_a_choice = (np.bincount(basin.intake_city)[basin.intake_city] > 1) & (demand > 0)
    rise = (tie * growth)[basin.intake_source]
    quadratic["withdrawals"] = np.divide(rise, demand, np.zeros(len(demand)), where=has_a_choice)
    # A purely quadratic cost has no slope at full supply, so the price on withdrawals would keep back the last drops.
    flat = month.shortage[(month.limits.city_cost[0] == 0) & (month.limits.city_cost[1] > 0)]
    return TiePrices(
        np.concatenate([month.decision, flat]),
        np.concatenate([*linear, scales.power_tie * power, np.full(len(flat), 4 * tie.max())]),
        np.concatenate([*quadratic.values(), 0 * power, 0 * flat]),
    )


def equal_users(month: Month) -> Array:
    """The cities whose linear shortage cost is that of another, so that a shortage could fall on either."""
    linear, quadratic = month.limits.city_cost
    cities = np.flatnonzero((quadratic == 0) & (linear > 0) & (month.limits.city_demand > 0))
    _, which, counts = np.unique(linear[cities], return_inverse=True, return_counts=True)
    return np.asarray(cities[counts[which] > 1])
