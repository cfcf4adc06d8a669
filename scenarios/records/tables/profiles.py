"""Gives a year to a profile that repeats every year, so that it reads as a table of dates does."""

import re
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from scenarios.records.cells.grid import Cells, Percentage, cell_text
from scenarios.records.cells.headers import MOST_ROWS_ABOVE, header_candidates
from scenarios.records.cells.months import month_named, month_of
from scenarios.records.cells.numbers import decimal_mark, is_number, to_numbers, whole_number
from scenarios.records.cells.reading import Reading
from scenarios.records.timeline.words import DAY, MONTH, WEEK, YEAR, first_match

_SOME_YEAR, _SOME_LEAP_YEAR = 2001, 2004
_DAY_OF_THE_YEAR = re.compile(rf"{DAY.pattern}|doy|jday|julian([ _]day)?|day[ _]?of[ _]?(the[ _])?year")
_COUNTER_COLUMNS = 3  # A column that numbers the rows is among the first so many.
_FEWEST_ROWS = 52  # A profile with fewer is given by its corners.


def with_a_year(grid: Cells) -> Cells | None:
    """Dates a profile by month and day, by week, or by rows that count a year's days or hours under any heading."""
    for top, words in header_candidates(grid):
        year, month, day, week = (first_match(each, words) for each in (YEAR, MONTH, DAY, WEEK))
        below = range(top + 1, len(grid.rows))
        if year is not None or any(re.search("date|fecha|datum", word) for word in words):
            continue
        if len(below) < _FEWEST_ROWS or not any(words):
            continue
        if month is not None and day is not None:
            dates = zip(
                map(month_of, grid.column(month, below)), map(whole_number, grid.column(day, below)), strict=True
            )
            return _led_by(grid, top, "year", [_SOME_LEAP_YEAR if (2, 29) in dates else _SOME_YEAR] * len(below))
        if week is not None and whole_number(grid.column(week, below)[-1]):
            return _led_by(grid, top, "year", [_SOME_YEAR] * len(below))
        per_day, days = (24, len(below) / 24) if len(below) > 366 else (1, len(below))
        for column in range(_COUNTER_COLUMNS) if days in (365, 366) else ():
            numbers = list(map(whole_number, grid.column(column, below)))
            if numbers in (list(range(len(below))), list(range(1, len(below) + 1))):
                first = date(_SOME_YEAR if days == 365 else _SOME_LEAP_YEAR, 1, 1)
                moments = [f"{first + timedelta(at // per_day)} {at % per_day:02}:00" for at in range(len(below))]
                rows = [[cell for at, cell in enumerate(row) if at != column] for row in grid.rows]
                return _led_by(replace(grid, rows=rows), top, "date", moments)
    return None


def _led_by(grid: Cells, top: int, heading: str, leading: list[Any]) -> Cells:
    rows = zip([*[""] * top, heading, *leading], grid.rows, strict=True)
    return replace(grid, rows=[[first, *cells] for first, cells in rows])


def with_lines_between_corners(grid: Cells, reading: Reading) -> Cells | None:
    """Spreads a curve that is given on a few days of the year over all of them. Its last corner leads to its first."""
    if len(grid.rows) > MOST_ROWS_ABOVE + _FEWEST_ROWS:
        return None
    with_numbers = [row for row, cells in enumerate(grid.rows) if any(map(is_number, cells))]
    for top, words in header_candidates(grid):
        rows = [row for row in with_numbers if row > top]
        if not 1 < len(rows) < _FEWEST_ROWS or first_match(YEAR, words) is not None or len(words) < 2:
            continue
        if not (corners := _corners(grid, rows, words)):
            continue
        time, days = corners
        if len(set(days)) < len(days):
            raise grid.error(None, "a day of the year is listed twice. Give each corner a day of its own.")
        valued = [at for at in range(len(words)) if at not in time and any(map(is_number, grid.column(at, rows)))]
        mark, columns = decimal_mark(grid, (cell for at in valued for cell in grid.column(at, rows)), reading), []
        for at in valued:
            cells, name = grid.column(at, rows), cell_text(grid.rows[top][at])
            if np.isnan(values := to_numbers(grid, cells, rows, name, mark, reading, gaps_allowed=False)).any():
                raise grid.error(rows[int(np.isnan(values).argmax())], f"'{name}' has no value. Fill it in.")
            kind = Percentage if isinstance(cells[0], Percentage) else float
            columns.append(list(map(kind, np.interp(np.arange(1, 366), days, values, period=365))))
        dates = [str(date(_SOME_YEAR, 1, 1) + timedelta(day)) for day in range(365)]
        header = [["date" * (row == top), *(grid.column(at, [row])[0] for at in valued)] for row in range(top, rows[0])]
        filled = [*grid.rows[:top], *header, *map(list, zip(dates, *columns, strict=True))]
        return replace(grid, rows=filled, lines=[*grid.lines[: rows[0]], *[grid.lines[rows[0]]] * 365])
    return None


def _corners(grid: Cells, rows: list[int], words: list[str]) -> tuple[list[int], list[int]] | None:
    """Returns the columns of the time, and each row's day of the year. A row for each month is no set of corners."""
    month, day = first_match(MONTH, words), first_match(_DAY_OF_THE_YEAR, words)
    if (
        month is None
        and day is not None
        and all(numbers := [whole_number(cell) or 0 for cell in grid.column(day, rows)])
    ):
        is_rising = all(a < b for a, b in pairwise(numbers))
        return ([day], [min(each, 365) for each in numbers]) if is_rising and 31 < numbers[-1] <= 366 else None
    if month is not None and day is not None:
        months, days = map(month_of, grid.column(month, rows)), map(whole_number, grid.column(day, rows))
        time, dates = [month, day], list(zip(months, days, strict=True))
    else:
        time, dates = [0], list(map(_month_and_day, grid.column(0, rows)))
    if not all(map(all, dates)) or sorted(month or 0 for month, _ in dates) == list(range(1, 13)):
        return None
    if len({day for _, day in dates}) == 1 and len(time) == 1 and len(dates) > 12:
        return None  # "Jan-05" and "Feb-05" are months of the year 2005.
    try:
        return time, [
            date(_SOME_YEAR, m or 0, min(d or 0, 28) if m == 2 else d or 0).timetuple().tm_yday for m, d in dates
        ]
    except ValueError:
        return None


def _month_and_day(cell: Any) -> tuple[int | None, int | None]:
    """Reads "Oct 1", "1 October" and "1-Oct". "Oct-01" is left alone, as it may be a month and its year."""
    found = re.fullmatch(r"([^\W\d]+)\.? (\d\d?)|(\d\d?)\.?[ -]([^\W\d]+)\.?", cell) if isinstance(cell, str) else None
    return (month_named(found[1] or found[4]), int(found[2] or found[3])) if found else (None, None)
