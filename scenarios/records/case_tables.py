"""The tables that a case's elements point to: values by month or by date, and elevations."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.errors import InputError
from scenarios.records.dates import stamp
from scenarios.records.grid import Grid
from scenarios.records.months import fold
from scenarios.records.numbers import is_number
from scenarios.records.quantities import split_heading
from scenarios.records.reading import Reading
from scenarios.records.record import read_record
from scenarios.records.sites import cell_text
from scenarios.records.tables import Columns, columns_under, no_such_column, only_grid, read_monthly, stated_unit
from scenarios.records.timeline import names_time

_HEADINGS = {
    "elevation": r"elev|level|stage|height|altitud|cot[ae]|h[oö]he|pegel|niveau|nivel|水位|高程",
    "storage": r"stor|vol|capac|content|inhalt|库容|蓄水",
    "area": r"[aá]rea|surface|superfic|fl[aä]che|面积",
}
_YEAR = re.compile(r"[12]\d{3}([.,]0)?")


class Values(NamedTuple):
    """One number, twelve, or a table of either by date."""

    means: Any  # where the table has days or weeks, of each month's,
    sums: Any  # and their sums
    unit: str | None  # that its heading states


def read_values(path: Path, column: str | None, element: str, reading: Reading, yearly: bool) -> Values:
    """A value for each year, a dated series, or twelve values. Without a `column`, the element's is taken."""
    grid = only_grid(path, reading)
    if by_year := _by_year(grid, column, element, reading):
        return by_year
    if yearly:
        raise InputError(f"{path}: has no column of years. Give a row for each year from which a value holds.")
    try:
        record = read_record(path, **reading.model_dump(include=set(Reading.model_fields)))
    except InputError:
        if sum(any(map(stamp, cells)) for cells in grid.rows) > 12:
            raise
        record = None
    if record is None or (len(record.sums) <= 12 and record.frequency == "monthly"):
        values, unit = read_monthly(path, column, element, reading)
        return Values(values, values, unit)
    at = record.sites.index(site := _chosen(path, record.sites, column, element))
    unit = stated_unit(record.headings[at], record.headings[at][1:])
    means, sums = (_dated(path, record.first, site, each[:, at]) for each in (record.means, record.sums))
    return Values(means, sums, unit)


def _chosen(path: Path, known: list[str], column: str | None, element: str) -> str:
    """By its whole heading, by that without its unit, or as the only one that starts with the name."""
    wanted = column or (known[0] if len(known) == 1 else element)
    folded = wanted.casefold()
    starting = [name for name in known if name.casefold().startswith(f"{folded} ")]
    alike = [name for name in known if folded in (name.casefold(), split_heading(name)[0].casefold())]
    if alike or len(starting) == 1:
        return wanted if wanted in alike else (alike or starting)[0]
    raise no_such_column(path, wanted, known)


def _dated(path: Path, first: int, site: str, values: Array) -> dict[str, list[float]] | list[float]:
    """By year. The months after the last repeat those of a year before, and a single year holds for all."""
    lead = first % 12
    if np.isnan(values).any() or len(values) < 12:
        gap = month_label(first + int(np.isnan(np.append(values, np.nan)).argmax()))
        raise InputError(f"{path}: '{site}' has no value for all of {gap}. Fill it in.")
    if len(values) == 12:
        return list(np.roll(values, lead).tolist())
    years = np.concatenate([values[12 - lead : 12], values, values[-12:][: -(lead + len(values)) % 12]]).reshape(-1, 12)
    dates = [month_label(first), *(str(first // 12 + at) for at in range(1, len(years)))]
    return dict(zip(dates, years.tolist(), strict=True))


def _by_year(grid: Grid, column: str | None, element: str, reading: Reading) -> Values | None:
    for top, cells in enumerate(grid.rows):
        if any(map(is_number, cells)):
            break
        for at in (at for at, heading in enumerate(cells) if names_time(heading)):
            below = range(top + 1, len(grid.rows))
            texts = dict(zip(below, map(cell_text, grid.column(at, below)), strict=True))
            years = {row: text[:4] for row, text in texts.items() if _YEAR.fullmatch(text)}
            names = [name for name in map(cell_text, cells) if not names_time(name)]
            wanted = (column or element).casefold()
            a_month_a_column = len(cells) > 12 and wanted not in map(str.casefold, names)
            if years and len({*years.values()}) == len(years) and names and not a_month_a_column:
                if lacking := [row for row in range(min(years), max(years)) if row not in years]:
                    raise grid.error(lacking[0], "the row has no year. Give it one, or remove it.")
                table, name = columns_under(grid, top, list(years), reading), _chosen(grid.path, names, column, element)
                values = dict(zip(years.values(), table.numbers(name).tolist(), strict=True))
                return Values(values, values, table.units.get(name))
    return None


def read_elevations(path: Path, reading: Reading) -> tuple[Array, list[str | None]]:
    """Rows of elevation, storage and perhaps area, by rising elevation, and the unit that each column states."""
    grid = only_grid(path, reading)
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


def _named(headings: list[str]) -> dict[str, str]:
    """The headings by meaning. "Storage at level" is a storage, and "surface elevation" an elevation."""
    found: dict[str, list[str]] = {}
    for heading in headings:
        meanings = [key for key in ("storage", "elevation", "area") if re.search(_HEADINGS[key], fold(heading))]
        found.setdefault(meanings[0] if meanings else "", []).append(heading)
    return {key: names[0] for key, names in found.items() if key and len(names) == 1}
