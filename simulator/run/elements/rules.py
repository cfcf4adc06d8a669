"""A rule bounds a linear function of the month's decision and its starting state."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scenarios.arrays import Array
from scenarios.case.basin import Basin


class Inputs:
    """Each input as the matrix that picks it from (decision, storage, inflow less fixed losses, quota used)."""

    def __init__(self, basin: Basin) -> None:
        first, count = basin.decision_size, len(basin.reservoirs)
        every = sparse.eye_array(first + 2 * count + len(basin.quotas), format="csr")
        self.decision = every[:first]
        self.before, self.gained = every[first : first + count], every[first + count : first + 2 * count]
        self.used = every[first + 2 * count :]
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
