"""Finds among the solves so far the one from which the next takes the fewest pivots.

The duals of each solve give a plane below the program's value, as a function of its parameters. The solve whose plane
is highest at the new parameters has the prices that are nearest to the new ones.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from policies.solvers.compiled import inlined
from policies.solvers.data import Data
from policies.solvers.sparse_lu import INDEX
from scenarios.arrays import Array

_KEPT = 512  # planes. With more, the search would take longer than a small solve
_CLEARLY_HIGHER = 1e-9  # Otherwise the last solve is the start, since its factors are at hand.


class Planes(NamedTuple):
    parameters: Array  # [solve, parameter]
    starts: Array  # by row: where its entries start in the matrix that turns parameters into the rows' shifts
    crossing: Array  # by entry: its parameter
    values: Array
    constants: Array  # by solve, the latest in place of the oldest
    slopes: Array  # [parameter, solve]
    scratch: Array


def planes_for(parameters: Array, shift: sparse.csr_array) -> Planes:
    """Makes room for the planes of solves at these parameters."""
    kept, size = min(len(parameters), _KEPT), parameters.shape[1]
    return Planes(
        parameters=np.ascontiguousarray(parameters),
        starts=shift.indptr.astype(INDEX, copy=False),
        crossing=shift.indices.astype(INDEX, copy=False),
        values=shift.data,
        constants=np.empty(kept),
        slopes=np.empty((size, kept)),
        scratch=np.empty(kept + size),
    )


NO_PLANES = planes_for(np.zeros((0, 0)), sparse.csr_array((0, 0)))


@inlined
def add_plane(data: Data, planes: Planes, solve: int, levels: Array, duals: Array) -> None:
    width, size, slopes, constant = len(data.cost), len(planes.slopes), planes.scratch, 0.0
    for j in range(width):
        constant += (data.cost[j] + data.curvature[j] * levels[j] / 2) * levels[j]
    for at in range(size):
        slopes[at] = 0.0
    for row in range(len(planes.starts) - 1):
        if duals[width + row] != 0:
            for at in range(planes.starts[row], planes.starts[row + 1]):
                slopes[planes.crossing[at]] -= duals[width + row] * planes.values[at]
    for at in range(size):
        planes.slopes[at, solve % _KEPT] = slopes[at]
        constant -= slopes[at] * planes.parameters[solve, at]
    planes.constants[solve % _KEPT] = constant


@inlined
def nearest_before(planes: Planes, solve: int) -> int:
    count, heights = solve if solve < _KEPT else _KEPT, planes.scratch
    for each in range(count):
        heights[each] = planes.constants[each]
    for at in range(len(planes.slopes)):
        amount, slopes = planes.parameters[solve, at], planes.slopes[at]
        for each in range(count):
            heights[each] += amount * slopes[each]
    last = best = (solve - 1) % _KEPT
    highest = heights[last] + _CLEARLY_HIGHER
    for each in range(count):
        if heights[each] > highest:
            best, highest = each, heights[each]
    return solve - 1 - (last - best) % _KEPT
