"""What an element gets for its entries in the ledger, and what it gives.

No sum goes through BLAS, so that a run's bits don't depend on its batch.
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin

_NO_SHORTAGE = 1e-7  # of demand

Entries = dict[tuple[str, tuple[str, ...]], dict[str, Array]]  # by kind and names, then variable: [month, element]


class Executed(Protocol):
    """Months that have been run. Each array is [month, element], with the months of one run after another."""

    basin: Basin
    decisions: Array
    storage: Array  # at the month's end, as is the quota used
    energy: Array
    relaxed_energy: Array  # the part of it that only a relaxation makes
    used: Array
    broken: dict[str, Array]  # by bound
    evaporated: Array

    def limit(self, field: str) -> Array: ...

    def observed(self, name: str) -> Array: ...

    def security(self, name: str) -> Array: ...

    def logged(self, name: str, variable: str) -> dict[str, Array]: ...


class Booked(NamedTuple):
    entries: Entries
    costs: Mapping[str, Array] = {}  # by part of the system's cost: [month, element]


def lacking(demand: Array, supplied: Array) -> Array:
    short = np.minimum(demand - supplied, demand)
    return np.where(short > _NO_SHORTAGE * np.abs(demand), short, 0.0)


def cost_of(terms: Array, amounts: Array) -> Array:
    return np.asarray((terms[..., 0, :] + terms[..., 1, :] * amounts) * amounts)


def total(amounts: Array) -> Array:
    return np.asarray(np.ascontiguousarray(amounts).sum(axis=1, keepdims=True))


def summed_by(owners: Array, count: int, amounts: Array) -> Array:
    sums = np.zeros((len(amounts), count))
    for item, owner in enumerate(owners.tolist()):
        sums[:, owner] += amounts[:, item]
    return sums
