"""Reuses optimal bases. While the same constraints bind, a program's solution is linear in its parameters.

A basis is kept as that map, with the conditions under which it is optimal. Testing them is the answer's check.
"""

from collections import Counter

import numpy as np

from policies.solvers.problem import Problem
from policies.solvers.program import Program
from scenarios.arrays import Array

LARGEST_PROGRAM = 250  # columns
_MOST_BASES = 24
_BINDING = 1e-9  # the smallest dual that counts
_TOLERANCE = 1e-12
_DUAL_WEIGHT = 1e-3  # so duals may be off by 1e-9, as in the solvers


class OptimalBases:
    """The commonest bases among some samples. They never change, so no answer depends on an earlier one."""

    def __init__(self, problem: Problem, samples: Array, columns: Array, zero: Array) -> None:
        """A basis is used only while the columns `zero` are zero."""
        program = problem.program
        distinct, counts = np.unique(samples, axis=0, return_counts=True)
        answers = problem.solve(distinct)
        reduced = program.cost + program.curvature * answers.x - answers.duals @ program.matrix
        duals = np.hstack([reduced, answers.duals])
        sides = (np.sign(duals) * (np.abs(duals) > _BINDING)).astype(np.int8)
        seen: Counter[bytes] = Counter()
        for row, count in zip(sides, counts.tolist(), strict=True):
            seen[row.tobytes()] += count
        bases = [_solution_map(program, np.frombuffer(key, np.int8)) for key, _ in seen.most_common(_MOST_BASES)]
        bases = [(x, np.vstack([conditions, -x[zero]])) for x, conditions in bases]
        # From here on in the case's own units, with a 1 after the parameters.
        per_unit = np.append(1 / program.parameter_unit, 1)
        self._solutions = [(x * program.unit[:, None])[columns] * per_unit for x, _ in bases]
        self._conditions = np.vstack([conditions for _, conditions in bases]) * per_unit
        self._starts = np.cumsum([0, *(len(conditions) for _, conditions in bases[:-1])])

    def solve(self, parameters_and_one: Array) -> Array | None:
        """The chosen columns of the solution, if one of the bases holds."""
        margins = np.minimum.reduceat(self._conditions.dot(parameters_and_one), self._starts)
        best = margins.argmax()
        return self._solutions[best].dot(parameters_and_one) if margins[best] >= -_TOLERANCE else None


def _solution_map(program: Program, side: Array) -> tuple[Array, Array]:
    """x, and what must not be negative, as maps of (parameters, 1). `side` is 1 at a lower limit, -1 at an upper."""
    width, size = len(program.cost), program.shift.shape[1]
    levels = np.vstack([np.eye(width), program.matrix.toarray()])
    moved = np.zeros((len(levels), size + 1))
    moved[width:, :size] = program.shift.toarray()
    one = np.eye(size + 1)[-1]
    lower, upper = np.append(program.lower, program.row_lower), np.append(program.upper, program.row_upper)
    held = np.where(side < 0, upper, lower)
    binds = ((side != 0) | (lower == upper)) & np.isfinite(held)
    system = np.block([[np.diag(program.curvature), -levels[binds].T], [levels[binds], np.zeros((binds.sum(),) * 2)]])
    wanted = np.vstack([np.outer(-program.cost, one), np.outer(held[binds], one) - moved[binds]])
    inverse = np.linalg.pinv(system, rcond=1e-12)
    solution = inverse @ wanted
    solution += inverse @ (wanted - system @ solution)
    solution[np.abs(solution) < 1e-14] = 0
    x, reached = solution[:width], levels @ solution[:width] + moved
    residual = system @ solution - wanted
    residual[:width] *= _DUAL_WEIGHT
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    conditions = np.vstack(
        [
            reached[has_lower] - np.outer(lower[has_lower], one),
            np.outer(upper[has_upper], one) - reached[has_upper],
            _DUAL_WEIGHT * solution[width:] * (side * (lower != upper))[binds, None],
            residual,
            -residual,
        ]
    )
    always = (np.abs(conditions[:, :-1]).max(axis=1) < 1e-14) & (conditions[:, -1] > -_TOLERANCE / 10)
    return x, np.vstack([conditions[~always], one])
