"""Solves a program through the libraries' solvers, with the cuts added as they are violated."""

from dataclasses import replace

import numpy as np

from policies.solvers.adapters import InteriorPoint, Simplex, Solver, solvers_for
from policies.solvers.check import ACCEPTED_ERROR, check
from policies.solvers.pivoting import Data
from policies.solvers.program import Program
from scenarios.arrays import Array

_CUT_TOLERANCE = 1e-9
_FIRST_CUTS, _MORE_CUTS = 8, 8
_CUT_ENTRIES = 0.5  # times the matrix's: an interior-point method starts anew for a cut that it lacks, so it gets more


class Libraries:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._solvers: dict[type[Solver], Solver] = {}
        self._loaded: tuple[Solver, Data, Array] | None = None

    def solve(self, data: Data, shift: Array, guess: Array, warm: bool) -> tuple[Array, Array, Array, bool]:
        """x, the rows' duals, the check's figures, and whether the first solver failed.

        The cuts that are highest at `guess`, the start of a state, go in first.
        Unless `warm`, the answer owes nothing to earlier ones.
        """
        program, best = replace(self._program, cost=data.cost, curvature=data.curvature), None
        kinds = solvers_for(program)
        handing_over = kinds[0] is Simplex and bool(data.curvature.any())  # which is no failure
        for number, kind in enumerate(kinds):
            x, y, figures = self._with_enough_cuts(kind, program, data, shift, guess, warm and not number)
            if best is None or figures[2] < best[2][2]:
                best = x, y, figures
            if figures[2] <= ACCEPTED_ERROR:
                break
        assert best is not None
        return *best, number > handing_over

    def _with_enough_cuts(
        self, kind: type[Solver], program: Program, data: Data, shift: Array, guess: Array, warm: bool
    ) -> tuple[Array, Array, Array]:
        cuts = data.cuts.shape[1]
        if warm and self._loaded and type(self._loaded[0]) is kind and self._loaded[1] is data:
            solver, _, working = self._loaded
        else:
            solver = self._solvers[kind] = self._solvers.get(kind) or kind(self._program)
            known = min(len(guess), max(len(data.cuts) - 1, 0))
            room = guess[:known] @ data.cuts[:known] - data.floors[:cuts]
            afforded = int(_CUT_ENTRIES * len(data.values) / max(len(data.cuts), 1)) * (kind is InteriorPoint)
            first = np.argsort(room, kind="stable")[: max(afforded, _FIRST_CUTS)]
            working = np.concatenate([np.arange(cuts, len(data.floors)), first])
            solver.reprice(program)
            solver.revise(np.zeros(len(solver.floors), bool), _rows(data, working), data.floors[working])
            solver.forget()
        while True:
            x, y = solver.solve(shift[None])
            room = x[0, data.cut_columns] @ data.cuts - data.floors[:cuts]
            room[working[working < cuts]] = np.inf
            if not room.min(initial=0) < -_CUT_TOLERANCE * (1 + abs(x[0, -1])):
                break
            added = np.argsort(room, kind="stable")[: min(_MORE_CUTS, int(np.isfinite(room).sum()))]
            solver.revise(None, _rows(data, added), data.floors[added])
            working = np.concatenate([working, added])
        self._loaded = solver, data, working
        held = np.concatenate([np.full(len(data.lower), -1), working])
        return x[0], y[0, : len(shift)], check(data, shift[None], x, np.hstack([0 * x, y]), held[None])[:, 0]


def _rows(data: Data, which: Array) -> Array:
    rows, is_cut = np.zeros((len(which), len(data.cost))), which < data.cuts.shape[1]
    rows[np.ix_(is_cut, data.cut_columns)] = data.cuts[:, which[is_cut]].T
    rows[~is_cut] = data.rows[which[~is_cut] - data.cuts.shape[1]]
    return rows
