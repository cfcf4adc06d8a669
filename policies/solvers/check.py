"""The check of every solver's answer, from the program's own numbers."""

import numpy as np

from policies.solvers.compiled import compiled
from policies.solvers.pivoting import Data
from scenarios.arrays import Array

# In scaled units, and relative to the size of the answer where that exceeds 1.
ACCEPTED_ERROR = 2e-8
_REACH = 4.0  # how far from x the check looks for something better


@compiled
def check(data: Data, shifts: Array, levels: Array, duals: Array, held: Array) -> Array:
    """For each answer: its value, its duality gap, and the larger of that gap and the worst breach of a constraint.

    Of `levels` only the columns count, and of `duals` only the rows and the cuts that are `held`.
    """
    width, own, cuts = len(data.cost), len(data.lower), data.cuts.shape[1]
    result, reduced, room = np.empty((3, len(shifts))), np.empty(width), np.empty(len(data.floors))
    for row in range(len(shifts)):
        x, y, value, gap, breach, size = levels[row], duals[row], 0.0, 0.0, 0.0, 0.0
        for j in range(width):
            reduced[j] = data.cost[j] + data.curvature[j] * x[j]
            value, size = value + (data.cost[j] + data.curvature[j] * x[j] / 2) * x[j], max(size, abs(x[j]))
        reach = max(_REACH, size / 100)  # or a vast x would dwarf its own gap
        for k in range(len(room)):
            room[k] = -data.floors[k]
        for at in range(len(data.cut_columns)):
            level = x[data.cut_columns[at]]
            for k in range(cuts):
                room[k] += data.cuts[at, k] * level
        for k in range(cuts, len(room)):
            for j in range(width):
                room[k] += data.rows[k - cuts, j] * x[j]
        for k in range(len(room)):
            breach = max(breach, -room[k])
        for i in range(own, len(y)):
            k = held[row, i]
            if k >= 0 and y[i] != 0:
                gap += abs(y[i] * (min(room[k], reach) if y[i] > 0 else reach))
                for at in range(len(data.cut_columns) if k < cuts else width):
                    if k < cuts:
                        reduced[data.cut_columns[at]] -= y[i] * data.cuts[at, k]
                    else:
                        reduced[at] -= y[i] * data.rows[k - cuts, at]
        for i in range(own - 1, -1, -1):  # the rows first, as they complete the columns' duals
            level, dual = (x[i], reduced[i]) if i < width else (shifts[row, i - width], y[i])
            if i >= width:
                for at in range(data.starts[i - width], data.starts[i - width + 1]):
                    level += data.values[at] * x[data.indices[at]]
                    reduced[data.indices[at]] -= data.values[at] * dual
            above, below = level - data.lower[i], data.upper[i] - level
            gap += abs(dual * min(above if dual > 0 else below, reach))
            breach = max(breach, -above, -below)
        error = max(gap / (1 + abs(value)), breach / (1 + size))
        result[0, row], result[1, row], result[2, row] = value, gap, error if np.isfinite(value + gap) else np.inf
    return result
