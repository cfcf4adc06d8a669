"""States that a month often starts in, whose optimal bases serve as starts for the solves of all others."""

from functools import lru_cache

import numpy as np

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from scenarios.inflows.lattice.lattice import Lattice
from simulator.run.observation import Moment, Observations

_MOST_BRANCHES = 4  # of the inflow; each state costs a solve when a month is built
_YEARS_OF_ROOM = 2  # of inflow, for a reservoir without a real limit
_STORAGE_FRACTIONS = (0.0, 0.4, 0.9)  # empty, middling and nearly full lakes have unlike optimal bases


def typical_states(basin: Basin, lattice: Lattice, moment: Moment, spent_at_once: bool = False) -> Observations:
    """Returns each of a few inflows with the initial storage, and then with little and with much.

    The likeliest come first.

    Of the moment only its month and limits count. Quotas are spent in step with demand, or else `spent_at_once`.
    """
    period, limits, inflows = moment.period, moment.limits.usual, _likely_inflows(lattice, moment.period)
    before = basin.limits_in(lattice.after(period, -1))
    low = np.maximum(before.storage_min, limits.storage_min)
    high = np.clip(basin.initial_storage + _room(lattice) * ~basin.is_reach, low, before.storage_max)
    storages = [
        np.clip(basin.initial_storage, low, high),
        *(low + share * (high - low) for share in _STORAGE_FRACTIONS),
    ]
    demand = [
        basin.quota_demand(q, basin.quota_periods[q], basin.steps_a_year - n)
        for q, n in enumerate(basin.steps_left(period))
    ]
    pace = 1 if spent_at_once else np.minimum(limits.quota_limit / np.maximum(basin.yearly_quota_demand, 1e-300), 1)
    used = np.tile(np.minimum(pace * np.array(demand), limits.quota_limit), (len(storages) * len(inflows), 1))
    states = np.repeat(storages, len(inflows), axis=0)[:, None], np.tile(inflows, (len(storages), 1))[:, None]
    return Observations(Moment(basin, 0, period, limits, ()), *states, used, 0 * used)


def scattered_around(typical: Observations, count: int, rng: np.random.Generator) -> Observations:
    """States with the inflows of typical ones, and each storage and quota somewhere between those of two."""
    first, second = (typical.some(rng.integers(len(typical), size=count)) for _ in range(2))
    storage = first.storage + rng.random(first.storage.shape) * (second.storage - first.storage)
    used = np.minimum(first.quota_used * rng.uniform(0.8, 1.2, first.quota_used.shape), typical.limits.quota_limit)
    return Observations(typical, storage[:, None], first.inflows_so_far, used, first.quota_carried)


@lru_cache(maxsize=500)
def _likely_inflows(lattice: Lattice, period: int) -> Array:
    branches, mix = lattice.reduced(period, _MOST_BRANCHES)
    inflows = mix @ np.array([lattice.usual_inflow(period, branch) for branch in range(mix.shape[1])])
    return np.asarray(np.maximum(inflows[np.argsort(-branches.probability, kind="stable")], 0))


def first_states(basin: Basin, lattice: Lattice, runs: int) -> Observations:
    """Returns the states of some runs as they start. Every third has other storage, as later years will."""
    limits, rng = basin.limits_at(0), np.random.default_rng(0)
    high = np.clip(basin.initial_storage + _room(lattice) * ~basin.is_reach, limits.storage_min, limits.storage_max)
    storage = np.tile(np.clip(basin.initial_storage, limits.storage_min, high), (runs, 1))
    storage[2::3] = limits.storage_min + rng.random((len(storage[2::3]), 1)) * (high - limits.storage_min)
    return _drawn(basin, lattice, 0, storage, np.tile(basin.initial_used, (runs, 1)))


def next_states(lattice: Lattice, before: Observations, storage: Array, used: Array) -> Observations:
    """Returns the states of the same runs a month later."""
    return _drawn(before.basin, lattice, before.step + 1, storage, used)


def _drawn(basin: Basin, lattice: Lattice, step: int, storage: Array, used: Array) -> Observations:
    period = basin.period_of(step)
    branches = np.random.default_rng(step).choice(
        len(lattice[period].offset), len(storage), p=lattice[period].probability
    )
    inflows = np.maximum([lattice.usual_inflow(period, branch) for branch in branches], 0)
    used = used * (basin.quota_periods != period)
    return Observations(
        Moment(basin, step, period, basin.limits_at(step), ()), storage[:, None], inflows[:, None], used, 0 * used
    )


def _room(lattice: Lattice) -> float:
    return float(_YEARS_OF_ROOM * len(lattice.mean) * np.abs(lattice.mean).mean(axis=0).sum())
