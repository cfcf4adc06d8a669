"""Replaces each { file = ... } in a list of elements by the rows of that table."""

import copy
import logging
import re
from pathlib import Path
from typing import Any, get_args

from scenarios.case.conversion import Measured
from scenarios.case.elements import KINDS
from scenarios.case.elements.kind import Remark
from scenarios.case.measured_keys import is_cost
from scenarios.case.schema import Case, ElementTable
from scenarios.errors import InputError
from scenarios.files import beside
from scenarios.records.element_tables import Cell, read_elements
from scenarios.validation import Problems

_NAMES = ("name", "bus", "from", "to")
_LISTS_OF_NAMES = ("sources", "cities")
ROUTES = ("flows_to", "spills_to", "returns_to")
_PARTS = {"evaporation": ("base", "rate", "depth"), "carry_over": ("share", "cap")}
_YES, _NO = ("true", "yes", "y", "x", "1"), ("false", "no", "n", "0")


def is_about_a_table(key: str) -> bool:
    """Whether a `--set` changes where elements come from, and so must come before they are read."""
    kind, _, rest = key.partition(".")
    return kind in KINDS and (
        not rest or bool(re.fullmatch(rf"(\d+\.)?({'|'.join(ElementTable.model_fields)})(\..*)?", rest))
    )


def attach_elements(problems: Problems, folder: Path) -> list[Remark]:
    """An element that bears the name of an earlier table's row adds its keys to that row."""
    remarks, known = list[Remark](), len(problems.found)
    for kind in KINDS:
        listed = problems.data.get(kind)
        listed = [listed] if _is_a_table(listed) else listed
        if not (isinstance(listed, list) and any(map(_is_a_table, listed))):
            continue
        problems.data[kind], from_tables = [], dict[str, int]()
        for entry in listed:
            try:
                rows = _rows(problems, kind, entry, folder, remarks) if _is_a_table(entry) else [(entry, {})]
            except InputError as error:
                problems.found += [f"{problems.source}: {kind}: {problem.lstrip(': ')}" for problem in error.problems]
                continue
            earlier = dict(from_tables)
            for element, origins in rows:
                name = str(element.get("name")) if isinstance(element, dict) and "name" in element else None
                at = earlier.get(name or "", len(problems.data[kind]))
                problems.data[kind][at : at + 1] = [problems.data[kind][at] | element if name in earlier else element]
                problems.origins |= {(kind, at, *key): origin for key, origin in origins.items()}
                if name and origins:
                    from_tables[name] = at
    if len(problems.found) > known:  # every later check would only miss the elements
        problems.raise_any()
    return remarks


def spell_out_routes(data: dict[str, Any]) -> None:
    """A single name stands for all of the water."""
    for kind in ("reservoirs", "cities"):
        for item in data[kind] if isinstance(data.get(kind), list) else ():
            for key in ROUTES if isinstance(item, dict) else ():
                if isinstance(item.get(key), str):
                    item[key] = {item[key]: 1.0}


def _is_a_table(entry: Any) -> bool:
    return isinstance(entry, dict) and "file" in entry


def _rows(
    problems: Problems, kind: str, entry: dict[str, Any], folder: Path, remarks: list[Remark]
) -> list[tuple[dict[str, Any], dict[tuple[str, ...], str]]]:
    """Each element, with where in the file it and its keys stand. The entry's other keys hold for every row."""
    own = Problems("", {key: value for key, value in entry.items() if key in ElementTable.model_fields})
    table = own.validate(ElementTable)
    own.raise_any()
    assert table
    path, keys = beside(folder, table.file), _keys_of(kind, problems.data.get("blocks"))
    if unknown := [key for key in table.units if key not in keys]:
        raise InputError(f"units.{unknown[0]}: unknown key. Name the key whose column has that unit.")
    rows, unused = read_elements(path, table, keys, table.columns)
    if unused:
        remarks.append((kind, f"{path}: no key uses the columns {', '.join(map(repr, unused))}."))
    logging.getLogger("hydroroll").info("%s: read %d %s", path, len(rows), kind)
    elements = []
    for place, cells in rows:
        element = copy.deepcopy({key: value for key, value in entry.items() if key not in ElementTable.model_fields})
        origins: dict[tuple[str, ...], str] = {(): place}
        for key, cell in cells.items():
            *tables, last = key.split(".")
            holder = element
            for name in tables:
                given = holder.get(name)
                holder[name] = given if isinstance(given, dict) else {} if given is None else {"linear": given}
                holder = holder[name]
            value = _value(key, cell, table.units.get(key, cell.unit))
            if is_cost(kind, key):
                holder[key] = (holder[key] if isinstance(holder.get(key), dict) else {}) | {"linear": value}
            else:
                holder[last] = value
            origins[tuple(key.split("."))] = cell.place
        elements.append((element, origins))
    return elements


def _keys_of(kind: str, blocks: Any) -> dict[str, bool]:
    """Whether each key takes a number. A part of a key follows a dot, as in cost.quadratic or demand.peak."""
    [model] = get_args(Case.model_fields[kind].annotation)
    keys = {}
    for key in (field.alias or name for name, field in model.model_fields.items()):
        keys[key] = key not in (*_NAMES, *_LISTS_OF_NAMES, *ROUTES, "run_of_river")
        parts = (
            ("linear", "quadratic")
            if is_cost(kind, key)
            else _PARTS.get(key, blocks if isinstance(blocks, dict) else ())
        )
        keys |= {f"{key}.{part}": True for part in parts if keys[key]}
    return keys


def _value(key: str, cell: Cell, unit: str | None) -> Any:
    if key in _NAMES:
        return cell.text
    if key in _LISTS_OF_NAMES:
        return re.split(r"\s*[;,|]\s*", cell.text)
    if key in ROUTES:  # one name, or shares as in "a = 0.6; b = 0.4"
        shares = [re.fullmatch(r"(.+?)\s*[=:]\s*(\d*[.,]?\d+)", part.strip()) for part in cell.text.split(";")]
        return {found[1]: float(found[2].replace(",", ".")) for found in shares if found} if all(shares) else cell.text
    if key == "run_of_river":
        return True if cell.text.casefold() in _YES else False if cell.text.casefold() in _NO else cell.text
    if cell.number is not None:
        return cell.number / 100 if unit == "%" else Measured(cell.number, unit) if unit else cell.number
    if found := re.fullmatch(r"(\d*[.,]?\d+) ?%", cell.text):
        return float(found[1].replace(",", ".")) / 100
    return float("inf") if cell.text.casefold() in ("inf", "∞", "unlimited") else cell.text
