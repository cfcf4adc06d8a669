"""A lake's table of elevation, storage and perhaps area."""

import re
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from scenarios.arrays import Array
from scenarios.records.grid import Grid
from scenarios.records.months import fold
from scenarios.records.numbers import is_number
from scenarios.records.reading import Reading
from scenarios.records.sites import cell_text
from scenarios.records.tables import Columns, columns_under

_HEADINGS = {
    "elevation": r"elev|level|stage|height|altitud|cot[ae]|h[oö]he|pegel|niveau|nivel|水位|高程",
    "storage": r"stor|vol|capac|content|inhalt|库容|蓄水",
    "area": r"[aá]rea|surface|superfic|fl[aä]che|面积",
}


def read_elevations(grid: Grid, reading: Reading) -> tuple[Array, list[str | None]]:
    """Rows of elevation, storage and perhaps area, by rising elevation, and the unit that each column states."""
    grid = _upright(grid)
    rows = [row for row, cells in enumerate(grid.rows) if sum(map(is_number, cells)) > 1]
    if len(rows) < 2:
        raise grid.error(None, "has no table. Give a row for each level, with its elevation and storage.")
    for row in range(rows[0], rows[-1]):
        if row not in rows and any(map(is_number, grid.rows[row])):
            raise grid.error(row, "the row lacks a number. Fill it in, or remove the row.")
    if rows[0]:
        top = max(range(rows[0]), key=lambda row: len(_named(list(map(cell_text, grid.rows[row])))))
        table = columns_under(grid, top, rows, reading)
        names = _named(list(map(cell_text, grid.rows[top])))
        if not {"elevation", "storage"} <= names.keys():
            raise grid.error(top, "the columns are not known. Head them elevation, storage and, if any, area.")
    else:
        cells = {name: grid.column(at, rows) for at, name in enumerate(list(_HEADINGS)[: len(grid.rows[0])])}
        table, names = Columns(grid, reading, rows, cells), {name: name for name in cells}
    columns = [names[key] for key in _HEADINGS if key in names]
    units = [table.units.get(name) or next(iter(re.findall(r"[(\[](.+)[)\]]", name)), None) for name in columns]
    return np.array(sorted(np.column_stack(list(map(table.numbers, columns))).tolist())), units


def _upright(grid: Grid) -> Grid:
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
