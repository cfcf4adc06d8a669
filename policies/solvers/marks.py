"""Marks say which blocks of a long vector may hold more than zeros, so that loops can pass over the others.

Within a block, loops are as plain and fast as on a dense vector. A vector with marks has room for whole blocks.
"""

import numpy as np

from policies.solvers.compiled import inlined
from scenarios.arrays import Array

_BITS = 4
BLOCK = 2**_BITS  # positions


def marked_zeros(size: int, *vectors: int) -> tuple[Array, Array]:
    """Returns a vector of zeros and its marks, or so many `vectors` as rows."""
    count = size // BLOCK + 1
    return np.zeros((*vectors, count * BLOCK)), np.zeros((*vectors, count), np.bool_)


@inlined
def block_of(position: int) -> int:
    return position >> _BITS


@inlined
def add(vector: Array, marks: Array, position: int, amount: float) -> None:
    vector[position] += amount
    marks[position >> _BITS] = True
