"""Speed on one core, each figure back to back with what it is measured against."""

import json
import time
import tomllib
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import cvxpy as cp
import numpy as np

from benchmarks.basins import many_rivers
from benchmarks.tools import Surroundings, against, seconds
from hydroroll import Observation, load_case, plan
from policies.sddp.passes import leave_root, sampled_pass
from policies.sddp.window import Window
from scenarios.inflows.build import inflow_model
from scenarios.inflows.paths import Drawn
from simulator.execution.batches import Batch, Simulation, batch_ranges
from simulator.execution.pool import Pool
from simulator.execution.specs import parse_spec
from simulator.execution.training import prepare_all
from simulator.run.engine import play

_BOUND = 17.5e6
_COBRE_ITERATIONS = 500


def ready(case: Any, spec: str) -> Simulation:
    loaded = load_case(case)
    [prepared] = prepare_all([parse_spec(spec)], loaded)
    prepared.train(Pool())
    return Simulation(prepared.setting.basin, prepared.policy, Drawn(inflow_model(loaded), 0, loaded.start_month, 12))


def years_per_second(simulation: Simulation, years: int) -> float:
    """As a study runs them: drawn, decided, refereed and booked."""
    batches = [Batch(simulation, "", "", runs) for runs in batch_ranges(range(years), simulation.basin, 12)]
    Pool().run_all(batches[:1])
    return years / seconds(lambda: Pool().run_all(batches))


def nsddp_against_cvxpy(_: Surroundings) -> Iterator[str]:
    simulation = ready("yellow-river", "nsddp")
    policy: Any = simulation.policy
    problems, months = {}, []
    for now in (
        now for run in range(10) for now in play(simulation.accountant.referee, policy, simulation.paths(run)).seen
    ):
        window = Window(policy._horizon, policy._horizon.seen_from(now), [policy._cuts[now.month - 1]])
        if now.month not in problems:
            problems[now.month] = _in_cvxpy(window)
        months.append((*problems[now.month], window.start(now)[0]))

    def solve_all() -> None:
        for problem, parameter, value in months:
            parameter.value = value
            problem.solve(cp.CLARABEL)

    solve_all()
    ours, theirs = years_per_second(simulation, 500), 10 / seconds(solve_all)
    yield f"{ours:.0f} years/s against {theirs:.1f} for the solves alone; {against(ours / theirs, 10)}"


def _in_cvxpy(window: Window) -> tuple[Any, Any]:
    program, cuts = window.block.program, window.cuts[0][0].coefficients
    x, parameter = cp.Variable(len(program.cost)), cp.Parameter(program.shift.shape[1])
    levels = cp.hstack([x, program.matrix @ x + program.shift @ parameter])
    lower, upper = np.append(program.lower, program.row_lower), np.append(program.upper, program.row_upper)
    equal = lower == upper
    low, high = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    constraints = [levels[equal] == lower[equal], levels[low] >= lower[low], levels[high] <= upper[high]]
    constraints.append(x[-1] >= cuts[:, 0] + cuts[:, 1:] @ x[window.block.state])
    bent = program.curvature > 0
    cost = program.cost @ x + program.curvature[bent] / 2 @ cp.square(x[bent])
    return cp.Problem(cp.Minimize(cost), constraints), parameter


def myopic_against_pywr(surroundings: Surroundings) -> Iterator[str]:
    theirs = surroundings.peer("pywr_bench.py", "glpk", 1000)["scen_years_per_cpu_s"]
    ours = years_per_second(ready("yellow-river", "myopic"), 3000)
    yield f"{ours:.0f} years/s against {theirs}; {against(ours / theirs, 1)}"


def plan_against_clarabel(surroundings: Surroundings) -> Iterator[str]:
    solve, solver_seconds = cp.Problem.solve, []

    def at_default_accuracy(problem: Any, solver: str, **_: Any) -> None:
        solve(problem, solver)
        solver_seconds.append(problem.solver_stats.solve_time)

    for name in ("january-normal", "november-critical"):
        state = surroundings.shared(f"cases/states/{name}.toml")
        with patch.object(cp.Problem, "solve", at_default_accuracy):
            plan("yellow-river", state, "exact")
        for spec in ("nsddp:tolerance=2e-4", "nsddp"):
            ours = seconds(lambda: plan("yellow-river", state, spec))  # noqa: B023
            verdict = against(solver_seconds[-1] / ours, 3) if "tolerance" in spec else "the default tolerance"
            yield f"{name}, {spec}: {ours:.2f} s against {solver_seconds[-1]:.2f} s inside Clarabel; {verdict}"


def brazil_against_cobre(surroundings: Surroundings) -> Iterator[str]:
    surroundings.peer("cobre_case.py", "brazil")
    cobre = surroundings.peer("cobre_bench.py", "brazil", "run", _COBRE_ITERATIONS, 1, 1000)
    with open("out/run.json") as file:
        theirs = next(cpu for _, bound, _, cpu in json.load(file)["trace"] if bound >= _BOUND)

    case = load_case(surroundings.shared("cases/brazil.toml"), {"discount": 1})
    state = tomllib.loads(surroundings.shared("cases/states/brazil-january-mean.toml").read_text())
    [prepared] = prepare_all([parse_spec("nsddp:near=11")], case)
    policy: Any = prepared.policy
    basin, horizon = prepared.setting.basin, policy._horizon
    storage, inflow = (np.array(list(state[key].values())) for key in ("storage", "inflow"))
    now = Observation(basin, 0, 1, basin.limits(1), storage, inflow, np.zeros(0))
    start, window, rng = time.perf_counter(), Window(horizon, horizon.seen_from(now)), np.random.default_rng(0)
    parameters, ours = window.start(now)[0], None
    for _ in range(_COBRE_ITERATIONS):
        after, cost, to_go = leave_root(window, parameters, 0)
        if ours is None and (cost + to_go) * horizon.scales.cost >= _BOUND:
            ours = time.perf_counter() - start
        sampled_pass(window, after, 0, rng, measure=False)
    ours = ours or np.inf
    yield f"a bound of 17.5M in {ours:.1f} s against {theirs:.1f} s; {against(theirs / ours, 1)}"

    # Like Cobre, follow the one trained window through its year: as many cuts, and the same problems.
    policy._follow([*window.cuts, window.cuts[-1]])
    ours = 1000 / years_per_second(Simulation(basin, policy, Drawn(inflow_model(case), 0, 1, 12)), 1000)
    yield f"1,000 years in {ours:.1f} s against {cobre['sim']['wall']:.1f} s; {against(cobre['sim']['wall'] / ours, 2)}"


def ten_times_the_basin(_: Surroundings) -> Iterator[str]:
    for spec, years in (("deterministic", 30), ("nsddp:iterations=48", 200), ("myopic", 1000), ("rule-curve", 100)):
        small, large = (1000 / 12 / years_per_second(ready(many_rivers(n), spec), years // n) for n in (1, 10))
        yield f"{spec}: {large:.2f} ms a month against {small:.3f}; {against(large / small, 15, at_most=True)}"


ALL = [nsddp_against_cvxpy, myopic_against_pywr, plan_against_clarabel, brazil_against_cobre, ten_times_the_basin]
