"""States that a month often starts in, whose optimal bases serve as starts for the solves of all others."""

import numpy as np

from scenarios.case.basin import Basin
from scenarios.inflows.lattice import Lattice
from simulator.run.observation import Moment, Observations

_MOST_BRANCHES = 4
_MONTHS_OF_ROOM = 24  # of inflow, for a reservoir without a real limit


def typical_states(basin: Basin, lattice: Lattice, month: int, spent_at_once: bool = False) -> Observations:
    """Each of a few inflows with the initial storage, then with little and much. The likeliest come first."""
    limits, before = basin.limits(month), basin.limits((month - 2) % 12 + 1)
    branches, _ = lattice.reduced(month, _MOST_BRANCHES)
    running = 0.0 if lattice.running is None else lattice.running[month - 2]
    order = np.argsort(-branches.probability, kind="stable").tolist()
    inflows = np.maximum([branches.inflow(branch, lattice.mean[month - 2], running) for branch in order], 0)
    low = np.maximum(before.storage_min, limits.storage_min)
    high = np.clip(
        basin.initial_storage + _MONTHS_OF_ROOM * np.abs(lattice.mean).mean(axis=0).sum(), low, before.storage_max
    )
    storages = [np.clip(basin.initial_storage, low, high), *(low + share * (high - low) for share in (0.0, 0.4, 0.9))]
    demand = [basin.quota_demand(q, basin.year_starts[q], 12 - n) for q, n in enumerate(basin.months_left(month))]
    pace = 1 if spent_at_once else np.minimum(limits.quota_limit / np.maximum(basin.yearly_quota_demand, 1e-300), 1)
    used = np.tile(np.minimum(pace * np.array(demand), limits.quota_limit), (len(storages) * len(inflows), 1))
    states = np.repeat(storages, len(inflows), axis=0)[:, None], np.tile(inflows, (len(storages), 1))[:, None]
    return Observations(Moment(basin, 0, month, limits, ()), *states, used, 0 * used)
