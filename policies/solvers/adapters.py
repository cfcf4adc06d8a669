"""Thin adapters to the solvers. None is trusted: every answer is checked.

An adapter holds a program and some cuts, `rows·x ≥ floors`. For each row of `shifts` (the parameters' effect
on the program's rows) it gives x and the duals y, the cuts' last. y > 0 where a lower limit binds.
"""

from abc import ABC, abstractmethod
from typing import Any

import clarabel
import highspy
import numpy as np
import piqp
from scipy import sparse

from policies.solvers.program import Program
from scenarios.arrays import Array

_SLIGHT = 1e-3  # curvature that only breaks ties, and most often leaves the linear program's vertex in place


class Solver(ABC):
    def __init__(self, program: Program) -> None:
        self.program = program
        self.rows = np.zeros((0, len(program.cost)))
        self.floors = np.zeros(0)

    def revise(self, kept: Array | None, rows: Array, floors: Array) -> None:
        """Keep the marked cuts (None: all) and add new ones."""
        self.rows = np.concatenate((self.rows if kept is None else self.rows[kept], rows))
        self.floors = np.concatenate((self.floors if kept is None else self.floors[kept], floors))

    def reprice(self, program: Program) -> None:
        """Take on a program that differs only in its cost and curvature."""
        self.program = program

    def forget(self) -> None:  # noqa: B027
        """Drop whatever earlier solves left, so that the next answer depends on its input alone."""

    @abstractmethod
    def solve(self, shifts: Array) -> tuple[Array, Array]: ...

    def _blank(self, count: int) -> tuple[Array, Array]:
        height, width = self.program.matrix.shape
        return np.full((count, width), np.nan), np.zeros((count, height + len(self.floors)))


