"""What each key of a case measures, and the pass over a case's data that converts every quantity with a unit."""

import copy
import logging
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from scenarios.case import conversion as of
from scenarios.case.conversion import Kind, Measured, as_measured, factor, scaled
from scenarios.case.elements import KINDS
from scenarios.case.elements.kind import Remark
from scenarios.case.values import from_percent, is_a_curve, is_by_block, is_elevation, is_series, is_share
from scenarios.errors import InputError
from scenarios.records.units import parse_measure
from scenarios.validation import Place, Problems

_COSTS = (of.WATER_COST, of.ENERGY_COST)
_BY_STORAGE = {"by_storage": {"*": {0: of.VOLUME, 1: of.FLOW}}}
_IN_A_SEASON = ("local", "upstream", "series")
_WEIGHT_OF_WATER = 0.00981  # MW for each m³/s and metre of head

# It has the shape of a case. A * stands for every item of a list or a table, and a number for one place in a list.
_MEASURES: dict[Any, Any] = {
    "penalties": {"*": of.WATER_PRICE},
    **{table: {"*": kind.measures} for table, kind in KINDS.items()},
    "rules": {
        "restrictions": {
            "*": {"below": of.FILLING, "lifted_above": of.FILLING, "cuts": {"*": {"per_year": of.YEARLY_VOLUME}}}
        },
        "releases": {"*": _BY_STORAGE},
        "zones": {
            "*": {
                "levels": {"*": {"up_to": of.FILLING, "water_price": of.WATER_PRICE, "energy_price": of.ENERGY_PRICE}}
            }
        },
    },
}
# What an event may change beyond those.
_IN_EVENTS = {("reservoirs", "inflow"): of.FLOW, ("reservoirs", "evaporation"): of.FLOW}


def kind_of_change(table: str, key: str) -> Kind:
    kind: Kind = _IN_EVENTS.get((table, key)) or _MEASURES[table]["*"][key]
    return kind


def kind_of_key(table: str, key: str) -> Kind | None:
    """Of an element's key, or of a part of it such as cost.linear or demand.peak. None for one that has no unit."""
    first, _, part = key.partition(".")
    kind = _MEASURES[table]["*"].get(first)
    kind = kind.get(part or "linear") if isinstance(kind, dict) else kind
    return kind if isinstance(kind, Kind) else None


def series_measure(unit: str) -> tuple[str, Kind]:
    """What a series in this unit measures, and the kind of the values that can follow it."""
    measure = parse_measure(unit)
    for name, kind in (("water", of.FLOW), ("energy", of.POWER), ("price", of.ENERGY_PRICE)):
        if measure and measure.powers._replace(time=0) == kind.powers:
            return "power" if measure.is_a_power else name, kind
    raise InputError(f"'{unit}' is no power, energy, flow or price of energy. Give such a `unit`, or \"1\" for none.")


def is_cost(table: str, key: str) -> bool:
    return _MEASURES.get(table, {}).get("*", {}).get(key) in _COSTS


def measured_values(data: dict[str, Any]) -> Iterator[tuple[Any, Any, Place, Kind]]:
    """Each value that measures something: the table or list that holds it, its key there, its place and its kind."""

    def visit(node: Any, kinds: dict[Any, Any], place: Place) -> Iterator[tuple[Any, Any, Place, Kind]]:
        for key in list(node) if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
            kind = kinds.get(key, kinds.get("*"))
            if kind in _COSTS and node[key] is not None and not _has_terms(node[key]):
                node[key] = {"linear": node[key]}
            if kind is of.YIELD and node.get("tailwater") is not None:
                kind = of.YIELD_PER_HEAD
            if kind is of.FLOW and is_a_curve(node[key]):
                kind = _BY_STORAGE
            if key == "in_transit" and kind and isinstance(node[key], list) and not as_measured(node[key]):
                kind = {"*": kind}
            if isinstance(kind, Kind):
                yield node, key, (*place, key), kind
            elif kind:
                yield from visit(node[key], kind, (*place, key))

    return visit(data, _MEASURES, ())


def _has_terms(cost: Any) -> bool:
    """Rather than being one number, which may be by month, date or block, or come from a file."""
    if not isinstance(cost, dict):
        return False
    return not cost or any(str(key)[:3] in ("lin", "qua") for key in cost)


def units_and_blocks(data: dict[str, Any]) -> list[dict[str, Any]]:
    """Of data that has not been validated yet."""
    return [data[key] if isinstance(data.get(key), dict) else {} for key in ("units", "blocks")]


def convert_units(problems: Problems) -> list[Remark]:
    """Replace each quantity by its numbers in the case's units. Gives warnings."""
    data, remarks = problems.data, list[Remark]()
    units, blocks = units_and_blocks(data)
    for at, item in enumerate(data["reservoirs"] if isinstance(data.get("reservoirs"), list) else ()):
        try:
            if isinstance(item, dict):
                _efficiency_from_its_share(item, units)
        except InputError as error:
            problems.add(("reservoirs", at, "efficiency"), str(error))
            item["efficiency"] = 0.0
    for item in data["batteries"] if isinstance(data.get("batteries"), list) else ():
        if isinstance(item, dict) and (share := as_measured(item.get("efficiency"))) and share.unit == "%":
            item["efficiency"] = share.in_shares()
    for holder, key, place, kind in measured_values(data):

        def warn(message: str, place: Place = place) -> None:
            remarks.append((problems.describe(place), message))

        try:
            holder[key] = _converted(holder[key], kind, units, blocks, warn)
        except ValueError as error:
            problems.add(place, str(error))
            holder[key] = 0.0
    for place, season, seasons in list(seasons_in(data)):
        try:
            for part in _by_length_of_month(season, seasons):
                _convert_season(part, units)
        except InputError as error:
            problems.add(place, str(error))
    return remarks


