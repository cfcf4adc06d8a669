"""A column of a table of values as a case takes it: one number, twelve, or either by date."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.records.gauges.record import describe_gaps
from scenarios.records.gauges.sites import Site
from scenarios.records.gauges.to_months import to_months
from scenarios.records.tables.values import ValueTable

_SKIPPED_BY_CLOCKS = 4  # readings in a year: those of the hour that does not exist in spring


class DatedMonths(NamedTuple):
    """The monthly values of a dated column. Each value holds until the next."""

    months: Array  # since January of the year 0
    means: Array
    sums: Array
    frequency: str
    warnings: list[str]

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
    frequency, months, means, sums = to_months(grid, column, name, values, table.reading)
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
    return DatedMonths(months[known], means[known], sums[known], frequency, warnings)


def as_a_value(table: ValueTable, months: DatedMonths, values: Array, run_starts: int | None) -> Any:
    """Twelve months hold for every year, unless the run starts before them. After the last, its year repeats."""
    first, lead = int(months.months[0]), int(months.months[0]) % 12
    if not months.has_every_month or len(values) < 12:
        if len(values) > 2 and months.has_every_month:
            raise table.grid.error(None, f"has no value for {month_label(first + len(values))}. Give at least a year.")
        return dict(zip(map(month_label, months.months.tolist()), values.tolist(), strict=True))
    if len(values) == 12 and (table.is_undated or run_starts is None or first <= run_starts):
        return np.roll(values, lead).tolist()
    years = np.concatenate([values[12 - lead : 12], values, values[-12:][: -(lead + len(values)) % 12]]).reshape(-1, 12)
    dates = [month_label(first), *(str(first // 12 + at) for at in range(1, len(years)))]
    return dict(zip(dates, years.tolist(), strict=True))


def undated_value(table: ValueTable, column: Site) -> Any:
    """Returns the twelve values of a table by month of the year."""
    return table.numbers(column)[np.argsort([month for _, month, _ in column.days])].tolist()
