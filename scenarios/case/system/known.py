"""A case as it was known in some months. Months are counted from January of the year 0."""

from datetime import date

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.case.schema import Case, Forecast, Inflows, Series
from scenarios.case.schema.exogenous import Profile
from scenarios.case.schema.years import serial
from scenarios.case.system.past_forecasts import skills_of
from scenarios.errors import InputError

_FEWEST_MONTHS = 24  # of a series, to fit it


def known_in(case: Case, months: range) -> Case:
    """Cuts the record, the series and the past forecasts down to these months, and fills gaps from them alone.

    Past forecasts that are too few to be judged have no skill.
    """
    series = {name: _series_in(name, each, months) for name, each in case.series.items()}
    profiles = {
        key: _profile_in(each, months) if key.startswith("series.") else each for key, each in case.profiles.items()
    }
    case = _record_in(case, months).model_copy(update={"series": series, "profiles": profiles})
    return case.model_copy(update={"forecasts": [_forecast_in(each, case, months) for each in case.forecasts]})


def as_believed(case: Case, table: Inflows | None) -> Case:
    """Returns what planners know whose belief has a `period`. A series that lies outside it is known whole."""
    if not (table and table.period and case.record and case.record.volumes):
        return case
    months = range(12 * table.period[0], 12 * table.period[1] + 12)
    outside = {name: each for name, each in case.series.items() if each.values and not _is_enough(_part(each, months))}
    cut = known_in(
        case.model_copy(update={"series": {k: v for k, v in case.series.items() if k not in outside}}), months
    )
    return cut.model_copy(update={"series": case.series | cut.series, "profiles": case.profiles})


def with_gaps_filled_from_the_past(case: Case) -> Case:
    """Gives each filled gap the mean of the same month in the years before it, or no value if there is none."""
    assert case.record and case.record.volumes
    volumes = dict(case.record.volumes)
    for name, gaps in (case.record.filled or {}).items():
        values = _with_gaps(volumes[name], gaps)
        volumes[name] = [_mean(values[at % 12 : at : 12]) if at in gaps else x for at, x in enumerate(volumes[name])]
    return case.model_copy(update={"record": case.record.model_copy(update={"volumes": volumes, "filled": None})})


def _with_gaps(volumes: list[float | None], gaps: list[int]) -> Array:
    return np.where(np.isin(np.arange(len(volumes)), gaps), np.nan, np.array(volumes, float))


def _mean(values: Array) -> float | None:
    return None if np.isnan(values).all() else float(np.nanmean(values))


def _rows(first: int, months: range) -> slice:
    return slice(max(months.start - first, 0), max(months.stop - first, 0))


def _record_in(case: Case, months: range) -> Case:
    record, grid = case.record, case.time_grid
    assert record and record.volumes and record.first_month
    rows, volumes = _rows(first := serial(record.first_month), months), {}
    for name, own in record.volumes.items():
        gaps = (record.filled or {}).get(name, [])
        values, is_filled = _with_gaps(own, gaps)[rows], np.isin(np.arange(len(own)), gaps)[rows]
        volumes[name] = [_mean(values[at % 12 :: 12]) if is_filled[at] else x for at, x in enumerate(own[rows])]
    own_parts = slice(*(len(grid.real_part_days(first, at)) - 1 for at in (rows.start, rows.stop)))
    parts = record.parts and {name: own[own_parts] for name, own in record.parts.items()}
    cut = {"first_month": month_label(first + rows.start), "volumes": volumes, "parts": parts, "filled": None}
    return case.model_copy(update={"record": record.model_copy(update=cut)})


def _part(series: Series, months: range) -> list[float | None]:
    return (series.values or [])[_rows(serial(str(series.first_month)), months)]


def _is_enough(values: list[float | None]) -> bool:
    is_known = [value is not None for value in values]
    return sum(is_known) >= _FEWEST_MONTHS and all(any(is_known[month::12]) for month in range(12))


def _series_in(name: str, series: Series, months: range) -> Series:
    if not series.values:
        return series
    if not _is_enough(values := _part(series, months)):
        needed = f"{_FEWEST_MONTHS} months before {month_label(months.stop)}, with each month of the year"
        raise InputError(f"the series '{name}' needs {needed}.")
    first = max(serial(str(series.first_month)), months.start)
    return series.model_copy(update={"values": values, "first_month": month_label(first)})


def _profile_in(profile: Profile, months: range) -> Profile:
    days = (date(months.stop // 12, months.stop % 12 + 1, 1) - date.fromisoformat(profile.first_day)).days
    return profile.model_copy(update={"values": profile.values[: max(days, 0) * profile.per_day]})


def _forecast_in(forecast: Forecast, case: Case, months: range) -> Forecast:
    if not forecast.past:
        return forecast
    cut = forecast.model_copy(update={"past": {day: x for day, x in forecast.past.items() if serial(day) in months}})
    try:
        return cut if cut.past and len(skills_of(cut, case)) else cut.model_copy(update={"skill": 0.0})
    except InputError:
        return cut.model_copy(update={"skill": 0.0, "past": {}})
