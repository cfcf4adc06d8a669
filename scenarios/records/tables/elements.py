"""A table with a row for each element, such as a list of power stations.

Each row gets a role: title, heading, units, element, total or note. Where a row could have two, a warning or an error
names the key that settles it.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from scenarios.errors import InputError, suggest
from scenarios.records.cells.grid import Cells, Percentage, cell_text, is_error
from scenarios.records.cells.headers import MOST_ROWS_ABOVE, find_header
from scenarios.records.cells.months import fold
from scenarios.records.cells.numbers import decimal_mark, is_number, plain_number
from scenarios.records.cells.reading import Reading
from scenarios.records.gauges.sites import without_margin
from scenarios.records.tables.shelf import notes_above, rows_in_comments
from scenarios.records.tables.totals import has_total_word, is_sum, is_total_word
from scenarios.records.units.headings import split_heading, unit_of, unknown_unit
from scenarios.records.units.parser import parse_measure, split_quantity

_NOT_GIVEN = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "-", "–", "—"))
_NOTE = re.compile(r"(?i)(source|notes?)\b.*|.*:.*|(\S+ ){3}.*|[*†(].*")
_TOO_MANY_FOR_CHANCE = 5  # rows: a last one that is their exact sum is a total, whatever it is called


@dataclass(frozen=True)
class Cell:
    text: str
    number: float | None
    unit: str | None  # its own, or that of its column
    place: str  # the file, the row and the column, in words
    has_own_unit: bool = False


class Row(NamedTuple):
    place: str
    cells: dict[str, Cell]  # by key


class Elements(NamedTuple):
    rows: list[Row]
    headings: dict[str, str]  # by key
    notes: list[str]  # the titles and comments
    warnings: list[str]


class Wanted(NamedTuple):
    keys: Mapping[str, bool]  # whether each takes a number
    adding_up: Collection[str]  # A row of totals is known by these keys, whereas prices and rates are sums by chance.
    columns: Mapping[str, str]  # by key, the headings that are not the keys themselves
    totals: Sequence[str] | None  # the names of the rows that are totals, if the case says
    most: int


def read_elements(grid: Cells, reading: Reading, wanted: Wanted) -> Elements:
    if len(grid.rows) > 2 * wanted.most + MOST_ROWS_ABOVE:
        raise grid.error(None, f"has {len(grid.rows):,} rows, and the limit is {wanted.most:,}. Merge small ones.")
    top = find_header(grid, lambda texts: len(_keyed(texts, wanted)))
    headings, keyed = list(map(cell_text, grid.rows[top])), _keyed(grid.rows[top], wanted)
    _require_columns(grid, top, keyed, wanted)
    rows = [row for row in range(top + 1, len(grid.rows)) if grid.rows[row] != grid.rows[top]]
    units, warnings = {at: unit_of(headings[at]) for at in keyed}, []
    grid = without_margin(grid, rows) if rows else grid
    if rows and (stated := _row_of_units(grid, rows[0], keyed)):
        units, rows = units | stated, rows[1:]
    elif top and len(grid.rows[top - 1]) > 1:
        units = _row_of_units(grid, top - 1, keyed) | {at: unit for at, unit in units.items() if unit}
    while rows and len(grid.rows[rows[-1]]) == 1 < len(keyed):
        if not _NOTE.fullmatch(text := cell_text(grid.rows[row := rows.pop()][0])):
            warnings.append(str(grid.error(row, f"'{text}' has no values, and was taken as a note below the table.")))
    if not rows:
        raise grid.error(top, "has no rows below its headings. Give a row for each element.")
    for row in range(top):
        if any(is_number(cell) for at, cell in enumerate(grid.rows[row]) if wanted.keys.get(keyed.get(at, ""))):
            warnings.append(str(grid.error(row, "holds numbers above the headings, and was taken as a title.")))
    numeric = [at for at, key in keyed.items() if wanted.keys[key]]
    for at in numeric:
        if not units.get(at) and (unit := unknown_unit(headings[at])):
            units[at] = unit
    mark = decimal_mark(grid, (_figures(cell) for at in numeric for cell in grid.column(at, rows)), reading)
    columns = {key: _Column(at, headings[at], units.get(at), wanted.keys[key]) for at, key in keyed.items()}
    found = [_row(grid, row, len(headings), columns, mark, reading) for row in rows]
    labels = [
        row.cells["name"].text if "name" in row.cells else cell_text(grid.rows[at][0])
        for row, at in zip(found, rows, strict=True)
    ]
    found, doubts = _without_totals(found, labels, wanted)
    if unused := [heading for at, heading in enumerate(headings) if heading and at not in keyed]:
        warnings.append(f"{grid.path}: no key uses the columns {', '.join(map(repr, unused))}.")
    if unheaded := [
        at for at, text in enumerate(headings) if not text and at and any(map(is_number, grid.column(at, rows)))
    ]:
        warnings.append(f"{grid.path}: column {unheaded[0] + 1} holds numbers but has no heading, so no key uses it.")
    by_key = {key: column.heading for key, column in columns.items()}
    return Elements(found, by_key, notes_above(grid, top), warnings + doubts + rows_in_comments(grid, rows))


class _Column(NamedTuple):
    at: int
    heading: str
    unit: str | None
    takes_a_number: bool


def _figures(cell: Any) -> Any:
    """Returns a quantity's number as it is written."""
    return found[0] if isinstance(cell, str) and (found := split_quantity(cell)) else cell


