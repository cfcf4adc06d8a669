"""The long-run cost to go, which gives stored water and unused quota their worth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.limits import Change
from scenarios.case.system.basin import Basin
from scenarios.inflows.lattice.lattice import Lattice
from simulator.run.observation import Observation
from simulator.run.state import Layout, counted, state_layout
from simulator.run.timeline import Timeline


@dataclass(frozen=True, eq=False)
class MonthValues:
    """The cost to go after one month, in the case's units. Only its differences mean anything.

    `cuts` is [Markov level, cut]: a constant, then a slope for each number of the state. Cut k of every level was made
    at the same state, so levels can be mixed.
    """

    cuts: Array
    quota_limit: Array  # from which the quota left is counted
    ample_quota: Array  # more than can be used
    counting: Array | None = None  # where lakes are grouped: the lines by which their storage counts in the cuts

    def counted(self, storage: Array, lakes: Array) -> Array:
        """Each reservoir's storage, as the cuts take it."""
        if self.counting is None:
            return storage
        storage = storage.copy()
        storage[lakes] = counted(storage[lakes], self.counting)
        return storage


@dataclass(frozen=True, eq=False)
class WaterValues:
    timeline: Timeline
    lattice: Lattice
    months: Sequence[MonthValues]  # by step, up to the end of the year that repeats
    operating_points: Array  # [month - 1, reservoir, (turbined water, mean storage)]
    most_storage: Array  # by reservoir: the most that it could ever get, whatever its limit
    first: MonthValues | None  # before the run, where its first year is like no other

    def __deepcopy__(self, memo: Any) -> "WaterValues":
        return self  # it never changes

    @property
    def basin(self) -> Basin:
        return self.timeline.basin

    @cached_property
    def layout(self) -> Layout:
        """Returns the layout of the state in the cuts."""
        lakes, quotas = np.ones(len(self.basin.lakes)), np.ones(len(self.basin.quotas))
        memory = np.ones(len(self.lattice.mean_memory(1)))
        return state_layout(storage=lakes, quota_left=quotas, allowance=np.ones(0), memory=memory)

    @cached_property
    def layout_given_inflows(self) -> Layout:
        """Returns the layout of the cuts that `after` and `on_average` give, with every reservoir's storage and no
        memory.
        """
        return self.layout.with_units(storage=np.ones(len(self.basin.reservoirs)), memory=np.ones(0))

    def under(self, announced: Sequence[Change]) -> "WaterValues":
        """The values once these changes are known."""
        return self

    def at(self, step: int) -> MonthValues:
        return self.first if step == -1 and self.first else self.months[self.timeline.position(step)]

    def fullest(self, step: int) -> Array:
        limits = self.timeline.limits(step)
        return np.asarray(np.clip(self.most_storage, limits.storage_min, limits.storage_max))

    def after(self, step: int, inflows: Array, exogenous: Array | None = None) -> Array:
        """The cuts in each reservoir's storage and the quota left, after these inflows, the last in `step`."""
        period, inflows = self.timeline.period(step), self.timeline.without_trend(step, inflows)
        return self._given(
            self.at(step).cuts[self.lattice.node(period, inflows[-1], exogenous)], self.lattice.memory(period, inflows)
        )

    def on_average(self, step: int) -> Array:
        """Returns the cuts after a step of mean inflows."""
        period = self.timeline.period(step)
        levels = self.lattice[period].probability @ self.lattice[period].to_nodes if self.lattice.markov else np.ones(1)
        return self._given(np.tensordot(levels, self.at(step).cuts, 1), self.lattice.mean_memory(period))

    def _given(self, cuts: Array, memory: Array) -> Array:
        slopes, by_reservoir = self.layout.split(cuts[:, 1:]), np.zeros((len(cuts), len(self.basin.reservoirs)))
        by_reservoir[:, self.basin.lakes] = slopes["storage"]
        given = self.layout_given_inflows.cuts_from(self.layout, cuts, storage=by_reservoir)
        given[:, 0] += (slopes["memory"] * memory).sum(axis=1)
        return given

    def state(self, step: int, storage: Array, quota_left: Array) -> Array:
        """Returns the state after a step, in the layout of those cuts."""
        storage = self.at(step).counted(storage, self.basin.lakes)
        return self.layout_given_inflows.join(storage=storage, quota_left=quota_left)

    def charge(self, first: Observation, last: Observation, storage: Array, used: Array) -> float:
        """What a run's end state will cost beyond its starting one, by the values of its last month."""
        basin, step = self.basin, last.run_step
        cuts, ample = self.after(step, last.inflows_so_far, last.limits.exogenous), self.at(step).ample_quota
        left = last.limits.quota_limit + last.quota_carried.array - used
        left = left - (last.limits.quota_reserved - basin.must_run_use(last.limits.usual))
        ample = ample * ((basin.quota_minimum == 0) | (basin.steps_left(last.period) > 1))  # That year's duty is over.
        end = _cost_to_go(cuts, self.state(step, storage, np.clip(left, 0, ample)))
        left_at_first = np.minimum(self._quota_as_at_the_start(first, last), ample)
        start = _cost_to_go(cuts, self.state(step, first.storage.array, left_at_first))
        return basin.discount * (end - start)

    def _quota_as_at_the_start(self, first: Observation, last: Observation) -> Array:
        basin = self.basin
        if basin.time_grid.after(last.period, 1) != first.period:
            left = self.timeline.quota_on_schedule(last.run_step)
        elif basin.changes_over_years:  # the same share of the last year's limit
            then, now = (basin.limits_at(each.run_step).quota_free for each in (first, last))
            left = first.quota_left.array * np.divide(now, then, np.ones(len(now)), where=then > 0)
        else:
            left = first.quota_left.array
        # At the end of its year, what is left of a quota counts only by what it carries over.
        unused = first.quota_carried.array / np.maximum(basin.carry_share, 1e-9)
        return np.where((basin.steps_left(last.period) == 1) & (basin.carry_share > 0), unused, left)


def _cost_to_go(cuts: Array, state: Array) -> float:
    """A plain sum, not BLAS, so that it has the same bits on every worker."""
    return float((cuts * np.append(1.0, state)).sum(axis=1).max())
