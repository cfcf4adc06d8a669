"""Hydro output as plans see it: below a few planes in turbined water and mean storage."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits


def curved_plants(basin: Basin) -> list[int]:
    """The plants whose output is not simply efficiency × turbined."""
    return sorted({*basin.turbine_curves, *basin.head_factors})


def output_planes(basin: Basin, limits: Limits, plant: int, may_run_dry: bool) -> Array:
    """Rows of (per turbined, per mean storage, constant); the output is at most each of them.

    A concave turbine curve is exact. Head makes the output a product, curve × factor, which is replaced by
    its McCormick over-estimate: exact at no flow and at a full reservoir, and never below the truth.
    """
    if plant in basin.turbine_curves:
        curve = _lines(*basin.turbine_curves[plant])
    else:
        curve = np.array([[limits.efficiency[plant], 0.0]])
    if plant not in basin.head_factors:
        return np.insert(curve, 1, 0.0, axis=1)
    year = [basin.limits(month) for month in range(1, 13)]
    lowest = 0.0 if may_run_dry else min(month.storage_min[plant] for month in year)
    highest = max(month.storage_max[plant] for month in year)
    storages, factors = basin.head_factors[plant]
    points = np.unique(np.clip([lowest, *storages, highest], lowest, highest))
    values = np.interp(points, storages, factors)
    least, greatest = values[0], values[-1]
    full_flow = (curve @ [limits.turbine_max[plant], 1.0]).min()
    planes = [(greatest * slope, 0.0, greatest * constant) for slope, constant in curve]
    planes += [
        (least * slope, full_flow * rise, least * constant + full_flow * (level - least))
        for slope, constant in curve
        for rise, level in _lines(*_concave_hull(points, values))
    ]
    return np.array(planes)


def _lines(x: Array, y: Array) -> Array:
    slopes = np.diff(y) / np.diff(x)
    return np.column_stack([slopes, y[:-1] - slopes * x[:-1]])


def _concave_hull(x: Array, y: Array) -> tuple[Array, Array]:
    while len(x) > 2 and len(dents := np.flatnonzero(np.diff(np.diff(y) / np.diff(x)) >= 0)):
        x, y = np.delete(x, dents[0] + 1), np.delete(y, dents[0] + 1)
    return x, y
