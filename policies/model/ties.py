"""Rules for choosing among equally cheap decisions, as tiny prices on the executed month's columns."""

from collections.abc import Callable

import numpy as np

from policies.model.month import MonthColumns
from policies.model.scales import Scales
from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits

TieRule = Callable[[Basin, Scales, Limits, MonthColumns], tuple[Array, Array]]


def keep_most_water(basin: Basin, scales: Scales, limits: Limits, month: MonthColumns) -> tuple[Array, Array]:
    """For a single month: keep water, upstream first, and turbine rather than spill."""
    count = len(basin.reservoirs)
    kept = np.empty(count)
    kept[list(basin.downstream_order)] = np.linspace(2, 1, count)
    prices = np.zeros(basin.decision_size)
    prices[basin.spilled] = 0.3 / count
    prices[basin.thermal.start :] = 0.1 * scales.water / scales.energy
    return np.concatenate([month.storage, month.decision]), scales.tie * np.concatenate([-kept, prices])


def put_off_use(basin: Basin, scales: Scales, limits: Limits, month: MonthColumns) -> tuple[Array, Array]:
    """For a window: spill, generate and withdraw as little as possible now.

    It favours no reservoir. A reward for storage would strand water in the lowest ones, which makes
    deterministic planning a tenth dearer in the Yellow River's critical year.
    """
    best = limits.efficiency.max()
    prices = np.empty(basin.decision_size)
    prices[basin.turbined] = np.divide(
        limits.efficiency, best, np.ones(len(limits.efficiency)), where=limits.efficiency > 0
    )
    prices[basin.spilled], prices[basin.withdrawals] = 2.0, 1.0
    prices[basin.thermal.start :] = 0.05 / (best or scales.energy / scales.water)
    return month.decision, scales.tie * prices
