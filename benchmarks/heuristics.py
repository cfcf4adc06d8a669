"""What is lost without each heuristic. Each is switched off by setting its constant, and the policy trained anew."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

from benchmarks.basins import replayed
from benchmarks.speed import ready, years_per_second
from benchmarks.tools import Surroundings
from hydroroll import compare, load_case, stress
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


def _cost(case: Any, spec: str, runs: int | None, years: int) -> float:
    return float(compare(case, spec, runs=runs, years=years, jobs=1, keep_ledger=False).summary["total_cost"].item())


def _regret(case: Any, spec: str) -> float:
    """Summed over the standard suite of droughts."""
    return float(stress(case, spec, jobs=1).summary["regret"].xs(spec, level=-1).sum())


def in_training_nsddp(_: Surroundings) -> Iterator[str]:
    starter = load_case(write_starter(Path("for-nsddp"))[0], {"water_values": "given", "reservoirs.*.end_value": 30})
    yield from _without_each(
        lambda: {
            "yellow-river": _cost("yellow-river", "nsddp", 1000, 1),
            "its regret": _regret("yellow-river", "nsddp"),
            "starter": _cost(starter, "nsddp", 200, 5),
            "the starter's regret": _regret(starter, "nsddp"),
        },
        {"tilted paths": {"sddp.visits._TILTS": dict.fromkeys(("varied", "plain", "untilted"), (0.0,))}},
    )


def in_training_long_run(surroundings: Surroundings) -> Iterator[str]:
    starter = load_case(write_starter(Path("for-long-run"))[0])
    colorado = replayed(surroundings.shared("basins/colorado"), [1906, 1999], [2000, 2020])
    new_zealand = replayed(surroundings.shared("basins/new-zealand"), [1970, 2017], [1970, 2019])
    yield from _without_each(
        lambda: {
            "starter": _cost(starter, "long-run", 200, 5),
            "its regret": _regret(starter, "long-run"),
            "Colorado": _cost(colorado, "long-run", None, 21),
            "New Zealand": _cost(new_zealand, "long-run", None, 50),
        },
        {
            "dry paths": {"values.paths._DRY_POWER": 1.0},
            "scattered states": {"values.cycle._SCATTERED": 0.0},
            "keeping states between rounds": {"values.cycle._RENEWED": 1.0},
            "ending settled rounds early": {"values.cycle._SETTLED": 0.0},
        },
    )


def under_head_and_losses(surroundings: Surroundings) -> Iterator[str]:
    cases = [load_case(random_basin(seed, harsh=True), {"penalties.below_min": 50}) for seed in range(30)]
    colorado = load_case(surroundings.shared("basins/colorado"), {"water_values": "given"})
    yield from _without_each(
        lambda: {
            "random basins": sum(_cost(case, "deterministic:horizon=6", 2, 2) for case in cases),
            "Colorado": _cost(colorado, "deterministic", 4, 10),
        },
        {
            "following the plan's head in later months": {"model.head._LATER_ROUNDS": 0},
            "trying later months empty": {"model.switch_search._WORTH_EMPTYING": 0},
        },
    )


def in_solving(_: Surroundings) -> Iterator[str]:
    yield from _without_each(
        lambda: {"years a second": years_per_second(ready("yellow-river", "deterministic"), 1000)},
        {"many starting bases": {"sddp.windows._MOST_LIKELY": 2}},
    )


ALL = [in_training_nsddp, in_training_long_run, under_head_and_losses, in_solving]