def _row(grid: Cells, row: int, width: int, columns: Mapping[str, _Column], mark: str, reading: Reading) -> Row:
    if any(cell != "" for cell in grid.rows[row][width:]):
        raise grid.error(row, "there are more values than columns. Remove one, or quote a decimal comma.")
    gaps = {code.casefold() if isinstance(code, str) else code for code in reading.missing or ()}
    place, cells = str(grid.error(row, "")), {}
    for key, column in columns.items():
        [cell] = grid.column(column.at, [row])
        text, where = cell_text(cell), f"{place}, column '{column.heading}'"
        found = _cell(cell, column.unit, where, mark) if column.takes_a_number else Cell(text, None, None, where)
        if text.casefold() in (_NOT_GIVEN if column.takes_a_number else [""]) or {text.casefold(), found.number} & gaps:
            continue
        if is_error(cell):
            remedy = "Mend its formula, and save the file with its values"
            raise InputError(f"{where}: is the spreadsheet's error {text}. {remedy}.")
        cells[key] = found
    return Row(place, cells)


def _cell(cell: Any, unit: str | None, place: str, mark: str) -> Cell:
    text = cell_text(cell)
    if isinstance(cell, Percentage):
        return Cell(f"{100 * cell:g}%", 100 * cell, "%", place, has_own_unit=True)
    if is_number(cell):
        return Cell(text, plain_number(cell, mark), unit, place)
    if (found := split_quantity(text)) and (number := plain_number(found[0], mark)) is not None:
        if found[1] in ("$", "€", "£", "¥") and unit:  # a cell in a currency's format
            return Cell(text, number, unit, place)
        return Cell(text, number, found[1], place, has_own_unit=True)
    return Cell(text, None, unit, place)


