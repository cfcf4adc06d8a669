"""Rewrites a grid whose layout hides its dates into one with a row for each moment, and a column for each part."""

import re
from calendar import monthrange
from dataclasses import replace
from typing import Any

from scenarios.records.cells.dates import stamp
from scenarios.records.cells.grid import Cells, Percentage, option
from scenarios.records.cells.headers import MOST_ROWS_ABOVE
from scenarios.records.cells.months import fold, month_of
from scenarios.records.cells.numbers import is_number, is_value, whole_number
from scenarios.records.cells.reading import Reading
from scenarios.records.gauges.sites import ONLY_SITE
from scenarios.records.timeline.find import with_first_month
from scenarios.records.timeline.rows import sampled_rows
from scenarios.records.timeline.words import DAY, names_time

_MOST_HEADINGS = 3  # rows
_PERCENTAGE = re.compile(r"([-+]?\d+(?:[.,]\d+)?)\s?[%％]")
_MONTH_THEN_YEAR = re.compile(r"(mo|mon|month|mm)[ _]?(yr|year|yy|yyyy)")
_YEAR_THEN_MONTH = re.compile(r"(yr|yy)[ _]?(mo|mon|mm)")
_DAY_HEADING = re.compile(r"(?:d|day|dia|tag|jour)?[ _]?0?(\d\d?)(?:\.0)?[日일]?")
_HOUR_HEADING = re.compile(
    r"(?:h|he|hr|hour|hora|p|period)?[ _]?(\d\d?)(?:\.0| ?(?:h|hr|uhr|[時时点시])|(?::\d\d)+)?(?:\s*[-–]\s*[\d:]+)?"
)


def in_plain_layout(grid: Cells, reading: Reading) -> Cells:
    grid = _with_an_hour_a_row(_with_a_day_a_row(_with_month_and_year_apart(with_shares(grid))), reading)
    return with_first_month(grid, reading)


def with_shares(grid: Cells) -> Cells:
    """Reads texts such as "30%" as a workbook's percentages. In a few rows above the data, they are headings."""

    def share(cell: Any) -> Any:
        found = _PERCENTAGE.fullmatch(cell) if isinstance(cell, str) else None
        return Percentage(float(found[1].replace(",", ".")) / 100) if found else cell

    if not any(share(cell) is not cell for row in sampled_rows(grid)[1:] for cell in grid.rows[row]):
        return grid
    rows = [list(map(share, cells)) for cells in grid.rows]
    holding = [at for at, cells in enumerate(rows) if any(isinstance(cell, Percentage) for cell in cells)]
    if len(holding) <= _MOST_HEADINGS and holding[-1] < len(rows) - _MOST_HEADINGS:
        return grid
    return replace(grid, rows=rows)


def _with_an_hour_a_row(grid: Cells, reading: Reading) -> Cells:
    """Rearranges a table that has a row for each day, and a column for each hour or part of one."""
    if not (heading := _hour_heading(grid)):
        return grid
    grid.used.add("numbered")
    if reading.numbered == "sites":
        return grid
    top, columns = heading
    leading, below = grid.rows[top][: columns[0]], grid.rows[top + 1 :]
    has_days = any(DAY.fullmatch(fold(str(cell))) for cell in leading)
    if not (has_days or reading.numbered) and all(is_number(grid.rows[top][at]) for at in columns):
        dates = [next(filter(None, map(stamp, cells[: columns[0]])), None) for cells in below[:3]]
        if len({date and (date.year, date.month) for date in dates}) == len(dates) and not any(
            d and d.either_order for d in dates
        ):
            return grid  # a month a row
        choices = f"{option('numbered', 'hours')} or {option('numbered', 'sites')}"
        raise grid.error(top, f"the {len(columns)} numbered columns could be times of day, or sites. Give {choices}.")
    times = list(map(names_time, leading))
    after = max((at for at, is_time in enumerate(times) if is_time), default=len(leading) - 1) + 1
    rows, lines = [[*leading[:after], "hour", *leading[after:], ONLY_SITE]], [grid.lines[top]]
    for cells, line in zip(below, grid.lines[top + 1 :], strict=True):
        cells = cells + [""] * (columns[-1] + 1 - len(cells))
        for number, at in enumerate(columns, 1):
            rows.append([*cells[:after], number, *cells[after : columns[0]], cells[at]])
        lines += [line] * len(columns)
    grid.notes.append(f"each row was taken as a day, with {len(columns)} values through it")
    titles = {grid.lines[at]: " ".join(map(str, grid.rows[at])) for at in range(top)}
    return replace(grid, rows=rows, lines=lines, comments=grid.comments | titles)


