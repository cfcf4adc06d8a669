"""What series and outages cost in time, on New Zealand with made-up weather."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.national import cpu_seconds
from benchmarks.speed import ready
from benchmarks.tools import SEEDS, Surroundings, against, spread
from hydroroll import Case, load_case, train
from scenarios.arrays import month_label
from scenarios.inflows.history import History

_YEARS_OF_WEATHER = 20
_OUTAGE = {"rate": 0.08, "months": 3}


def with_weather(case: Case) -> Case:
    """Dry months tend to be calm, and calm ones cold."""
    rivers, rng, data = History.of(case), np.random.default_rng(0), case.to_data()
    totals = rivers.values.sum(axis=1)[-12 * _YEARS_OF_WEATHER :].reshape(-1, 12)
    wind = 0.4 * ((totals - totals.mean(axis=0)) / totals.std(axis=0)).ravel() + 0.9 * rng.standard_normal(totals.size)
    load = -0.4 * wind + 0.9 * rng.standard_normal(totals.size)
    first = month_label(int(rivers.dates[-totals.size]))
    data["series"] = {
        "wind": {"first_month": first, "values": np.exp(0.2 * wind).tolist()},
        "load": {"first_month": first, "values": (1 + 0.03 * load).tolist()},
    }
    for item in data.get("renewables", ()):
        item["output"] = {"series": "wind", "factor": item["output"]}
    for bus in (bus for bus in data["buses"] if "demand" in bus):
        bus["demand"] = {"series": "load", "factor": bus["demand"]}
    return load_case(data)


def series(surroundings: Surroundings) -> Iterator[str]:
    case = load_case(surroundings.shared("basins/new-zealand"))

    def seconds(each: Any, seed: int) -> float:
        return cpu_seconds(lambda: train(each, f"long-run:seed={seed}", save="trained.json", jobs=1))

    plain, windy = np.transpose([[seconds(each, seed) for each in (case, with_weather(case))] for seed in SEEDS])
    ratio = against(float(np.median(windy / plain)), 2, True)
    yield f"long-run trains in {spread(windy)} s against {spread(plain)}: {spread(windy / plain, '.2f')}; {ratio}"


def outages(surroundings: Surroundings) -> Iterator[str]:
    path = surroundings.shared("basins/new-zealand")
    cases = load_case(path), load_case(path, {"thermals.*.outage": _OUTAGE})
    for spec in ("long-run", "deterministic", "myopic", "rule-curve", "foresight"):
        for runs, months in ((100, 12), (1, 240)):
            batches = [range(at * runs, (at + 1) * runs) for at in range(4)]  # the first builds each month
            simulations = [ready(case, spec, months) for case in cases]
            plain, failing = ([cpu_seconds(partial(each.simulate, b)) for b in batches][1:] for each in simulations)
            ratio = against(float(np.median(failing) / np.median(plain)), 3, True)
            yield f"{spec}, {runs} runs of {months} months: {np.median(failing):.2f} s with outages; {ratio}"


ALL = [series, outages]
