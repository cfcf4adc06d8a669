"""Our solver against HiGHS and Clarabel, and the check of answers against wrong ones."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from policies.solvers import libraries, problem
from policies.solvers.active_set import CHAINED, cold_basis, solve_rows
from policies.solvers.check import ACCEPTED_ERROR, check
from policies.solvers.cuts import Cuts
from policies.solvers.data import Rows, data_of, with_cuts
from policies.solvers.nearest import NO_PLANES, planes_for
from policies.solvers.problem import Problem, SolverError, Successive, Terms
from policies.solvers.program import Program
from simulator import simulate, train
from tests.cases import village
from tests.marks import thorough

KINDS = ["linear", "quadratic", "ties", "degenerate"]


def random_program(seed, kind, with_state):
    """Feasible for any parameters, as each row has dear slacks. Degenerate ones have whole numbers and twin rows."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    rows, width, states = rng.integers(3, 30), rng.integers(8, 60), rng.integers(1, 7) * with_state
    rounded = np.round if kind == "degenerate" else np.asarray
    matrix = rounded(rng.normal(0, 1.5, (rows, width))) * (rng.random((rows, width)) < 0.2)
    lower, cost = rounded(rng.normal(0, 2, rows)), rounded(rng.normal(0, 2, width))
    upper = lower + rng.choice([0, 1, np.inf], rows)
    if kind == "degenerate":
        matrix[-1], lower[-1], upper[-1] = matrix[0], lower[0], upper[0]
    curvature = {"quadratic": 1, "ties": 1e-6}.get(kind, 0) * rng.random(width) * (rng.random(width) < 0.5)
    rest = np.ones(2 * rows + with_state)
    program = Program(
        cost=np.concatenate([cost, np.full(2 * rows, 30.0), [1.0] * with_state]),
        curvature=np.append(curvature, 0 * rest),
        lower=np.append(rng.choice([0.0, -1.0], width), 0 * rest),
        upper=np.append(rng.choice([0.0, 1.0, 3.0], width, p=[0.1, 0.5, 0.4]), np.inf * rest),
        matrix=sparse.csr_array(np.hstack([matrix, np.eye(rows), -np.eye(rows), np.zeros((rows, int(with_state)))])),
        shift=sparse.csr_array(rounded(rng.normal(0, 1, (rows, 3)))),
        row_lower=lower,
        row_upper=upper,
        unit=np.ones(width + len(rest)),
        parameter_unit=np.ones(3),
    )
    # Tangents of a bowl whose bottom lies below zero.
    points = rounded(rng.uniform(-1, 3, (rng.integers(1, 150), states)))
    cuts = Cuts(np.column_stack([-3 * (points**2).sum(axis=1) - 50, 6 * points - 4]))
    return program, (cuts, np.arange(states)) if with_state else (), rounded(rng.normal(0, 1, (30, 3)))


def by_library(program, cuts, parameters, terms=None, rows=None, floors=()):
    """With every cut as a row, and none of our solver's own data."""
    terms, shift, lower = terms or Terms.of(program), program.shift @ parameters, program.lower.copy()
    rows = np.zeros((0, len(lower))) if rows is None else rows
    if cuts:
        slopes = np.zeros((len(cuts[0]), len(lower)))
        slopes[:, cuts[1]], slopes[:, -1], lower[-1] = -cuts[0].coefficients[:, 1:], 1, -np.inf
        rows, floors = np.vstack([rows, slopes]), np.append(floors, cuts[0].coefficients[:, 0])
    library = libraries.with_clarabel if terms.curvature.any() else libraries.with_highs
    x, _ = library(
        libraries.Matrices(
            *(terms.cost, terms.curvature, lower, program.upper),
            sparse.vstack([program.matrix, sparse.csr_array(rows)], format="csr"),
            np.append(program.row_lower - shift, floors),
            np.append(program.row_upper - shift, np.full(len(floors), np.inf)),
        )
    )
    return terms.objective(x).item()


