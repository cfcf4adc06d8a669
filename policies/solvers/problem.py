"""A program built once and solved many times: by the active-set method from a known basis, and always checked."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from policies.solvers.active_set import CHAINED, Bases, Found, cold_basis, solve_rows
from policies.solvers.check import ACCEPTED_ERROR, Verdict, check
from policies.solvers.cuts import Cuts
from policies.solvers.data import Data, Rows, data_of, with_cuts, with_rows
from policies.solvers.kkt import FREE
from policies.solvers.nearest import NO_PLANES, Planes, planes_for
from policies.solvers.program import Program
from scenarios.arrays import Array, times

# In columns and rows. From cold, the work of pivoting grows with the square of the size, and that of a library about
# in proportion. But only pivoting leaves a basis for later solves, which is worth its time up to a much larger size.
_LARGEST_FROM_COLD = 30_000
_LARGEST_FAR_APART = 2000  # the same where later solves gain little from that basis
_SMALLEST_RATES = (1e-7, 1e-5, 1e-9)  # to pivot on. Where one leads astray, another seldom does
_LAST_RESORT_ERROR = 1e-5  # accepted of the best answer, where no solver's passes the check
_NUDGE = 1e-6  # of a parameter's unit: far enough past a kink to read the slope beyond it
_MOST_DENSE_ENTRIES = 10_000  # a small matrix multiplies faster as a dense one


class SolverError(RuntimeError):
    """No solver gave an answer that passed the check."""


@dataclass(slots=True)
class Answers:
    """Checked optima in scaled units, with one row for each vector of parameters."""

    x: Array
    value: Array
    gap: Array  # the duals prove that the optimum is no lower than value - gap
    duals: Array  # of the program's own rows
    fallbacks: Array  # whether the first solver's answer was refused
    bases: Bases | None = None  # from which a similar solve can start

    def some(self, rows: Array) -> "Answers":
        return Answers(self.x[rows], self.value[rows], self.gap[rows], self.duals[rows], self.fallbacks[rows])

    def put(self, rows: Array, other: "Answers") -> None:
        self.x[rows], self.value[rows], self.gap[rows] = other.x, other.value, other.gap
        self.duals[rows], self.fallbacks[rows] = other.duals, other.fallbacks

    @classmethod
    def joined(cls, parts: list["Answers"], order: Array | slice = slice(None)) -> "Answers":
        names = ("x", "value", "gap", "duals", "fallbacks")
        joined: dict[str, Any] = {name: np.concatenate([getattr(p, name) for p in parts])[order] for name in names}
        return cls(**joined)


@dataclass(frozen=True, eq=False)
class Terms:
    """What may differ from one call to the next. Each array is for all its solves, or has a row for each."""

    cost: Array
    curvature: Array
    rows: Rows | None = None
    priced: Array | float = 0.0  # what the parameters add to the cost. A solve adds that by itself

    @classmethod
    def of(cls, program: Program) -> "Terms":
        return cls(program.cost, program.curvature)

    def some(self, solves: Array) -> "Terms":
        def own(each: Any) -> Any:
            return each[solves] if np.ndim(each) > 1 else each

        return Terms(own(self.cost), own(self.curvature), self.rows and Rows(*map(own, self.rows)), own(self.priced))

    def objective(self, x: Array) -> Array:
        return np.asarray(np.vecdot(self.cost + self.priced + self.curvature * x / 2, x))


Solve = Callable[[Terms, Array], Answers]  # for some runs, under terms that are theirs


class Solvable(Protocol):
    def solve_afresh(self, parameters: Array, terms: Terms | None = None, start: Bases | None = None) -> Answers: ...


class Problem:
    """With `cuts`, the last column is the cost to go of the `state` columns.

    `far_apart` says that its solves are few or unlike one another, so that a large one gains little from a basis.
    """

    def __init__(
        self, program: Program, cuts: Cuts | None = None, state: Array | None = None, far_apart: bool = False
    ) -> None:
        self.program, self.cuts, self.fallbacks = program, cuts, 0
        largest = _LARGEST_FAR_APART if far_apart else _LARGEST_FROM_COLD
        self.pivots_from_cold = sum(program.matrix.shape) <= largest
        self._plain = data_of(program, np.zeros(0, int) if state is None else np.append(state, len(program.cost) - 1))
        self._coefficients: Array | None = None
        self._starts: Bases | None = None
        self._bounds = np.zeros((0, 1 + program.shift.shape[1]))  # that each proves on the value: a constant, slopes
        self._latest: Bases | None = None  # where `solve` goes on from

    def solve(self, parameters: Array) -> Answers:
        """Each row starts from the answer to a similar one, and the first from where the last call ended."""
        data, groups = self._data(), dict[bytes, list[int]]()
        if self.program.cost_shift is None:
            return self._in_a_chain(data, parameters)
        # Rows with the same prices are solved together.
        costs = np.ascontiguousarray(data.cost + self.program.priced(parameters))
        for row, cost in enumerate(costs):
            groups.setdefault(cost.tobytes(), []).append(row)
        parts = [self._in_a_chain(data._replace(cost=costs[rows[0]]), parameters[rows]) for rows in groups.values()]
        return Answers.joined(parts, np.argsort(np.concatenate([*groups.values()])))

    def _in_a_chain(self, data: Data, parameters: Array) -> Answers:
        shifts, chain = np.ascontiguousarray(parameters @ self._shift.T), np.full(len(parameters), CHAINED)
        chain[0] = 0
        answers = self._solved(data, shifts, self._latest, chain, self._planes(parameters))
        self._latest = answers.bases and answers.bases.some(slice(-1, None))
        return answers

    def _planes(self, parameters: Array) -> Planes:
        return planes_for(parameters, self.program.shift) if len(parameters) > 2 else NO_PLANES

    def solve_afresh(self, parameters: Array, terms: Terms | None = None, start: Bases | None = None) -> Answers:
        """Solves for one row of parameters or several, regardless of earlier solves.

        No answer owes anything to another, so its bits never vary.

        Each row begins at its own row of `start`, or else at one of the bases that `start_from` has kept: that whose
        duals prove the highest value for it, and so are nearest to its own.
        """
        parameters = np.atleast_2d(parameters)
        if start is not None:
            chosen = np.arange(len(parameters))
        elif len(self._bounds) > 1:
            chosen = (self._bounds[:, 0] + times(parameters, self._bounds[:, 1:].T)).argmax(axis=1)
        else:
            chosen = np.zeros(len(parameters), int)
        shifts = np.ascontiguousarray((self.program.shift @ parameters.T).T)
        data = self._data(terms)
        if self.program.cost_shift is not None:
            data = data.varied(cost=(terms or self.program).cost + self.program.priced(parameters))
        return self._solved(data, shifts, start or self._starts, chosen)

    def start_from(self, samples: Array, terms: Terms | None = None, like: Solvable | None = None) -> None:
        """Keeps the optimal bases at these parameters. Those of a problem `like` it help to find them."""
        data, chain = self._data(terms), np.append(0, np.full(len(samples) - 1, CHAINED))
        data = data._replace(cost=data.cost + self.program.priced(samples[0]))
        start = cold_basis(data)
        if isinstance(like, Problem) and like._starts and like.program.matrix.shape == self.program.matrix.shape:
            start = _fitted(like._starts, data)
        shifts = np.ascontiguousarray((self.program.shift @ samples.T).T)
        found, verdict = _pivoted(data, start, chain, shifts, _SMALLEST_RATES[0], self._planes(samples))
        if (sound := verdict.error <= ACCEPTED_ERROR).any():
            self._starts, slopes = Bases(found.side[sound], found.held[sound]), self.slopes(self._read(found, verdict))
            self._bounds = np.column_stack([verdict.value - np.vecdot(slopes, samples), slopes])[sound]

    def slopes(self, answers: Answers) -> Array:
        """How each value grows with each parameter."""
        if isinstance(self._shift, np.ndarray):
            return -times(answers.duals, self._shift)
        return np.asarray(-answers.duals @ self._shift)

    def savings(self, parameters: Array, count: int) -> Array:
        """What a unit more of each of the first `count` parameters saves, even where a unit less is impossible."""
        nudged = parameters.copy()
        nudged[:count] += _NUDGE
        answers = self.solve_afresh(parameters)
        here = -self.slopes(answers)[0, :count]
        beyond = -self.slopes(self.solve_afresh(nudged, start=answers.bases))[0, :count]
        return np.asarray(np.where(np.isclose(here, beyond, rtol=1e-3, atol=1e-5), here, beyond))

    @cached_property
    def _shift(self) -> Any:
        shift = self.program.shift
        return shift.toarray() if shift.shape[0] * shift.shape[1] <= _MOST_DENSE_ENTRIES else shift

    def _data(self, terms: Terms | None = None) -> Data:
        if self.cuts is not None and self.cuts.coefficients is not self._coefficients:
            self._coefficients = self.cuts.coefficients
            self._plain = with_cuts(self._plain, self._coefficients)
        if terms is None:
            return self._plain
        data = self._plain.varied(cost=terms.cost, curvature=terms.curvature)
        return with_rows(data, terms.rows) if terms.rows else data

    def _solved(
        self, data: Data, shifts: Array, bases: Bases | None, chosen: Array, planes: Planes = NO_PLANES
    ) -> Answers:
        if bases is None and not self.pivots_from_cold:
            return Answers.joined(
                [
                    self._through_libraries(data.of_solve(row), shift, is_fallback=False)
                    for row, shift in enumerate(shifts)
                ]
            )
        bases = cold_basis(data) if bases is None else _fitted(bases, data)
        found, verdict = _pivoted(data, bases, chosen, shifts, _SMALLEST_RATES[0], planes)
        answers = self._read(found, verdict)
        if verdict.error.max() > ACCEPTED_ERROR:
            for row in np.flatnonzero(verdict.error > ACCEPTED_ERROR).tolist():
                other = self._by_other_means(
                    data.of_solve(row), shifts[row], Bases(found.side[[row]], found.held[[row]])
                )
                answers.put(np.array([row]), other)
                found.side[row], found.held[row] = other.bases or cold_basis(data)
        return answers

    def _read(self, found: Found, verdict: Verdict) -> Answers:
        rows, width = self.program.matrix.shape
        return Answers(
            x=found.levels[:, :width],
            value=verdict.value,
            gap=verdict.gap,
            duals=found.duals[:, width : width + rows],
            fallbacks=np.zeros(len(found.levels), bool),
            bases=Bases(found.side, found.held),
        )

    def _by_other_means(self, data: Data, shift: Array, reached: Bases) -> Answers:
        """Pivoting again, from where it went astray and from cold, and then the libraries."""
        starts = [reached, cold_basis(data)] if self.pivots_from_cold else [reached]
        for start in starts:
            for smallest_rate in _SMALLEST_RATES[::-1]:
                found, verdict = _pivoted(data, start, np.zeros(1, int), shift[None], smallest_rate)
                if verdict.error[0] <= ACCEPTED_ERROR:
                    return self._read(found, verdict)
        return self._through_libraries(data, shift, is_fallback=True)

    def _through_libraries(self, data: Data, shift: Array, is_fallback: bool) -> Answers:
        from policies.solvers.libraries import libraries_for, solve_with  # slow to import, and seldom needed

        tried = []
        for library in libraries_for(data):
            tried.append(solve_with(library, data, shift))
            if tried[-1].verdict.error[0] <= ACCEPTED_ERROR:
                break
        x, duals, verdict = min(tried, key=lambda each: each.verdict.error[0])
        if not verdict.error[0] <= _LAST_RESORT_ERROR:
            raise SolverError("no solver reached a checked answer; the case's numbers may be too far apart")
        is_fallback = is_fallback or len(tried) > 1
        self.fallbacks += is_fallback
        own_duals = duals[None, : self.program.matrix.shape[0]]
        return Answers(x[None], verdict.value, verdict.gap, own_duals, np.array([is_fallback]))


class Successive:
    """Solves one problem at the same parameters under terms that change a little, each from the answer before.

    There may be a row of parameters for each of several runs.
    """

    def __init__(self, problem: Solvable, parameters: Array) -> None:
        self._problem, self._parameters = problem, np.atleast_2d(parameters)
        self._start: Bases | None = None
        self.fallbacks = np.zeros(len(self._parameters), int)

    def __call__(self, terms: Terms, runs: Array | slice = slice(None)) -> Answers:
        """Solves for these runs, whose own `terms` are given. The first call must have them all."""
        answers = self._problem.solve_afresh(self._parameters[runs], terms, self._start and self._start.some(runs))
        if self._start and answers.bases and not isinstance(runs, slice):
            self._start.side[runs], self._start.held[runs] = answers.bases
        else:
            self._start = answers.bases
        self.fallbacks[runs] += answers.fallbacks
        return answers


def _pivoted(
    data: Data, bases: Bases, chosen: Array, shifts: Array, smallest_rate: float, planes: Planes = NO_PLANES
) -> tuple[Found, Verdict]:
    found = solve_rows(data, bases, chosen, shifts, smallest_rate, planes)
    return found, check(data, shifts, found.levels, found.duals, found.held)


def _fitted(bases: Bases, data: Data) -> Bases:
    """Fits bases to a program with more or fewer further rows. New ones start free."""
    own, places = len(data.lower), bases.held.shape[1]
    known = bases.side.shape[1] - places
    if known == own:
        return bases
    side = np.full((len(bases.side), own + places), FREE, np.int8)
    side[:, : min(own, known)], side[:, own:] = bases.side[:, : min(own, known)], bases.side[:, known:]
    return Bases(side, bases.held)
