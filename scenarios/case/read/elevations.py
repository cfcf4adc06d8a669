"""Turns elevations into storages, by each reservoir's table."""

from typing import Any

import numpy as np

from scenarios.case.draft import Draft
from scenarios.case.schema.values import is_a_curve, is_elevation
from scenarios.case.schema.years import converted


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
