"""What is lost without each heuristic. Each is switched off by setting its constant, and the policy trained anew."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

from benchmarks.tools import Surroundings
from hydroroll import compare, load_case, simulate
from scenarios.starter import write_starter
from tests.random_basins import random_basin

Costs = dict[str, float]


def _without_each(measure: Callable[[], Costs], heuristics: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    usual: Costs = {}
    for name, constants in {"nothing": {}, **heuristics}.items():
        with ExitStack() as stack:
            stack.enter_context(
                patch.dict(os.environ, HYDROROLL_CACHE=stack.enter_context(tempfile.TemporaryDirectory()))
            )
            for constant, value in constants.items():
                stack.enter_context(patch(f"policies.{constant}", value))
            start = time.process_time()
            costs = measure() | {"CPU seconds": time.process_time() - start}
        usual = usual or costs
        yield f"without {name}: " + ", ".join(f"{k} {v:,.0f} ({v / usual[k] - 1:+.2%})" for k, v in costs.items())


def _mean_and_tail(case: Any, spec: str, runs: int, years: int) -> Costs:
    row = compare(case, spec, runs=runs, years=years, jobs=1, keep_ledger=False).summary.iloc[0]
    return {"mean": row["operating_cost"], "total": row["total_cost"], "worst 5%": row["worst_5_percent"]}


def in_training_nsddp(_: Surroundings) -> Iterator[str]:
    def measure() -> Costs:
        critical = simulate("yellow-river", "nsddp", levels="critical", jobs=1).summary["operating_cost"].item()
        return _mean_and_tail("yellow-river", "nsddp", 1000, 1) | {"critical year": critical}

    yield from _without_each(
        measure,
        {
            "passes from the driest year": {"sddp.training._DROUGHT_PASSES": 0, "sddp.training._DROUGHT_POLISHES": 2},
            "polishing the first stage": {"sddp.training._POLISHES": 0},
            "tilted paths": {"sddp.visits._VARIED_TILTS": (0.0,), "sddp.visits._PLAIN_TILTS": (0.0,)},
        },
    )


def in_training_long_run(_: Surroundings) -> Iterator[str]:
    case = load_case(write_starter(Path("heuristics"))[0])
    # The last drops are what these are for, so the runs are drier than the planner believes.
    drier = load_case(case, {"belief": case.inflows, "inflows.scale": 0.8})
    yield from _without_each(
        lambda: _mean_and_tail(drier, "long-run", 200, 5),
        {
            "dry paths": {"values.rounds._DRY_POWER": 1.0},
            "scattered states": {"values.sweeps._SCATTERED": 0.0},
            "keeping states between rounds": {"values.sweeps._RENEWED": 1.0},
            "ending settled rounds early": {"values.sweeps._SETTLED": 0.0},
        },
    )


def under_head_and_losses(_: Surroundings) -> Iterator[str]:
    cases = [load_case(random_basin(seed, harsh=True), {"penalties.below_min": 50}) for seed in range(30)]

    def measure() -> Costs:
        return {"total": sum(_mean_and_tail(case, "deterministic:horizon=6", 2, 2)["total"] for case in cases)}

    yield from _without_each(
        measure,
        {
            "following the plan's head in later months": {"model.head._LATER_ROUNDS": 0},
            "refining the typical year": {"model.mean_year._ROUNDS": 1},
            "trying later months empty": {"model.switch_search._WORTH_EMPTYING": 0},
            "many starting bases": {"sddp.windows._MOST_LIKELY": 2},
        },
    )


ALL = [in_training_nsddp, in_training_long_run, under_head_and_losses]
