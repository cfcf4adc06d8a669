"""A time of day in a column of its own, after the date."""

from dataclasses import replace
from typing import Any

from scenarios.records.cells.dates import LAST_MOMENT, hour_range, stamp, time_of_day
from scenarios.records.cells.grid import Cells
from scenarios.records.cells.months import fold
from scenarios.records.cells.numbers import whole_number
from scenarios.records.timeline.rows import DatedRows
from scenarios.records.timeline.words import HOUR

# By the highest number of a period: those in a day. The day on which clocks go back has a few more.
PERIODS_IN_A_DAY = {24: 24, 25: 24, 48: 48, 50: 48, 96: 96, 100: 96, 288: 288}
_HEADER_ROWS = 5


def with_times(grid: Cells, timeline: DatedRows) -> DatedRows:
    column, rows = max(timeline.columns) + 1, timeline.rows
    above = grid.column(column, range(max(rows[0] - _HEADER_ROWS, 0), rows[0]))
    cells, is_headed = grid.column(column, rows), any(HOUR.fullmatch(fold(str(cell))) for cell in above)
    is_a_clock = time_of_day(cells[0]) is not None and not stamp(cells[0])
    is_numbered = is_headed and whole_number(cells[0]) is not None
    if timeline.month_columns or not (is_a_clock or is_numbered or hour_range(cells[0]) is not None):
        return timeline
    days = [
        (year, month, int(day) + min(time, LAST_MOMENT) * bool(day))
        for (year, month, day), time in zip(timeline.days, _shares_of_the_day(cells), strict=True)
    ]
    is_counted = hour_range(cells[0]) is not None or _periods_in_a_day(cells) is not None
    return replace(timeline, days=days, columns=[*timeline.columns, column], has_numbered_periods=is_counted)


def _periods_in_a_day(cells: list[Any]) -> int | None:
    """Returns None unless the cells number the periods of each day from 1."""
    numbers = {whole_number(cell) or 0 for cell in set(cells)}
    return PERIODS_IN_A_DAY.get(max(numbers)) if min(numbers) == 1 else None


def _shares_of_the_day(cells: list[Any]) -> list[float]:
    """Periods that are numbered from 1 are dated by their start. Other numbers are hours, or written as 1330."""
    numbers = [whole_number(cell) or 0 for cell in cells]
    if periods := _periods_in_a_day(cells):
        return [(number - 1) / periods for number in numbers]
    hours = [number // 100 + number % 100 / 60 if number > 24 else number for number in numbers]
    return [time_of_day(cell) or hour_range(cell) or hour / 24 for cell, hour in zip(cells, hours, strict=True)]
