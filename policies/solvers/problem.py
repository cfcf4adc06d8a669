"""A program built once and solved many times: cuts are added lazily, and every answer is checked."""

from dataclasses import dataclass, replace

import numpy as np

from policies.solvers.adapters import ActiveSet, InteriorPoint, Simplex, Solver, solvers_for
from policies.solvers.cuts import Cuts
from policies.solvers.program import Program
from scenarios.arrays import Array

# In scaled units, and relative to the size of the answer where that exceeds 1.
ACCEPTED_ERROR = 2e-8
LAST_RESORT_ERROR = 1e-5
_CUT_TOLERANCE = 1e-9
_REACH = 4.0  # how far from x the check looks for something better
_FIRST_CUTS, _MORE_CUTS, _MOST_CUTS = 16, 8, 48
_ALL_AT_ONCE = 500  # cuts; an interior-point method starts anew for each that it lacks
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

    def parts(self) -> tuple[Array, ...]:
        return self.x, self.value, self.gap, self.duals


@dataclass(frozen=True, eq=False)
class Terms:
    """What may differ from one solve to the next: the objective, and further constraints `rows·x ≥ floors`."""

    cost: Array
    curvature: Array
    rows: Array
    floors: Array

    @classmethod
    def of(cls, program: Program) -> "Terms":
        return cls(program.cost, program.curvature, np.zeros((0, len(program.cost))), np.zeros(0))

    def objective(self, x: Array) -> float:
        return float((self.cost + self.curvature * x / 2) @ x)


class Problem:
    """With `cuts`, the column after the `state` columns is their cost-to-go."""

    def __init__(self, program: Program, cuts: Cuts | None = None, state: Array | None = None) -> None:
        self.program = program
        self.cuts = cuts
        self.fallbacks = 0
        self._state = state
        self._kinds = solvers_for(program)
        self._solver = self._kinds[0](program)
        self._solvers: dict[type[Solver], Solver] = {self._kinds[0]: self._solver}
        self._terms: Terms | None = None
        self._further = 0  # rows of the terms, which stand before the cuts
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

    def solve_afresh(self, parameters: Array, guess: Array | None = None, terms: Terms | None = None) -> Answers:
        """One solve that owes nothing to earlier ones, so that it has the same bits on any worker."""
        if terms is not self._terms:
            self._adopt(terms)
        if self.cuts is not None:
            assert guess is not None
            count = _ALL_AT_ONCE if isinstance(self._solver, InteriorPoint) else _FIRST_CUTS
            self._revise(np.zeros(len(self._working), bool), _highest(self.cuts.heights(guess), count))
        self._solver.forget()
        return self.solve(parameters[None], tidy=False)

    def _adopt(self, terms: Terms | None) -> None:
        self._terms, terms = terms, terms or Terms.of(self.program)
        program = replace(self.program, cost=terms.cost, curvature=terms.curvature)
        self._kinds = solvers_for(program)
        self._solver = self._loaded(self._kinds[0], program, terms.rows, terms.floors)
        self._further, self._working, self._last_used = len(terms.floors), np.zeros(0, int), np.zeros(0, int)

    def _loaded(self, kind: type[Solver], program: Program, rows: Array, floors: Array) -> Solver:
        if kind not in self._solvers:
            self._solvers[kind] = kind(self.program)
        solver = self._solvers[kind]
        solver.reprice(program)
        solver.revise(np.zeros(len(solver.floors), bool), rows, floors)
        solver.forget()
        return solver

    def solve(self, parameters: Array, tidy: bool = True) -> Answers:
        shifts = self._shift.dot(parameters.T).T
        if self.cuts is None:
            return self._checked(shifts)
        if tidy and len(self._working) > _MOST_CUTS:
            kept = np.zeros(len(self._working), bool)
            kept[_highest(self._last_used, _MOST_CUTS * 2 // 3)] = True
            self._revise(kept, np.zeros(0, int))
        self._clock += 1
        if len(shifts) >= len(self.cuts) > _MOST_CUTS:  # so many would come to need them all
            self._revise(None, np.setdiff1d(np.arange(len(self.cuts)), self._working))
        elif len(shifts) > 4 * _SCOUTS:  # a few find most of the cuts that the rest would each be solved twice for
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
        self._solver.revise(
            kept if kept is None else np.append(np.ones(self._further, bool), kept), rows, coefficients[:, 0]
        )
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
            self._last_used[(y[:, height + self._further :] > 1e-7).any(axis=0)] = self._clock
        return Answers(x, value, gap, y[:, :height])

    def _fall_back(self, shifts: Array, x: Array, y: Array) -> tuple[Array, Array, Array, Array]:
        best, least = None, LAST_RESORT_ERROR
        first = self._solver
        handing_over = isinstance(first, Simplex) and bool(first.program.curvature.any())  # which is no failure
        for number, kind in enumerate(self._kinds):
            if not number and isinstance(first, ActiveSet):
                x, y = first.solve(shifts)  # from its last active set, without the rounding of the way there
            if number:
                self.fallbacks += number == 1 + handing_over
                x, y = self._loaded(kind, first.program, first.rows, first.floors).solve(shifts)
            value, gap, error = self._check(shifts, x, y)
            if error[0] < least:
                best, least = (x, y, value, gap), error[0]
            if least <= ACCEPTED_ERROR:
                break
        if best is None:
            raise SolverError("no solver reached a checked answer; the case's numbers may be too far apart")
        return best

    def _check(self, shifts: Array, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """The value, the duality gap, and the larger of the gap and the worst breach of a constraint."""
        program, rows, height = self._solver.program, self._solver.rows, shifts.shape[1]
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
        value, error = np.vecdot(program.cost + bent / 2, x), gap - breach
        if not error.max() <= ACCEPTED_ERROR:
            error = np.maximum(gap / (1 + np.abs(value)), -breach / (1 + np.abs(x).max(axis=1)))
        return value, gap, error


def _highest(values: Array, count: int) -> Array:
    if count >= len(values):
        return np.arange(len(values))
    return np.sort(np.argpartition(values, -count)[-count:])
