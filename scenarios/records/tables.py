"""Small tables without dates: a value for each month of the year, or for each month of a path."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.errors import InputError, suggest
from scenarios.records.dates import stamp
from scenarios.records.grid import Grid, read_grids
from scenarios.records.months import month_of
from scenarios.records.numbers import decimal_mark, is_number, to_numbers
from scenarios.records.quantities import parse_measure, split_heading
from scenarios.records.reading import Reading
from scenarios.records.sites import cell_text
from scenarios.records.timeline import month_heading, names_time

_LABEL_COLUMNS = 3  # the first ones, in which numbers from 1 to 12 are months even without a heading
_HALF_A_YEAR = 6  # rows: a column with more of one kind of cell is taken to be of that kind


@dataclass
class Columns:
    grid: Grid
    reading: Reading
    rows: list[int]
    cells: dict[str, list[Any]]
    units: dict[str, str] = field(default_factory=dict)  # by column, where its heading states one

    def respell(self, names: Iterable[str]) -> None:
        """Give columns these names where they differ from them only in letter case, or by a unit."""
        names = list(names)
        for name in names:
            alike = [key for key in self.cells if key.casefold() == name.casefold()]
            alike = alike or [key for key in self.cells if split_heading(key)[0].casefold() == name.casefold()]
            if len(alike) == 1 and alike[0] not in names:
                self.cells[name] = self.cells.pop(alike[0])
                self.units |= {name: self.units[alike[0]]} if alike[0] in self.units else {}

    def numbers(self, name: str) -> Array:
        grid = self.grid
        everything = (cell for key, cells in self.cells.items() if not names_time(key) for cell in cells)
        mark = decimal_mark(grid, everything, self.reading)
        values = to_numbers(grid, self.cells[name], self.rows, name, mark, self.reading, gaps_allowed=False)
        if np.isnan(values).any():
            raise grid.error(self.rows[int(np.isnan(values).argmax())], f"'{name}' has no value. Fill it in.")
        return values


def only_grid(path: Path, reading: Reading) -> Grid:
    grids = read_grids(path, reading)
    if len(grids) > 1:
        sheets = ", ".join(f"'{grid.sheet}'" for grid in grids)
        raise InputError(f'{path}: has several sheets: {sheets}. Name one with sheet = "NAME", or keep only one.')
    if not grids[0].rows:
        raise InputError(f"{path}: is empty. Give a header row, and values below it.")
    return grids[0]


class NoSuchColumn(InputError):
    """The table itself is sound, so another column may be tried."""


def no_such_column(path: Path, wanted: str, known: list[str]) -> NoSuchColumn:
    return NoSuchColumn(f"{path}: there is no column '{wanted}'. {suggest(wanted, known)}")


def columns_under(grid: Grid, top: int, rows: list[int], reading: Reading) -> Columns:
    names = [cell_text(cell) for cell in grid.rows[top]]
    for row in rows:
        if any(map(is_number, grid.rows[row][len(names) :])):
            raise grid.error(row, "there are more values than columns. Remove one, or quote a decimal comma.")
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise grid.error(top, f"the column '{twice[0]}' is a duplicate. Remove one.")
    cells = {name: grid.column(at, rows) for at, name in reversed(list(enumerate(names)))}
    under = range(top + 1, min(rows, default=0))
    units = {name: stated_unit([name], map(cell_text, grid.column(at, under))) for at, name in enumerate(names)}
    return Columns(grid, reading, rows, cells, {name: unit for name, unit in units.items() if unit})


def stated_unit(headings: Iterable[str], below: Iterable[str] = ()) -> str | None:
    """At the end of one of a column's headings, or by itself in a row below them."""
    alone = (text.strip("()[]") for text in below)
    return next(filter(None, (split_heading(text)[1] for text in headings)), None) or next(
        filter(parse_measure, alone), None
    )


def read_monthly(path: Path, name: str | None, element: str, reading: Reading) -> tuple[list[float], str | None]:
    """Twelve values, January first, and their unit: from a column of a table by month, or a row of one by column."""
    grid = only_grid(path, reading)
    table, months = _by_row(grid, reading) or _by_column(grid, reading)
    table.respell([name or element])
    known = sorted(table.cells)
    wanted = name or (element if element in known or len(known) != 1 else known[0])
    if wanted not in known:
        raise no_such_column(path, wanted, known)
    return table.numbers(wanted)[np.argsort(months)].tolist(), table.units.get(wanted)


def _by_row(grid: Grid, reading: Reading) -> tuple[Columns, list[int]] | None:
    if not (heading := month_heading(grid)) or heading[0] == len(grid.rows) - 1:
        return None
    top, columns, months = heading
    cells: dict[str, list[Any]] = {}
    for row in range(top + 1, len(grid.rows)):
        name = cell_text(grid.rows[row][0]) if columns[0] else ""
        if name in cells:
            raise grid.error(row, f"the row '{name}' is a duplicate. Remove one.")
        cells[name] = [grid.column(column, [row])[0] for column in columns]
    units = {name: stated_unit([name, *map(cell_text, grid.rows[top][: columns[0]])]) for name in cells}
    return Columns(grid, reading, [top + 1] * 12, cells, {name: unit for name, unit in units.items() if unit}), months


def _by_column(grid: Grid, reading: Reading) -> tuple[Columns, list[int]]:
    every = range(len(grid.rows))
    for column in range(max(map(len, grid.rows))):
        cells = grid.column(column, every)
        if column >= _LABEL_COLUMNS and sum(map(is_number, cells)) > _HALF_A_YEAR and not any(map(names_time, cells)):
            continue  # values may happen to run from 1 to 12
        found = {row: month for row, cell in enumerate(cells) if (month := _month_in(cell))}
        rows = list(found)
        headed = column == 0 and any(map(names_time, cells))
        valued = any(len(grid.rows[row]) > 1 for row in rows)
        if len(rows) > _HALF_A_YEAR and valued and (headed or sorted(found.values()) == list(range(1, 13))):
            if sorted(found.values()) != list(range(1, 13)):
                lacking = [str(month) for month in range(1, 13) if month not in found.values()]
                problem = f"months {', '.join(lacking)} are missing" if lacking else "a month is listed twice"
                raise grid.error(None, f"{problem}. Give each month one row.")
            table = _headed(grid, rows, reading)
            table.cells = {name: values for name, values in table.cells.items() if values != grid.column(column, rows)}
            return table, list(found.values())
    rows = [row for row in every if all(is_number(cell) or cell == "" for cell in grid.rows[row])]
    if len(rows) != 12:
        raise grid.error(
            None, "twelve months were not found. Give a row for each month, or each year, with its values."
        )
    return _headed(grid, rows, reading), list(range(1, 13))


def _month_in(cell: Any) -> int | None:
    found = stamp(cell)
    return found.month if found and not found.either_order else month_of(cell)


def _headed(grid: Grid, rows: list[int], reading: Reading) -> Columns:
    if rows[0]:
        top = max(
            range(rows[0]),
            key=lambda row: len(
                {cell for cell in grid.rows[row] if cell != "" and not parse_measure(str(cell).strip("()[]"))}
            ),
        )
        return columns_under(grid, top, rows, reading)
    return Columns(grid, reading, rows, {str(at + 1): grid.column(at, rows) for at in range(len(grid.rows[0]))})
