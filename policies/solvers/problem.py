"""A program built once and solved many times: by pivoting where that is faster, and always checked."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from policies.solvers.bases import basis_at, cold_basis, joined
from policies.solvers.check import ACCEPTED_ERROR, check
from policies.solvers.cuts import Cuts
from policies.solvers.pivoting import Bases, Data, solve_rows
from policies.solvers.program import Program
from scenarios.arrays import Array, times

if TYPE_CHECKING:
    from policies.solvers.libraries import Libraries

# In columns and rows. Pivoting beats the libraries on a small program from cold, and on a middling one from a basis.
_SMALL, _MIDDLING = 320, 1100
_MOST_STATES = 48  # with more, the way from cut to cut takes too many pivots
_ENTRIES_KEPT = 1_600_000  # in the tableaus of one problem's starting bases
_SOLVES_A_BASIS = 0.4  # times the program's size: how long a chain of solves keeps its starting basis
_WORTH_A_BASIS = 5  # solves of a middling program
_SMALLEST_RATES = (1e-6, 1e-5, 1e-7, 1e-9)  # to pivot on. Where one leads astray, another seldom does
_LAST_RESORT_ERROR = 1e-5
_LOWEST = -1e4  # stands in for a cost-to-go without a lower bound, until the first cut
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
    fallbacks: Array  # whether the first solver's answer was refused

    def parts(self) -> tuple[Array, ...]:
        return self.x, self.value, self.gap, self.duals, self.fallbacks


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
    """With `cuts`, the last column is the cost-to-go of the `state` columns."""

    def __init__(self, program: Program, cuts: Cuts | None = None, state: Array | None = None) -> None:
        self.program, self.cuts, self.fallbacks = program, cuts, 0
        matrix, width = program.matrix, len(program.cost)
        columns = np.zeros(0, int) if state is None else np.append(state, width - 1)
        self._plain = Data(
            program.cost,
            program.curvature,
            np.concatenate((program.lower, program.row_lower)),
            np.concatenate((program.upper, program.row_upper)),
            *(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data),
            *(columns.astype(np.int64), np.zeros((len(columns), 0)), np.zeros((0, width)), np.zeros(0)),
        )
        if len(columns) and program.lower[-1] == -np.inf:
            self._plain.lower[width - 1] = _LOWEST
        self._size = size = len(self._plain.lower)
        self._is_small, self._pivots = (size <= most and len(columns) <= _MOST_STATES for most in (_SMALL, _MIDDLING))
        self._coefficients: Array | None = None
        self._starts: tuple[Bases, Array] | None = None
        self._latest: Bases | None = None
        self._solves = 0

    @cached_property
    def _libraries(self) -> "Libraries":
        from policies.solvers.libraries import Libraries  # slow to import, and most problems never need them

        return Libraries(self.program)

    @cached_property
    def _cold(self) -> Bases:
        return cold_basis(self._plain)

    def _data(self, terms: Terms | None = None) -> Data:
        if self.cuts is not None and self.cuts.coefficients is not self._coefficients:
            self._coefficients = cuts = self.cuts.coefficients
            slopes = np.ones((cuts.shape[1], len(cuts)))
            np.negative(cuts[:, 1:].T, out=slopes[:-1])
            self._plain = self._plain._replace(cuts=slopes, floors=cuts[:, 0].copy())
        if terms is None:
            return self._plain
        floors = np.concatenate((self._plain.floors, terms.floors))
        return self._plain._replace(cost=terms.cost, curvature=terms.curvature, rows=terms.rows, floors=floors)

    def _shifts(self, parameters: Array) -> Array:
        return np.ascontiguousarray((self.program.shift @ parameters.T).T)

    def slopes(self, answers: Answers) -> Array:
        """How each value grows with each parameter."""
        return np.asarray(-times(answers.duals, self._shift) if self._size <= _SMALL else -answers.duals @ self._shift)

    @cached_property
    def _shift(self) -> Any:
        return self.program.shift.toarray() if self._size <= _SMALL else self.program.shift

    def savings(self, parameters: Array, count: int) -> Array:
        """What a unit more of each of the first `count` parameters saves, even where a unit less is impossible."""
        nudged = parameters.copy()
        nudged[:count] += _NUDGE
        here, beyond = -self.slopes(self.solve_afresh(np.array([parameters, nudged])))[:, :count]
        return np.asarray(np.where(np.isclose(here, beyond, rtol=1e-3, atol=1e-5), here, beyond))

    def start_from(self, samples: Array) -> None:
        """Keep the optimal bases at the first of these parameters. `solve_afresh` then starts from the nearest."""
        bases, kept, data = list[Bases](), [], self._data()
        for sample in samples[: _ENTRIES_KEPT // self._size**2 * self._pivots]:
            found, figures = self._pivot(
                data, bases[-1] if bases else self._cold, np.zeros(1, int), self._shifts(sample[None])
            )
            if figures[2, 0] <= ACCEPTED_ERROR and (basis := _basis(data, found)):
                bases.append(basis)
                kept.append(sample)
        self._starts = (joined(bases), np.array(kept)) if bases else None
        if not self._is_small:
            vars(self).pop("_cold", None)

    def solve_afresh(self, parameters: Array, terms: Terms | None = None) -> Answers:
        """For one row of parameters or several. No answer owes anything to another, so its bits never vary."""
        parameters, data = np.atleast_2d(parameters), self._data(terms)
        shifts, first = self._shifts(parameters), np.zeros(len(parameters), int)
        bent = data.curvature is not self.program.curvature and (data.curvature != self.program.curvature).any()
        if self._starts and not bent and (self._is_small or not len(data.rows)):
            bases, samples = self._starts
            nearest = _nearest(parameters, samples) if len(samples) > 1 else first
            return self._answers(data, shifts, *self._pivot(data, bases, nearest, shifts))
        if not self._is_small:
            return self._through_libraries(data, shifts, parameters, warm=False)
        return self._answers(data, shifts, *self._pivot(data, self._cold_for(data), first, shifts))

    def solve(self, parameters: Array) -> Answers:
        """Each row starts from the one before, which is fastest when neighbours are alike."""
        data, shifts, chain = (
            self._data(),
            np.ascontiguousarray(parameters @ self._shift.T),
            np.full(len(parameters), -1),
        )
        self._solves += 1 if self._latest else len(parameters)
        if not self._pivots or not (self._is_small or self._latest or self._solves >= _WORTH_A_BASIS):
            return self._through_libraries(data, shifts, parameters, warm=True)
        chain[0] = 0
        found, figures = self._pivot(data, self._latest or self._cold, chain, shifts)
        if (not self._latest or self._solves > _SOLVES_A_BASIS * self._size) and figures[2, 0] <= ACCEPTED_ERROR:
            self._latest, self._solves = _basis(data, found) or self._latest, 0
        return self._answers(data, shifts, found, figures)

    def _cold_for(self, data: Data) -> Bases:
        if data.curvature is self.program.curvature:
            return self._cold
        tableau = self._cold.tableau.copy()
        np.fill_diagonal(tableau[0, : len(data.cost), : len(data.cost)], data.curvature)
        return self._cold._replace(tableau=tableau)

    def _pivot(
        self, data: Data, bases: Bases, chosen: Array, shifts: Array, smallest: float = _SMALLEST_RATES[0]
    ) -> tuple[tuple[Array, ...], Array]:
        places = min(len(data.rows), len(data.cost)) + len(data.cut_columns) + 2 * bool(len(data.floors))
        found = solve_rows(data, bases, chosen, shifts, self._size + places, smallest)
        return found, check(data, shifts, found[0], found[1], found[3])

    def _answers(self, data: Data, shifts: Array, found: tuple[Array, ...], figures: Array) -> Answers:
        answers = self._read(data, found, figures)
        for row in np.flatnonzero(figures[2] > ACCEPTED_ERROR) if figures[2].max() > ACCEPTED_ERROR else ():
            shift = shifts[row : row + 1]
            if not (other := self._is_small and self._from_cold(data, shift)):
                other = self._through_libraries(data, shift, np.zeros((1, 0)), warm=False)
                self.fallbacks += not other.fallbacks[0]
                other.fallbacks[0] = True
            for whole, part in zip(answers.parts(), other.parts(), strict=True):
                whole[row] = part[0]
        return answers

    def _read(self, data: Data, found: tuple[Array, ...], figures: Array) -> Answers:
        width, (levels, duals, *_) = len(data.cost), found
        return Answers(
            levels[:, :width], figures[0], figures[1], duals[:, width : self._size], np.zeros(len(levels), bool)
        )

    def _from_cold(self, data: Data, shift: Array) -> Answers | None:
        for smallest in _SMALLEST_RATES:
            found, figures = self._pivot(data, self._cold_for(data), np.zeros(1, int), shift, smallest)
            if figures[2, 0] <= ACCEPTED_ERROR:
                return self._read(data, found, figures)
        return None

    def _through_libraries(self, data: Data, shifts: Array, parameters: Array, warm: bool) -> Answers:
        rows = []
        for shift, given in zip(shifts, parameters, strict=True):
            x, duals, (value, gap, error), fell_back = self._libraries.solve(data, shift, given, warm)
            if (
                error > ACCEPTED_ERROR
                and not self._is_small
                and self._size <= _MIDDLING
                and (other := self._from_cold(data, shift[None]))
            ):
                x, value, gap, duals, _ = (part[0] for part in other.parts())
            elif not error <= _LAST_RESORT_ERROR:
                raise SolverError("no solver reached a checked answer; the case's numbers may be too far apart")
            rows.append((x, value, gap, duals, fell_back))
            self.fallbacks += fell_back
        return Answers(*map(np.array, zip(*rows, strict=True)))


def _basis(data: Data, found: tuple[Array, ...]) -> Bases | None:
    with suppress(np.linalg.LinAlgError):
        return basis_at(data, *(each[0] for each in found))
    return None


def _nearest(parameters: Array, samples: Array) -> Array:
    return np.asarray(((samples**2).sum(axis=1) / 2 - times(parameters, samples.T)).argmin(axis=1))