def _efficiency_from_its_share(plant: dict[str, Any], units: Mapping[str, Any]) -> None:
    """Such as "90%" of the water's energy, over a fixed `head` or over that above the `tailwater`."""
    head, given = plant.pop("head", None), plant.get("efficiency")
    measured = as_measured(given)
    share = measured.in_shares() if measured and measured.unit == "%" else None
    if head is None and share is None:
        return
    share = given if share is None else share
    if isinstance(share, bool) or not isinstance(share, int | float) or not 0 < share <= 1:
        raise InputError('with a head, it is one share of the water\'s energy. Write it as "90%".')
    if (head is None) == (plant.get("tailwater") is None):
        raise InputError("a share needs the plant's head. Give one of `head` and `tailwater`.")
    if head is None:
        plant["efficiency"] = Measured(share * _WEIGHT_OF_WATER, "MW/(m3/s)/m")
        return
    height = as_measured(head) or Measured(head, str(units.get("elevation") or "m"))
    metres = scaled(height.numbers, factor(height.unit, of.ELEVATION, {"elevation": "m"}))
    if not isinstance(metres, float) or not metres > 0:
        raise InputError(f'its head, {head!r:.40}, is not a height. Write one such as "85 m".')
    plant["efficiency"] = Measured(share * _WEIGHT_OF_WATER * metres, "MW/(m3/s)")


def _converted(
    value: Any,
    kind: Kind,
    units: Mapping[str, Any],
    blocks: Mapping[str, Any],
    warn: Callable[[str], None],
    share: float = 1,
) -> Any:
    """`share` is that of the month's hours, for a value of one load block."""
    if kind is of.FILLING and is_share(value := from_percent(value)):
        return value
    if measured := as_measured(value):
        return _of_measured(measured, kind, units, warn, share)
    if is_elevation(value):
        return {"elevation": _converted(value["elevation"], of.ELEVATION, units, blocks, warn)}
    if isinstance(value, list) and len(value) == 12:  # each month with its own unit
        months = [_converted(each, kind, units, blocks, warn, share) for each in value]
        return [
            each[at] if as_measured(old) and np.ndim(each) else each
            for at, (old, each) in enumerate(zip(value, months, strict=True))
        ]
    if not isinstance(value, dict):
        return value
    hours = {name: each for name, each in blocks.items() if isinstance(each, int | float)} if is_by_block(value) else {}
    return {
        key: item
        if key in ("growth", "factors") or (key == "series" and is_series(value))
        else _converted(item, kind, units, blocks, warn, hours.get(key, share))
        for key, item in value.items()
    }


def _of_measured(
    measured: Measured, kind: Kind, units: Mapping[str, Any], warn: Callable[[str], None], share: float
) -> Any:
    try:
        by = factor(measured.unit, kind, units, share)
    except InputError as error:
        if not measured.noticed:
            raise
        warn(f"the table states the unit '{measured.unit}', but its numbers were taken as they are, since {error}")
        return measured.numbers
    if measured.noticed and (np.abs(by - 1) > 1e-9).any():
        logging.getLogger("hydroroll").info("a table's %s was converted to the case's units", measured.unit)
    return scaled(measured.numbers, by)


def seasons_in(data: dict[str, Any]) -> Iterator[tuple[Place, dict[str, Any], list[Any]]]:
    named = data["beliefs"].items() if isinstance(data.get("beliefs"), dict) else ()
    for place, model in [((key,), data.get(key)) for key in ("inflows", "belief")] + [
        (("beliefs", n), m) for n, m in named
    ]:
        seasons = model.get("seasons") if isinstance(model, dict) else None
        for at, season in enumerate(seasons if isinstance(seasons, list) else ()):
            if isinstance(season, dict):
                yield (*place, "seasons", at), season, seasons or []


def _by_length_of_month(season: dict[str, Any], seasons: list[Any]) -> list[dict[str, Any]]:
    """A season has one volume for all its months. So one with rates is split, and the new parts join the `seasons`."""
    tables = [season[key] for key in _IN_A_SEASON if isinstance(season.get(key), dict)]
    values = [each for t in tables for v in t.values() for each in [v, *(v if isinstance(v, list) else ())]]
    units = [parse_measure(found.unit) for found in map(as_measured, values) if found]
    months = season.get("months")
    is_sound = isinstance(months, list) and months and all(month in range(1, 13) for month in months)
    if not (is_sound and any(unit and unit.powers.time for unit in units)):
        return [season]
    by_length: dict[float, list[int]] = {}
    for month in season["months"]:
        by_length.setdefault(of.MONTH_SECONDS[int(month) - 1], []).append(month)
    season["months"], *others = by_length.values()
    parts = [copy.deepcopy(season) | {"months": own} for own in others]
    seasons += parts
    return [season, *parts]


def _convert_season(season: dict[str, Any], units: Mapping[str, Any]) -> None:
    months = (
        [month - 1 for month in season.get("months") or () if month in range(1, 13)]
        if isinstance(season.get("months"), list)
        else []
    )
    seconds = of.MONTH_SECONDS[np.array(months or range(12), int)].mean()

    def converted(value: Any, key: str) -> Any:
        if not (measured := as_measured(value)):
            return [converted(level, key) for level in value] if isinstance(value, list) else value
        if key == "series" and measured.unit == "%":
            return measured.in_shares()
        kind = series_measure(measured.unit)[1] if key == "series" else of.FLOW
        return of.in_month(value, kind if kind.seconds is None else kind._replace(seconds=seconds), units, 1)

    for key in (key for key in _IN_A_SEASON if isinstance(season.get(key), dict)):
        season[key] = {name: converted(levels, key) for name, levels in season[key].items()}
