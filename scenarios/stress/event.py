"""A stress event: one path of inflows, and what changes along it."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Array, month_after
from scenarios.case.network.limits import Change
from scenarios.inflows.lattice.lattice import Lattice


@dataclass(frozen=True, eq=False)
class Event:
    name: str
    description: str
    inflows: Array  # a path, which may have exogenous variables too
    ends: int  # the first step after the stress itself
    changes: tuple[Change, ...] = ()
    storage: Array | None = None


def mean_path(lattice: Lattice, month: int, months: int) -> Array:
    return np.array([lattice.mean[month_after(month, step) - 1] for step in range(months)])
