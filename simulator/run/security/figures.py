"""The trade's figures of one step: how long load is shed, on how many days, and how likely that is at all."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin
from simulator.run.security.network import Lack
from simulator.run.security.supply import Bus, Supply
from simulator.run.security.tables import Table

# Perfect units of these shares of the first year's highest load are tried, to find a variant's firm capacity.
FIRM_SHARES = np.append(0, np.geomspace(1e-3, 1, 40))
_DAYS_IN_A_MONTH = 365 / 12
_NEWTON_STEPS = 30


class Figures(NamedTuple):
    shortage: Array  # by bus and load block
    hours: Array  # by bus, and then of the system
    days: Array  # likewise: those whose peak is not met
    chance: float  # that any load is shed in the step
    with_firm: Array  # the energy shed beside each of those perfect units, at the bus where it helps most


def figures_of(
    basin: Basin,
    limits: Limits,
    supply: Supply,
    tables: Sequence[Table],
    joint: Lack | None,
    shed: Array,
    planned_lack: Array,
) -> Figures:
    """What lacks at a bus lacks in its hardest hours. So its figures are those of the firm help that sheds as much."""
    days, firm = len(supply.buses[0].load.peaks), FIRM_SHARES * firm_unit(basin) * len(supply.buses[0].load.peaks)
    time, by_day, spared = np.zeros(len(shed) + 1), np.zeros((len(shed) + 1, days)), np.zeros(len(firm))
    for bus, table in ((bus, table) for bus, table in zip(supply.buses, tables, strict=True) if shed[bus.at]):
        help_ = _help_that_sheds(bus, table, shed[bus.at])
        time[bus.at], by_day[bus.at] = bus.load.time_short(table, help_), bus.load.days_short(table, help_)
        spared = np.maximum(spared, shed[bus.at] - bus.load.unserved(table, help_ + firm))
    time[-1], by_day[-1] = 1 - np.prod(1 - time[:-1]), 1 - np.prod(1 - by_day[:-1], axis=0)
    peaks = by_day.mean(axis=1)
    if joint:
        is_its_own = np.append(shed, shed.sum()) <= 1.02 * joint.energy
        time, peaks = np.where(is_its_own, joint.time, time), np.where(is_its_own, joint.days, peaks)
        time[-1], peaks[-1] = time.max(), peaks.max()
    chance = _chance(basin, np.minimum(by_day[-1] * peaks[-1] / max(by_day[-1].mean(), 1e-300), 1))
    return Figures(
        _by_block(basin, limits, shed, planned_lack), 24 * days * time, days * peaks, chance, shed.sum() - spared
    )


@lru_cache(maxsize=20)
def firm_unit(basin: Basin) -> float:
    """Returns the energy that a perfect unit of the first year's highest mean load makes in a day."""
    days = basin.time_grid.days
    return float(max(limits.bus_demand.sum() / days[at] for at, limits in enumerate(basin.usual_months())))


def _help_that_sheds(bus: Bus, table: Table, energy: float) -> float:
    """The energy unserved is convex in the help, so Newton's method comes to it from below."""
    load, help_ = bus.load, bus.load.mean - float((table.capacity * table.chance).sum()) - energy
    at_its_limit = load.unserved(table, np.array([bus.most_in]))[0]
    help_ = bus.most_in if at_its_limit >= energy * (1 - 1e-9) else help_
    for _ in range(_NEWTON_STEPS):
        excess, time = load.unserved(table, np.array([help_]))[0] - energy, load.time_short(table, help_)
        if excess <= 1e-3 * energy or not time:
            break
        help_ += excess / time
    return float(help_)


def _chance(basin: Basin, by_day: Array) -> float:
    """Estimates it from the days' own chances. A shortage ends with the first of about two repairs."""
    failing = basin.exogenous.failing
    weights = np.array([each.rate * min(each.size, 1e15) for each in failing])
    lasts = _DAYS_IN_A_MONTH * (weights * [each.months for each in failing]).sum() / max(weights.sum(), 1e-300) / 2
    tries = (1 + (len(by_day) - 1) / max(lasts, 1)) / len(by_day)
    return float(max(1 - np.prod(1 - by_day) ** tries, by_day.max()))


def _by_block(basin: Basin, limits: Limits, shed: Array, planned_lack: Array) -> Array:
    """What was planned to lack stays in its load blocks. The rest falls on those with the highest load."""
    planned, demand = np.maximum(planned_lack, 0), limits.bus_demand.reshape(planned_lack.shape)
    shortage = planned * np.minimum(shed / np.maximum(planned.sum(axis=1), 1e-300), 1)[:, None]
    rows = np.arange(len(shed))
    for block in np.argsort(-demand / basin.hours, axis=1, kind="stable").T:
        shortage[rows, block] += np.clip(shed - shortage.sum(axis=1), 0, demand[rows, block] - shortage[rows, block])
    return np.asarray(shortage.ravel())