def _hour_heading(grid: Cells) -> tuple[int, list[int]] | None:
    """The row that numbers or names the times of a day, and their columns."""
    for top, cells in enumerate(grid.rows[:MOST_ROWS_ABOVE]):
        found = [_HOUR_HEADING.fullmatch(fold(str(cell))) for cell in cells] if 24 < len(cells) < 110 else []
        columns, starts = [at for at, each in enumerate(found) if each], [int(each[1]) for each in found if each]
        is_numbered = starts in (list(range(len(starts))), list(range(1, len(starts) + 1)))
        is_timed = all(":" in str(cells[at]) for at in columns)
        if len(columns) in (24, 48, 96) and columns[0] > 0 and (is_numbered or is_timed):
            return top, columns
    return None


def _with_month_and_year_apart(grid: Cells) -> Cells:
    """Under a heading such as "moyr", 1091 is October of the year 91."""
    for top, cells in enumerate(grid.rows[:MOST_ROWS_ABOVE]):
        for at, word in enumerate(fold(str(cell)) for cell in cells):
            month_first = bool(_MONTH_THEN_YEAR.fullmatch(word))
            if not (month_first or _YEAR_THEN_MONTH.fullmatch(word)):
                continue
            # In fixed places, January of the year 00 is written " 1 0".
            written = grid.column(at, range(top + 1, len(grid.rows)))
            below = [whole_number(cell.replace(" ", "0") if isinstance(cell, str) else cell) for cell in written]
            if not any(below):
                continue
            rows = [*grid.rows[:top], [*cells[:at], "year", "month", *cells[at + 1 :]]]
            for row, number in zip(grid.rows[top + 1 :], below, strict=True):
                high, low = divmod(number or 0, 10_000 if month_first and (number or 0) > 9999 else 100)
                parts = ["", ""] if number is None else [low, high] if month_first else [high, low]
                rows.append([*row[:at], *parts, *row[at + 1 :]])
            return replace(grid, rows=rows)
    return grid


def _with_a_day_a_row(grid: Cells) -> Cells:
    """Rearranges a table that has a row for each month, and a column for each day.

    The year is in the row, or on a line of its own above it.
    """
    if not (heading := _day_heading(grid)):
        return grid
    top, columns = heading
    rows, lines, year = [["site", "year", "month", "day", "flow"]], [grid.lines[top]], None
    for at, cells in enumerate(grid.rows):
        leading = [cell for cell in cells[: columns[0]] if cell != ""]
        dated = next(filter(None, map(stamp, leading)), None)
        year = dated.year if dated else next((n for n in map(whole_number, leading) if n and 1000 <= n < 3000), year)
        months = [cell for cell in leading if month_of(cell)]
        month = dated.month if dated else month_of(months[-1]) if months else None
        if at <= top or not (year and month in range(1, 13) and any(map(is_value, cells[columns[0] :]))):
            continue
        site = " ".join(str(c) for c in leading if not (stamp(c) or whole_number(c) == year or c in months[-1:]))
        for day, column in enumerate(columns[: monthrange(year, month or 1)[1]], 1):
            rows.append([site, year, month, day, cells[column] if column < len(cells) else ""])  # type: ignore[list-item]
            lines.append(grid.lines[at])
    if len(rows) == 1:
        return grid
    grid.notes.append("each row was taken as a month, with a column for each day")
    titles = {grid.lines[at]: " ".join(map(str, grid.rows[at])) for at in range(top)}
    return replace(grid, rows=rows, lines=lines, comments=grid.comments | titles)


def _day_heading(grid: Cells) -> tuple[int, list[int]] | None:
    """The row that numbers the days from 1 to 31, and their columns."""
    for top, cells in enumerate(grid.rows[:MOST_ROWS_ABOVE]):
        days = {at: _day_in(cell) for at, cell in enumerate(cells)} if 31 < len(cells) < 110 else {}
        columns = [at for at, day in days.items() if day]
        if [days[at] for at in columns] == list(range(1, 32)) and columns[0] > 0:
            return top, columns
    return None


def _day_in(cell: Any) -> int | None:
    found = _DAY_HEADING.fullmatch(fold(str(cell)))
    return int(found[1]) if found else None
