"""Checks of the values that depend on the rest of the case: dated ones, those by load block, and elevations."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scenarios.arrays import month_label
from scenarios.case.draft import Draft
from scenarios.case.elements import KINDS
from scenarios.case.values import SCALING_KEYS, is_a_curve, is_by_block, is_elevation
from scenarios.case.years import changing_values, converted, dates_in

_COSTS = ("cost", "shortage_cost")


def check_dates(case: Draft) -> None:
    start = 12 * (case.get("start_year") or 0) + (case.get("start_month", 1) or 1) - 1
    for place, value in changing_values({key: case.data.get(key) for key in (*KINDS, "penalties")}):
        if case.problems.touches(*place):
            continue
        case.require("start_year", "A value changes over the years, so say in which year runs start.")
        if case.get("start_year") and "base" not in value and (first := min(dates_in(value))) > start:
            late = f"starts in {month_label(first)}, after the run does"
            case.problems.add(place, f"{late}. Add its value for {start // 12}, which may be 0.")


def check_blocks(case: Draft) -> None:
    blocks = case.names_in("blocks")
    case.sums_to_one("blocks", "shares of the hours", list((case.get("blocks") or {}).values()))
    for name in blocks:
        if name[:1].isdigit() or name in (*SCALING_KEYS, "file", "linear", "quadratic"):
            case.report("blocks", f"'{name}' would be taken for a date or a key. Give the block another name.")
    for kind in (*(table for table, each in KINDS.items() if each.on_the_grid), "cities"):
        for table, key in (found for element in case.tables(kind) for found in _values_by_block(element)):
            if kind == "cities":
                table.report(key, "water is not used by load block. Give one value for the month.")
            elif not blocks:
                forms = "Add [blocks], or give a number, twelve, { YEAR = value } or { base = value }."
                table.report(key, f"is given by load block ('{table.names_in(key)[0]}'), but there are none. {forms}")
            else:
                table.refer(key, "block", table.names_in(key), blocks)
                if lacking := [block for block in blocks if block not in table.data[key]]:
                    table.report(key, f"has no value for the block '{lacking[0]}'. Give one for each.")


def _values_by_block(table: Draft) -> Iterator[tuple[Draft, str]]:
    for key in table.data:
        if key == "shortage_tiers":
            yield from (found for tier in table.tables(key) for found in _values_by_block(tier))
        elif key in _COSTS and table.place[0] != "lines":
            yield from _values_by_block(table.table(key))
        elif key not in ("returns_to", "outage") and is_by_block(table.get(key)):
            yield table, key


def resolve_elevations(reservoir: Draft) -> None:
    """Check the table, and turn each of the reservoir's { elevation = ... } into a storage."""
    if rows := reservoir.get("elevations"):
        if {len(row) for row in rows} not in ({2}, {3}):
            reservoir.report("elevations", "has uneven rows. Write each as [elevation, storage], or all with an area.")
        elif len(flat := np.flatnonzero((np.diff(rows, axis=0)[:, :2] <= 0).any(axis=1))):
            reservoir.report(
                "elevations", f"does not rise at {rows[flat[0] + 1][:2]}. List rising elevations and storages."
            )
        elif np.min(rows, axis=0)[1:].min() < 0:
            reservoir.report("elevations", "has a negative storage or area. Write [elevation, storage, area].")
    for table, key in (
        *((reservoir, key) for key in ("initial", "min", "max", "target", "power_pool")),
        *((reservoir.table("levels"), name) for name in reservoir.names_in("levels")),
    ):
        if is_elevation(level := table.get(key)) and (storage := storage_of(level, reservoir, table, key)) is not None:
            table.data[key] = storage
    for point in curve["by_storage"] if is_a_curve(curve := reservoir.get("release_max")) else ():
        if is_elevation(point[0]):
            point[0] = storage_of(point[0], reservoir, reservoir, "release_max")
    if reservoir.has("tailwater") or np.any(reservoir.table("evaporation").get("depth", 0)):
        reservoir.require("elevations", "tailwater and evaporation.depth need the table of elevation and storage.")
    if reservoir.has("tailwater") and reservoir.has("head_factor"):
        reservoir.report("head_factor", "tailwater already gives the head. Remove one of the two.")
    if (rows := reservoir.get("elevations")) and (reservoir.get("tailwater") or -np.inf) >= rows[-1][0]:
        reservoir.report("tailwater", f"is not below the highest elevation ({rows[-1][0]:g}). Lower it.")


def storage_of(level: Any, reservoir: Draft, table: Draft, key: str) -> Any:
    """None after reporting at `key` why an elevation gives no storage."""
    if not reservoir.has("elevations"):
        table.report(key, f"is an elevation, but '{reservoir.data.get('name')}' has no table. Give it `elevations`.")
    if not (rows := reservoir.get("elevations")):
        return None
    (elevation, storage), value, given = np.array(rows).T[:2], level["elevation"], list[Any]()
    if isinstance(value, dict) and "base" in value:
        table.report(key, "an elevation takes no growth or factors. Give it by year, as { 2030 = a }.")
        return None
    converted(value, lambda each: given.append(each.ravel()) or each)  # type: ignore[func-returns-value]
    if len(outside := [each for each in np.concatenate(given) if not elevation[0] <= each <= elevation[-1]]):
        span = f"{elevation[0]:g} to {elevation[-1]:g}"
        table.report(
            key, f"the elevation {outside[0]:g} is outside the table ({span}). Correct it, or extend the table."
        )
        return None
    return converted(value, lambda each: np.interp(each, elevation, storage))
