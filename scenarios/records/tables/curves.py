"""Tables whose rows are the points of a curve: a lake's elevations, or a rating such as an outlet's."""

import re
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.errors import suggest
from scenarios.records.cells.grid import Cells, cell_text
from scenarios.records.cells.headers import find_header
from scenarios.records.cells.months import fold
from scenarios.records.cells.numbers import is_number
from scenarios.records.cells.reading import Reading
from scenarios.records.gauges.sites import without_margin
from scenarios.records.tables.shelf import Columns, columns_under, require_no_more_values
from scenarios.records.units.headings import unknown_unit

_HEADINGS = {
    "elevation": r"elev|level|stage|height|altitud|cot[ae]|h[oö]he|pegel|niveau|nivel|水位|高程",
    "storage": r"stor|vol|capac|content|inhalt|库容|蓄水",
    "area": r"[aá]rea|surface|superfic|fl[aä]che|面积",
}


class Curve(NamedTuple):
    points: Array  # [point, 2], by rising first number
    headings: tuple[str, str]
    units: tuple[str | None, str | None]
    is_by_elevation: bool


def read_curve(grid: Cells, reading: Reading, column: str | None, is_by_storage: bool) -> Curve:
    """Reads two columns. A curve by storage takes its storages or elevations from the column that is headed so."""
    table, named = _numbered_rows(grid, reading, ["1", "2"])
    headings = [name for name, cells in table.cells.items() if any(map(is_number, cells))]
    levels = [named[key] for key in ("storage", "elevation") if is_by_storage and named.get(key) in headings]
    first = (levels or headings)[0]
    others = [name for name in headings if name not in (first, *levels[: len(headings) - 1])]
    if column:
        table.respell([column])
        others = [column] if column in table.cells else []
    if len(others) != 1:
        remedy = suggest(column, headings) if column else "Name the column of its values with `column`."
        raise grid.error(None, f"{f'there is no column {column!r}' if column else 'has several curves'}. {remedy}")
    points = np.array(sorted(zip(table.numbers(first), table.numbers(others[0]), strict=True)))
    units = table.units.get(first) or unknown_unit(first), table.units.get(others[0]) or unknown_unit(others[0])
    return Curve(points, (first, others[0]), units, is_by_storage and first == named.get("elevation"))


def _numbered_rows(grid: Cells, reading: Reading, unheaded: list[str]) -> tuple[Columns, dict[str, str]]:
    """Returns the rows of numbers, and the headings by meaning.

    Without a header, the columns get the `unheaded` names.
    """
    rows = [row for row, cells in enumerate(grid.rows) if sum(map(is_number, cells)) > 1]
    if len(rows) < 2:
        raise grid.error(None, "has no table. Give a row for each point, such as a level with its storage.")
    for row in range(rows[0], rows[-1]):
        if row not in rows and any(map(is_number, grid.rows[row])):
            raise grid.error(row, "the row lacks a number. Fill it in, or remove the row.")
    if not rows[0]:
        require_no_more_values(grid, rows, len(unheaded))
        cells = {name: grid.column(at, rows) for at, name in enumerate(unheaded[: len(grid.rows[0])])}
        return Columns(grid, reading, rows, cells), _named(list(cells))
    top = find_header(grid, lambda texts: (len(_named(texts)), len(texts) > 1), rows[0])
    return columns_under(without_margin(grid, rows), top, rows, reading), _named(list(map(cell_text, grid.rows[top])))


def read_elevations(grid: Cells, reading: Reading) -> tuple[Array, list[str | None]]:
    """Rows of elevation, storage and perhaps area, by rising elevation, and the unit that each column states."""
    table, names = _numbered_rows(_upright(grid), reading, list(_HEADINGS))
    if not {"elevation", "storage"} <= names.keys():
        raise grid.error(None, "the columns are not known. Head them elevation, storage and, if any, area.")
    columns = [names[key] for key in _HEADINGS if key in names]
    units = [table.units.get(name) or next(iter(re.findall(r"[(\[](.+)[)\]]", name)), None) for name in columns]
    return np.array(sorted(np.column_stack(list(map(table.numbers, columns))).tolist())), units


def _upright(grid: Cells) -> Cells:
    """A table may lie on its side, with a row each for elevation, storage and area."""
    long_rows = [row for row, cells in enumerate(grid.rows) if sum(map(is_number, cells)) > 1]
    if not 1 < len(long_rows) <= len(_HEADINGS):
        return grid
    labels = _named([cell_text(grid.rows[row][0]) for row in long_rows])
    is_bare = len(long_rows) == len(grid.rows) and len(grid.rows[0]) > len(_HEADINGS)
    if not (is_bare or {"elevation", "storage"} <= labels.keys()):
        return grid
    rows = [list(cells) for cells in zip_longest(*(grid.rows[row] for row in long_rows), fillvalue="")]
    return replace(grid, rows=rows, lines=[grid.lines[long_rows[0]]] * len(rows))


def _named(headings: list[str]) -> dict[str, str]:
    """The headings by meaning. "Storage at level" is a storage, and "surface elevation" an elevation."""
    found: dict[str, list[str]] = {}
    for heading in headings:
        meanings = [key for key in ("storage", "elevation", "area") if re.search(_HEADINGS[key], fold(heading))]
        found.setdefault(meanings[0] if meanings else "", []).append(heading)
    return {key: names[0] for key, names in found.items() if key and len(names) == 1}
