"""Yearly limits on water, fuel or carbon."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Array
from scenarios.case import conversion as of
from scenarios.case.draft import Draft
from scenarios.case.elements.kind import ElementKind, Remark, Whole
from scenarios.case.elements.year import Year
from scenarios.case.years import values_at


def _check(quota: Draft, case: Draft) -> None:
    quota.refer("cities", "city", quota.names_in("cities"), case.element_names("cities"))
    quota.refer("canals", "canal", quota.names_in("canals"), case.element_names("canals"))
    quota.refer("thermals", "thermal unit", quota.names_in("thermals"), case.element_names("thermals"))
    for unit in case.tables("thermals"):
        if unit.get("name") in quota.names_in("thermals") and np.any(unit.monthly("min", 0)):
            remedy = "Enter what it must run as a unit of its own outside the quota, and lower the limit by that use"
            quota.report("thermals", f"'{unit.get('name')}' has a min, which a spent quota could not keep. {remedy}.")
    start_month = case.get("start_month", 1)
    starts, used, limit = quota.get("year_starts", 1), quota.get("used"), quota.monthly("limit")
    if None not in (starts, start_month) and starts != start_month:
        quota.require("used", f"The run starts in month {start_month}, inside the quota year, so give it.")
    if used is not None and limit is not None and used > (most := limit[:12].max() + (quota.get("carried") or 0)):
        quota.report("used", f"{used:g} is above the limit ({most:g}). Lower it, or raise the limit.")


def _limits(year: Year) -> dict[str, Array]:
    """A quota's year has the limit of its first month."""
    limits = []
    for quota in year.case.quotas:
        first_months = year.months - (year.months + 1 - quota.year_starts) % 12
        limits.append(values_at(quota.limit, np.maximum(first_months, year.start), year.start_year))
    return {"quota_limit": np.array(limits).reshape(-1, 12).T}


def _idle(whole: Whole) -> Iterator[Remark]:
    for quota in whole.case.quotas:
        if not (quota.thermals or quota.canals or any(map(quota.covers, whole.river.cities))):
            yield f"quotas.{quota.name}.limit", "the quota covers no city"
        if quota.carry_over and not (quota.carry_over.share and quota.carry_over.cap):
            yield f"quotas.{quota.name}.carry_over", "its share or its cap is 0"
        if quota.used and quota.year_starts == whole.case.start_month:
            yield f"quotas.{quota.name}.used", "the run starts with the quota's year, when its use returns to 0"


KIND = ElementKind(
    table="quotas",
    noun="quota",
    most=200,
    measures={"limit": of.YEARLY_VOLUME, "used": of.VOLUME, "carried": of.VOLUME, "carry_over": {"cap": of.VOLUME}},
    check=_check,
    limits=_limits,
    changeable={"limit": "quota_limit"},
    idle=_idle,
)
