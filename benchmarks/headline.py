"""The tables that open the manual's benchmarks: times and memory by size, the first command, and the peers."""

import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks import peers
from benchmarks.basins import rules_in
from benchmarks.speed import ready, seconds_a_year
from benchmarks.systems import System, Training, operating_cost, systems, trained
from benchmarks.tools import ONE_THREAD, SEEDS, Skipped, Surroundings, command, spread, table

_AT_A_TIME = 2
_TIMED = ("trained.json", "deterministic", "myopic")


def headline(surroundings: Surroundings) -> Iterator[str]:
    every = systems(surroundings.shared("."))
    yield _the_first_command()
    with patch.dict(os.environ, ONE_THREAD), ProcessPoolExecutor(_AT_A_TIME, max_tasks_per_child=1) as pool:
        against_peers = [pool.submit(_alone, _rows, each, surroundings) for each in peers.ALL]
        trainings = {  # The longest go first.
            name: [pool.submit(_alone, _measured, name, every[name], seed) for seed in SEEDS]
            for name in reversed(every)
        }
        found = {name: [each.result() for each in trainings[name]] for name in every}
        yield from _tables_by_size(every, found)
        yield table(
            ["Work", "Ours", "The peer's", "Ours is so many times as fast"],
            [row for each in against_peers for row in each.result()],
        )


def _the_first_command() -> str:
    with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, HYDROROLL_CACHE=empty, NUMBA_CACHE_DIR=empty):
        first, again = command("compare"), sorted(command("compare") for _ in range(3))[1]
    rows = [["The first time, with compiling and training", *first], ["Again", *again]]
    return table(
        ["`hydroroll compare`", "Seconds", "Memory, GB"], [[a, f"{b:.1f}", f"{c / 1e3:.1f}"] for a, b, c in rows]
    )


def _alone(work: Callable[..., Any], *arguments: Any) -> Any:
    logging.getLogger("hydroroll").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        os.environ["HYDROROLL_CACHE"] = folder
        result = work(*arguments)
    print(f"Done: {result}", file=sys.stderr, flush=True)  # The tables come only at the end.
    return result


def _rows(benchmark: Callable[[Surroundings], Iterator[list[str]]], surroundings: Surroundings) -> list[list[str]]:
    try:
        return list(benchmark(surroundings))
    except Skipped as reason:
        return [[benchmark.__name__, f"skipped, as {reason}", "", ""]]


def _measured(name: str, system: System, seed: int) -> tuple[Training, dict[str, Any]]:
    """The first seed also measures what does not depend on it."""
    training = trained(system, seed)
    if seed != SEEDS[0]:
        return training, {}
    case = system.load()
    lakes, rule = sum(bool(np.max(each.max)) for each in case.reservoirs), _rule(name, system)
    return training, {
        "size": f"{lakes} of {len(case.reservoirs)}",
        "years": [seconds_a_year(ready(case, spec)) for spec in _TIMED],
        "rule": rule
        and operating_cost(system._replace(overrides=system.overrides | rule).load(), "rule-curve", system.years),
    }


def _rule(name: str, system: System) -> dict[str, Any] | None:
    """Returns the overrides that give a system the zones which were set for it by hand, if it has any."""
    files = {
        "new-zealand": Path(__file__).with_name("new-zealand-rules.toml"),
        "brazil": Path(system.case, "zones.toml"),
    }
    return rules_in(files[name]) if name in files else None


def _tables_by_size(every: dict[str, System], found: dict[str, list[tuple[Training, dict[str, Any]]]]) -> Iterator[str]:
    training, running, replays = [], [], []
    for name, system in every.items():
        (seconds, gaps, costs, gigabytes), (_, once) = np.transpose([each for each, _ in found[name]]), found[name][0]
        training.append(
            [system.title, once["size"], spread(seconds), spread(100 * gaps, ".2g"), f"{max(gigabytes):.1f}"]
        )
        running.append([system.title, *(f"{float(f'{1000 * each:.2g}'):,g}" for each in once["years"])])
        if rule := once["rule"]:
            replays.append([system.title, f"{rule:,.0f}", spread(costs), spread(100 * (1 - costs / rule), ".1f")])
    yield table(["System", "Lakes among its nodes", "Training, CPU seconds", "Gap, %", "Memory, GB"], training)
    yield table(["CPU seconds for 1,000 years", "`long-run`", "`deterministic`", "`myopic`"], running)
    yield table(["A year of the replay", "Zones set by hand", "`long-run`", "Saves, %"], replays)


ALL = [headline]
