"""Declares a key of a case once: its meaning, its unit, what it refers to, and the limit that it sets.

Its type, from values.py, gives the forms that it may take and the checks of one value. Reading, validation, tables of
elements, events and the months' limits all find what they need here, through `keys_of`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Flag, auto
from functools import cache
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from scenarios import validation
from scenarios.case.schema.quantities import CostKind, CurveKind, Kind
from scenarios.validation import Table

EACH = "*"  # In a tree of units, it stands for every item of a list or a table.
UnitTree = Kind | CostKind | CurveKind | Mapping[str, "UnitTree"]


class ChangedBy(Flag):
    """What may make a key's limit differ from its stated value during a run."""

    NOTHING = 0
    EVENTS = auto()
    SERIES = auto()
    OUTAGES = auto()


EVENTS, SERIES, OUTAGES = ChangedBy.EVENTS, ChangedBy.SERIES, ChangedBy.OUTAGES


@dataclass(frozen=True, eq=False)
class Declaration:
    unit: Kind | CostKind | CurveKind | None = None
    refers_to: str | None = None  # The key holds names from this list of elements.
    limit: str | None = None  # The key fills this field of `Limits`.
    changed_by: ChangedBy = ChangedBy.NOTHING


def key(
    meaning: str,
    default: Any = ...,
    *,
    unit: Kind | CostKind | CurveKind | None = None,
    refers_to: str | None = None,
    limit: str | None = None,
    changed_by: ChangedBy = ChangedBy.NOTHING,
    alias: str | None = None,
) -> Any:
    """Declares a key. Without a default it is required. `Declaration` explains the other arguments."""
    field = validation.key(meaning, default, alias=alias)
    field.metadata.append(Declaration(unit, refers_to, limit, changed_by))
    return field


@dataclass(frozen=True, eq=False)
class Key:
    """All that is known of one key."""

    name: str  # in a file
    attribute: str  # in Python
    declared: Declaration
    units: UnitTree | None
    container: type | None  # It is list or dict for a key that holds several items.
    item: Any  # This is the type of its value, or of each item.

    @property
    def is_a_cost(self) -> bool:
        return isinstance(self.declared.unit, CostKind)

    @property
    def table(self) -> type[Table] | None:
        """Returns the class of its value or of each item, if that is a table with keys of its own."""
        return self.item if isinstance(self.item, type) and issubclass(self.item, Table) else None


@cache
def keys_of(table: type[Table]) -> Mapping[str, Key]:
    keys = {}
    for attribute, field in table.model_fields.items():
        declared = next((each for each in field.metadata if isinstance(each, Declaration)), Declaration())
        own = _unit_among(field.metadata) or declared.unit
        bare, name = _bare(field.annotation), field.alias or attribute
        container = get_origin(bare) if get_origin(bare) in (list, dict) else None
        item = _bare(get_args(bare)[-1]) if container else bare
        keys[name] = Key(name, attribute, declared, _units(field.annotation, own), container, item)
    return keys


def units_of(table: type[Table]) -> Mapping[str, UnitTree]:
    """Returns a tree in the table's own shape, whose leaves say what each value measures."""
    return {name: each.units for name, each in keys_of(table).items() if each.units}


def _units(annotation: Any, declared: Kind | CostKind | CurveKind | None) -> UnitTree | None:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if isinstance(declared, CostKind | CurveKind):
        return declared
    if origin is Annotated or origin in (Union, UnionType):
        return _units(arguments[0], _unit_among(arguments) or declared)
    if origin in (list, dict):
        return (inner := _units(arguments[-1], declared)) and {EACH: inner}
    return units_of(annotation) if isinstance(annotation, type) and issubclass(annotation, Table) else declared


def _unit_among(annotations: Any) -> Kind | None:
    """A type such as `Share` brings its unit along."""
    return next((each for each in annotations if isinstance(each, Kind)), None)


def _bare(annotation: Any) -> Any:
    """Strips an annotation of its checks and of its alternative of None."""
    while get_origin(annotation) in (Annotated, Union, UnionType):
        annotation = get_args(annotation)[0]
    return str if get_origin(annotation) is Literal else annotation
