"""Security of supply, as power planners state it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from scenarios.arrays import MONTH_NAMES, Array
from simulator.measures.findings import Findings
from simulator.measures.tables import Section
from simulator.measures.wording import NONE, number, percent, with_unit

_UNSEEN = ". It does not see peak hours or short outages"
_MONTHS_IN_BRIEF = 3
_ALPHA = 0.05


def security_of(study: Findings, label: str) -> dict[str, Any] | None:
    """Each figure has its `mean` and its `ci95`. Runs are the samples, as a run's years are not independent."""
    runs = study.runs_in("")[label]
    if "years_shed" not in runs or not study.basin.peak_bus_demand.any():
        return None

    def figure(values: Array, is_a_chance: bool = False) -> dict[str, Any]:
        mean, margin = values.mean(), study.margin(values)
        low, high = mean - margin, mean + margin
        if is_a_chance and not study.no_interval:
            unseen = 1 - _ALPHA ** (1 / len(values))  # the share of runs that may be short with none of them drawn
            high = max(high, mean + (1 - mean) * unseen)
        return {"mean": mean, "ci95": np.clip([low, high], 0, 1 if is_a_chance else np.inf).tolist()}

    years = study.manifest.scenarios[""].months / 12
    by_month = {name: runs.get(f"months_shed.{month}") for month, name in enumerate(MONTH_NAMES, 1)}
    return {
        "chance_in_a_year": figure(runs["years_shed"].to_numpy(), True),
        "hours_a_year": figure(runs["hours_shed"].to_numpy() / years),
        "energy_a_year": figure(runs["power_shortage"].to_numpy() / years),
        "chance_by_month": {name: figure(own.to_numpy(), True) for name, own in by_month.items() if own is not None},
    }


def security_sections(study: Findings, in_full: bool) -> Iterator[Section]:
    found = [each for label in study.policies if (each := security_of(study, label))]
    if len(found) < len(study.policies):
        return
    rows = [
        [title, *(_cell(each[key], show) for each in found)]
        for key, title, show in (
            ("chance_in_a_year", "Chance of shedding load in a year", percent),
            ("hours_a_year", "Hours with load shed, per year", _three_digits),
            ("energy_a_year", with_unit("Energy unserved, per year", study.case.units.energy), _three_digits),
        )
    ]
    highest = {
        name: max(each["chance_by_month"][name]["mean"] for each in found) for name in found[0]["chance_by_month"]
    }
    likeliest = sorted(filter(highest.get, highest), key=lambda name: -highest[name])[:_MONTHS_IN_BRIEF]
    months = [name for name in highest if (in_full and likeliest) or name in likeliest]
    rows[1:1] = [
        [f"  in {name}", *(_cell(each["chance_by_month"][name], percent) for each in found)] for name in months
    ]
    yield Section(
        "Security of supply" + ", with 95% intervals" * (not study.no_interval) + _UNSEEN,
        ["", *study.policies],
        rows,
        first=not study.case.cities,
    )


def _three_digits(value: float) -> str:
    return number(value, 3)


def _cell(figure: dict[str, Any], show: Callable[[float], str]) -> str:
    mean, (low, high) = figure["mean"], figure["ci95"]
    if np.isnan(mean):
        return NONE
    if not mean and high > 0:
        return f"below {show(high)}"
    return show(mean) + f" ({show(low)} to {show(high)})" * bool(high > low)
