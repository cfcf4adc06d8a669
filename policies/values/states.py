"""The states at which cuts are made, besides those that the policy visits. All in scaled units."""

import numpy as np

from policies.values.chain import Chain
from scenarios.arrays import Array

_TABLE = np.linspace(0, 1, 11)  # how full, at the states that the table of values is read from
_YEARS_OF_INFLOW = 10  # the most that a reservoir without a real limit is taken to gain
_UNEVENNESS = 0.25  # of a lake's range: how much scattered lakes differ in their filling


def most_storage(chain: Chain) -> Array:
    basin = chain.horizon.basin
    gain = 12 * _YEARS_OF_INFLOW * chain.horizon.scales.usual_flow
    return np.asarray(np.maximum(basin.initial_storage, basin.lowest_minimum) + gain)


class StateRange:
    """The states that can occur after one step. In all three corners the inflow memory is its mean."""

    def __init__(self, chain: Chain, step: int) -> None:
        timeline, basin, self._layout = chain.timeline, chain.horizon.basin, chain.layout
        limits, limit, spent = timeline.limits(step), timeline.quota_limit(step), timeline.quota_demand(step)[0]
        memory = chain.horizon.lattice.mean_memory(timeline.month(step))

        def state(storage: Array, quota_left: Array) -> Array:
            within = np.clip(storage, limits.storage_min, limits.storage_max)
            return np.asarray(np.concatenate([within[basin.lakes], quota_left, memory]) / chain.layout.unit)

        self.low = state(limits.storage_min, np.maximum(limit - spent, 0))
        self.high = state(most_storage(chain), limit + np.minimum(basin.carry_cap, basin.carry_share * limit))
        self.usual = np.clip(state(basin.initial_storage, timeline.quota_on_schedule(step)), self.low, self.high)

    def scattered(self, like: Array, rng: np.random.Generator) -> Array:
        """Any storage, the lakes more or less alike. The memory, and half the quotas, are those of `like`."""
        quota, memory = self._layout.quota_left, self._layout.memory
        shares = rng.random((len(like), 1)) + rng.normal(0, _UNEVENNESS, like.shape)
        shares[:, quota] = rng.random(like[:, quota].shape)
        states = self.low + shares.clip(0, 1) * (self.high - self.low)
        states[::2, quota], states[:, memory] = like[::2, quota], like[:, memory]
        return np.asarray(states)

    def table(self) -> Array:
        """The table's states: all lakes equally full from empty to full, and the quotas from least left to most."""
        storage, quota_left = self._layout.storage, self._layout.quota_left
        spread = self.low + _TABLE[:, None] * (self.high - self.low)
        by_water, by_quota = np.tile(self.usual, (2, len(_TABLE), 1))
        by_water[:, storage], by_quota[:, quota_left] = spread[:, storage], spread[:, quota_left]
        table = np.concatenate([by_water, by_quota[::2]])
        return np.unique(table, axis=0) if table.size else table[:1]

    def with_table(self, states: Array) -> Array:
        states = np.concatenate([self.table(), states])
        stored = (states * self._layout.unit)[:, self._layout.storage].sum(axis=1)
        return np.asarray(states[np.argsort(stored, kind="stable")])  # neighbours solve faster
