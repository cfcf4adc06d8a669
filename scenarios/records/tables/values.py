"""A table of values, such as demands or limits: by month of the year, by year, or by date.

It is no gauge record. It has no codes for gaps and no empty cells, and every row gets a role: heading, data or total.
A row that holds a number and is none of these is an error or a warning.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.errors import InputError, suggest
from scenarios.records.cells.grid import Cells, cell_text
from scenarios.records.cells.months import fold, month_of
from scenarios.records.cells.numbers import decimal_mark, is_number, plain_number, to_numbers
from scenarios.records.cells.reading import Reading
from scenarios.records.gauges.layouts import in_plain_layout, with_shares
from scenarios.records.gauges.sites import Site, find_sites, without_margin
from scenarios.records.tables.profiles import with_a_year, with_lines_between_corners
from scenarios.records.tables.shelf import notes_above, require_no_more_values, rows_in_comments, stated_unit
from scenarios.records.tables.totals import sums_up
from scenarios.records.timeline.find import NoDates, find_timeline
from scenarios.records.timeline.time_headings import other_year
from scenarios.records.timeline.words import MONTH, WEEK, YEAR, first_match, names_time
from scenarios.records.timeline.year_a_row import month_heading
from scenarios.records.units.headings import split_heading, unit_of

_OTHER_YEAR = re.compile(r"(?i)[fw]y|\d{4}[/–]")
_YEAR_CELL = re.compile(
    r"(?i)(?:[fw]y ?|cy ?|from )?([12]\d{3})(?:[.,]0|[/–](?:[12]\d)?\d\d)?\s*(?:[+*]|on(?:wards?)?)?"
)
_LABEL_COLUMNS = 3  # the first ones, in which numbers from 1 to 12 are months even without a heading
_HALF_A_YEAR = 6  # rows: a column with more of one kind of cell is taken to be of that kind


class Step(Enum):
    MONTH_OF_THE_YEAR = "twelve months"
    YEAR = "years"
    DATE = "dates"


class NoSuchColumn(InputError):
    """The table itself is sound, so another column may be tried."""


@dataclass(frozen=True)
class ValueTable:
    grid: Cells
    reading: Reading
    step: Step
    columns: list[Site]  # each has its times; a month of the year is in the year 0
    notes: list[str]  # its titles and comments
    warnings: list[str]
    is_undated: bool = False  # its days or hours have no year
    is_by_corners: bool = False  # It gave some days of the year, and straight lines join them.
    other_years: str | None = None  # This heading or cell says that its years are not calendar years.

    @cached_property
    def _mark(self) -> str:
        return decimal_mark(self.grid, chain.from_iterable(column.cells for column in self.columns), self.reading)

    @cached_property
    def _by_name(self) -> dict[str, list[Site]]:
        found: dict[str, list[Site]] = {}
        for column in self.columns:
            for name in {form.casefold() for each in column.names for form in (each, split_heading(each)[0])}:
                found.setdefault(name, []).append(column)
        return found

    def column(self, stated: str | None, element: str) -> Site:
        """Finds a column by its heading with or without its unit, as the only one that starts so, or as the only one
        of all.
        """
        if not stated and len(self.columns) == 1:
            return self.columns[0]
        wanted = stated or element
        alike = self._by_name.get(wanted.casefold())
        alike = alike or [each for each in self.columns if each.names[0].casefold().startswith(f"{wanted.casefold()} ")]
        exact = [each for each in alike if each.names[0] == wanted]
        if len(exact or alike) == 1:
            return (exact or alike)[0]
        known = [each.names[0] for each in alike or self.columns]
        if self._by_name.get(wanted.casefold()):
            raise self.grid.error(None, f"'{wanted}' fits the columns {', '.join(known[:5])}. Name one with `column`.")
        raise NoSuchColumn(f"{self.grid.path}: there is no column '{wanted}'. {suggest(wanted, known)}")

    def numbers(self, column: Site, gaps_allowed: int = 0) -> Array:
        name, grid = column.names[0], self.grid
        values = to_numbers(grid, column.cells, column.rows, name, self._mark, self.reading, gaps_allowed=False)
        if np.isnan(values).sum() > gaps_allowed:
            raise grid.error(column.rows[int(np.isnan(values).argmax())], f"'{name}' has no value. Fill it in.")
        return values * 100 if column.is_in_shares else values

    def unit(self, column: Site) -> str | None:
        return "%" if column.is_in_shares else stated_unit(column.names, column.names[1:])


def read_value_table(grid: Cells, reading: Reading) -> ValueTable:
    grid = with_shares(grid)
    if table := _by_year(grid, reading):
        return table
    corners = with_lines_between_corners(grid, reading)
    dated = corners or with_a_year(grid)
    try:
        table = _by_date(in_plain_layout(dated or grid, reading), reading)
        return replace(table, is_undated=bool(dated), is_by_corners=bool(corners))
    except NoDates:
        if dated:
            raise
    return _a_month_a_column(grid, reading) or _a_month_a_row(grid, reading)


def _by_date(grid: Cells, reading: Reading) -> ValueTable:
    if (heading := month_heading(grid)) and not any(_YEAR_CELL.fullmatch(cell_text(row[0])) for row in grid.rows):
        is_headed_by_year = first_match(YEAR, [fold(str(cell)) for cell in grid.rows[heading[0]]]) is not None
        if not is_headed_by_year:  # its rows are named, and a value may pass for a year
            raise NoDates("")
    timeline = find_timeline(grid, reading)
    return _accounted(grid, reading, Step.DATE, find_sites(grid, timeline), timeline.rows, timeline.columns)


def _by_year(grid: Cells, reading: Reading) -> ValueTable | None:
    """Years are the table's only time, and none comes twice."""
    if month_heading(grid, _HALF_A_YEAR):
        return None
    first = next((row for row, cells in enumerate(grid.rows) if any(map(is_number, cells))), 0)
    for at in range(len(grid.rows[first])) if first else ():
        headings = [fold(cell_text(cell)) for cell in grid.column(at, range(first))]
        is_headed = any(names_time(text) or re.search(r"\b(years?|fy)\b", text) for text in headings)
        if not (is_headed or at == 0) or not _YEAR_CELL.fullmatch(cell_text(grid.rows[first][at])):
            continue
        others = [fold(cell_text(cell)) for column, cell in enumerate(grid.rows[first - 1]) if column != at]
        found = {
            row: _YEAR_CELL.fullmatch(cell_text(grid.column(at, [row])[0])) for row in range(first, len(grid.rows))
        }
        years = {row: int(match[1]) for row, match in found.items() if match}
        has_finer_time = any(names_time(word) or WEEK.fullmatch(word) for word in others)
        is_in_order = all(a < b for a, b in pairwise(years.values()))
        if has_finer_time or len({*years.values()}) < len(years) or not (is_headed or (is_in_order and others)):
            return None
        if lacking := [row for row in range(first, max(years)) if row not in years and grid.column(at, [row]) == [""]]:
            raise grid.error(lacking[0], "the row has no year. Give it one, or remove it.")
        table = _plain_table(grid, reading, Step.YEAR, at, {row: (year, 0, 0) for row, year in years.items()})
        label = cell_text(grid.rows[first][at])
        return replace(table, other_years=label if _OTHER_YEAR.match(label) else other_year(grid, first, at))
    return None


