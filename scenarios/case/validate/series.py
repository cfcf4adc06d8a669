"""Checks of series and outages that span several keys, and the warning about a history that planners get to know."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scenarios.arrays import MONTH_NAMES, Array
from scenarios.case.draft import Draft
from scenarios.case.elements import KINDS
from scenarios.case.schema import Case
from scenarios.case.schema.values import LARGEST_NUMBER
from scenarios.case.schema.years import changing_values, dates_in, serial, values_at
from scenarios.case.system.basin import Basin
from scenarios.validation import Problems, Remark

_FEWEST_YEARS = 3
_IRREGULAR = 0.02  # of its mean: what a value strays from its seasons times its years, if it is a history


def check_series(case: Draft) -> None:
    for name in case.names_in("series"):
        own = case.table("series").table(name)
        if name in case.element_names("reservoirs"):
            case.report("series", f"'{name}' is a reservoir's name too. Give the series another.")
        if own.get("values"):
            _check_values(own)
        for model in case.inflow_models():
            seasons = model.tables("seasons")
            lacking = [season for season in seasons if name not in season.names_in("series")]
            if lacking and len(lacking) < len(seasons):
                lacking[0].report("series", f"has no '{name}', as other seasons do. Give its levels in each.")
            elif (lacking or not seasons) and not own.has("values") and not case.problems.touches(*own.place):
                model.report("seasons", f"cannot draw the series '{name}'. Give its levels, or [series.{name}] a file.")


def _check_values(series: Draft) -> None:
    series.require("first_month", "Say when the values start, as YYYY-MM.")
    if series.has("file"):
        series.report("file", "values is given too. Keep one of the two.")
    if first := series.get("first_month"):
        known = np.flatnonzero([value is not None for value in series.get("values")])
        counts = np.bincount((serial(first) + known) % 12, minlength=12)
        if counts.min() < _FEWEST_YEARS:
            found = (
                f"has {MONTH_NAMES[counts.argmin()]} {counts.min()} times, and needs each month {_FEWEST_YEARS} times"
            )
            series.problems.add(series.place, f"{found}. Give a longer record, or use its twelve means as the value.")


def check_exogenous(case: Case, basin: Basin, problems: Problems) -> None:
    """No amount may turn negative, tiers must rise at any demand, and what fails must have a size."""
    exogenous, limits = basin.exogenous, basin.limits_at(0)
    for name, lowest in zip(exogenous.series, exogenous.lowest.T, strict=False):
        if problem := exogenous.out_of_range(name, lowest):
            problems.add(("series", name), problem)
    for most in (each.extremes[-1] for each in basin.known_months if "bus_demand" in each.links):
        (linear, quadratic), depth = most.tier_cost, most.bus_demand[basin.tier_bus] * basin.tier_share
        falls = ((linear + 2 * quadratic * depth)[:-1] > linear[1:] * (1 + 1e-9)) & (np.diff(basin.tier_bus) == 0)
        for at in (basin.tier_bus[:-1][falls] // len(basin.hours)).tolist():
            if not problems.touches("buses", at):
                cheaper = "at its highest demand a tier starts cheaper than the one before it ends"
                problems.add(("buses", at, "shortage_tiers"), f"{cheaper}. Order the tiers by rising cost.")
    sizes = {"thermals": limits.thermal_max, "lines": limits.line_max}
    sizes = {table: size.reshape(-1, len(basin.hours)).max(axis=1) for table, size in sizes.items()}
    sizes["reservoirs"] = np.minimum(limits.turbine_max, limits.capacity)
    for table, size in sizes.items():
        for at, item in enumerate(getattr(case, table)):
            has_no_plant = table == "reservoirs" and not (item.turbine_max or item.capacity or item.turbine_curve)
            if item.outage and (size[at] >= LARGEST_NUMBER or has_no_plant):
                problems.add((table, at, "outage"), "needs a unit of some size. Give its most output or flow.")


def known_histories(case: Case) -> Iterator[Remark]:
    for table, kind in KINDS.items():
        keys = {key.partition(".")[0] for key in kind.follows_series}
        for item in getattr(case, table) if keys else ():
            for place, value in changing_values(item.model_dump(include=keys), (table, item.name)):
                if _is_irregular(value):
                    known = "looks like a history, and planners are taken to know all of it in advance"
                    remedy = 'If they cannot, make it { series = "NAME" }, with the table under [series.NAME]'
                    yield (
                        ".".join(map(str, place)),
                        f"{known}. That flatters them, and every run meets the same. {remedy}.",
                    )


def _is_irregular(value: dict[str, Any]) -> bool:
    """A plan moves by seasons and by years. Weather and prices move month by month."""
    dates = dates_in(value)
    if not dates or (years := (max(dates) - min(dates)) // 12 + 1) < _FEWEST_YEARS or len(dates) < _FEWEST_YEARS:
        return False
    table: Array = values_at(value, min(dates) + np.arange(12 * min(years, 200)), min(dates) // 12).reshape(-1, 12)
    if table.max() >= LARGEST_NUMBER or np.mean(table[1:] != table[:-1]) < 0.5:
        return False
    strengths = np.linalg.svd(table, compute_uv=False)
    steps = np.diff(table, 2, axis=0)  # which steady growth leaves near zero
    is_rough = np.abs(steps).mean() > _IRREGULAR * np.abs(table).mean()
    return bool(is_rough and np.linalg.norm(strengths[1:]) > _IRREGULAR * strengths[0])
