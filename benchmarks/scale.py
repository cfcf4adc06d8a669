"""Time and memory of whole commands, on all cores."""

import os
import time
from collections.abc import Iterator

from benchmarks.basins import COLORADO_RULE, colorado_under_its_rule
from benchmarks.tools import Surroundings, against, command
from hydroroll import tune


def tuning_the_colorado(surroundings: Surroundings) -> Iterator[str]:
    folder = surroundings.shared("basins/colorado")
    overrides = colorado_under_its_rule() | {"inflows.period": [1906, 1999]}
    start = time.perf_counter()
    answer = tune(folder, vary=COLORADO_RULE, years=25, overrides=overrides)
    yield f"{time.perf_counter() - start:.0f} s. {answer.finding}"


def ten_times_the_runs(_: Surroundings) -> Iterator[str]:
    words = ["compare", "--policy", "myopic", "--policy", "foresight"]
    (short, light), (long, heavy) = (command(*words, "--runs", runs, "--out", runs) for runs in (2000, 20000))
    yield f"memory {heavy:.0f} MB against {light:.0f} MB; {against(heavy / light, 1.5, True)}"
    yield f"time {long:.1f} s against {short:.1f} s; {against(long / short, 10, True)}"
    (_s, light), (long, heavy) = (command("export", runs) for runs in (2000, 20000))
    yield f"export in {long:.0f} s, {heavy:.0f} MB against {light:.0f} MB; {against(heavy / light, 1.5, True)}"
    took, size = command("report", 20000)[0], os.path.getsize("20000/report.html") / 1e6
    yield f"report in {took:.1f} s, {size:.1f} MB; target 10 s, 10 MB"


ALL = [tuning_the_colorado, ten_times_the_runs]
