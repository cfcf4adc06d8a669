"""Values that change over the years. Months are counted from January of the year 0."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.schema.values import LARGEST_NUMBER, is_by_block, is_series
from scenarios.time_grid import MONTHLY, Span, Spread
from scenarios.validation import Place

_NAMED = (
    "flows_to",
    "spills_to",
    "returns_to",
    "levels",
    "level_prices",
)  # their keys are names, which may look like dates


def serial(date: str) -> int:
    return 12 * int(date[:4]) + int(date[5:] or 1) - 1


def values_at(value: Any, months: Array, start_year: int, spread: Spread = Spread.MEAN) -> Array:
    """Returns the value in each of these months."""
    return _by_part(value, months, months % 12, start_year, partial(MONTHLY.by_part, spread=spread))


def values_in(value: Any, span: Span, start_year: int, spread: Spread) -> Array:
    """Returns the value in each step of a span."""
    parts = _by_part(value, span.months, span.part, start_year, partial(span.grid.by_part, spread=spread))
    return span.of_parts(parts, spread)


def _by_part(value: Any, months: Array, parts: Array, start_year: int, year_of: Callable[[Any], Array]) -> Array:
    """A dated value holds from its date until the next. Before the first, a factor is 1. Of a series, its factor."""
    if is_series(value):
        return _by_part(value.get("factor", 1.0), months, parts, start_year, year_of)
    if not isinstance(value, dict):
        return np.asarray(year_of(value)[parts])
    table = {str(key): item for key, item in value.items()}
    if "base" in table:
        growth = np.exp(np.minimum(np.log1p(table.get("growth", 0.0)) * (months // 12 - start_year), 100))
        factors = values_at({"0000": 1.0} | table.get("factors", {}), months, start_year)
        base = _by_part(table["base"], months, parts, start_year, year_of)
        return np.asarray(np.minimum(base * growth * factors, LARGEST_NUMBER))
    dates = sorted(table, key=serial)
    which = np.maximum(np.searchsorted(list(map(serial, dates)), months, "right") - 1, 0)
    result = np.empty(len(months))
    for at in np.unique(which).tolist():
        own = which == at
        result[own] = _by_part(table[dates[at]], months[own], parts[own], start_year, year_of)
    return result


def converted(value: Any, convert: Callable[[Array], Array]) -> Any:
    """Returns the same value with each of its numbers converted. Not for one with a base."""
    if isinstance(value, dict):
        return {key: converted(item, convert) for key, item in value.items()}
    return convert(np.asarray(value, float)).tolist()


def changing_values(node: Any, place: Place = ()) -> Iterator[tuple[Place, dict[str, Any]]]:
    """Yields each value that changes over the years, in the plain data of some elements."""
    if isinstance(node, dict) and not (is_by_block(node) or is_series(node)) and (place[-1:] != ("evaporation",)):
        yield place, {str(key): item for key, item in node.items()}
        return
    for key, item in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        if key not in _NAMED and (*place[:1], key) != ("quotas", "thermals") and isinstance(item, dict | list):
            yield from changing_values(item, (*place, key))


def dates_in(value: dict[str, Any]) -> list[int]:
    return [serial(str(date)) for date in (value.get("factors", {}) if "base" in value else value)]
