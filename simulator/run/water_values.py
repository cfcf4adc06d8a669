"""The long-run cost-to-go, which gives stored water and unused quota their worth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.inflows.lattice import Lattice
from simulator.run.observation import Observation


@dataclass(frozen=True, eq=False)
class WaterValues:
    """Only differences of the cost-to-go mean anything. Everything is in the case's units, by month from January.

    A month's cuts are [Markov level, cut]: a constant, then slopes by the storage, the quota left and the inflow
    memory after that month. Cut k of every level was made at the same state, so levels can be mixed.
    """

    basin: Basin
    lattice: Lattice
    cuts: list[Array]
    operating_points: Array  # [month, reservoir, (turbined water, mean storage)]
    fullest: Array  # [month, reservoir]: the most that each can hold, or could ever get

    def __deepcopy__(self, memo: Any) -> "WaterValues":
        return self  # it never changes

    def after(self, month: int, inflows: Array) -> Array:
        """The cuts in storage and quota left alone, once these inflows, the last in `month`, have come."""
        cuts = self.cuts[month - 1][self.lattice.node(month, inflows[-1])]
        return self._given(cuts, self.lattice.memory(month, inflows))

    def on_average(self, month: int) -> Array:
        """The same after mean inflows."""
        levels = self.lattice[month].probability if self.lattice.markov else np.ones(1)
        return self._given(np.tensordot(levels, self.cuts[month - 1], 1), self.lattice.mean_memory(month))

    def _given(self, cuts: Array, memory: Array) -> Array:
        own = cuts.shape[1] - len(memory)
        return np.column_stack([cuts[:, 0] + (cuts[:, own:] * memory).sum(axis=1), cuts[:, 1:own]])

    def quota_on_schedule(self, month: int) -> Array:
        """What is left after `month` if each quota is spent in step with its demand."""
        basin = self.basin
        yearly = basin.yearly_quota_demand
        to_come = [basin.quota_demand(quota, month % 12 + 1, n - 1) for quota, n in enumerate(basin.months_left(month))]
        return np.asarray(
            np.minimum(basin.limits(month).quota_limit, 2 * yearly) * to_come / np.maximum(yearly, 1e-300)
        )

    def charge(self, first: Observation, last: Observation, storage: Array, used: Array) -> float:
        """What a run's end state will cost beyond its starting one, in the money of its last month."""
        basin, cuts = self.basin, self.after(last.month, last.inflows_so_far)
        ample = 2 * basin.yearly_quota_demand
        before = first.quota_left.array if last.month % 12 + 1 == first.month else self.quota_on_schedule(last.month)
        # At the end of its year, what is left of a quota counts only by what it carries over.
        unused = first.quota_carried.array / np.maximum(basin.carry_share, 1e-9)
        before = np.where((basin.months_left(last.month) == 1) & (basin.carry_share > 0), unused, before)
        left = last.limits.quota_limit + last.quota_carried.array - used
        end = cost_to_go(cuts, storage, np.clip(left, 0, ample))
        return basin.discount * (end - cost_to_go(cuts, first.storage.array, np.minimum(before, ample)))


def cost_to_go(cuts: Array, storage: Array, quota_left: Array) -> float:
    """A plain sum, not BLAS, so that it has the same bits on every worker."""
    return float((cuts * np.concatenate([[1.0], storage, quota_left])).sum(axis=1).max())
