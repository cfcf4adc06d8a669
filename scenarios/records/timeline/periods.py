"""A year beside the number of a week or of a ten-day period."""

from collections.abc import Callable
from datetime import date, timedelta
from typing import Any

from scenarios.records.cells.dates import Day, checked, third_of_month
from scenarios.records.cells.grid import Cells
from scenarios.records.cells.headers import header_candidates
from scenarios.records.cells.months import month_of
from scenarios.records.cells.numbers import whole_number
from scenarios.records.cells.reading import Reading
from scenarios.records.timeline.rows import DatedRows, data_rows
from scenarios.records.timeline.words import DATE, DAY, MONTH, TEN_DAYS, WEEK, YEAR, first_match


def numbered_periods(grid: Cells, reading: Reading) -> DatedRows | None:
    """A year beside the number of a week, or of a ten-day period within the year or its month."""
    for top, words in header_candidates(grid):
        year, month, week, third = (first_match(pattern, words) for pattern in (YEAR, MONTH, WEEK, TEN_DAYS))
        if (
            year is None
            or first_match(DAY, words) is not None
            or (period := third if week is None else week) is None
            or any(DATE.search(word) and not TEN_DAYS.fullmatch(word) for word in words)
        ):
            continue
        columns = [year, period] if month is None else [year, period, month]
        found = data_rows(grid, columns, _period_reader(), top + 1)
        if week is not None:
            days = _weeks(grid, found, iso="iso" in words[week])
        elif month is not None and all(third_of_month(cell) for _, cell, _ in found.values()):
            days = [(number, month_of(name) or 0, third_of_month(cell) or 0) for number, cell, name in found.values()]
        else:
            thirds = [(number, divmod((whole_number(cell) or 0) - 1, 3)) for number, cell, _ in found.values()]
            days = [(number, months + 1, 10 * part + 1) for number, (months, part) in thirds]
        return DatedRows(list(found), [checked(grid, row, day) for row, day in zip(found, days, strict=True)], columns)
    return None


def _period_reader() -> Callable[..., Any]:
    """A year or a month is often written only beside its first period."""
    last: list[Any] = [None, None]

    def read(year: Any, period: Any, month: Any = "") -> tuple[int, Any, Any] | None:
        number = last[0] if year == "" else whole_number(year)
        if number is None or not (whole_number(period) or third_of_month(period)):
            return None
        last[:] = number, last[1] if month == "" else month
        return number, period, last[1]

    return read


def _weeks(grid: Cells, found: dict[int, Any], iso: bool) -> list[Day]:
    """Counted from 1 January, unless the years with a 53rd week are those of the ISO calendar."""
    weeks = [(year, whole_number(cell) or 0) for year, cell, _ in found.values()]
    for row, (year, week) in zip(found, weeks, strict=True):
        if not (1 <= week <= 53 and 1 <= year < 9999):
            raise grid.error(row, f"year {year} has no week {week}. Number the weeks from 1 to 52 or 53.")
    long_years = {year for year, week in weeks if week == 53}
    iso_long = {year for year, week in weeks if week == 52 and date(year, 12, 28).isocalendar().week == 53}
    iso = iso or (bool(long_years) and long_years == iso_long)
    grid.numbered_weeks = not iso
    grid.notes.append(
        "the weeks were taken as those of the ISO calendar" if iso else "the weeks were counted from 1 January"
    )
    firsts = (
        (date.fromisocalendar(year, 1, 1) if iso else date(year, 1, 1)) + timedelta(weeks=week - 1)
        for year, week in weeks
    )
    return [(first.year, first.month, first.day) for first in firsts]
