"""How fast runs go on one core, and what makes them slower."""

import time
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

from benchmarks.basins import many_rivers
from benchmarks.tools import Surroundings, seconds
from hydroroll import load_case, outlook, simulate, train
from scenarios.inflows.paths import Drawn
from scenarios.threads import one_thread
from simulator.execution.batches import Batch, Simulation, batch_ranges
from simulator.execution.pool import Pool
from simulator.execution.specs import parse_spec
from simulator.execution.training import prepare_all

_LONG_ENOUGH = 1.0  # seconds of a batch that is timed


def ready(case: Any, spec: str, months: int = 12) -> Simulation:
    """Its runs are drawn from the model that planners believe."""
    loaded = load_case(case)
    [prepared] = prepare_all([parse_spec(spec)], loaded, months)
    prepared.train(Pool())
    paths = Drawn(prepared.setting.belief, 0, loaded.start_month, months)
    return Simulation(prepared.setting.basin, prepared.policy, paths)


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    with one_thread():
        work()
    return time.process_time() - start


def years_per_second(simulation: Simulation, years: int) -> float:
    """As a study runs them: drawn, decided, refereed and booked."""
    batches = [Batch(simulation, "", "", runs) for runs in batch_ranges(range(years), simulation, 12)]
    Pool().run_all(batches[:1])
    return years / seconds(lambda: Pool().run_all(batches))


def seconds_a_year(simulation: Simulation) -> float:
    """Times ever larger batches of new runs, once a first has built every month."""
    Batch(simulation, "", "", range(1))()
    for power in count(1):
        runs = range(3**power, 2 * 3**power)
        if (took := cpu_seconds(Batch(simulation, "", "", runs))) > _LONG_ENOUGH:
            break
    return took / len(runs)


def ten_times_the_basin(_: Surroundings) -> Iterator[str]:
    for spec in ("rule-curve", "myopic", "deterministic"):
        small, large = (1000 / 12 * seconds_a_year(ready(many_rivers(copies), spec)) for copies in (1, 10))
        yield f"{spec}: {large:.2g} ms a month against {small:.2g}, or {large / small:.0f} times as long"


def a_long_window(_: Surroundings) -> Iterator[str]:
    took = seconds(lambda: simulate("yellow-river", "deterministic:horizon=48", levels="dry", jobs=1))
    yield f"one year under deterministic:horizon=48 takes {took:.1f} s"


def an_outlook(surroundings: Surroundings) -> Iterator[str]:
    case = load_case(surroundings.shared("basins/colorado"))
    state: dict[str, Any] = {"month": 1, "storage": {item.name: item.initial for item in case.reservoirs if item.max}}
    state["inflow"] = {name: volumes[-12] for name, volumes in case.record.volumes.items()}
    train(case, "long-run", save="colorado.json", jobs=1)
    took = cpu_seconds(lambda: outlook(case, state, "colorado.json", runs=1000, jobs=1))
    yield f"1,000 runs of 24 months take {took:.1f} s"


def outages(surroundings: Surroundings) -> Iterator[str]:
    folder = surroundings.shared("basins/new-zealand")
    failing = {"thermals.*.outage": {"rate": 0.08, "months": 3}}
    cases = (load_case(folder, {"water_values": "given"} | more) for more in ({}, failing))
    plain, slow = (1000 / 12 * seconds_a_year(ready(case, "myopic")) for case in cases)
    yield f"a month of myopic in New Zealand takes {slow:.2g} ms with outages, against {plain:.2g} ms"


ALL = [ten_times_the_basin, a_long_window, an_outlook, outages]