def _a_month_a_column(grid: Cells, reading: Reading) -> ValueTable | None:
    if not (heading := month_heading(grid)) or heading[0] == len(grid.rows) - 1:
        return None
    (top, at, months), columns = heading, []
    corner = [cell_text(cell) for cell in grid.rows[top][: at[0]]]
    require_no_more_values(grid, range(top + 1, len(grid.rows)), len(grid.rows[top]))
    for row in (row for row in range(top + 1, len(grid.rows)) if any(map(is_number, grid.rows[row]))):
        labels = [cell_text(cell) for cell in grid.rows[row][: at[0]]] or [""]
        names = [*labels, *[" ".join(labels)] * (len(labels) > 1), *filter(unit_of, corner)]
        cells = [grid.column(column, [row])[0] for column in at]
        columns.append(Site(names, cells, [row] * 12, [(0, month, 0) for month in months]))
    return ValueTable(grid, reading, Step.MONTH_OF_THE_YEAR, columns, notes_above(grid, top), [])


def _a_month_a_row(grid: Cells, reading: Reading) -> ValueTable:
    every = range(len(grid.rows))
    for column in range(max(map(len, grid.rows))):
        cells = grid.column(column, every)
        is_headed = any(map(names_time, cells))
        if column >= _LABEL_COLUMNS and sum(map(is_number, cells)) > _HALF_A_YEAR and not is_headed:
            continue  # values may happen to run from 1 to 12
        found = {row: month for row, cell in enumerate(cells) if (month := month_of(cell))}
        is_whole = sorted(found.values()) == list(range(1, 13))
        if (
            len(found) > _HALF_A_YEAR
            and any(len(grid.rows[row]) > 1 for row in found)
            and (is_whole or (is_headed and not column))
        ):
            if not is_whole:
                lacking = [str(month) for month in range(1, 13) if month not in found.values()]
                problem = f"months {', '.join(lacking)} are missing" if lacking else "a month is listed twice"
                raise grid.error(None, f"{problem}. Give each month one row.")
            if is_headed or not any(
                MONTH.fullmatch(fold(str(cell))) for row in grid.rows[: min(found)] for cell in row
            ):
                return _plain_table(
                    grid, reading, Step.MONTH_OF_THE_YEAR, column, {r: (0, m, 0) for r, m in found.items()}
                )
    rows = [row for row in every if all(is_number(cell) or cell == "" for cell in grid.rows[row])]
    if len(rows) != 12:
        raise grid.error(
            None, "twelve months were not found. Give a row for each month, or each year, with its values."
        )
    return _plain_table(
        grid, reading, Step.MONTH_OF_THE_YEAR, None, {row: (0, at, 0) for at, row in enumerate(rows, 1)}
    )


