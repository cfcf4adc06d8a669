"""`--set quotas.basin.limit=6500`: changes to a case, made before it is checked."""

import copy
import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from scenarios.case.schema import Case, Rules
from scenarios.case.schema.keys import keys_of
from scenarios.case.schema.power import line_names
from scenarios.case.schema.quantities import as_measured
from scenarios.case.schema.values import is_elevation, is_share
from scenarios.errors import InputError, suggest
from scenarios.records.cells.months import fold
from scenarios.validation import Problems

# These lists hold tables that go by their names.
_NAMED_LISTS = {name for table in (Case, Rules) for name, key in keys_of(table).items() if key.container is list}


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def spell_value(value: Any) -> str:
    """The text that `parse_value` reads as this value."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{spell_value(str(key))} = {spell_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(spell_value, value)) + "]"
    if isinstance(value, str | bool):  # TOML refuses the one control character that JSON leaves as it is
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value)


def parse_overrides(texts: Iterable[str] | None) -> dict[str, Any]:
    overrides = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {text}: write KEY=VALUE, such as quotas.basin.limit=6500.")
        overrides[key.strip()] = parse_value(value)
    return overrides


def apply_overrides(problems: Problems, overrides: Mapping[str, Any]) -> None:
    for key, value in overrides.items():
        try:
            if not (replaced := apply_override(problems.data, key, value)):
                problems.warn(f"--set {key}", "has no effect: the * matches nothing.")
            elif unit := lost_unit(replaced, value):
                problems.warn(key, f"was {unit}, but a plain number is taken to be in the case's [units].")
        except InputError as error:
            problems.found.append(f"{problems.source}: --set {key}: {error}")


def apply_override(node: Any, key: str, value: Any, parent: str = "") -> list[Any]:
    """Set the dotted `key`, and give what it replaces. In a list, a part is a name, a position from 1, or * for all."""
    if isinstance(node, dict):
        head = next((name for name in node if key == name or key.startswith(f"{name}.")), key.split(".")[0])
        slots: list[Any] = [head]
        if key != head:
            node.setdefault(head, [] if head in _NAMED_LISTS and parent in ("", "rules") else {})
    elif isinstance(node, list):
        if parent in _NAMED_LISTS and _is_a_new_element(node, key, value, parent):
            node.append({"name": key} | copy.deepcopy(value))
            return [None]
        head, slots = _find(node, key, parent)
    else:
        raise InputError(f"'{parent}' is a single value. Set it as a whole.")
    form = key.removeprefix(f"{head}.")
    is_storage = form == "elevation" or (form == "share" and head in ("below", "lifted_above", "up_to"))
    if is_storage and key != head and parent and not any(isinstance(node[slot], dict) for slot in slots):
        key, value = head, {form: value}  # in place of a volume
    if key != head:
        return [old for slot in slots for old in apply_override(node[slot], key[len(head) + 1 :], value, head)]
    replaced = [node.get(slot) if isinstance(node, dict) else node[slot] for slot in slots]
    for slot in slots:
        node[slot] = copy.deepcopy(value)
    return replaced


def lost_unit(replaced: list[Any], value: Any) -> str | None:
    """Returns the unit of a quantity that a plain number replaces. Whoever sets 300 for "377 MW" may well mean MW."""
    if not isinstance(value, int | float) or value in (0, float("inf")):
        return None
    for old in replaced:
        old = old.get("linear", old) if isinstance(old, dict) else old
        if is_elevation(old):
            return "an elevation"
        if is_share(old) or (isinstance(old, str) and old.endswith("%")):
            return "in %"
        if measured := as_measured(old):
            return f"in {measured.unit}"
    return None


def _is_a_new_element(items: list[Any], key: str, value: Any, parent: str) -> bool:
    """Tells whether it is a whole table under a name that no element has."""
    names = _names(items, parent)
    if not isinstance(value, dict) or "." in key or key == "*" or key.isdecimal() or key in names:
        return False
    if alike := [name for name in names if _letters(name) == _letters(key)]:
        remedy = "To add another, give it a name that differs more"
        raise InputError(f"{parent} has no '{key}'. Did you mean '{alike[0]}'? {remedy}.")
    return True


def _letters(name: str) -> str:
    return re.sub(r"[\s_-]", "", fold(name))


def _names(items: list[Any], parent: str) -> list[str]:
    tables = [item if isinstance(item, dict) else {} for item in items]
    return line_names(tables) if parent == "lines" else [str(table.get("name", "")) for table in tables]


def _find(items: list[Any], key: str, parent: str) -> tuple[str, list[int]]:
    names = _names(items, parent)
    matches = [name for name in names if name and (key == name or key.startswith(f"{name}."))]
    if matches:
        name = max(matches, key=len)
        return name, [names.index(name)]
    head = key.split(".")[0]
    if head == "*":
        return head, list(range(len(items)))
    if head.isdecimal() and 1 <= int(head) <= len(items):
        return head, [int(head) - 1]
    choices = [name or str(number) for number, name in enumerate(names, 1)]
    raise InputError(f"{parent} has no '{head}'. {suggest(head, choices)}")
