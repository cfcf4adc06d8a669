"""New Zealand and Brazil plant by plant, and a basin that grows. All on one core, with default options."""

import json
import resource
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.basins import NEW_ZEALAND_ZONES, replayed
from benchmarks.speed import ready, time_to_a_bound
from benchmarks.tools import SEEDS, Surroundings, against, spread
from hydroroll import Case, compare, load_case, outlook, train, tune, values
from scenarios.threads import one_thread

_BOUND = 750_000
_COBRE_UNIT = 0.73  # its driver's bounds times this are in the case's own
_COBRE_ITERATIONS = 150


def cpu_seconds(work: Any) -> float:
    start = time.process_time()
    with one_thread():
        work()
    return time.process_time() - start


def milliseconds_a_month(case: Case, spec: str, runs: int, months: int) -> float:
    """Once every month of the run has been met, and so is built."""
    simulation = ready(case, spec, months)
    cpu_seconds(lambda: simulation.simulate(range(1)))
    return 1000 * cpu_seconds(lambda: simulation.simulate(range(1, 1 + runs))) / (runs * months)


def replay(case: Case, spec: str, years: int, **overrides: Any) -> float:
    """The operating cost of a year."""
    run = compare(case, spec, years=years, overrides=overrides, jobs=1, keep_ledger=False).runs.iloc[0]
    assert not run["fallbacks"], "the manual says that no solve needs a second solver"
    return float(run["operating_cost"] / years)


def trained_and_replayed(case: Case, years: int) -> tuple[list[float], str]:
    """The replay's cost under long-run for each training seed, and all figures in words."""
    seconds, gaps, costs = [], [], []
    for seed in SEEDS:
        spec = f"long-run:seed={seed}"
        seconds.append(cpu_seconds(lambda spec=spec: train(case, spec, save="trained.json", jobs=1)))
        gaps.append(train(case, spec, save="trained.json", jobs=1).to_dict()["gap"])
        costs.append(replay(case, "trained.json", years))
    return costs, f"trains in {spread(seconds)} s, to a gap of {spread(gaps, '.2%')}; replay {spread(costs)}"


def new_zealand(surroundings: Surroundings) -> Iterator[str]:
    case = replayed(surroundings.shared("basins/new-zealand"), [1970, 2017], [1970, 2019])
    costs, said = trained_and_replayed(case, 50)
    best = median(costs)
    yield f"long-run {said}; {against(best / 213e3, 1, True)}"
    tables = (values(case, f"long-run:seed={seed}", as_rules=True, jobs=1).to_dict() for seed in SEEDS)
    zones = [replay(case, "rule-curve", 50, rules=each["rules"]) for each in tables]
    yield f"values --as-rules: {spread(zones)}; long-run saves {spread(1 - np.divide(costs, zones), '.2%')}"
    by_hand = tomllib.loads(Path(__file__).with_name("new-zealand-rules.toml").read_text("utf-8"))
    yield f"zones by hand: {replay(case, 'rule-curve', 50, **by_hand):,.0f}"
    tuned = tune(case, vary=NEW_ZEALAND_ZONES, runs=30, years=20, overrides=by_hand, jobs=1).to_dict()["best"]
    cost = replay(case, "rule-curve", 50, **by_hand, **tuned)
    yield f"tuned to {list(tuned.values())}: {cost:,.0f}; long-run saves {spread(1 - np.divide(costs, cost), '.2%')}"


def new_zealand_with_a_forecast(surroundings: Surroundings) -> Iterator[str]:
    case = replayed(surroundings.shared("basins/new-zealand"), [1970, 2017], [1970, 2019])
    perfect = load_case(case, {"water_values": "given", "forecasts": [{"name": "next", "months": 3, "skill": 1}]})
    yield f"with a perfect forecast of three months' total, long-run {trained_and_replayed(perfect, 50)[1]}"


def an_outlook(surroundings: Surroundings) -> Iterator[str]:
    case = load_case(surroundings.shared("basins/colorado"))
    state: dict[str, Any] = {"month": 1, "storage": {item.name: item.initial for item in case.reservoirs if item.max}}
    state["inflow"] = {name: volumes[-12] for name, volumes in case.record.volumes.items()}
    train(case, "long-run", save="colorado.json", jobs=1)
    took = cpu_seconds(lambda: outlook(case, state, "colorado.json", runs=1000, jobs=1))
    yield f"1,000 runs of 24 months take {took:.0f} s, {against(took / 60, 1, True)}"


