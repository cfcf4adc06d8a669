"""Security of supply, as power planners state it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import MONTH_NAMES, Array
from scenarios.case.schema.quantities import POWER, factor
from scenarios.case.system.basin import Basin
from scenarios.errors import InputError
from simulator.ledger.security import FIGURES
from simulator.measures.findings import Findings
from simulator.measures.tables import Section
from simulator.measures.wording import NONE, listed, number, percent, with_unit
from simulator.run.security.figures import FIRM_SHARES, firm_unit

_OF_A_BOUND = "A bound's figures are those of its own plan, which may count on more help than there is."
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
        if is_a_chance and not study.no_interval and (not study.basin.varies_within or np.ptp(values) or not mean):
            unseen = 1 - _ALPHA ** (1 / len(values))  # the share of runs that may be short with none of them drawn
            high = max(high, mean + (1 - mean) * unseen)
        return {"mean": mean, "ci95": np.clip([low, high], 0, 1 if is_a_chance else np.inf).tolist()}

    years = study.manifest.scenarios[""].months / 12
    by_month = {name: runs.get(f"months_shed.{month}") for month, name in enumerate(MONTH_NAMES, 1)}

    def yearly(column: str) -> dict[str, Any]:
        """An older study lacks some."""
        return figure(runs[column].to_numpy() / years) if column in runs else {"mean": np.nan, "ci95": [np.nan] * 2}

    def all_three(suffix: str) -> dict[str, Any]:
        return {f"{name}_a_year": yearly(f"{name}_shed_{suffix}") for name in FIGURES}

    whole = {
        "hours_a_year": yearly("hours_shed"),
        "days_a_year": yearly("days_shed"),
        "energy_a_year": yearly("power_shortage"),
    }
    buses = [bus.name for bus in study.case.buses]
    return {
        "chance_in_a_year": figure(runs["years_shed"].to_numpy(), True),
        **whole,
        "chance_by_month": {name: figure(own.to_numpy(), True) for name, own in by_month.items() if own is not None},
        "by_month": {
            name: all_three(f"in.{at}") for at, (name, own) in enumerate(by_month.items(), 1) if own is not None
        },
        "by_bus": {name: all_three(f"at.{name}") if len(buses) > 1 else whole for name in buses},
        "not_seen": not_seen(study.basin),
    }


def not_seen(basin: Basin) -> list[str]:
    """Says what makes the figures too low."""
    case, notes = basin.case, []
    has_load = basin.peak_bus_demand.reshape(-1, len(basin.hours)).any(axis=1)
    names = [*(f"the load of {bus.name}" for bus in case.buses), *(each.name for each in case.renewables)]
    counts = zip(names, [*has_load, *[True] * len(case.renewables)], basin.within.by_hours, strict=True)
    if lacking := [name for name, is_used, has_hours in counts if is_used and not has_hours]:
        notes.append(f"These figures are too low, as the case has no hours for {listed(lacking)}.")
    corridors = {frozenset((line.from_, line.to)) for line in case.lines}
    if basin.varies_within and len(corridors) >= len({bus for each in corridors for bus in each}) > 0:
        notes.append("The lines form loops, so buses are taken to help one another somewhat more than they can.")
    return notes


def security_sections(study: Findings, in_full: bool) -> Iterator[Section]:
    found = [each for label in study.policies if (each := security_of(study, label))]
    if len(found) < len(study.policies):
        return
    titles = {
        "hours_a_year": "Hours with load shed, per year (LOLE)",
        "days_a_year": "Days whose peak is not met, per year",
        "energy_a_year": with_unit("Energy unserved, per year", study.case.units.energy),
    }
    rows = [["Chance of shedding load in a year", *(_cell(each["chance_in_a_year"], percent) for each in found)]]
    for key, title in titles.items():
        rows.append([title, *(_cell(each[key], _three_digits) for each in found)])
        for part, word in (("by_bus", "at"), ("by_month", "in")) if in_full else ():
            for name in found[0][part] if len(found[0][part]) > 1 else ():
                if any(each[part][name][key]["mean"] > 0 for each in found):
                    rows.append([f"  {word} {name}", *(_cell(each[part][name][key], _three_digits) for each in found)])
    highest = {
        name: max(each["chance_by_month"][name]["mean"] for each in found) for name in found[0]["chance_by_month"]
    }
    likeliest = sorted(filter(highest.get, highest), key=lambda name: -highest[name])[:_MONTHS_IN_BRIEF]
    months = [name for name in highest if (in_full and likeliest) or name in likeliest]
    rows[1:1] = [
        [f"  in {name}", *(_cell(each["chance_by_month"][name], percent) for each in found)] for name in months
    ]
    yield Section(
        "Security of supply" + ", with 95% intervals" * (not study.no_interval),
        ["", *study.policies],
        rows,
        found[0]["not_seen"] + [_OF_A_BOUND] * bool(study.bounds and study.basin.varies_within),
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
    return show(mean) + f" ({show(low)} to {show(high)})" * (show(high) != show(low))


def firm_capacity(basin: Basin, before: pd.DataFrame, after: pd.DataFrame) -> float:
    """Returns the perfect unit that changes the energy unserved as a variant does, in MW or in energy a month.

    For a variant that sheds more, it is minus the unit that would make up for it.
    """
    spared = before["power_shortage"].mean() - after["power_shortage"].mean()
    runs, columns = before if spared >= 0 else after, [f"firm_spares.{share:.4g}" for share in FIRM_SHARES]
    if columns[0] not in runs:
        return np.nan
    spares = np.maximum.accumulate(runs[columns].mean().to_numpy())
    reached = int(np.searchsorted(spares, abs(spared) * (1 - 1e-9)))
    if not 0 < reached < len(spares):
        return np.nan if reached else 0.0
    # Beyond the last unit that falls short, the curve goes on as it came, if that leads there sooner.
    last = slice(max(reached - 2, 0), reached + 1)
    slopes = np.diff(spares[last]) / np.diff(FIRM_SHARES[last])
    slope = slopes.max() if spares[reached] == spares[-1] else slopes[-1]
    share = FIRM_SHARES[reached - 1] + (abs(spared) - spares[reached - 1]) / slope
    return float(np.sign(spared) * share * firm_unit(basin) * firm_capacity_unit(basin)[1])


def firm_capacity_unit(basin: Basin) -> tuple[str, float]:
    """Returns its name, and how many of it a unit of energy a day is."""
    try:
        return "MW", 31 / float(np.ravel(factor("MW", POWER, dict(basin.units)))[0])
    except InputError:
        return f"{basin.units.energy} a month".strip(), 365 / 12
