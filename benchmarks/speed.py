"""Speed on one core, each figure back to back with what it is measured against."""

import json
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import cvxpy as cp
import numpy as np

from benchmarks.basins import many_rivers
from benchmarks.tools import Surroundings, against, seconds
from hydroroll import Case, Observation, load_case, plan, train
from policies.nsddp import PLANNING
from policies.sddp.passes import sampled_pass
from policies.window.window import Window
from scenarios.case.network.limits import Change
from scenarios.case.read.state import load_state
from scenarios.inflows.build import inflow_model
from scenarios.inflows.paths import Drawn
from scenarios.starter import write_starter
from simulator.execution.batches import Batch, Simulation, batch_ranges
from simulator.execution.pool import Pool
from simulator.execution.specs import parse_spec
from simulator.execution.training import prepare_all
from simulator.ledger.totals import run_totals
from simulator.run.engine import Scheduled

_BOUND = 17.5e6
_COBRE_ITERATIONS = 500


def ready(case: Any, spec: str, months: int = 12) -> Simulation:
    loaded = load_case(case)
    [prepared] = prepare_all([parse_spec(spec)], loaded, months)
    prepared.train(Pool())
    paths = Drawn(inflow_model(loaded), 0, loaded.start_month, months)
    return Simulation(prepared.setting.basin, prepared.policy, paths)


def years_per_second(simulation: Simulation, years: int) -> float:
    """As a study runs them: drawn, decided, refereed and booked."""
    batches = [Batch(simulation, "", "", runs) for runs in batch_ranges(range(years), simulation, 12)]
    Pool().run_all(batches[:1])
    return years / seconds(lambda: Pool().run_all(batches))


def against_pywr(surroundings: Surroundings) -> Iterator[str]:
    for spec, target in (("nsddp", 1), ("long-run", 1), ("rule-curve", 2), ("myopic", 3), ("deterministic", 0.25)):
        simulation = ready("yellow-river", spec)
        theirs = surroundings.peer("pywr_bench.py", "glpk", 1000)["scen_years_per_cpu_s"]
        ours = years_per_second(simulation, 1000)
        yield f"{spec}: {ours:.0f} years/s against {theirs}; {against(ours / theirs, target)}"


def an_announced_event(_: Surroundings) -> Iterator[str]:
    """The first run trains the windows that the event changes, and later ones reuse them."""
    for change in (
        Change("reservoirs.*.inflow", 0.6, None, 9, 3, True),
        Change("reservoirs.R1.turbine_max", 0.0, None, 11, 1, True),
        Change("cities.*.demand", 1.3, None, 8, 4, True),
        Change("quotas.*.limit", 0.9, None, 5, 7, True),
    ):
        trained, anew = (
            replace(ready("yellow-river", spec), processes=[Scheduled(change)]) for spec in ("nsddp", "nsddp:replan")
        )
        ready("yellow-river", "myopic").simulate(range(1))  # so that the solver is loaded
        took, later = (seconds(lambda: trained.simulate(range(1)), repeats=1) for _ in range(2))  # noqa: B023
        ours, best = (each.simulate(range(6)) for each in (trained, anew))
        extra = np.mean([run_totals(each, trained.basin)["total_cost"] for each in (ours, best)], axis=1)
        dearer = f"{extra[0] / extra[1] - 1:+.2%} in cost against replan"
        yield (f"{change.key}: {took:.1f} s once, {against(took / 20, 1, True)}; then {later:.3f} s a run; {dearer}")


def default_training(surroundings: Surroundings) -> Iterator[str]:
    for case in (write_starter(Path("to-train"))[0].parent, surroundings.shared("basins/colorado")):
        for spec in ("long-run", "nsddp"):
            start = time.process_time()
            stopped = train(case, spec, save="trained.json", jobs=1).to_dict()
            took = time.process_time() - start
            yield f"{case.name}, {spec}: {took:.0f} CPU seconds, {against(took / 60, 1, True)}; {stopped['stopped']}"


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


def time_to_a_bound(
    case: Case, state: Path, bound: float, least_iterations: int = 0, seed: int = 0
) -> tuple[float, Any, Window]:
    """The CPU seconds until the passes of `plan` prove it for the whole year's tree, with the policy and its window."""
    start = time.process_time()
    [prepared] = prepare_all([parse_spec("nsddp:near=11")], case)
    policy: Any = prepared.policy
    basin, horizon = prepared.setting.basin, policy._horizon
    given = load_state(state, basin, horizon.lattice.mean)
    now = Observation(basin, 0, 1, basin.limits(1), given.storage, given.inflow, given.quota_used)
    window, rng, took = Window(horizon, horizon.seen_from(now)), np.random.default_rng(seed), np.inf
    parameters = window.start(now)[0]
    for iteration in range(PLANNING[1]):
        first = window.first_step(parameters[None], 0)
        if first.bound.item() * horizon.scales.cost >= bound:
            took = min(took, time.process_time() - start)
            if iteration >= least_iterations:
                break
        sampled_pass(window.graph, first.states[0], 0, rng)
    return took, policy, window


def brazil_against_cobre(surroundings: Surroundings) -> Iterator[str]:
    surroundings.peer("cobre_case.py", "brazil")
    cobre = surroundings.peer("cobre_bench.py", "brazil", "run", _COBRE_ITERATIONS, 1, 1000)
    with open("out/run.json") as file:
        theirs = next(cpu for _, bound, _, cpu in json.load(file)["trace"] if bound >= _BOUND)

    case = load_case(surroundings.shared("cases/brazil.toml"), {"discount": 1})
    state = surroundings.shared("cases/states/brazil-january-mean.toml")
    ours, policy, window = time_to_a_bound(case, state, _BOUND, least_iterations=_COBRE_ITERATIONS)
    yield f"a bound of 17.5M in {ours:.1f} s against {theirs:.1f} s; {against(theirs / ours, 6)}"

    # Like Cobre, follow the one trained window through its year: as many cuts, and the same problems.
    horizon, basin = window.horizon, window.horizon.basin
    policy._follow(horizon, dict(zip(map(horizon.expected, range(12)), [*window.cuts, window.cuts[-1]], strict=True)))
    ours = 1000 / years_per_second(Simulation(basin, policy, Drawn(inflow_model(case), 0, 1, 12)), 1000)
    yield f"1,000 years in {ours:.1f} s against {cobre['sim']['wall']:.1f} s; {against(cobre['sim']['wall'] / ours, 3)}"


def ten_times_the_basin(_: Surroundings) -> Iterator[str]:
    for spec, years in (("deterministic", 100), ("nsddp:iterations=48", 500), ("myopic", 1000), ("rule-curve", 1000)):
        small, large = (1000 / 12 / years_per_second(ready(many_rivers(n), spec), years // n) for n in (1, 10))
        verdict = against(large / small, {"myopic": 12, "rule-curve": 15}.get(spec, 30), at_most=True)
        yield f"{spec}: {large:.2f} ms a month against {small:.3f}; {verdict}"


ALL = [
    against_pywr,
    an_announced_event,
    default_training,
    plan_against_clarabel,
    brazil_against_cobre,
    ten_times_the_basin,
]
