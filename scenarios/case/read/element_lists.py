"""Replaces each { file = ... } in a list of elements by the rows of that table."""

import copy
import re
from collections.abc import Mapping
from typing import Any

from scenarios.case.elements import KINDS
from scenarios.case.read.noted_units import unit_in_notes
from scenarios.case.schema import ElementTable
from scenarios.case.schema.keys import Key, keys_of
from scenarios.case.schema.quantities import SHARE, Measured
from scenarios.case.slots import kind_of_key
from scenarios.errors import InputError
from scenarios.records.tables.elements import Cell, Elements, Wanted, read_elements
from scenarios.records.tables.shelf import Account, Shelf
from scenarios.records.units.headings import doubts_about
from scenarios.validation import Problems

_SIZES = ("capacity", "max", "demand", "output", "limit", "power")  # the keys whose total an owner knows
_YES, _NO = ("true", "yes", "y", "x", "1"), ("false", "no", "n", "0")

Origins = dict[tuple[str, ...], str]  # by key, and () for the row


def is_about_a_table(key: str) -> bool:
    """Whether a `--set` changes where elements come from, and so must come before they are read."""
    kind, _, rest = key.partition(".")
    return kind in KINDS and (
        not rest or bool(re.fullmatch(rf"(\d+\.)?({'|'.join(ElementTable.model_fields)})(\..*)?", rest))
    )


def attach_elements(problems: Problems, shelf: Shelf) -> None:
    """An element that bears the name of an earlier table's row adds its keys to that row."""
    known = len(problems.found)
    for kind in KINDS:
        listed = problems.data.get(kind)
        listed = [listed] if _is_a_table(listed) else listed
        if not (isinstance(listed, list) and any(map(_is_a_table, listed))):
            continue
        problems.data[kind], from_tables = [], dict[str, int]()
        for entry in listed:
            try:
                rows = _rows(problems, kind, entry, shelf) if _is_a_table(entry) else [(entry, {})]
                _add_rows(problems, kind, rows, from_tables)
            except InputError as error:
                problems.found += [f"{problems.source}: {kind}: {problem.lstrip(': ')}" for problem in error.problems]
    if len(problems.found) > known:  # every later check would only miss the elements
        problems.raise_any()
    _add_lines_back(problems.data.get("lines"))


def _add_rows(problems: Problems, kind: str, rows: list[tuple[Any, Origins]], from_tables: dict[str, int]) -> None:
    elements, earlier = problems.data[kind], dict(from_tables)
    for element, origins in rows:
        name = str(element.get("name")) if isinstance(element, dict) and "name" in element else None
        at = earlier.get(name or "", len(elements))
        for key in origins if name in earlier else ():
            is_a_link = all(_is_a_name(KINDS[kind].keys[k]) for k in key[:1]) and all(
                elements[at].get(k) == element[k] for k in key
            )
            if not is_a_link and (there := problems.origins.get((kind, at, *key))):
                raise InputError(f"{origins[key]}: '{name}' has its {key[0]} in {there} too. Rename or remove one.")
        elements[at : at + 1] = [elements[at] | element if name in earlier else element]
        problems.origins |= {(kind, at, *key): origin for key, origin in origins.items()}
        if name and origins:
            from_tables[name] = at


def _add_lines_back(lines: Any) -> None:
    for line in list(lines) if isinstance(lines, list) else ():
        if isinstance(line, dict) and line.get("both_ways") is True:
            del line["both_ways"]
            back = {"from": line.get("to"), "to": line.get("from", line.get("from_"))}
            back |= {"name": f"{line['name']} back"} if line.get("name") else {}
            lines.append({key: copy.deepcopy(value) for key, value in line.items() if key != "from_"} | back)


def is_a_route(key: Key) -> bool:
    """Tells whether a key sends shares of the water to reservoirs."""
    return key.container is dict and key.declared.refers_to == "reservoirs"


def spell_out_routes(data: dict[str, Any]) -> None:
    """A single name stands for all of the water."""
    for table, kind in KINDS.items():
        routes = [name for name, key in kind.keys.items() if is_a_route(key)]
        for item in data[table] if isinstance(data.get(table), list) else ():
            for key in routes if isinstance(item, dict) else ():
                if isinstance(item.get(key), str):
                    item[key] = {item[key]: 1.0}


def _is_a_name(key: Key) -> bool:
    return key.item is str and not key.container


def _is_a_table(entry: Any) -> bool:
    return isinstance(entry, dict) and "file" in entry