def _against_zones(folder: Path, believed: list[int], period: list[int]) -> str:
    case, years = replayed(folder, believed, period), period[1] - period[0] + 1
    costs, said = trained_and_replayed(case, years)
    zones = replay(
        case, "rule-curve", years, water_values="given", **tomllib.loads((folder / "zones.toml").read_text())
    )
    return f"long-run {said}; zones {zones:,.0f}; long-run saves {spread(1 - np.divide(costs, zones), '.1%')}"


def brazil(surroundings: Surroundings) -> Iterator[str]:
    folder = surroundings.shared("basins/brazil-plants")
    yield _against_zones(folder, [1931, 2021], [1931, 2021])
    yield f"at most {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB"
    case = replayed(folder, [1931, 2021], [1931, 2021])
    given = case.model_copy(update={"water_values": "given"})
    for own, spec, runs in ((case, "long-run", 40), (given, "deterministic", 2)):
        yield f"a month of {spec}: {milliseconds_a_month(own, spec, runs, 24):.1f} ms"


def brazil_on_years_it_has_not_seen(surroundings: Surroundings) -> Iterator[str]:
    yield _against_zones(surroundings.shared("basins/brazil-plants"), [1931, 1990], [1991, 2021])


def brazils_plants_against_cobre(surroundings: Surroundings) -> Iterator[str]:
    folder = surroundings.shared("basins/brazil-plants")
    surroundings.peer("cobre_plants.py", folder, "plants")
    surroundings.peer("cobre_bench.py", "plants", "plants", _COBRE_ITERATIONS, 1, 1)
    trace = json.loads(Path("out/plants.json").read_text())["trace"]
    theirs = next(cpu for _, bound, _, cpu in trace if bound * _COBRE_UNIT >= _BOUND)
    inflows = {"model": "levels", "levels": 20, "period": [2002, 2021]}
    with one_thread():
        case = load_case(folder, {"water_values": "given", "inflows": inflows})
        ours = [time_to_a_bound(case, folder / "empty-january.toml", _BOUND, seed=seed)[0] for seed in SEEDS]
    yield f"a bound of {_BOUND:,} in {spread(ours)} s against {theirs:.0f} s; {against(theirs / median(ours), 6)}"


def a_growing_colorado(surroundings: Surroundings) -> Iterator[str]:
    steady = load_case(surroundings.shared("basins/colorado"))
    demand = next(city.demand for city in steady.cities if city.name == "upper-basin")
    growing = load_case(steady, {"start_year": 2000, "cities.upper-basin.demand": {"base": demand, "growth": 0.015}})
    before, after = (cpu_seconds(lambda c=case: ready(c, "long-run", 252)) for case in (steady, growing))
    yield f"training takes {after:.0f} s against {before:.0f} s; {against(after / before, 4, True)}"
    before, after = (milliseconds_a_month(case, "long-run", 10, 252) for case in (steady, growing))
    yield f"a month takes {after:.2f} ms against {before:.2f} ms; {against(after / before, 2, True)}"


def a_growing_town(surroundings: Surroundings) -> Iterator[str]:
    folder = surroundings.shared("faults/changing")
    growth = {"cities.town.demand": {"base": 14, "growth": 0.02}}
    for name, overrides, options in (
        ("step", {}, ""),
        ("growth", growth, ":before=14,growth=1.02,years=20,after=20.395"),
    ):
        policies = {"best": f"{folder}/dated_dp.py:Grid{options}", "ours": "long-run", "mean": "deterministic"}
        result = compare(folder / "growing-town.toml", policies, runs=40, years=20, overrides=overrides, jobs=1)
        best, ours, mean = result.summary["total_cost"]
        yield f"{name}: {ours:,.0f} against {best:,.0f}, on the mean {mean:,.0f}; {against(ours / best, 1.01, True)}"


ALL = [
    new_zealand,
    new_zealand_with_a_forecast,
    an_outlook,
    brazil,
    brazil_on_years_it_has_not_seen,
    brazils_plants_against_cobre,
    a_growing_colorado,
    a_growing_town,
]
