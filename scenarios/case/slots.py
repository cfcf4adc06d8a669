"""Finds each value in a case's data that measures something, and says what it measures."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from scenarios.case.elements import KINDS
from scenarios.case.schema import Case
from scenarios.case.schema import quantities as of
from scenarios.case.schema.keys import EACH, units_of
from scenarios.case.schema.quantities import CostKind, CurveKind, Kind, as_measured
from scenarios.case.schema.values import is_a_curve, is_by_block, is_series
from scenarios.errors import InputError
from scenarios.records.units.parser import parse_measure
from scenarios.validation import Place

SERIES_KINDS = {"power": of.POWER, "energy": of.POWER, "water": of.FLOW, "price": of.ENERGY_PRICE}  # by `measures`


class Slot(NamedTuple):
    """Where one value stands in a case's data, and what it measures."""

    holder: Any  # a table or a list
    place: Place
    kind: Kind | CurveKind

    def get(self) -> Any:
        return self.holder[self.place[-1]]

    def set(self, value: Any) -> None:
        self.holder[self.place[-1]] = value


def slots_in(data: dict[str, Any], *tables: str) -> list[Slot]:
    """Returns each value that measures something, in these tables or in all. A cost gets its terms spelt out."""

    def visit(node: Any, tree: Mapping[Any, Any], place: Place) -> Iterator[Slot]:
        for key in list(node) if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
            kind, value = tree.get(key, tree.get(EACH)), node[key]
            if isinstance(kind, CostKind):
                node[key] = value if value is None or _has_terms(value) else {"linear": value}
                kind = vars(kind)
            elif kind is of.YIELD and node.get("tailwater") is not None:
                kind = of.YIELD_PER_HEAD
            elif kind is of.FLOW and is_a_curve(value):
                kind = {"by_storage": of.RELEASE_BY_STORAGE}
            elif kind and key == "in_transit" and isinstance(value, list) and not as_measured(value):
                kind = {EACH: kind}
            elif isinstance(kind, Kind) and place[:1] == ("quotas",):
                kind = kind.for_a_quota_in(data["quotas"][place[1]].get("unit"))
            if isinstance(kind, Kind | CurveKind):
                yield Slot(node, (*place, key), kind)
            elif kind:
                yield from visit(node[key], kind, (*place, key))

    return list(visit(data, {name: tree for name, tree in units_of(Case).items() if name in tables or not tables}, ()))


def _has_terms(cost: Any) -> bool:
    """Tells a cost with terms from a single price, which may be by month, date or block, or come from a file."""
    return isinstance(cost, dict) and (not cost or any(str(key)[:3] in ("lin", "qua") for key in cost))


def kind_of_key(table: str, key: str) -> Kind | None:
    """Returns what an element's key measures, or a part of it such as cost.linear or demand.peak."""
    first, _, part = key.partition(".")
    kind: Any = KINDS[table].keys[first].units
    kind = vars(kind) if isinstance(kind, CostKind) else kind
    kind = kind.get(part or "linear") if isinstance(kind, Mapping) else kind
    return kind if isinstance(kind, Kind) else None


def kind_of_change(case: Case, table: str, name: str, key: str) -> Kind:
    """Returns what an event's value for this key of an element measures."""
    kind = of.FLOW if key in ("inflow", "evaporation") else kind_of_key(table, key)
    assert kind
    return kind.for_a_quota_in(next((q.unit for q in case.quotas if table == "quotas" and name in ("*", q.name)), None))


def series_uses(data: dict[str, Any]) -> Iterator[Slot]:
    """Yields each value that follows a series. It may be one load block's."""
    for slot in slots_in(data):
        if is_series(value := slot.get()):
            yield slot
        elif is_by_block(value):
            yield from (Slot(value, (*slot.place, block), slot.kind) for block in value if is_series(value[block]))


def series_measure(unit: str) -> str:
    """Returns what a series in this unit measures, as a key of SERIES_KINDS."""
    measure = parse_measure(unit)
    for name in ("water", "energy", "price"):
        if measure and measure.powers._replace(time=0) == SERIES_KINDS[name].powers:
            return "power" if measure.is_a_power else name
    raise InputError(f"'{unit}' is no power, energy, flow or price of energy. Give such a `unit`, or \"1\" for none.")


def kind_of_series(data: dict[str, Any], name: str, unit: str) -> Kind:
    """Returns what a value of a case's series measures, or raises an InputError if it cannot be in this unit.

    A series without a unit is a share or a factor, unless its values stand in the case as they are.
    """
    given = of.SHARE if unit == "%" else SERIES_KINDS[series_measure(unit)]
    series = data["series"].get(name) if isinstance(data.get("series"), dict) else None
    if isinstance(series, dict) and series.get("measures") in SERIES_KINDS:
        own = {SERIES_KINDS[series["measures"]]}
    else:
        uses = [slot for slot in series_uses(data) if slot.get()["series"] == name]
        own = {of.SHARE, *(slot.kind for slot in uses if _is_unscaled(slot.get()) and isinstance(slot.kind, Kind))}
        own |= {given} if not uses else set()
    if given not in own:
        kind = max(own, key=lambda each: each is not of.SHARE)
        raise InputError(f"'{unit}' does not fit the series '{name}'. Give {kind.name}, such as \"{kind.example}\".")
    return given


def _is_unscaled(use: dict[str, Any]) -> bool:
    by = use.get("factor", 1.0)
    return bool((by.get("base") if isinstance(by, dict) else by) == 1)
