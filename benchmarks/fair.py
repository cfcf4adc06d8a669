"""Backtests against rules that are tuned on the same past, and the Colorado under its law."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.basins import BRAZILS_ZONES, COLORADO_RULE, NEW_ZEALAND_ZONES, colorado_under_its_rule, rules_in
from benchmarks.tools import Surroundings
from hydroroll import backtest, compare

_AUTO = {"water_values": "computed", "inflows": {"model": "auto"}}
_MEAD = "levels.mead.critical.chance"


def _backtest(folder: Path, overrides: dict[str, Any], **options: Any) -> Iterator[str]:
    start = time.process_time()
    study = backtest(folder, overrides=overrides | _AUTO, jobs=1, keep_ledger=False, **options)
    took, data = (time.process_time() - start) / 60, study.to_dict()
    yield f"{took:.1f} CPU minutes. {study.finding}"
    for label, own in data["savings"].items():
        ends = f"{own['ci95_low']:,.0f} to {own['ci95_high']:,.0f}"
        yield f"{label} saves {own['saving']:,.0f} a year ({own['share']:.1%}; {ends}) in {own['years_won']} years"
    yield f"tuned: {data.get('tuned')}"


def backtest_of_new_zealand(surroundings: Surroundings) -> Iterator[str]:
    rules = rules_in(Path(__file__).with_name("new-zealand-rules.toml"))
    folder = surroundings.shared("basins/new-zealand")
    yield from _backtest(folder, rules, first_year=1990, last_year=2017, vary=NEW_ZEALAND_ZONES)


def backtest_of_the_colorado(surroundings: Surroundings) -> Iterator[str]:
    folder = surroundings.shared("basins/colorado")
    options = {"first_year": 1990, "refit_every": 10, "years": 25}
    yield from _backtest(folder, colorado_under_its_rule(), vary=COLORADO_RULE, **options)


def backtest_of_brazil(surroundings: Surroundings) -> Iterator[str]:
    folder = surroundings.shared("basins/brazil-plants")
    yield from _backtest(folder, rules_in(folder / "zones.toml"), first_year=1991, refit_every=10, vary=BRAZILS_ZONES)


def _colorado_with_a_critical_level() -> dict[str, Any]:
    level = {"reservoirs.mead.levels": {"critical": {"elevation": 1025}}}
    return colorado_under_its_rule() | level | {"inflows.period": [1906, 1999]}


def the_colorado_under_its_law(surroundings: Surroundings) -> Iterator[str]:
    """The price of the level is raised until long-run falls below it no more often than the rule does."""
    folder, overrides = surroundings.shared("basins/colorado"), _colorado_with_a_critical_level()
    overrides |= {"rules.restrictions.*.binding": True, "water_values": "computed"}
    for price in (0, 2, 10):
        priced = overrides | {"reservoirs.mead.level_prices": {"critical": price}}
        study = compare(folder, ["rule-curve", "long-run"], runs=200, years=25, overrides=priced, jobs=1)
        rule, planner = (each["measures"] for each in study.to_dict()["figures"])
        cost, (low, high) = rule["total_cost"]["mean"], planner["total_cost"]["change_ci95"]
        saving = f"{-planner['total_cost']['change'] / cost:.1%} ({-high / cost:.1%} to {-low / cost:.1%})"
        yield f"at {price}: saves {saving}; a chance of {planner[_MEAD]['mean']:.1%} against {rule[_MEAD]['mean']:.1%}"
        if planner[_MEAD]["mean"] <= rule[_MEAD]["mean"]:
            return


ALL = [backtest_of_new_zealand, backtest_of_the_colorado, the_colorado_under_its_law, backtest_of_brazil]