class Simplex(Solver):
    """HiGHS, for linear costs. Each solve starts from the last one's basis.

    Under slight curvature, it answers only if the vertex is optimal for the cost's gradient there too.
    """

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._highs = highs = highspy.Highs()
        for option, value in (
            ("output_flag", False),
            ("presolve", "off"),
            ("solver", "simplex"),
            ("simplex_scale_strategy", 0),
            ("dual_simplex_cost_perturbation_multiplier", 0.0),  # it would drown the prices that break ties
            ("simplex_iteration_limit", 1000 + 20 * len(program.cost)),
            ("primal_feasibility_tolerance", 1e-9),
            ("dual_feasibility_tolerance", 1e-9),
        ):
            highs.setOptionValue(option, value)
        highs.addCols(len(program.cost), program.cost, program.lower, program.upper, 0, [], [], [])
        matrix = program.matrix
        height = matrix.shape[0]
        highs.addRows(
            height, program.row_lower, program.row_upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        self._positions = np.arange(height, dtype=np.int32)

    def revise(self, kept: Array | None, rows: Array, floors: Array) -> None:
        super().revise(kept, rows, floors)
        if kept is not None and len(dropped := np.flatnonzero(~kept)):
            self._highs.deleteRows(len(dropped), (dropped + len(self._positions)).astype(np.int32))
        if len(rows):
            row, column = np.nonzero(rows)
            starts = np.searchsorted(row, np.arange(len(rows)))
            ceilings = np.full(len(rows), np.inf)
            self._highs.addRows(len(rows), floors, ceilings, len(row), starts, column, rows[row, column])

    def reprice(self, program: Program) -> None:
        self.program = program
        self._set_cost(program.cost)

    def _set_cost(self, cost: Array) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def forget(self) -> None:
        self._highs.clearSolver()

    def solve(self, shifts: Array) -> tuple[Array, Array]:
        highs, positions = self._highs, self._positions
        lower, upper = self.program.row_lower - shifts, self.program.row_upper - shifts
        x, y = self._blank(len(shifts))
        for index in range(len(shifts)):
            highs.changeRowsBounds(len(positions), positions, lower[index], upper[index])
            highs.run()
            solution = highs.getSolution()
            if solution.dual_valid and self.program.curvature.any():
                vertex = np.array(solution.col_value)
                self._set_cost(self.program.cost + self.program.curvature * vertex)
                highs.run()
                solution = highs.getSolution()
                self._set_cost(self.program.cost)
                if np.abs(solution.col_value - vertex).max() > 1e-9:
                    continue
            if solution.dual_valid:
                x[index], y[index] = solution.col_value, solution.row_dual
        return x, y


class InteriorPoint(Solver):
    """PIQP, for many months or many reservoirs."""

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._equal = program.row_lower == program.row_upper
        self._hessian = sparse.csc_matrix(sparse.diags_array(program.curvature))
        self._equalities = sparse.csc_matrix(program.matrix[self._equal])
        self._own = program.matrix[~self._equal]
        self._inequalities = sparse.csc_matrix(self._own)
        self._solver: Any = None

    def revise(self, kept: Array | None, rows: Array, floors: Array) -> None:
        super().revise(kept, rows, floors)
        self._inequalities = sparse.csc_matrix(sparse.vstack([self._own, sparse.csr_array(self.rows)]))
        self._solver = None

    def reprice(self, program: Program) -> None:
        self.program, self._solver = program, None
        self._hessian = sparse.csc_matrix(sparse.diags_array(program.curvature))

    def forget(self) -> None:
        self._solver = None  # an update leaves traces in the last bits

    def _load(self, shift: Array) -> None:
        program = self.program
        lower, upper = program.row_lower - shift, program.row_upper - shift
        limits = {
            "b": lower[self._equal],
            "h_l": np.concatenate((lower[~self._equal], self.floors)),
            "h_u": np.concatenate((upper[~self._equal], np.full(len(self.floors), np.inf))),
        }
        if self._solver is not None:
            self._solver.update(**limits)
            return
        self._solver = piqp.SparseSolver()
        settings = self._solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = 1e-10
        settings.eps_rel = settings.eps_duality_gap_rel = 1e-11
        settings.max_iter = 80
        matrices = {"P": self._hessian, "A": self._equalities, "G": self._inequalities}
        self._solver.setup(c=program.cost, x_l=program.lower, x_u=program.upper, **matrices, **limits)

    def solve(self, shifts: Array) -> tuple[Array, Array]:
        equal = np.concatenate((self._equal, np.zeros(len(self.floors), bool)))
        x, y = self._blank(len(shifts))
        for index, shift in enumerate(shifts):
            self._load(shift)
            self._solver.solve()
            result = self._solver.result
            x[index], y[index, equal], y[index, ~equal] = result.x, -result.y, result.z_l - result.z_u
        return x, y


class Conic(Solver):
    """Clarabel: slow, and the last resort."""

    def solve(self, shifts: Array) -> tuple[Array, Array]:
        program, cuts = self.program, len(self.floors)
        rows = sparse.vstack([program.matrix, sparse.csr_array(self.rows), sparse.eye_array(len(program.cost))])
        lower = np.concatenate((program.row_lower, self.floors, program.lower))
        upper = np.concatenate((program.row_upper, np.full(cuts, np.inf), program.upper))
        equal = lower == upper
        pick = sparse.eye_array(len(lower), format="csr")
        above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
        signed = sparse.vstack([pick[equal], pick[above], -pick[below]])
        limits = np.concatenate((upper[equal], upper[above], -lower[below]))
        cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(above.sum() + below.sum()))]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        hessian = sparse.csc_matrix(sparse.diags_array(program.curvature))
        matrix = sparse.csc_matrix(signed @ rows)
        x, y = self._blank(len(shifts))
        for index, shift in enumerate(shifts):
            moved = limits - signed @ np.pad(shift, (0, len(lower) - len(shift)))
            solution = clarabel.DefaultSolver(hessian, program.cost, matrix, moved, cones, settings).solve()
            x[index], y[index] = solution.x, -(signed.T @ np.array(solution.z))[: y.shape[1]]
        return x, y


def solvers_for(program: Program) -> list[type[Solver]]:
    """The solver to use, then the fallbacks."""
    return [Simplex, InteriorPoint, Conic] if program.curvature.max() < _SLIGHT else [InteriorPoint, Conic]
