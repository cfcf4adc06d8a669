"""Yearly limits on water, fuel or carbon."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.draft import Draft
from scenarios.case.elements.kind import ElementKind, Whole
from scenarios.case.elements.year import Year
from scenarios.case.schema.values import is_by_block
from scenarios.case.schema.years import values_at, values_in
from scenarios.time_grid import Span, Spread
from scenarios.validation import Remark


def _check(quota: Draft, case: Draft) -> None:
    if quota.get("unit") and (quota.get("cities") or quota.get("canals") or not quota.has("thermals")):
        quota.report("unit", "is for a quota of thermal units alone. One that covers water is in units.water.")
    if quota.get("reservoirs") and any(map(quota.get, ("cities", "canals", "thermals"))):
        quota.report("reservoirs", "a quota of releases covers nothing else. Give the other users one of their own.")
    if quota.get("minimum"):
        if not quota.get("reservoirs") or quota.has("carry_over"):
            quota.report("minimum", "is for a quota of reservoirs' releases, without carry_over. Remove it.")
        elif (limit := quota.monthly("limit")) is not None and not quota.get(
            "minimum"
        ) <= limit.min() <= limit.max() < 1e15:
            quota.report(
                "minimum", "needs a limit that is no lower, and is a number. Give the most that a year could release."
            )
    start_month = case.get("start_month", 1)
    starts, used, limit = quota.get("year_starts", 1), quota.get("used"), quota.monthly("limit")
    if None not in (starts, start_month) and starts != start_month:
        quota.require("used", f"The run starts in month {start_month}, inside the quota year, so give it.")
    if used is not None and limit is not None and used > (most := limit[:12].max() + (quota.get("carried") or 0)):
        quota.report("used", f"{used:g} is above the limit ({most:g}). Lower it, or raise the limit.")


def _limits(year: Year) -> dict[str, Array]:
    """A quota's year has the limit of its first month."""
    limits, must_run, before = np.zeros((3, year.count, len(year.case.quotas)))
    grid, steps = year.case.time_grid, year.span.steps
    for at, quota in enumerate(year.case.quotas):
        since_its_start = (steps + 1 - grid.first_in(quota.year_starts)) % year.count
        firsts = steps - since_its_start
        first_months = 12 * (firsts // year.count) + quota.year_starts - 1
        limits[:, at] = values_at(quota.limit, np.maximum(first_months, year.start), year.start_year)
        its_years, its_year = (
            grid.span(int(firsts[0]), 2 * year.count),
            (firsts - firsts[0])[:, None] + range(year.count),
        )
        for unit in (unit for unit in year.case.thermals if unit.min and unit.name in quota.thermals):
            least, most = (_over_all_blocks(value, its_years, year.start_year) for value in (unit.min, unit.max))
            use = quota.thermals[unit.name] * np.minimum(least, most)[its_year]
            must_run[:, at] += use.sum(axis=1)
            before[:, at] += (use * (np.arange(year.count) < since_its_start[:, None])).sum(axis=1)
    return {"quota_limit": limits, "quota_must_run": must_run, "quota_must_run_before": before}


def _over_all_blocks(value: Any, span: Span, start_year: int) -> Array:
    parts = value.values() if is_by_block(value) else [value]
    return np.asarray(sum(values_in(part, span, start_year, Spread.AMOUNT) for part in parts))


def _doubts(whole: Whole) -> Iterator[Remark]:
    for at, quota in enumerate(whole.case.quotas):
        for month in [month for month in whole.months if np.any(month.quota_must_run)]:
            if (needed := np.take(month.quota_must_run, at)) > month.quota_limit[at]:
                yield (
                    f"quotas.{quota.name}.limit",
                    f"is less than the {needed:.6g} that its units' `min` uses in a year.",
                )
                break


def _idle(whole: Whole) -> Iterator[Remark]:
    for quota in whole.case.quotas:
        if not (quota.thermals or quota.canals or quota.reservoirs or any(map(quota.covers, whole.river.cities))):
            yield f"quotas.{quota.name}.limit", "the quota covers no city"
        if quota.carry_over and not (quota.carry_over.share and quota.carry_over.cap):
            yield f"quotas.{quota.name}.carry_over", "its share or its cap is 0"
        if quota.used and quota.year_starts == whole.case.start_month:
            yield f"quotas.{quota.name}.used", "the run starts with the quota's year, when its use returns to 0"


KIND = ElementKind(
    table="quotas", noun="quota", most=200, check=_check, computed_limits=_limits, idle=_idle, doubts=_doubts
)
