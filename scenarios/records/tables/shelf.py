"""What all of a case's tables share: each file is read once, and what was read is told to its owner."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from scenarios.arrays import Array
from scenarios.errors import InputError
from scenarios.files import beside
from scenarios.records.cells.formats import read_grids
from scenarios.records.cells.grid import Cells, cell_text
from scenarios.records.cells.numbers import decimal_mark, is_number, to_numbers
from scenarios.records.cells.reading import Reading
from scenarios.records.timeline.words import names_time
from scenarios.records.units.headings import split_heading, unit_of
from scenarios.validation import Remark

Read = TypeVar("Read")


class Account(NamedTuple):
    """Says how one table, or one column of it, was read, in its owner's terms."""

    file: str
    used_for: str
    rows: str
    units: str
    dates: str
    total: str


class Shelf:
    """The files of one case, by what has been made of them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._kept: dict[Hashable, Any] = {}
        self.accounts: list[Account] = []
        self.interpretations: list[Remark] = []  # These say how values that could mean two things were taken.
        self.record_days: float = 30  # So far apart are the values of the gauge record.

    def path(self, file: str) -> Path:
        return beside(self._folder, file)

    def once(self, make: Callable[[Cells, Reading], Read], file: str, reading: Reading) -> Read:
        """Returns what `make` gives for the file's cells. A failure is kept too."""
        key = (make, self.path(file), repr(reading.options()))
        made: Read = self._remembered(key, lambda: make(self.grid(file, reading), reading))
        return made

    def grid(self, file: str, reading: Reading) -> Cells:
        path = self.path(file)
        grid: Cells = self._remembered((path, reading.sheet, reading.encoding), lambda: only_grid(path, reading))
        return grid.fresh()

    def _remembered(self, key: Hashable, make: Callable[[], Any]) -> Any:
        if key not in self._kept:
            try:
                self._kept[key] = make()
            except InputError as error:
                self._kept[key] = error
        if isinstance(self._kept[key], InputError):
            raise self._kept[key]
        return self._kept[key]


def only_grid(path: Path, reading: Reading) -> Cells:
    grids = read_grids(path, reading)
    if len(grids) > 1:
        sheets = ", ".join(f"'{grid.sheet}'" for grid in grids)
        raise InputError(f'{path}: has several sheets: {sheets}. Name one with sheet = "NAME", or keep only one.')
    if not grids[0].rows:
        raise InputError(f"{path}: is empty. Give a header row, and values below it.")
    return grids[0]


def notes_above(grid: Cells, top: int) -> list[str]:
    """The file's comments, and its titles above a row."""
    return [*grid.comments.values(), *(" ".join(map(cell_text, cells)) for cells in grid.rows[:top])][:200]


def rows_in_comments(grid: Cells, rows: list[int]) -> list[str]:
    """A warning for each comment among the data that is shaped like one of its rows."""
    width, warnings = max(len(grid.rows[row]) for row in rows), []
    for line, text in grid.comments.items() if grid.separator and not grid.spaced else ():
        cells = [cell.strip() for cell in text.split(grid.separator)]
        if line >= grid.lines[rows[0]] - 1 and 1 < len(cells) <= width + 1 and any(map(is_number, cells[1:])):
            remedy = "If it is a row, put its first cell in quotes"
            warnings.append(f"{grid.path}: line {line} was taken as a comment, though it holds numbers. {remedy}.")
    return warnings[:5]


@dataclass
class Columns:
    """The columns of a table without dates."""

    grid: Cells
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


def columns_under(grid: Cells, top: int, rows: list[int], reading: Reading) -> Columns:
    names = [cell_text(cell) for cell in grid.rows[top]]
    require_no_more_values(grid, rows, len(names))
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise grid.error(top, f"the column '{twice[0]}' is a duplicate. Remove one.")
    cells = {name: grid.column(names.index(name), rows) for name in names}
    under = range(top + 1, min(rows, default=0))
    units = {name: stated_unit([name], map(cell_text, grid.column(at, under))) for at, name in enumerate(names)}
    return Columns(grid, reading, rows, cells, {name: unit for name, unit in units.items() if unit})


def require_no_more_values(grid: Cells, rows: Iterable[int], width: int) -> None:
    for row in rows:
        if any(map(is_number, grid.rows[row][width:])):
            raise grid.error(row, "there are more values than columns. Remove one, or quote a decimal comma.")


def stated_unit(headings: Iterable[str], below: Iterable[str] = ()) -> str | None:
    """Returns the unit that stands in one of a column's headings, or by itself in a row below them."""
    alone = (text if text[:1] in "([" else f"({text})" for text in below if text)
    return next(filter(None, map(unit_of, (*headings, *alone))), None)
