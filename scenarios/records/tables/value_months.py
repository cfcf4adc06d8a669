"""A column of a table of values as a case takes it: one number, a list for the year, or either by date."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.records.gauges.record import describe_gaps
from scenarios.records.gauges.sites import Site
from scenarios.records.gauges.to_months import Daily, to_months
from scenarios.records.tables.values import ValueTable
from scenarios.time_grid import TimeGrid, first_days

_SKIPPED_BY_CLOCKS = 4  # readings in a year: those of the hour that does not exist in spring


class DatedMonths(NamedTuple):
    """The monthly values of a dated column. Each value holds until the next."""

    months: Array  # since January of the year 0
    means: Array
    sums: Array
    frequency: str
    warnings: list[str]
    daily: Daily | None = None  # of a column that is finer than months

    @property
    def has_every_month(self) -> bool:
        return len(self.months) == int(np.ptp(self.months)) + 1


def readings(table: ValueTable, column: Site) -> Array:
    has_hours = any(day % 1 for *_, day in column.days[:3])
    years = 1 + column.days[-1][0] - column.days[0][0]
    return table.numbers(column, gaps_allowed=_SKIPPED_BY_CLOCKS * abs(years) * has_hours)


def by_months(table: ValueTable, column: Site) -> DatedMonths:
    grid, name, values = replace(table.grid, notes=[]), column.names[0], readings(table, column)
    months = np.array([12 * year + month - 1 for year, month, _ in column.days])
    if len(np.unique(months)) == len(months):
        order = np.argsort(months)
        found = DatedMonths(months[order], values[order], values[order], "monthly", [])
        # A few dates are steps. Among many months, one that lacks is a slip.
        if found.has_every_month or len(months) <= np.ptp(months) / 2 + 1:
            return found
    frequency, months, means, sums, daily = to_months(grid, column, name, values, table.reading)
    span = np.arange(months[0], months[-1] + 1)
    is_whole = np.isin(span, months[~np.isnan(means)])
    inner = np.flatnonzero(is_whole)
    if len(inner) < 12 or not is_whole[inner[0] : inner[-1]].all():
        start = inner[0] if len(inner) >= 12 else 0
        gap = month_label(span[start] + int(np.append(is_whole[start:], False).argmin()))
        raise grid.error(None, f"'{name}' has no value for all of {gap}. Fill it in.")
    left_out = describe_gaps(int(span[0]), ~is_whole, fate="") if not is_whole.all() else ""
    warnings = [str(grid.error(None, f"'{name}' covers only a part of {left_out}, which was left out."))] * bool(
        left_out
    )
    known = ~np.isnan(means)
    return DatedMonths(months[known], means[known], sums[known], frequency, warnings, daily)


def edges_of_steps(months: DatedMonths, grid: TimeGrid) -> Array:
    """Returns the first day of each step in the months' years, and the day after the last, counted from 1970."""
    first, years = int(months.months[0]) // 12, 1 + int(months.months[-1] // 12 - months.months[0] // 12)
    is_a_start = np.append(np.tile(np.diff(grid.part_period, prepend=-1) > 0, years), True)
    return np.asarray(grid.real_part_days(12 * first, 12 * years)[is_a_start])


def covers(months: DatedMonths, edges: Array) -> Array:
    """Tells which steps the column's whole months cover."""
    first, stop = first_days(months.months[[0, -1]] + [0, 1])
    return np.asarray((edges[:-1] >= first) & (edges[1:] <= stop))


def by_steps(months: DatedMonths, grid: TimeGrid, adds_up: bool) -> Array:
    """Returns each step's sum or mean in those years. Days beyond the column's months come from its nearest year."""
    assert months.daily
    edges, (first, stop) = edges_of_steps(months, grid), first_days(months.months[[0, -1]] + [0, 1])
    days = np.arange(edges[0], edges[-1])
    days += 365 * (days < first) - 365 * (days >= stop)
    values = months.daily.between(first, stop)[int(adds_up)].take(days - first, mode="clip")
    return np.asarray(np.add.reduceat(values, edges[:-1] - edges[0]) / (1 if adds_up else np.diff(edges)))


def as_a_value(table: ValueTable, months: DatedMonths, values: Array, run_starts: int | None) -> Any:
    """Twelve months hold for every year, unless the run starts before them. After the last, its year repeats.

    `values` has one for each of the months, or a row of steps for each of their years.
    """
    first, lead = int(months.months[0]), int(months.months[0]) % 12
    is_for_every_year = len(months.months) == 12 and (table.is_undated or run_starts is None or first <= run_starts)
    if values.ndim == 2:
        dates = [month_label(first), *(str(first // 12 + at) for at in range(1, len(values)))]
        return values[0].tolist() if is_for_every_year else dict(zip(dates, values.tolist(), strict=True))
    if not months.has_every_month or len(values) < 12:
        if len(values) > 2 and months.has_every_month:
            raise table.grid.error(None, f"has no value for {month_label(first + len(values))}. Give at least a year.")
        return dict(zip(map(month_label, months.months.tolist()), values.tolist(), strict=True))
    if is_for_every_year:
        return np.roll(values, lead).tolist()
    years = np.concatenate([values[12 - lead : 12], values, values[-12:][: -(lead + len(values)) % 12]]).reshape(-1, 12)
    dates = [month_label(first), *(str(first // 12 + at) for at in range(1, len(years)))]
    return dict(zip(dates, years.tolist(), strict=True))


def undated_value(table: ValueTable, column: Site) -> Any:
    """Returns the twelve values of a table by month of the year."""
    return table.numbers(column)[np.argsort([month for _, month, _ in column.days])].tolist()
