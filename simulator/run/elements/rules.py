"""A rule bounds a linear function of the month's decision and its starting state."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin


class Inputs:
    """Holds each input as the matrix that picks it from one vector of them all."""

    def __init__(self, basin: Basin) -> None:
        count = len(basin.reservoirs)
        edges = np.cumsum([0, basin.decision_size, count, count, len(basin.quotas), count, len(basin.machines)])
        every = sparse.eye_array(edges[-1], format="csr")
        # `gained` is the inflow less fixed losses, and `used` is less what was carried over.
        self.decision, self.before, self.gained, self.used, self.energy, self.machine_max = (
            every[start:stop] for start, stop in pairwise(edges)
        )
        self.release = self.decision[basin.turbined] + self.decision[basin.spilled]
        self.delivered = gather(basin.intake_city, len(basin.cities)) @ self.decision[basin.withdrawals]


class Rule(NamedTuple):
    effect: Callable[[Inputs], Any]
    size: Array  # of each row's element, which sets its tolerance
    lower: Any = 0.0
    upper: Any = np.inf


def on_decision(part: slice, size: Array, lower: Any = 0.0, upper: Any = np.inf) -> Rule:
    return Rule(lambda x: x.decision[part], size, lower, upper)


def gather(owners: Array, count: int) -> Any:
    """The sparse matrix that adds items up by their owner."""
    return sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))), (count, len(owners)))
