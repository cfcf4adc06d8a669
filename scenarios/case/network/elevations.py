"""A reservoir's table of elevation, storage and area, and what follows from it."""

from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.schema import Reservoir, Units
from scenarios.case.schema.values import is_elevation
from scenarios.errors import InputError
from scenarios.records.units.parser import Powers, parse_measure, water_unit

_HEAD_ERROR = 1e-3  # of the greatest head: rows that add less are left out, as each slows every plan
_POOL_EDGE = 2e-3  # of the storage, over which output falls to zero below the power pool
_SAMPLES = 200


def storage_at(item: Reservoir, level: Any) -> float:
    if not is_elevation(level):
        return float(level)
    elevation, storage = np.array(item.elevations).T[:2]
    return float(np.interp(level["elevation"], elevation, storage))


def head_factor(item: Reservoir) -> Array | None:
    """Returns the curve as [storages, factors], as given or else from the height above the tailwater.

    Below the power pool it is zero.
    """
    if item.tailwater is not None:
        elevation, storage = np.array(item.elevations).T[:2]
        heights = np.unique(np.clip([item.tailwater, *elevation], elevation[0], None))
        points = _thinned(np.interp(heights, elevation, storage), np.maximum(heights - item.tailwater, 0))
    elif item.head_factor or item.power_pool:
        points = np.array(item.head_factor or [(item.power_pool or 0.0, 1.0)]).T
    else:
        return None
    if not (pool := item.power_pool):
        return points
    edge = [[0.0, pool * (1 - _POOL_EDGE), pool], [0.0, 0.0, np.interp(pool, *points)]]
    return np.hstack([edge, points[:, points[0] > pool]])


def _thinned(x: Array, y: Array) -> Array:
    kept = np.isin(np.arange(len(x)), (0, len(x) - 1))
    while (error := np.abs(np.interp(x, x[kept], y[kept]) - y)).max() > _HEAD_ERROR * y.max():
        kept[error.argmax()] = True
    return np.array([x[kept], y[kept]])


def surface_line(item: Reservoir, units: Units, low: float, high: float) -> tuple[float, float, float]:
    """What a unit of depth evaporates, as a + b × storage between two storages, and the line's worst error as a share.

    Without areas in the table, the area is the storage gained per unit of elevation.
    """
    elevation, storage, *area = np.array(item.elevations).T
    low, high = np.clip([low, high], storage[0], storage[-1])
    points = low + (high - low) * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    if area:
        surface = np.interp(points, storage, area[0]) * _volume_of_area(units)
    else:
        per_elevation = np.diff(storage) / np.diff(elevation)
        surface = np.interp(points, (storage[1:] + storage[:-1]) / 2, per_elevation) * _elevation_of_depth(units)
    rise = max(np.polyfit(points - low, surface, 1)[0], 0.0) if high > low else 0.0
    if (level := surface.mean() - rise * points.mean()) < 0:
        level, rise = 0.0, surface @ points / (points @ points)
    return float(level), float(rise), float(np.abs(level + rise * points - surface).max() / max(surface.max(), 1e-300))


def _size(key: str, unit: str) -> float:
    """Returns the metres, or for the area the square metres, in a unit of the case."""
    powers, examples = (Powers(area=1), "km2, ha or acres") if key == "area" else (Powers(length=1), "m, mm, ft or in")
    if not (measure := parse_measure(unit)) or measure.powers != powers:
        problem = f"'{unit}' is not known" if unit else "is missing"
        raise InputError(f"units.{key} {problem}, and evaporation by depth needs it. Write {examples}.")
    return measure.size


def area_factor(unit: str, own: str) -> float:
    return _size("area", unit) / _size("area", own)


def _elevation_of_depth(units: Units) -> float:
    if units.depth in ("", units.elevation):
        return 1.0
    return _size("depth", units.depth) / _size("elevation", units.elevation)


def _volume_of_area(units: Units) -> float:
    if not (units.area or units.depth):
        return 1.0
    cubic_metres = _size("area", units.area) * _size("depth", units.depth or units.elevation)
    return cubic_metres / water_unit(units.water).size
