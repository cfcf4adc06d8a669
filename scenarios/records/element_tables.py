"""A table with a row for each element, such as a list of power stations."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scenarios.errors import InputError, suggest
from scenarios.records.grid import Grid
from scenarios.records.months import fold
from scenarios.records.numbers import decimal_mark, is_number, plain_number
from scenarios.records.quantities import parse_measure, split_heading
from scenarios.records.reading import Reading
from scenarios.records.sites import cell_text
from scenarios.records.tables import only_grid

_NOT_GIVEN = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "-", "–", "—"))
_FOOTER = re.compile(r"(?i)(sub)?totals?|sum|(source|notes?)\b.*:.*")
_HEADER_ROWS = 50


@dataclass(frozen=True)
class Cell:
    text: str
    number: float | None
    unit: str | None  # of its column
    place: str  # the file, the row and the column, in words


def read_elements(
    path: Path, reading: Reading, keys: Mapping[str, bool], columns: Mapping[str, str]
) -> tuple[list[tuple[str, dict[str, Cell]]], list[str]]:
    """Each row's place with its cells by key, and the headings of the columns that no key uses.

    `keys` says of each key whether it takes a number. `columns` maps keys to headings that are not the keys themselves.
    """
    grid = only_grid(path, reading)
    top = max(range(min(len(grid.rows), _HEADER_ROWS)), key=lambda row: len(_keyed(grid.rows[row], keys, columns)))
    headings, keyed = list(map(cell_text, grid.rows[top])), _keyed(grid.rows[top], keys, columns)
    _require_columns(grid, top, keyed, keys, columns)
    rows = [row for row in range(top + 1, len(grid.rows)) if grid.rows[row] != grid.rows[top]]
    units = {at: split_heading(headings[at])[1] for at in keyed}
    if rows and (stated := _row_of_units(grid, rows[0], keyed)):
        units, rows = units | stated, rows[1:]
    while rows and (len(grid.rows[rows[-1]]) == 1 < len(keyed) or _FOOTER.fullmatch(cell_text(grid.rows[rows[-1]][0]))):
        grid.notes.append(f"skipped {grid.place(rows.pop())}, below the table")
    if not rows:
        raise grid.error(top, "has no rows below its headings. Give a row for each element.")
    figures = (cell for at, key in keyed.items() if keys[key] for cell in grid.column(at, rows))
    mark, elements = decimal_mark(grid, figures, reading), []
    gaps = {code.casefold() if isinstance(code, str) else code for code in reading.missing or ()}
    for row in rows:
        if any(cell != "" for cell in grid.rows[row][len(headings) :]):
            raise grid.error(row, "there are more values than columns. Remove one, or quote a decimal comma.")
        place, cells = str(grid.error(row, "")), {}
        for at, key in keyed.items():
            [cell] = grid.column(at, [row])
            text = cell_text(cell)
            number = plain_number(cell, mark) if keys[key] and is_number(cell) else None
            if text.casefold() not in (_NOT_GIVEN if keys[key] else [""]) and not {text.casefold(), number} & gaps:
                cells[key] = Cell(text, number, units[at], f"{place}, column '{headings[at]}'")
        elements.append((place, cells))
    return elements, [heading for at, heading in enumerate(headings) if heading and at not in keyed]


def _plain(heading: str) -> str:
    return re.sub(r"[\s_.-]+", "_", fold(heading))


def _keyed(cells: list[Any], keys: Mapping[str, bool], columns: Mapping[str, str]) -> dict[int, str]:
    """The key of each column that has one."""
    known = {_plain(key): key for key in keys if key not in columns} | {_plain(h): key for key, h in columns.items()}
    headings = (cell_text(cell) for cell in cells)
    found = (known.get(_plain(heading)) or known.get(_plain(split_heading(heading)[0])) for heading in headings)
    return {at: key for at, key in enumerate(found) if key}


def _require_columns(
    grid: Grid, top: int, keyed: dict[int, str], keys: Mapping[str, bool], columns: Mapping[str, str]
) -> None:
    headings, found = list(map(cell_text, grid.rows[top])), list(keyed.values())
    for key, heading in columns.items():
        if key not in keys:
            raise InputError(f"columns.{key}: unknown key. {suggest(key, keys)}")
        if key not in found:
            raise grid.error(top, f"there is no column '{heading}'. {suggest(heading, filter(None, headings))}")
    if not keyed:
        example = 'columns = { name = "Station" }'
        raise grid.error(top, f"no heading is a key. Head the columns with keys, or map them, as in {example}.")
    for key in found:
        if found.count(key) > 1:
            raise grid.error(top, f"two columns give '{key}'. Remove one, or rename it.")


def _row_of_units(grid: Grid, row: int, keyed: dict[int, str]) -> dict[int, str | None]:
    cells = {at: cell_text(grid.column(at, [row])[0]).strip("()[]") for at in keyed}
    given = {at: text for at, text in cells.items() if text not in _NOT_GIVEN}
    if any(is_number(text) or re.match(r"\d[\d.,]* ", text) for text in given.values()):
        return {}
    units: dict[int, str | None] = {at: text for at, text in given.items() if parse_measure(text) or text == "%"}
    return units if 2 * len(units) > len(given) else {}
