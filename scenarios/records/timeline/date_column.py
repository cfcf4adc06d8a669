"""A column of dates, which may be a spreadsheet's numbers of days, and a column with the time of day beside it."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

from scenarios.records.cells.dates import LAST_MOMENT, hour_range, resolve, stamp, time_of_day
from scenarios.records.cells.grid import Cells
from scenarios.records.cells.months import fold
from scenarios.records.cells.numbers import is_number, whole_number
from scenarios.records.cells.reading import Reading
from scenarios.records.timeline.rows import MOST_NUMBERED_HEADERS, DatedRows, data_rows, sampled_rows, width_of
from scenarios.records.timeline.words import DATE, HOUR

_COUNTER = re.compile(r"#|n|no|nr|n°|num|number|id|idx|index|row|rank|sample|step|obs")
# By the highest number of a period: those in a day. The day on which clocks go back has a few more.
PERIODS_IN_A_DAY = {24: 24, 25: 24, 48: 48, 50: 48, 96: 96, 100: 96, 288: 288}
_HEADER_ROWS = 5


def date_column(grid: Cells, reading: Reading) -> DatedRows | None:
    sample, scores = sampled_rows(grid), []
    for column in range(width_of(grid)):
        heads = grid.column(column, range(min(len(grid.rows), 50)))
        headed = any(isinstance(cell, str) and DATE.search(fold(cell)) for cell in heads)
        cells = [cell for cell in grid.column(column, sample) if re.search(r"\d", str(cell))]
        serials = (headed or (column == 0 and _counts_days(grid))) and _could_be_day_numbers(grid, column, heads)
        stamps = filter(None, (stamp(cell, grid.first_day if serials else None) for cell in cells))
        real = [each for each in stamps if each.either_order or 1 <= each.month <= 12]
        figures = sum(map(is_number, cells)) > len(cells) / 2
        if len(real) > len(cells) * (0.9 if figures else 0.4) and (len(set(real)) > 1 or len(cells) == 1):
            scores.append((headed, not figures, len(real) > len(sample) / 2, -column, serials))
    if not scores:
        return None
    *_, column, serials = max(scores)
    found = data_rows(grid, [-column], lambda cell: stamp(cell, grid.first_day if serials else None))
    if serials and any(366 < (whole_number(cell) or 0) < 80_000 for cell in grid.column(-column, list(found)[:1])):
        grid.notes.append(
            "the dates are numbers, and were read as a spreadsheet's count of days from "
            f"{1904 if grid.first_day else 1900}"
        )
    return DatedRows(list(found), resolve(grid, list(found.values()), list(found), reading), [-column])


def _could_be_day_numbers(grid: Cells, column: int, heads: list[Any]) -> bool:
    """Spreadsheets count days from 1900. Neither years nor the rows' own numbers may pass for that."""
    cells = grid.column(column, range(len(grid.rows)))
    numbers = [number for cell in cells if (number := whole_number(str(cell).partition(".")[0])) is not None]
    counts_rows = sum(number <= 366 for number in numbers) > MOST_NUMBERED_HEADERS
    return max(numbers, default=0) > 3000 and not (counts_rows or any(_COUNTER.fullmatch(fold(str(c))) for c in heads))


def _counts_days(grid: Cells) -> bool:
    """Whether the first column goes up by days, weeks or months."""
    numbers = [number for cells in grid.rows[:60] if (number := whole_number(cells[0])) is not None]
    return len(numbers) > 11 and all(b - a in (1, 7, 28, 29, 30, 31) for a, b in pairwise(numbers))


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
