"""A year a row, and a month a column."""

import re
from itertools import pairwise
from typing import Any

from scenarios.records.cells.dates import Day, checked
from scenarios.records.cells.grid import Cells, option
from scenarios.records.cells.headers import MOST_ROWS_ABOVE
from scenarios.records.cells.months import fold, month_of
from scenarios.records.cells.numbers import is_number, whole_number
from scenarios.records.cells.reading import Reading
from scenarios.records.timeline.rows import DatedRows, data_rows, width_of
from scenarios.records.timeline.words import YEAR
from scenarios.records.timeline.year_and_month import label_shift

_SPLIT_YEAR = re.compile(r"(\d{4})\s*[-/–]\s*(\d\d|\d{4})")
_FEWEST_MONTHS = 6  # that make a row a header of months


def month_heading(grid: Cells, fewest: int = 12) -> tuple[int, list[int], list[int]] | None:
    """The row that names the months, with their columns and the months."""
    for row, cells in enumerate(grid.rows[:MOST_ROWS_ABOVE]):
        if not fewest <= len(cells) <= 60:
            continue
        named = [(column, month) for column, cell in enumerate(cells) if (month := month_of(cell))][-12:]
        columns, months = [column for column, _ in named], [month for _, month in named]
        if any(is_number(cells[column]) for column in columns):  # plain numbers could be data
            counts_on = any(whole_number(cell) in (0, 13) for cell in cells)  # as traces or hours are numbered
            if len(months) == 12 and not counts_on and all(b == a % 12 + 1 for a, b in pairwise(months)):
                return row, columns, months
        elif len(set(months)) == len(months) >= fewest:
            return row, columns, months
    return None


def _year_of(cell: Any) -> tuple[int, bool] | None:
    """The year, and whether it was written as a span such as 1953/54."""
    if isinstance(cell, str) and (span := _SPLIT_YEAR.fullmatch(cell)):
        return (int(span[1]), True) if (int(span[1]) + 1) % 100 == int(span[2]) % 100 else None
    year = whole_number(cell)
    return (year, False) if year is not None and 1 <= year <= 9999 else None


def year_a_row(grid: Cells, reading: Reading) -> DatedRows | None:
    heading = month_heading(grid, _FEWEST_MONTHS)
    if heading is None:
        return _bare_year_a_row(grid)
    top, columns, months = heading
    if columns == list(range(len(grid.rows[top]))) and width_of(grid) > len(columns):
        columns = [column + 1 for column in columns]  # there is no cell above the years
    below = range(top + 1, len(grid.rows))

    def likeness(column: int) -> tuple[bool, bool, int]:
        name = fold(str(grid.column(column, [top])[0]))
        years = {year for year in map(_year_of, grid.column(column, below)) if year}
        return bool(YEAR.fullmatch(name)), bool(years) and column < columns[0], len(years)

    year = max((column for column in range(width_of(grid)) if column not in columns), key=likeness, default=None)
    if year is None or (is_number(grid.rows[top][-1]) and not any(likeness(year)[:2])):
        return None
    # Only months in their natural order, from a later one round to an earlier one, make a water year.
    first = months[0] if sorted(months, key=lambda month: (month - months[0]) % 12) == months != sorted(months) else 1
    first = reading.year_begins or first
    found = data_rows(grid, [year], _year_of, top + 1)
    if not found:
        return None
    first_row, (first_year, spans) = next(iter(found.items()))
    if 1 < first_year < 100 and reading.century is None:
        raise grid.error(first_row, f"the year has only two digits. Give its century with {option('century', '1900')}.")
    grid.used |= {"year_begins", *["century"] * (first_year < 100)}
    shift = 0 if first == 1 or spans else label_shift(grid, top, first, fold(str(grid.rows[top][year])), reading)
    years = [
        number + shift + (reading.century + 100 * (number < first_year) if reading.century and number < 100 else 0)
        for number, _ in found.values()
    ]
    layout = [(column, month, int(month < first)) for column, month in zip(columns, months, strict=True)]
    return DatedRows(
        list(found), [checked(grid, row, (y, 1, 0)) for row, y in zip(found, years, strict=True)], [year], layout
    )


def _bare_year_a_row(grid: Cells) -> DatedRows | None:
    """No header at all: consecutive years, each with twelve values."""
    years = [whole_number(cells[0]) or 0 for cells in grid.rows]
    consecutive = len(years) > 1 and all(b == a + 1 for a, b in pairwise(years)) and 1000 <= years[0] <= 3000
    if not consecutive or max(map(len, grid.rows)) != 13:
        return None
    grid.notes.append("there is no header, so the twelve columns were taken as January to December")
    days: list[Day] = [(year, 1, 0) for year in years]
    return DatedRows(list(range(len(years))), days, [0], [(month, month, 0) for month in range(1, 13)])
