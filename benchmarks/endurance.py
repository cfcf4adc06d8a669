"""A million months of each planner, on random basins with every feature."""

import logging
import os
from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.tools import Surroundings
from hydroroll import Case, load_case
from scenarios.case.system.basin import Basin
from scenarios.inflows.build import inflow_model
from scenarios.inflows.paths import Drawn
from simulator.execution.batches import RunFailed, Simulation
from simulator.execution.pool import LocalPool, Pool
from simulator.execution.specs import parse_spec
from simulator.execution.training import prepare_all
from simulator.ledger.books import Books
from tests.random_basins import extended, random_basin

_MONTHS = 24
_PLANNERS = ("myopic", "long-run:iterations=8", "nsddp:near=2,horizon=6,iterations=12", "deterministic:horizon=6")
_BASINS, _RUNS = 60, 1820
_FEW_RUNS = 20  # on a basin with head, losses or changing values, where a month takes several solves of a whole window


def a_million_months(_: Surroundings) -> Iterator[str]:
    with LocalPool(os.cpu_count() or 1) as pool:
        for spec in _PLANNERS:
            outcomes = pool.run_all([partial(endure, spec, seed) for seed in range(_BASINS)])
            counts, stops = sum((each[0] for each in outcomes), Counter()), [each[2] for each in outcomes if each[2]]
            yield (
                f"{spec}: {counts['months']:,} months ({counts['hard']:,} hard) on {_BASINS} basins, "
                f"{len(stops)} stopped, {counts['fallbacks']} "
                f"fallbacks; the worst balance is off by {max(each[1] for each in outcomes):.0e} of its reservoir"
            )
            yield from stops


def endure(spec: str, seed: int) -> tuple[Counter[str], float, str]:
    """Half of the basins have losses, floods and head, and a third are in other units."""
    logging.getLogger("hydroroll").setLevel(logging.ERROR)
    size = (1, 1, 1e-3, 1, 1, 1e4)[seed // 2 % 6]
    data = random_basin(seed, harsh=bool(seed % 2), size=size)
    case = load_case(extended(data, seed) if size == 1 else data)
    runs = _FEW_RUNS * (1 + 3 * (spec == "myopic")) if seed % 2 or Basin(case).changes_over_years else _RUNS
    [prepared] = prepare_all([parse_spec(spec)], case)
    prepared.train(Pool())
    paths = Drawn(inflow_model(case), seed, case.start_month, _MONTHS)
    try:
        books = Simulation(prepared.setting.basin, prepared.policy, paths, blames=False).simulate(range(runs))
    except RunFailed as failure:
        return Counter(), 0.0, f"basin {seed}: {failure}"
    fallbacks = sum(int(note.value) for note in books.notes if note.variable == "fallbacks")
    return (
        Counter(months=runs * _MONTHS, hard=runs * _MONTHS * (runs < _RUNS), fallbacks=fallbacks),
        _imbalance(case, books),
        "",
    )


def _imbalance(case: Case, books: Books) -> float:
    """From the ledger and the case alone."""
    own = {column: books.values[..., at] for at, column in enumerate(books.columns)}
    worst = 0.0
    for item in case.reservoirs:
        mine = {
            variable: values
            for (kind, name, variable), values in own.items()
            if (kind, name) == ("reservoir", item.name)
        }
        gained = mine["inflow"] - mine["turbined"] - mine["spilled"] - mine["withdrawn"] - mine["evaporated"]
        for above in case.reservoirs:
            spills_to = above.flows_to if above.spills_to is None else above.spills_to
            gained += above.flows_to.get(item.name, 0) * own["reservoir", above.name, "turbined"]
            gained += spills_to.get(item.name, 0) * own["reservoir", above.name, "spilled"]
        for city in case.cities:
            gained += city.returns_to.get(item.name, 0) * own["city", city.name, "delivered"]
        for canal in case.canals:
            gained += ((canal.to == item.name) * (1 - canal.loss) - (canal.from_ == item.name)) * own[
                "canal", canal.name, "flow"
            ]
        for note in books.notes:
            if (note.name, note.variable) == (item.name, "unmet_loss"):
                gained[note.run, note.step] += note.value
        worst = max(worst, np.abs(np.diff(mine["storage"], prepend=item.initial) - gained).max() / np.max(item.max))
    return worst


ALL = [a_million_months]
