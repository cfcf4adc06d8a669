"""Time and memory of whole commands, on all cores."""

import os
import time
from collections.abc import Iterator
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.basins import COLORADO_RULE, colorado_under_its_rule
from benchmarks.tools import Surroundings, against, command
from hydroroll import compare, tune


def first_comparison(_: Surroundings) -> Iterator[str]:
    with patch.dict(os.environ, HYDROROLL_CACHE="empty"):
        yield f"{command('compare')[0]:.0f} s with training, {command('compare')[0]:.0f} s from the cache; target 120 s"


def reproducing(_: Surroundings) -> Iterator[str]:
    with patch.dict(os.environ, HYDROROLL_CACHE="empty-too"):
        took = command("reproduce")[0]
    yield f"{took:.0f} s; {against(took / 90, 1, True)}"


def tuning_the_colorado(surroundings: Surroundings) -> Iterator[str]:
    folder = surroundings.shared("basins/colorado")
    overrides = colorado_under_its_rule() | {"inflows.period": [1906, 1999]}
    start = time.perf_counter()
    answer = tune(folder, vary=COLORADO_RULE, years=25, overrides=overrides)
    yield f"{time.perf_counter() - start:.0f} s, target 130 s. {answer.finding}"
    overrides |= answer.to_dict()["best"] | {"inflows": {"model": "historical", "period": [2000, 2020]}}
    cost = compare(folder, "rule-curve", years=21, overrides=overrides).summary["total_cost"].item()
    yield f"{answer.to_dict()['best']}: the replay costs {cost:,.0f}"


def ten_times_the_runs(_: Surroundings) -> Iterator[str]:
    words = ["compare", "--policy", "myopic", "--policy", "foresight"]
    (short, light), (long, heavy) = (command(*words, "--runs", runs, "--out", runs) for runs in (2000, 20000))
    yield f"memory {heavy:.0f} MB against {light:.0f} MB; {against(heavy / light, 1.5, True)}"
    yield f"time {long:.1f} s against {short:.1f} s; {against(long / short, 10, True)}"
    (_s, light), (long, heavy) = (command("export", runs) for runs in (2000, 20000))
    yield f"export in {long:.0f} s, {heavy:.0f} MB against {light:.0f} MB; {against(heavy / light, 1.5, True)}"
    took, size = command("report", 20000)[0], os.path.getsize("20000/report.html") / 1e6
    yield f"report in {took:.1f} s, {size:.1f} MB; target 10 s, 10 MB"


def two_workers(_: Surroundings) -> Iterator[str]:
    words = ["compare", "--policy", "deterministic", "--runs", 20000]
    one, two = (command(*words, "--jobs", jobs, "--out", f"jobs{jobs}")[0] for jobs in (1, 2))
    yield f"{two:.0f} s against {one:.0f} s for one; {against(one / two, 1.7)}"


def a_century_of_days(_: Surroundings) -> Iterator[str]:
    days = pd.date_range("1920-01-01", "2019-12-31", name="date")
    frame = pd.DataFrame(np.random.default_rng(0).gamma(2, 50, (len(days), 30)).round(2), days).add_prefix("site")
    frame.to_csv("days.csv")
    frame.to_csv("days-de.csv", sep=";", decimal=",", date_format="%d.%m.%Y")
    frame.to_parquet("days.parquet")
    frame.to_excel("days.xlsx")
    for file in ("days.csv", "days-de.csv", "days.parquet", "days.xlsx"):
        yield "{}: {:.1f} s, {:.0f} MB; target 10 s, 1,000 MB".format(file, *command("record", file))


ALL = [first_comparison, reproducing, tuning_the_colorado, ten_times_the_runs, two_workers, a_century_of_days]
