"""The check of every solver's answer, from the program's own numbers.

An answer is right if it is feasible, and if its duals prove that nothing feasible is cheaper. Each dual times the
distance to the bound that it belongs to is what the cost could still fall on its account. Their sum is the duality gap.
"""

from typing import NamedTuple

import numpy as np

from policies.solvers.compiled import compiled, inlined
from policies.solvers.data import Data, take_variant
from policies.solvers.kkt import NO_CUT
from scenarios.arrays import Array

ACCEPTED_ERROR = 2e-8  # in scaled units, and relative to the size of the answer where that exceeds 1
_REACH = 4.0  # how far from x the check looks for something better, where no bound is nearer


class Verdict(NamedTuple):
    """An entry for each answer."""

    value: Array
    gap: Array
    error: Array  # the larger of the gap and the worst breach of a constraint, both relative


def check(data: Data, shifts: Array, levels: Array, duals: Array, held: Array) -> Verdict:
    """Checks an answer.

    Of `levels` only the columns count, and of `duals` only the rows and the cuts that are `held`.
    """
    verdict = Verdict(*np.empty((3, len(shifts))))
    _check(data, shifts, levels, duals, held, np.empty(len(data.cost)), np.empty(len(data.floors)), verdict)
    return verdict


@compiled
def _check(
    data: Data, shifts: Array, levels: Array, duals: Array, held: Array, reduced: Array, room: Array, verdict: Verdict
) -> None:
    width, own = len(data.cost), len(data.lower)
    for answer in range(len(shifts)):
        take_variant(data, answer)
        x, y, shift, value, size = levels[answer], duals[answer], shifts[answer], 0.0, 0.0
        for j in range(width):
            reduced[j] = data.cost[j] + data.curvature[j] * x[j]
            value += (data.cost[j] + data.curvature[j] * x[j] / 2) * x[j]
            size = max(size, abs(x[j]))
        reach = max(_REACH, size / 100)  # or a vast x would dwarf its own gap
        breach, gap = _check_cuts(data, x, y, held[answer], reach, reduced, room)
        for i in range(own - 1, -1, -1):  # the rows first, as they complete the columns' reduced costs
            if i < width:
                level, dual = x[i], reduced[i]
            else:
                level, dual = shift[i - width] if i - width < len(shift) else 0.0, y[i]
                for at in range(data.starts[i], data.starts[i + 1]):
                    level += data.values[at] * x[data.crossing[at]]
                    reduced[data.crossing[at]] -= data.values[at] * dual
            above, below = level - data.lower[i], data.upper[i] - level
            gap += abs(dual * min(above if dual > 0 else below, reach))
            breach = max(breach, -above, -below)
        error = max(gap / (1 + abs(value)), breach / (1 + size))
        verdict.value[answer], verdict.gap[answer] = value, gap
        verdict.error[answer] = error if np.isfinite(value + gap) else np.inf


@inlined
def _check_cuts(
    data: Data, x: Array, y: Array, held: Array, reach: float, reduced: Array, room: Array
) -> tuple[float, float]:
    """The worst breach of any cut, and the held cuts' part of the gap."""
    breach = gap = 0.0
    for cut in range(len(room)):
        room[cut] = -data.floors[cut]
    for position in range(len(data.cut_columns)):
        level, row = x[data.cut_columns[position]], data.cuts[position]
        for cut in range(len(room)):
            room[cut] += row[cut] * level
    for cut in range(len(room)):
        breach = max(breach, -room[cut])
    for place in range(len(held)):
        cut, dual = held[place], y[len(data.lower) + place]
        if cut != NO_CUT and dual != 0:
            gap += abs(dual * (min(room[cut], reach) if dual > 0 else reach))
            for position in range(len(data.cut_columns)):
                reduced[data.cut_columns[position]] -= dual * data.cuts[position, cut]
    return breach, gap
