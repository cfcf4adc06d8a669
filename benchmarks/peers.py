"""Against Pywr and Cobre on one core, each back to back with ours. Each yields rows of the manual's table."""

import json
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.speed import ready, years_per_second
from benchmarks.tools import SEEDS, Surroundings, spread
from hydroroll import Case, Observation, load_case
from policies.nsddp import PLANNING
from policies.sddp.passes import sampled_pass
from policies.window.window import Window
from scenarios.case.read.state import load_state
from scenarios.inflows.build import inflow_model
from scenarios.inflows.paths import Drawn
from simulator.execution.batches import Simulation
from simulator.execution.specs import parse_spec
from simulator.execution.training import prepare_all

_BOUND, _ITERATIONS = 17.5e6, 500  # for Brazil as four lakes
_BOUND_BY_PLANT, _ITERATIONS_BY_PLANT = 750_000, 150
_COBRE_UNIT = 0.73  # Its driver's bounds by plant, times this, are in the case's own unit.


def against_pywr(surroundings: Surroundings) -> Iterator[list[str]]:
    for spec in ("rule-curve", "myopic", "long-run", "nsddp", "deterministic"):
        simulation = ready("yellow-river", spec)
        theirs = surroundings.peer("pywr_bench.py", "glpk", 1000)["scen_years_per_cpu_s"]
        ours = years_per_second(simulation, 1000)
        yield [f"Years a second, `{spec}`", f"{ours:,.0f}", f"{theirs:,.0f}, Pywr", f"{ours / theirs:.2g}"]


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


def _cobres_time_to(bound: float, run: str) -> float:
    trace = json.loads(Path(f"out/{run}.json").read_text())["trace"]
    return next(cpu for _, reached, _, cpu in trace if reached >= bound)


def brazil_against_cobre(surroundings: Surroundings) -> Iterator[list[str]]:
    surroundings.peer("cobre_case.py", "brazil")
    cobre = surroundings.peer("cobre_bench.py", "brazil", "run", _ITERATIONS, 1, 1000)
    case, theirs = load_case(surroundings.shared("cases/brazil.toml"), {"discount": 1}), _cobres_time_to(_BOUND, "run")
    state = surroundings.shared("cases/states/brazil-january-mean.toml")
    found = [time_to_a_bound(case, state, _BOUND, _ITERATIONS * (seed == SEEDS[0]), seed) for seed in SEEDS]
    ours, (_, policy, window) = [each[0] for each in found], found[0]
    work = "Seconds to a lower bound of 17.5M, Brazil as four lakes"
    yield [work, spread(ours, ".1f"), f"{theirs:.0f}, Cobre", f"{theirs / median(ours):.2g}"]

    # Like Cobre, follow the one trained window through its year: as many cuts, and the same problems.
    horizon, basin, theirs = window.horizon, window.horizon.basin, cobre["sim"]["wall"]
    policy._follow(horizon, dict(zip(map(horizon.expected, range(12)), [*window.cuts, window.cuts[-1]], strict=True)))
    took = 1000 / years_per_second(Simulation(basin, policy, Drawn(inflow_model(case), 0, 1, 12)), 1000)
    work = f"Seconds for 1,000 years of it, after {_ITERATIONS} iterations"
    yield [work, f"{took:.1f}", f"{theirs:.0f}, Cobre", f"{theirs / took:.2g}"]


def brazils_plants_against_cobre(surroundings: Surroundings) -> Iterator[list[str]]:
    folder = surroundings.shared("basins/brazil-plants")
    surroundings.peer("cobre_plants.py", folder, "plants")
    surroundings.peer("cobre_bench.py", "plants", "plants", _ITERATIONS_BY_PLANT, 1, 1)
    theirs = _cobres_time_to(_BOUND_BY_PLANT / _COBRE_UNIT, "plants")
    inflows = {"model": "levels", "levels": 20, "period": [2002, 2021]}
    case = load_case(folder, {"water_values": "given", "inflows": inflows})
    ours = [time_to_a_bound(case, folder / "empty-january.toml", _BOUND_BY_PLANT, seed=seed)[0] for seed in SEEDS]
    work = f"Seconds to a lower bound of {_BOUND_BY_PLANT:,}, Brazil by plant"
    yield [work, spread(ours), f"{theirs:.0f}, Cobre", f"{theirs / median(ours):.2g}"]


ALL = [against_pywr, brazil_against_cobre, brazils_plants_against_cobre]
