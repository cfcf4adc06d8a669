"""Solves a program through HiGHS, PIQP or Clarabel: for one too large to pivot from cold, or as a fallback.

None is trusted, as every answer is checked. Each adapter gives x and the rows' duals, which are positive where a
lower limit binds.
"""

from collections.abc import Callable
from typing import NamedTuple

import clarabel
import highspy
import numpy as np
import piqp
from scipy import sparse

from policies.solvers.check import Verdict, check
from policies.solvers.data import Data
from policies.solvers.program import NO_LIMIT
from scenarios.arrays import Array

_CUT_TOLERANCE = 1e-9  # a cut that is violated by less is left out
_CUTS_AT_ONCE = 200  # a library starts anew for each cut that it lacked, so it gets many


class Matrices(NamedTuple):
    cost: Array
    curvature: Array
    lower: Array
    upper: Array
    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array


class Solved(NamedTuple):
    x: Array
    duals: Array
    verdict: Verdict


Library = Callable[[Matrices], tuple[Array, Array]]


def libraries_for(data: Data) -> list[Library]:
    """The one to use, then the fallbacks."""
    return [with_piqp, with_clarabel] if data.curvature.any() else [with_highs, with_piqp, with_clarabel]


def solve_with(library: Library, data: Data, shift: Array) -> Solved:
    """Cuts are added as they are violated."""
    width, cuts = len(data.cost), len(data.floors)
    held = np.arange(0, cuts, 1 + cuts // _CUTS_AT_ONCE)
    while True:
        x, y = library(as_matrices(data, shift, held))
        clearance = x[data.cut_columns] @ data.cuts - data.floors
        clearance[held] = np.inf
        if not clearance.min(initial=0) < -_CUT_TOLERANCE * (1 + abs(x[-1])):
            break
        held = np.concatenate([held, np.argsort(clearance, kind="stable")[: min(_CUTS_AT_ONCE, cuts - len(held))]])
    duals = np.concatenate([np.zeros(width), y])
    return Solved(x, y, check(data, shift[None], x[None], duals[None], held[None].astype(np.int32)))


def as_matrices(data: Data, shift: Array, held: Array) -> Matrices:
    width, own, first = len(data.cost), len(data.lower), data.starts[len(data.cost)]
    starts, columns = (data.starts[width:] - first).astype(int), data.crossing[first:].astype(int)
    rows = sparse.csr_array((data.values[first:], columns, starts), (own - width, width))
    position, cut = np.nonzero(data.cuts[:, held])
    cuts = sparse.csr_array((data.cuts[position, held[cut]], (cut, data.cut_columns[position])), (len(held), width))
    shift = np.pad(shift, (0, own - width - len(shift)))
    return Matrices(
        cost=data.cost,
        curvature=data.curvature,
        lower=data.lower[:width],
        upper=np.where(
            data.upper[:width] < NO_LIMIT, data.upper[:width], np.inf
        ),  # it would derail them; the check sees it
        matrix=sparse.vstack([rows, cuts], format="csr"),
        row_lower=np.concatenate([data.lower[width:] - shift, data.floors[held]]),
        row_upper=np.concatenate([data.upper[width:] - shift, np.full(len(held), np.inf)]),
    )


def with_highs(program: Matrices) -> tuple[Array, Array]:
    """The dual simplex method, for linear costs."""
    highs, matrix = highspy.Highs(), program.matrix
    for option, value in (
        ("output_flag", False),
        ("solver", "simplex"),
        ("simplex_iteration_limit", 1000 + 20 * len(program.cost)),
        ("primal_feasibility_tolerance", 1e-9),
        ("dual_feasibility_tolerance", 1e-9),
    ):
        highs.setOptionValue(option, value)
    highs.addCols(len(program.cost), program.cost, program.lower, program.upper, 0, [], [], [])
    highs.addRows(
        matrix.shape[0], program.row_lower, program.row_upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    )
    highs.run()
    solution = highs.getSolution()
    if not solution.dual_valid:
        return np.full(matrix.shape[1], np.nan), np.zeros(matrix.shape[0])
    return np.array(solution.col_value), np.array(solution.row_dual)


def with_piqp(program: Matrices) -> tuple[Array, Array]:
    """An interior-point method."""
    equal, solver = program.row_lower == program.row_upper, piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = 1e-10
    settings.eps_rel = settings.eps_duality_gap_rel = 1e-11
    settings.max_iter = 80
    solver.setup(
        P=sparse.csc_matrix(sparse.diags_array(program.curvature)),
        c=program.cost,
        A=sparse.csc_matrix(program.matrix[equal]),
        b=program.row_lower[equal],
        G=sparse.csc_matrix(program.matrix[~equal]),
        h_l=program.row_lower[~equal],
        h_u=program.row_upper[~equal],
        x_l=program.lower,
        x_u=program.upper,
    )
    solver.solve()
    duals, result = np.empty(len(equal)), solver.result
    duals[equal], duals[~equal] = -result.y, result.z_l - result.z_u
    return np.array(result.x), duals


def with_clarabel(program: Matrices) -> tuple[Array, Array]:
    """Another interior-point method: slow, and the last resort."""
    rows = sparse.vstack([program.matrix, sparse.eye_array(len(program.cost))])
    lower = np.concatenate((program.row_lower, program.lower))
    upper = np.concatenate((program.row_upper, program.upper))
    equal, pick = lower == upper, sparse.eye_array(len(lower), format="csr")
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    signed = sparse.vstack([pick[equal], pick[above], -pick[below]])
    limits = np.concatenate((upper[equal], upper[above], -lower[below]))
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(above.sum() + below.sum()))]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    hessian, matrix = sparse.csc_matrix(sparse.diags_array(program.curvature)), sparse.csc_matrix(signed @ rows)
    solution = clarabel.DefaultSolver(hessian, program.cost, matrix, limits, cones, settings).solve()
    return np.array(solution.x), -(signed.T @ np.array(solution.z))[: len(program.row_lower)]