@pytest.mark.parametrize("with_state", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seeds", [range(15), thorough(range(15, 75))])
def test_it_finds_the_libraries_optimum_from_cold_from_a_basis_and_in_a_chain(seeds, kind, with_state):
    for seed in seeds:
        program, cuts, parameters = random_program(seed, kind, with_state)
        ours, warm = Problem(program, *cuts), Problem(program, *cuts)
        warm.start_from(parameters[-5:])
        expected = [by_library(program, cuts, each) for each in parameters[:4]]
        for answers in (ours.solve_afresh(parameters), warm.solve_afresh(parameters), ours.solve(parameters)):
            assert list(answers.value[:4]) == approx(expected, rel=1e-7, abs=1e-6), seed
        assert ours.fallbacks == warm.fallbacks == 0, seed


@pytest.mark.parametrize("kind", KINDS)
def test_runs_go_on_from_their_answers_when_the_costs_and_rows_of_each_and_the_cuts_change(kind):
    for seed in range(8):
        program, cuts, parameters = random_program(seed, kind, True)
        ours, rng = Problem(program, *cuts), np.random.default_rng(seed)
        solve, width = Successive(ours, parameters[:2]), len(program.cost)
        for count in (0, 3, 1, 4):
            own = np.isfinite(program.upper)
            places = own * (rng.random((count, width)) < 0.3)
            rows, floors = rng.normal(0, 1, (2, count, width)) * places, -rng.random((2, count))
            terms = Terms(
                program.cost + rng.normal(0, 1, (2, width)) * own,
                program.curvature * rng.choice([0, 1, 5], (2, 1)),
                Rows(*np.nonzero(places), rows[:, places], floors),
            )
            cuts[0].coefficients = cuts[0].coefficients[rng.permutation(len(cuts[0]))[: 1 + len(cuts[0]) // 2]]
            expected = [by_library(program, cuts, parameters[r], terms.some(r), rows[r], floors[r]) for r in (0, 1)]
            assert list(solve(terms).value) == approx(expected, rel=1e-7, abs=1e-6)
        assert ours.fallbacks == 0


def test_slopes_are_the_values_derivatives():
    program, cuts, parameters = random_program(3, "quadratic", True)
    ours, step = Problem(program, *cuts), 1e-6 * np.eye(3)
    differences = ours.solve_afresh(parameters[0] + step).value - ours.solve_afresh(parameters[0] - step).value
    assert list(ours.slopes(ours.solve_afresh(parameters[0]))[0]) == approx(list(differences / 2e-6), abs=1e-4)


# min a + 2b + t  with  a + b ≥ 3,  0 ≤ a ≤ 2,  0 ≤ b ≤ 9,  t ≥ 1 - b / 2,  t ≥ -5.
# The optimum is a = 2, b = 1, t = 1/2.
# The row's price is what a unit more of b costs: 2 - 1/2.
@pytest.mark.parametrize(
    ("x", "duals", "right"),
    [
        ([2, 1, 0.5], [1.5, 1, 0], True),
        ([2.5, 0.5, 0.75], [1.5, 1, 0], False),  # beyond a bound
        ([2, 0.5, 0.75], [1.5, 1, 0], False),  # short of the row
        ([2, 1, 0.4], [1.5, 1, 0], False),  # below a cut
        ([2, 1, -5], [2, 0, 1], False),  # optimal but for a cut that was not held
        ([2, 0, 1], [0, 1, 0], False),  # optimal but for the row
        ([3, 0, 1], [1, 1, 0], False),  # optimal but for the bound
        ([1, 2, 0], [1.5, 1, 0], False),  # feasible, but dearer
        ([2, 1, 0.75], [1.5, 1, 0], False),  # right but for a cost to go above its cuts
        ([2, 2, 0], [1.5, 1, 0], False),  # a price on a row that does not bind
        ([2, 1, 0.5], [-1.5, 1, 0], False),  # a price of the wrong sign
        ([2, 1, 0.5], [1.5, 0.5, 0.5], False),  # a price on a cut that does not bind
        ([2, np.nan, 0.5], [1.5, 1, 0], False),
        ([2, 1, 0.5], [np.nan, 1, 0], False),
    ],
)
def test_the_check_accepts_only_the_optimum(x, duals, right):
    one, cost = np.ones(1), np.array([1.0, 2, 1])
    row = sparse.csr_array([[1.0, 1, 0]])
    program = Program(
        cost, 0 * cost, 0 * cost, np.array([2, 9, np.inf]), row, row[:, 2:], 3 * one, np.inf * one, cost, one
    )
    data = with_cuts(data_of(program, np.array([1, 2])), np.array([[1, -0.5], [-5, 0]]))
    levels, prices = np.array([x], float), np.array([[0, 0, 0, *duals]], float)
    verdict = check(data, np.zeros((1, 1)), levels, prices, np.array([[0, 1]], np.int32))
    assert (verdict.error[0] <= ACCEPTED_ERROR) == right
    assert not right or verdict.value[0] == 4.5


@pytest.mark.thorough
def test_a_wrong_answer_is_caught_and_the_fallback_counted(monkeypatch):
    def outcome():
        return simulate(village(), "deterministic", levels="dry", jobs=1).summary.iloc[0]

    def spoil(name):
        honest = getattr(libraries, name)
        monkeypatch.setattr(libraries, name, lambda given: ((found := honest(given))[0], found[1] * 0 + 1))

    sound, pivot = outcome(), problem.solve_rows
    monkeypatch.setattr(
        problem, "solve_rows", lambda *given: (found := pivot(*given))._replace(duals=found.duals * 0 + 1)
    )
    for name in ("with_highs", "with_piqp"):
        spoil(name)
        assert outcome()["total_cost"] == approx(sound["total_cost"], rel=1e-5)
        assert (sound["fallbacks"], outcome()["fallbacks"]) == (0, 12)
    spoil("with_clarabel")
    with pytest.raises(RuntimeError, match=SolverError.__name__):
        outcome()


def test_a_program_too_large_to_pivot_from_cold_goes_to_a_library(monkeypatch):
    program, cuts, parameters = random_program(1, "linear", True)
    expected = Problem(program, *cuts).solve_afresh(parameters[0]).value
    monkeypatch.setattr(problem, "_LARGEST_FROM_COLD", 0)
    for curvature in (0, 1e-9):
        answers = Problem(replace(program, curvature=program.curvature + curvature), *cuts).solve_afresh(parameters[0])
        assert answers.bases is None and not answers.fallbacks.any() and answers.value == approx(expected)


@pytest.mark.parametrize("spec", ["long-run:iterations=8", "nsddp:near=2,iterations=12"])
@pytest.mark.thorough
def test_ordinary_training_needs_no_fallback(spec):
    assert train("yellow-river", spec, save="policy.json", jobs=1).to_dict()["fallbacks"] == 0


FROM_DISK = """
import numpy, sys
from policies.solvers import check, compiled
from policies.solvers.data import data_of
from policies.solvers.program import Builder
if sys.argv[1] == "read-only":
    compiled._is_writable = lambda folder: False
if sys.argv[1] == "other sources":
    compiled._sources_digest = lambda: "changed"
builder, one = Builder(1.0), numpy.ones((1, 2))
builder.add(builder.rows(one[0, :1]), builder.columns(one[0, :1], linear=7.0))
verdict = check.check(data_of(builder.finish(), numpy.zeros(0, int)), 0 * one, one, one, numpy.zeros((1, 0), "i4"))
print(verdict.value, sum(check._check.stats.cache_hits.values()))
"""


def from_disk(how="", **environment):
    """In a new process: whether the compiled code came from the disk, and what was said."""
    given = os.environ | {"NUMBA_CACHE_DIR": str(Path("numba").resolve())} | environment
    done = subprocess.run([sys.executable, "-c", FROM_DISK, how], env=given, capture_output=True, text=True)
    assert done.stdout.startswith("[7.]"), done.stderr
    return done.stdout.split()[-1] == "1", done.stderr


@pytest.mark.thorough
def test_compiled_code_that_is_damaged_or_stale_is_compiled_anew():
    assert [from_disk()[0], from_disk()[0], from_disk("other sources")[0]] == [False, True, False]
    for pattern in ("*.nbc", "*.nbi"):
        for file in Path("numba").rglob(pattern):
            file.write_bytes(file.read_bytes()[:40])
        assert from_disk() == (False, "")
    assert from_disk()[0]


@pytest.mark.thorough
def test_a_read_only_install_keeps_compiled_code_in_our_cache_folder():
    where = {"NUMBA_CACHE_DIR": "", "HYDROROLL_CACHE": str(Path("ours").resolve())}
    assert [from_disk("read-only", **where)[0] for _ in range(2)] == [False, True]
    assert list(Path("ours", "compiled").rglob("*.nbc"))


def test_a_solve_starts_from_the_earlier_one_that_has_its_prices():
    program, cuts, parameters = random_program(3, "linear", True)
    twice, data = np.vstack([parameters, parameters]), Problem(program, *cuts)._data()
    chain, shifts = np.append(0, np.full(len(twice) - 1, CHAINED)), np.ascontiguousarray(twice @ program.shift.T)
    in_turn, nearest = (
        solve_rows(data, cold_basis(data), chain, shifts, 1e-7, planes).pivots[len(parameters) :].sum()
        for planes in (NO_PLANES, planes_for(twice, program.shift))
    )
    assert 10 * nearest < in_turn
