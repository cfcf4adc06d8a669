"""What a shorter step shows in New Zealand, and how Brazil fares on years that its planner has not seen."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.basins import BRAZILS_ZONES, rules_in
from benchmarks.systems import operating_cost, systems, trained
from benchmarks.tools import SEEDS, Surroundings, spread
from hydroroll import load_case, tune


def shorter_steps(surroundings: Surroundings) -> Iterator[str]:
    monthly, zones = (
        systems(surroundings.shared("."))["new-zealand"],
        Path(__file__).with_name("new-zealand-rules.toml"),
    )
    for step in ("month", "ten-days", "week"):
        system = monthly._replace(overrides=monthly.overrides | {"step": step})
        cost = operating_cost(system.load(), "rule-curve", system.years, **rules_in(zones))
        yield f"{step}: the zones cost {cost:,.0f}"
    yield f"long-run by weeks: {trained(system, SEEDS[0])}"


def brazil_on_years_it_has_not_seen(surroundings: Surroundings) -> Iterator[str]:
    whole, known, later = systems(surroundings.shared("."))["brazil"], [1931, 1990], [1991, 2021]
    periods = {"belief": {"model": "auto", "period": known}, "inflows": {"model": "historical", "period": later}}
    system, by_hand = whole._replace(overrides=periods, years=31), rules_in(whole.case / "zones.toml")
    costs = np.array([trained(system, seed).cost for seed in SEEDS])
    past = load_case(whole.case, by_hand | {"water_values": "given", "inflows": periods["belief"]})
    tuned = tune(past, vary=BRAZILS_ZONES, runs=10, years=10, evaluations=60, jobs=1).to_dict()["best"]
    yield f"long-run costs {spread(costs)}"
    for name, rule in (("set by hand", by_hand), (f"tuned to {list(tuned.values())}", by_hand | tuned)):
        cost = operating_cost(system.load(), "rule-curve", system.years, **rule)
        yield f"the zones {name} cost {cost:,.0f}; long-run saves {spread(1 - costs / cost, '.1%')}"


ALL = [shorter_steps, brazil_on_years_it_has_not_seen]
