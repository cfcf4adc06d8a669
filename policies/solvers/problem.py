"""A program built once and solved many times: cuts are added lazily, and every answer is checked."""

from dataclasses import dataclass

import numpy as np

from policies.solvers.adapters import solvers_for
from policies.solvers.cuts import Cuts
from policies.solvers.program import Program
from scenarios.arrays import Array

# In scaled units, and relative to the size of the answer where that exceeds 1.
ACCEPTED_ERROR = 2e-8
LAST_RESORT_ERROR = 1e-5
_CUT_TOLERANCE = 1e-9
_REACH = 4.0  # how far from x the check looks for something better
_FIRST_CUTS, _MORE_CUTS, _MOST_CUTS = 16, 8, 48
_SCOUTS = 8
_NUDGE = 1e-6


class SolverError(RuntimeError):
    """No solver gave an answer that passed the check."""


@dataclass(slots=True)
class Answers:
    """One row per parameter vector, in scaled units."""

    x: Array
    value: Array
    gap: Array  # the duals prove that the optimum is no lower than value - gap
    duals: Array  # of the program's own rows


class Problem:
    """With `cuts`, the column after the `state` columns is their cost-to-go."""

    def __init__(self, program: Program, cuts: Cuts | None = None, state: Array | None = None) -> None:
        self.program = program
        self.cuts = cuts
        self.fallbacks = 0
        self._state = state
        self._kinds = solvers_for(program)
        self._solver = self._kinds[0](program)
        small = np.prod(program.matrix.shape) < 20_000
        self._matrix = program.matrix.toarray() if small else program.matrix
        self._transposed = self._matrix.T if small else program.matrix.T.tocsr()
        self._shift = program.shift.toarray() if small else program.shift
        self._lower = np.concatenate((program.lower, program.row_lower))
        self._upper = np.concatenate((program.upper, program.row_upper))
        self._working = np.zeros(0, int)
        self._last_used = np.zeros(0, int)
        self._clock = 0

    def slopes(self, answers: Answers) -> Array:
        """How each value grows with each parameter."""
        return np.asarray(-(self._shift.T @ answers.duals.T).T)

    def savings(self, parameters: Array, count: int) -> Array:
        """What a unit more of each of the first `count` parameters saves, even where a unit less is impossible."""
        nudged = parameters.copy()
        nudged[:count] += _NUDGE
        here, beyond = -self.slopes(self.solve(np.array([parameters, nudged])))[:, :count]
        return np.asarray(np.where(np.isclose(here, beyond, rtol=1e-3, atol=1e-5), here, beyond))

    def solve_afresh(self, parameters: Array, guess: Array | None = None) -> Answers:
        """One solve that owes nothing to earlier ones, so that it has the same bits on any worker."""
        if self.cuts is not None:
            assert guess is not None
            self._revise(np.zeros(len(self._working), bool), _highest(self.cuts.heights(guess), _FIRST_CUTS))
        self._solver.forget()
        return self.solve(parameters[None], tidy=False)

    def solve(self, parameters: Array, tidy: bool = True) -> Answers:
        shifts = self._shift.dot(parameters.T).T
        if self.cuts is None:
            return self._checked(shifts)
        if tidy and len(self._working) > _MOST_CUTS:
            kept = np.zeros(len(self._working), bool)
            kept[_highest(self._last_used, _MOST_CUTS * 2 // 3)] = True
            self._revise(kept, np.zeros(0, int))
        self._clock += 1
        if len(shifts) > 4 * _SCOUTS:  # a few find most of the cuts that the rest would each be solved twice for
            self.solve(parameters[np.linspace(len(shifts) - 1, 0, _SCOUTS).astype(int)], tidy=False)
        answers = latest = self._checked(shifts)
        pending = np.arange(len(shifts))
        while True:
            heights = self.cuts.heights(latest.x[:, self._state])
            heights[:, self._working] = -np.inf
            short = heights.max(axis=1) > latest.x[:, -1] * (1 + _CUT_TOLERANCE) + _CUT_TOLERANCE
            if not short.any():
                return answers
            heights, pending = heights[short], pending[short]
            added = _highest(heights[0], min(_MORE_CUTS, len(self.cuts) - len(self._working)))
            self._revise(None, np.union1d(added, heights.argmax(axis=1)) if len(heights) > 1 else added)
            latest = self._checked(shifts[pending])
            answers.x[pending], answers.value[pending] = latest.x, latest.value
            answers.gap[pending], answers.duals[pending] = latest.gap, latest.duals

    def _revise(self, kept: Array | None, added: Array) -> None:
        assert self.cuts is not None
        coefficients = self.cuts.coefficients[added]
        rows = np.zeros((len(added), len(self.program.cost)))
        rows[:, self._state], rows[:, -1] = -coefficients[:, 1:], 1
        self._solver.revise(kept, rows, coefficients[:, 0])
        old = slice(None) if kept is None else kept
        self._working = np.concatenate((self._working[old], added))
        self._last_used = np.concatenate((self._last_used[old], np.full(len(added), self._clock)))

    def _checked(self, shifts: Array) -> Answers:
        x, y = self._solver.solve(shifts)
        value, gap, error = self._check(shifts, x, y)
        if not error.max() <= ACCEPTED_ERROR:
            for index in np.flatnonzero(~(error <= ACCEPTED_ERROR)):
                at = slice(index, index + 1)
                x[at], y[at], value[at], gap[at] = self._fall_back(shifts[at], x[at], y[at])
        height = shifts.shape[1]
        if len(self._working):
            self._last_used[(y[:, height:] > 1e-7).any(axis=0)] = self._clock
        return Answers(x, value, gap, y[:, :height])

    def _fall_back(self, shifts: Array, x: Array, y: Array) -> tuple[Array, Array, Array, Array]:
        best, least = None, LAST_RESORT_ERROR
        for number, kind in enumerate(self._kinds):
            if number:
                self.fallbacks += number == 1
                solver = kind(self.program)
                solver.revise(None, self._solver.rows, self._solver.floors)
                x, y = solver.solve(shifts)
            value, gap, error = self._check(shifts, x, y)
            error = np.maximum(gap / (1 + np.abs(value)), (error - gap) / (1 + np.abs(x).max()))
            if error[0] < least:
                best, least = (x, y, value, gap), error[0]
            if least <= ACCEPTED_ERROR:
                break
        if best is None:
            raise SolverError("no solver reached a checked answer; the case's numbers may be too far apart")
        return best

    def _check(self, shifts: Array, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """The value, the duality gap, and the gap plus the worst breach of a constraint."""
        program, rows, height = self.program, self._solver.rows, shifts.shape[1]
        bent = program.curvature * x
        reduced = program.cost + bent - self._transposed.dot(y[:, :height].T).T
        levels = np.concatenate((x, self._matrix.dot(x.T).T + shifts), axis=1)
        above_lower, below_upper = levels - self._lower, self._upper - levels
        if len(rows):
            reduced -= y[:, height:].dot(rows)
            clearance = x.dot(rows.T) - self._solver.floors
            above_lower = np.concatenate((above_lower, clearance), axis=1)
            below_upper = np.concatenate((below_upper, np.full(clearance.shape, _REACH)), axis=1)
        duals = np.concatenate((reduced, y), axis=1)
        slack = np.minimum(np.where(duals > 0, above_lower, below_upper), _REACH)
        gap = np.abs(duals * slack).sum(axis=1)
        breach = np.minimum(above_lower, below_upper).min(axis=1, initial=0)
        return np.vecdot(program.cost + bent / 2, x), gap, gap - breach


def _highest(values: Array, count: int) -> Array:
    if count >= len(values):
        return np.arange(len(values))
    return np.sort(np.argpartition(values, -count)[-count:])