def _plain_table(grid: Cells, reading: Reading, step: Step, time: int | None, days: dict[int, Any]) -> ValueTable:
    """Each column goes by every text above it, and first by that in the row that tells most columns apart."""
    rows = list(days)
    grid = without_margin(grid, rows, [time or 0])
    width = max(len(grid.rows[row]) for row in rows)
    above = [[*map(cell_text, cells), *[""] * width] for cells in grid.rows[: rows[0]] if len(cells) > 1 or width == 1]
    if above:
        width = max(map(len, grid.rows[: rows[0]]))
        require_no_more_values(grid, rows, width)
    valued = [at for at in range(width) if at != time and any(map(is_number, grid.column(at, rows)))]

    def merit(header: list[str]) -> int:
        return len(
            {
                header[at]
                for at in valued
                if header[at] and stated_unit([], [header[at]]) in (None, split_heading(header[at])[1])
            }
        )

    above, columns = sorted(above, key=merit)[::-1], []
    for at in valued:
        names = [header[at] for header in above if header[at]]
        if len(names) > 1:  # such as a bus above its load blocks
            names.append(" ".join(filter(None, map(cell_text, grid.column(at, range(rows[0]))[-2:]))))
        columns.append(Site(names or [str(at + 1)], grid.column(at, rows), rows, list(days.values())))
    if not columns:
        raise grid.error(None, "no column holds numbers. Give a column of values.")
    return _accounted(grid, reading, step, columns, rows, [] if time is None else [time])


def _accounted(
    grid: Cells, reading: Reading, step: Step, columns: list[Site], rows: list[int], time: Sequence[int]
) -> ValueTable:
    """Gives each row beside the data its role."""

    def form(row: int) -> list[str]:
        return [re.sub(r"\d+", "0", cell_text(grid.column(at, [row])[0])) for at in time]

    warnings, data, headings = rows_in_comments(grid, rows), set(rows), grid.rows[: rows[0]]
    for row in range(max(rows[0] - 1, 0), len(grid.rows)):
        if row in data or (row > rows[0] and grid.rows[row] in headings):
            continue
        if any("0" in text for text in form(row)) and form(row) == form(rows[-1]) and step is Step.DATE:
            raise grid.error(row, "the row has a date, but no value. Fill it in, or remove the row.")
        if row < rows[0] or _is_a_total(grid, row, rows, time, reading):
            continue
        if any(re.match(r"\W*\d", cell_text(grid.column(at, [row])[0])) for at in time):
            raise grid.error(row, f"its time is not like those of the other rows, which are {step.value}. Correct it.")
        warnings.append(str(grid.error(row, "holds numbers, but has no date and is no total. It was skipped.")))
    return ValueTable(grid, reading, step, columns, notes_above(grid, rows[0]), warnings[:8])


def _is_a_total(grid: Cells, row: int, data: list[int], time: Sequence[int], reading: Reading) -> bool:
    """Tells whether a row is a total, or a note that holds no number at all."""
    above = [each for each in data if each < row]
    for at, cell in enumerate(grid.rows[row]):
        if at not in time and is_number(cell):
            cells = [cell, *grid.column(at, above)]
            mark = decimal_mark(grid, cells, reading)
            value, *parts = (plain_number(each, mark) or 0.0 for each in cells)
            if not (sums_up(value, parts) or sums_up(value, parts[-12:])):
                return False
    return True
