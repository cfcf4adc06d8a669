"""Rewrites a grid whose layout hides its dates into one with a row for each moment, and a column for each part."""

import re
from calendar import monthrange
from dataclasses import replace
from typing import Any

from scenarios.records.dates import stamp
from scenarios.records.grid import Grid
from scenarios.records.months import fold, month_of
from scenarios.records.numbers import is_value, whole_number

_HEADER_ROWS = 200  # within which a header is looked for
_MONTH_THEN_YEAR = re.compile(r"(mo|mon|month|mm)[ _]?(yr|year|yy|yyyy)")
_YEAR_THEN_MONTH = re.compile(r"(yr|yy)[ _]?(mo|mon|mm)")
_DAY_HEADING = re.compile(r"(?:d|day|dia|tag|jour)?[ _]?0?(\d\d?)(?:\.0)?[日일]?")


def in_plain_layout(grid: Grid) -> Grid:
    return _with_a_day_a_row(_with_month_and_year_apart(grid))


def _with_month_and_year_apart(grid: Grid) -> Grid:
    """Under a heading such as "moyr", 1091 is October of the year 91."""
    for top, cells in enumerate(grid.rows[:_HEADER_ROWS]):
        for at, word in enumerate(fold(str(cell)) for cell in cells):
            month_first = bool(_MONTH_THEN_YEAR.fullmatch(word))
            if not (month_first or _YEAR_THEN_MONTH.fullmatch(word)):
                continue
            below = [whole_number(cell) for cell in grid.column(at, range(top + 1, len(grid.rows)))]
            if not any(below):
                continue
            rows = [*grid.rows[:top], [*cells[:at], "year", "month", *cells[at + 1 :]]]
            for row, number in zip(grid.rows[top + 1 :], below, strict=True):
                high, low = divmod(number or 0, 10_000 if month_first and (number or 0) > 9999 else 100)
                parts = ["", ""] if number is None else [low, high] if month_first else [high, low]
                rows.append([*row[:at], *parts, *row[at + 1 :]])
            return replace(grid, rows=rows)
    return grid


def _with_a_day_a_row(grid: Grid) -> Grid:
    """From a month a row and a day a column. The year is in the row, or on a line of its own above it."""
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


def _day_heading(grid: Grid) -> tuple[int, list[int]] | None:
    """The row that numbers the days from 1 to 31, and their columns."""
    for top, cells in enumerate(grid.rows[:_HEADER_ROWS]):
        days = {at: _day_in(cell) for at, cell in enumerate(cells)} if 31 < len(cells) < 110 else {}
        columns = [at for at, day in days.items() if day]
        if [days[at] for at in columns] == list(range(1, 32)) and columns[0] > 0:
            return top, columns
    return None


def _day_in(cell: Any) -> int | None:
    found = _DAY_HEADING.fullmatch(fold(str(cell)))
    return int(found[1]) if found else None