def _without_totals(rows: list[Row], labels: list[str], wanted: Wanted) -> tuple[list[Row], list[str]]:
    """A total is the sum of the elements above it: of all, or of those since the last total."""
    if (stated := wanted.totals) is not None:
        if unknown := [name for name in stated if name not in labels]:
            raise InputError(f"totals: there is no row '{unknown[0]}'. {suggest(unknown[0], labels)}")
        return [row for row, label in zip(rows, labels, strict=True) if label not in stated], []
    kept, since, warnings, sums = list[Row](), 0, [], {"all": dict[str, float](), "since": dict[str, float]()}
    for row, label in zip(rows, labels, strict=True):
        numbers = {key: cell.number for key, cell in row.cells.items() if cell.number is not None}
        lacks_cells = bool(kept) and bool(set.intersection(*(set(each.cells) for each in kept[-9:])) - set(row.cells))
        # A firm may be called Total too. But then its row is whole, and a price in it is a sum only by chance.
        is_hinted = has_total_word(label)
        is_called_so = is_total_word(label) or not label or (is_hinted and lacks_cells)
        judged = list(numbers) if is_called_so else [key for key in numbers if key in wanted.adding_up] or list(numbers)
        judged = judged[:1] if is_hinted and not is_called_so else judged
        counts, is_rounded = {"all": len(kept), "since": len(kept) - since}, is_called_so or is_hinted
        summed = [
            counts[over]
            for over, by_key in sums.items()
            if any(is_sum(numbers[key], [by_key.get(key)], exactly=not is_rounded) for key in judged)
        ]
        count, is_last = max(summed, default=0), row is rows[-1]
        is_likely = count > 1 and (lacks_cells or is_hinted or (is_last and count >= _TOO_MANY_FOR_CHANCE))
        settle = f'say so beside `file` with totals = ["{label}"], or with totals = [] if there are none'
        if (count and is_called_so) or is_likely:
            warnings += [
                f"{row.place}: '{label}' is the sum of the rows above, and was taken as a total. To be sure, {settle}."
            ] * (not is_called_so)
            since, sums["since"] = len(kept), {}
            continue
        if is_total_word(label) and not numbers:
            continue
        if is_total_word(label):
            raise InputError(f"{row.place}: '{label}' is not the sum of the rows above. If it is a total, {settle}.")
        if (count and is_hinted) or (count > 1 and (is_last or count >= _TOO_MANY_FOR_CHANCE or since)):
            warnings.append(
                f"{row.place}: '{label}' was read as an element, but is the sum of the rows above. "
                f"If it is a total, {settle}."
            )
        kept.append(row)
        for by_key in sums.values():
            by_key |= {key: by_key.get(key, 0.0) + number for key, number in numbers.items()}
    return kept, warnings


def _plain(heading: str) -> str:
    return re.sub(r"[\s_.-]+", "_", fold(heading))


def _keyed(cells: list[Any], wanted: Wanted) -> dict[int, str]:
    """The key of each column that has one. A unit that is not known hides no key, or it would be lost."""
    known = {_plain(key): key for key in wanted.keys if key not in wanted.columns}
    known |= {_plain(heading): key for key, heading in wanted.columns.items()}
    found = {}
    for at, heading in enumerate(map(cell_text, cells)):
        is_bracketed = unknown_unit(heading) or unit_of(heading) == "%"
        forms = (heading, split_heading(heading)[0], *[re.sub(r"\s*[(\[].*", "", heading)] * bool(is_bracketed))
        if key := next(filter(None, (known.get(_plain(form)) for form in forms)), None):
            found[at] = key
    return found


def _require_columns(grid: Cells, top: int, keyed: dict[int, str], wanted: Wanted) -> None:
    headings, found = list(map(cell_text, grid.rows[top])), list(keyed.values())
    for key, heading in wanted.columns.items():
        if key not in wanted.keys:
            raise InputError(f"columns.{key}: unknown key. {suggest(key, wanted.keys)}")
        if key not in found:
            raise grid.error(top, f"there is no column '{heading}'. {suggest(heading, filter(None, headings))}")
    if not keyed:
        example = 'columns = { name = "Station" }'
        raise grid.error(top, f"no heading is a key. Head the columns with keys, or map them, as in {example}.")
    for key in found:
        if found.count(key) > 1:
            raise grid.error(top, f"two columns give '{key}'. Remove one, or rename it.")


def _row_of_units(grid: Cells, row: int, keyed: dict[int, str]) -> dict[int, str | None]:
    cells = {at: re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell_text(grid.column(at, [row])[0])) for at in keyed}
    given = {
        at: text
        for at, text in cells.items()
        if text not in _NOT_GIVEN and fold(text) not in (keyed[at], "unit", "units")
    }
    if any(
        is_number(text) or (split_quantity(text) and not re.match(r"1(0{3,}|e\d|0\^)", text)) for text in given.values()
    ):
        return {}
    units: dict[int, str | None] = {at: text for at, text in given.items() if parse_measure(text) or text == "%"}
    return units if units and 2 * len(units) >= len(given) else {}
