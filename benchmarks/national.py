"""New Zealand and Brazil plant by plant, and a basin that grows. All on one core, with default options."""

import json
import resource
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.speed import ready, time_to_a_bound
from benchmarks.tools import Surroundings, against
from hydroroll import Case, compare, load_case, train, tune, values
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


def replay(case: Case, spec: str, years: int, **overrides: Any) -> tuple[float, str]:
    run = compare(case, spec, years=years, overrides=overrides, jobs=1, keep_ledger=False).runs.iloc[0]
    return run["operating_cost"] / years, f"{run['operating_cost'] / years:,.0f} a year, {run['fallbacks']} fallbacks"


def new_zealand(surroundings: Surroundings) -> Iterator[str]:
    models = {"inflows": {"model": "historical"}, "belief": {"model": "par", "period": [1970, 2017]}}
    case = load_case(surroundings.shared("basins/new-zealand"), models)
    took = cpu_seconds(lambda: train(case, "long-run", save="new-zealand.json", jobs=1))
    best, said = replay(case, "long-run", 50)
    yield f"long-run trains in {took:.0f} s, {against(took / 90, 1, True)}; {said}, {against(best / 214e3, 1, True)}"
    cost, said = replay(case, "rule-curve", 50, rules=values(case, as_rules=True, jobs=1).to_dict()["rules"])
    yield f"values --as-rules: {said}; {against(cost / best, 1.02, True)}"
    by_hand = tomllib.loads(Path(__file__).with_name("new-zealand-rules.toml").read_text("utf-8"))
    cost, said = replay(case, "rule-curve", 50, **by_hand)
    yield f"zones by hand: {said}; {against(cost / 230e3, 1, True)}"
    ranges = {
        "1.energy_price": (76, 200),
        "2.energy_price": (55, 76),
        "1.up_to": ("5%", "45%"),
        "2.up_to": ("46%", "90%"),
    }
    vary: dict[str, Any] = {f"rules.zones.lakes.levels.{key}": ends for key, ends in ranges.items()}
    tuned = tune(case, vary=vary, runs=30, years=20, overrides=by_hand, jobs=1).to_dict()["best"]
    cost, said = replay(case, "rule-curve", 50, **by_hand, **tuned)
    yield f"the same, tuned to {list(tuned.values())}: {said}; long-run saves {1 - best / cost:.1%}"


def brazil(surroundings: Surroundings) -> Iterator[str]:
    folder = surroundings.shared("basins/brazil-plants")
    case = load_case(folder, {"inflows": {"model": "historical"}, "belief": {"model": "par"}})
    took = cpu_seconds(lambda: train(case, "long-run", save="brazil.json", jobs=1)) / 60
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    yield f"long-run trains in {took:.1f} min; {against(took / 15, 1, True)}"
    yield f"at most {peak:.2f} GB, {against(peak / 2, 1, True)}"
    cost, said = replay(case, "long-run", 91)
    yield f"long-run: {said}; {against(cost / 1.85e6, 1, True)}"
    given = case.model_copy(update={"water_values": "given"})
    yield f"myopic: {replay(given, 'myopic', 91)[1]}"
    for own, spec, runs, target in ((case, "long-run", 40, 5), (given, "deterministic", 2, 500)):
        took = milliseconds_a_month(own, spec, runs, 24)
        yield f"a month of {spec}: {took:.1f} ms; {against(took / target, 1, True)}"


def brazils_plants_against_cobre(surroundings: Surroundings) -> Iterator[str]:
    folder = surroundings.shared("basins/brazil-plants")
    surroundings.peer("cobre_plants.py", folder, "plants")
    surroundings.peer("cobre_bench.py", "plants", "plants", _COBRE_ITERATIONS, 1, 1)
    trace = json.loads(Path("out/plants.json").read_text())["trace"]
    theirs = next(cpu for _, bound, _, cpu in trace if bound * _COBRE_UNIT >= _BOUND)
    inflows = {"model": "levels", "levels": 20, "period": [2002, 2021]}
    with one_thread():
        case = load_case(folder, {"water_values": "given", "inflows": inflows})
        ours = time_to_a_bound(case, folder / "empty-january.toml", _BOUND)[0]
    yield f"a bound of {_BOUND:,} in {ours:.0f} s against {theirs:.0f} s; {against(theirs / ours, 3)}"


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


ALL = [new_zealand, brazil, brazils_plants_against_cobre, a_growing_colorado, a_growing_town]