def _rows(problems: Problems, kind: str, entry: dict[str, Any], shelf: Shelf) -> list[tuple[Any, Origins]]:
    """Returns each element, with where in the file it and its keys stand. The entry's other keys hold for every row."""
    own = Problems("", {key: value for key, value in entry.items() if key in ElementTable.model_fields})
    table = own.validate(ElementTable)
    own.raise_any()
    assert table
    path, keys = shelf.path(table.file), _keys_of(kind, problems.data.get("blocks"))
    if unknown := [key for key in table.units if key not in keys]:
        raise InputError(f"units.{unknown[0]}: unknown key. Name the key whose column has that unit.")
    grid = shelf.grid(table.file, table)
    adding_up = [key for key in keys if (measures := kind_of_key(kind, key)) and measures.adds_up]
    read = read_elements(grid, table, Wanted(keys, adding_up, table.columns, table.totals, KINDS[kind].most))
    own_units = problems.data["units"] if isinstance(problems.data.get("units"), dict) else {}
    units, doubts = _units_of_columns(kind, table, read, own_units)
    for warning in (*read.warnings, *grid.warnings, *(f"{path}: {doubt}" for doubt in doubts)):
        problems.warn(kind, warning)
    for option, warning in table.idle_options(grid.used).items():
        problems.warn(f"{kind}.{option}", warning)
    shelf.accounts.append(_account(kind, table.file, read, units))
    elements: list[tuple[Any, Origins]] = []
    for place, cells in read.rows:
        element = copy.deepcopy({key: value for key, value in entry.items() if key not in ElementTable.model_fields})
        origins: Origins = {(): place}
        for key, cell in cells.items():
            *tables, last = key.split(".")
            holder = element
            for name in tables:
                given = holder.get(name)
                holder[name] = given if isinstance(given, dict) else {} if given is None else {"linear": given}
                holder = holder[name]
            value = _value(kind, key, cell, cell.unit if cell.has_own_unit else units.get(key))
            if not tables and KINDS[kind].keys[key].is_a_cost:
                holder[key] = (holder[key] if isinstance(holder.get(key), dict) else {}) | {"linear": value}
            else:
                holder[last] = value
            origins[tuple(key.split("."))] = cell.place
        elements.append((element, origins))
    return elements


def _units_of_columns(
    kind: str, table: ElementTable, read: Elements, units: Mapping[str, Any]
) -> tuple[dict[str, str], list[str]]:
    """Returns each key's unit as the case gives it, for the key or for the one that it is a part of, or else as the
    table does.

    And doubts.
    """
    found: dict[str, str] = {}
    doubts = []
    for key, heading in read.headings.items():
        cells = [row.cells[key] for row in read.rows if key in row.cells and not row.cells[key].has_own_unit]
        declared = KINDS[kind].keys[key.partition(".")[0]]
        whole = None if key.endswith(".quadratic") or (declared.table and not declared.is_a_cost) else declared.name
        unit = table.units.get(key) or table.units.get(whole or "") or (cells[0].unit if cells else None)
        if not unit and any(cell.number for cell in cells) and (measures := kind_of_key(kind, key)):
            unit, doubt = unit_in_notes(read.notes, heading, measures, units, is_alone=False)
            doubts += [f"{doubt} Give units.{key} beside `file` to settle it."] * bool(doubt)
        if any(cell.number for cell in cells) and not (key in table.units or whole in table.units):
            measures, names = kind_of_key(kind, key), key.split(".")
            rows_are = (
                None if not measures or measures.seconds is None else "yearly" if measures.is_yearly else "monthly"
            )
            unused = doubts_about(heading, names, unit, rows_are)
            doubts += [f"{doubt} Give units.{key} beside `file` to settle it." for doubt in unused]
        found |= {key: unit} if unit else {}
    return found, doubts


def _account(kind: str, file: str, read: Elements, units: Mapping[str, str]) -> Account:
    totals: dict[tuple[str, str], float] = {}
    for key, cell in (each for row in read.rows for each in row.cells.items()):
        if key in _SIZES and cell.number is not None:
            at = key, (cell.unit if cell.has_own_unit else units.get(key)) or ""
            totals[at] = totals.get(at, 0.0) + cell.number
    total = ", ".join(f"{key} {amount:,.6g} {unit}".strip() for (key, unit), amount in totals.items())
    numeric = [key for key in read.headings if kind_of_key(kind, key) not in (None, SHARE) or key in units]
    taken = ", ".join(f"{key}: {units.get(key, 'those of the case')}" for key in numeric)
    return Account(file, kind, f"{len(read.rows):,} {kind}", taken, "", total)


def _keys_of(kind: str, blocks: Any) -> dict[str, bool]:
    """Tells for each key whether it takes a number.

    A part of a key follows a dot, as in cost.quadratic or demand.peak.
    """
    keys = {}
    for name, key in KINDS[kind].keys.items():
        keys[name] = not (key.declared.refers_to or key.item in (str, bool))
        parts = keys_of(key.table) if key.table else blocks if isinstance(blocks, dict) else ()
        keys |= {f"{name}.{part}": True for part in parts if keys[name] and not (key.table and key.container)}
    return keys


def _value(kind: str, name: str, cell: Cell, unit: str | None) -> Any:
    key = KINDS[kind].keys[name.partition(".")[0]]
    if _is_a_name(key):
        return cell.text
    if key.declared.refers_to and key.container is list:
        return re.split(r"\s*[;,|]\s*", cell.text)
    if key.declared.refers_to:  # one name, or shares as in "a = 0.6; b = 0.4"
        shares = [re.fullmatch(r"(.+?)\s*[=:]\s*(\d*[.,]?\d+)(.*)", part.strip()) for part in cell.text.split(";")]
        numbers = {each[1]: (float(each[2].replace(",", ".")), each[3].strip()) for each in shares if each}
        return {to: Measured(x, own) if own else x for to, (x, own) in numbers.items()} if all(shares) else cell.text
    if key.item is bool:
        return True if cell.text.casefold() in _YES else False if cell.text.casefold() in _NO else cell.text
    if cell.number is None:
        return float("inf") if cell.text.casefold() in ("inf", "∞", "unlimited") else cell.text
    if unit == "%" and kind_of_key(kind, name) in (None, SHARE) and name != "head":
        return cell.number / 100
    return Measured(cell.number, unit) if unit and unit != "1" else cell.number
