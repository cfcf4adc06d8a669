"""Our active-set method against HiGHS with warm starts, on the same solves in the same order."""

import time
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import highspy
import numpy as np
from scipy import sparse

from benchmarks.speed import ready
from benchmarks.tools import Surroundings
from hydroroll import load_case
from policies.solvers import problem
from policies.solvers.active_set import CHAINED, SLIGHT_CURVATURE, cold_basis, solve_rows
from policies.solvers.data import Data
from policies.solvers.libraries import as_matrices
from scenarios.arrays import Array

_SOLVES = 100


def _a_batch_of_solves(case: Any, spec: str) -> tuple[Data, Array]:
    """The last large batch of a short training, or for a policy that needs none, of some runs."""
    with patch.object(problem, "solve_rows", wraps=solve_rows) as solved:
        simulation = ready(case, spec)
        if spec == "myopic":
            simulation.simulate(range(_SOLVES))
    data, _, _, shifts, *_ = max(solved.call_args_list[::-1], key=lambda call: min(len(call.args[3]), _SOLVES)).args
    data = data._replace(curvature=data.curvature * (data.curvature.max() > SLIGHT_CURVATURE))  # It only breaks ties.
    return data, shifts[:_SOLVES]


def _by_ours(data: Data, shifts: Array) -> tuple[float, Array]:
    first = solve_rows(data, cold_basis(data), np.zeros(1, int), shifts[:1], 1e-7)
    chain, start = np.r_[0, np.full(len(shifts) - 1, CHAINED)], time.process_time()
    x = solve_rows(data, problem.Bases(first.side, first.held), chain, shifts, 1e-7).levels[:, : len(data.cost)]
    return time.process_time() - start, x @ data.cost + x**2 @ data.curvature / 2


def _by_highs(data: Data, shifts: Array) -> tuple[float, Array]:
    """One model with all cuts is kept, and only its rows' bounds change. Only the time inside HiGHS counts."""
    programs, highs = [as_matrices(data, shift, np.arange(len(data.floors))) for shift in shifts], highspy.Highs()
    first, width = programs[0], len(data.cost)
    for option, value in (("output_flag", False), ("presolve", "off"), ("qp_iteration_limit", 500)):
        highs.setOptionValue(option, value)
    rows, matrix = np.arange(len(first.row_lower)), first.matrix
    highs.addCols(width, first.cost, first.lower, first.upper, 0, [], [], [])
    highs.addRows(len(rows), first.row_lower, first.row_upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    if (hessian := sparse.csc_array(np.diag(data.curvature))).nnz:
        highs.passHessian(width, hessian.nnz, 1, hessian.indptr, hessian.indices, hessian.data)
    highs.run()
    took, values = 0.0, []
    for program in programs:
        for row in rows[(program.row_lower != first.row_lower) | (program.row_upper != first.row_upper)].tolist():
            highs.changeRowBounds(row, program.row_lower[row], program.row_upper[row])
        first, start = program, time.process_time()
        highs.run()
        took += time.process_time() - start
        values.append(highs.getObjectiveValue())
    return took, np.array(values)


def against_highs(surroundings: Surroundings) -> Iterator[str]:
    for name, spec in (("yellow-river", "long-run"), ("new-zealand", "long-run"), ("brazil-plants", "myopic")):
        folder = name if name == "yellow-river" else surroundings.shared(f"basins/{name}")
        options = ":iterations=16" * (spec == "long-run")
        data, shifts = _a_batch_of_solves(load_case(folder, {"water_values": "given"}), spec + options)
        (ours, values), (theirs, their_values) = _by_ours(data, shifts), _by_highs(data, shifts)
        size = f"{len(data.cost)} columns, {len(data.floors)} cuts, {'quadratic' if data.curvature.any() else 'linear'}"
        times = f"{1e6 * ours / len(shifts):.0f} µs a solve against {1e6 * theirs / len(shifts):.0f} µs"
        alike = np.isclose(values, their_values, rtol=1e-5, atol=1e-6).mean()
        yield f"{name} ({size}): {times}, {theirs / ours:.1f} times; {alike:.0%} of {len(shifts)} optima agree"


ALL = [against_highs]
