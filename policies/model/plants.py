"""Hydro plants. Output is turbine curve × head factor, and plans see it as the lowest of a few planes.

A plane is a row of (per turbined, per mean storage, constant).
"""

from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from policies.model.month import Month
from policies.model.power import add_energy, highest_energy_price, merit_price
from policies.solvers.program import NO_LIMIT
from scenarios.arrays import Array
from scenarios.case.network.curves import concave_hull, lines
from scenarios.case.network.limits import Limits
from scenarios.case.schema.values import LARGEST_NUMBER
from scenarios.case.system.basin import Basin

_LOWER_HEADS = (0.7, 0.45, 0.27)  # of the typical one
_DENT = 0.02  # of the highest factor: a shallower one hides no second optimum worth the search
_STIFF = 1.3  # energy is scarce where no hydro costs this many times what this many times the usual hydro does
_THINNING = 2e-3  # of the highest factor: a corner of the hull that adds less is dropped


def add(month: Month) -> None:
    builder, basin, limits, scales = month.builder, month.basin, month.limits, month.scales
    curved = [plant for plant in sorted({*basin.turbine_curves, *basin.head_factors}) if month.machine_rows[plant] >= 0]
    straight = np.where(np.isin(np.arange(len(basin.reservoirs)), curved), 0.0, limits.efficiency)
    add_energy(month, np.arange(len(straight)), month.turbined, straight)
    for plant in curved:
        bus, headed = basin.plant_bus[:, plant].argmax(), plant in basin.head_factors
        curve = turbine_lines(basin, limits, plant) * (basin.head_factors[plant][1].max() if headed else 1.0)
        unit = np.minimum(scales.bus[[bus]], 2.0 ** np.round(np.log2(scales.flow[plant] * (curve[0, 0] or 1.0))))
        [month.energy[plant]] = energy = builder.columns(unit, lower=-np.inf if headed else 0.0)
        add_energy(month, plant, energy)
        if headed:  # far from where it touches, a plane can fall below zero
            price = highest_energy_price(basin, limits) * 1.01 + scales.penalty_bounds.pumping
            add_energy(month, plant, builder.columns(unit, linear=month.weight * price))
            _limit_blocks_by_head(month, plant)
        capped = [[0.0, 0.0, limits.capacity[plant]]] if headed and limits.capacity[plant] < LARGEST_NUMBER else []
        if capped and (own := month.link("capacity")).at.size:
            own = own.only(own.at == plant)
            month.within(energy[: len(own.at)], own.condition, own.per_unit)
        planes = np.vstack([np.insert(curve, 1, 0.0, axis=1), *capped, *month.planes.get(plant, ())])
        share = month.link("turbine_max")
        share = share.condition[share.at == plant]  # Where that is a parameter, it scales the curve's constants.
        planes[: len(curve), 2] *= not len(share)
        rows = builder.rows(unit.repeat(len(planes)), upper=planes[:, 2])
        if len(share):
            builder.add(rows[: len(curve)], share.repeat(len(curve)), -curve[:, 1])
        builder.add(rows, energy)
        builder.add(rows, month.turbined[plant], -planes[:, 0])
        builder.add(rows, month.storage[plant], -planes[:, 1] / 2)
        builder.add(rows, month.before[plant], -planes[:, 1] / 2)


def _limit_blocks_by_head(month: Month, plant: int) -> None:
    """A turbine's most in a load block falls with the head, here made concave."""
    builder, basin, most = month.builder, month.basin, month.limits.turbine_max[plant]
    if basin.blocks and most < NO_LIMIT * month.scales.flow[plant]:
        head = lines(*concave_hull(basin.head_factors[plant], 0.0, np.inf)) * output_at(
            turbine_lines(basin, month.limits, plant), most
        )
        for at in np.flatnonzero(basin.machine_owner == plant):
            rise, level = head.T * basin.machine_hours[at]
            rows = builder.rows(month.scales.bus[[basin.machine_bus[at]] * len(head)], upper=level)
            builder.add(rows, month.by_block[at])
            builder.add(rows, month.storage[plant], -rise / 2)
            builder.add(rows, month.before[plant], -rise / 2)


def turbine_lines(basin: Basin, limits: Limits, plant: int) -> Array:
    """Rows of (slope, constant), whose lowest is the turbine curve."""
    if plant in basin.turbine_curves:
        return np.asarray(
            lines(*basin.turbine_curves[plant]) * [1, limits.months * limits.in_service("turbine_max")[plant]]
        )
    return np.array([[limits.efficiency[plant], 0.0]])


def output_at(curve: Array, flow: Array | float) -> Any:
    """Returns the lowest of the curve's lines at one flow, or at each of several."""
    return (np.multiply.outer(flow, curve[:, 0]) + curve[:, 1]).min(axis=-1)


def tangent_planes(curve: Array, head: Array, output: Array | float, factor: Array | float) -> Array:
    """factor × curve(q) + output × (head(s) − factor): exact wherever curve(q) is `output` or head(s) is `factor`.

    All but `curve` may have a first axis of runs.
    """
    runs, lines_of_head = np.shape(output), head[..., None, :, :]
    output, factor = np.reshape(output, (*runs, 1, 1)), np.reshape(factor, (*runs, 1, 1))
    planes = np.empty((*runs, len(curve), head.shape[-2], 3))
    planes[..., 0], planes[..., 1] = factor * curve[:, :1], output * lines_of_head[..., 0]
    planes[..., 2] = factor * curve[:, 1:] + output * (lines_of_head[..., 1] - factor)
    return planes.reshape(*runs, -1, 3)


def typical_planes(basin: Basin, limits: Limits, point: Array, lower_heads: bool = True) -> dict[int, Array]:
    """Returns planes for months to come, about each plant's typical flow and storage, with the head factor made
    concave.

    With `lower_heads`, they also touch where the same energy takes more water, so that a plan knows what a
    drawn-down reservoir will cost it. Where energy has about one price, that would only undervalue large flows.
    """
    hydro = basin.energy(limits, point[:, 0], point[:, 1], point[:, 1]).sum()
    lower_heads = lower_heads and merit_price(limits, 0.0) > _STIFF * merit_price(limits, _STIFF * hydro)
    planes = {}
    for plant in basin.head_factors:
        curve, head, (flow, storage) = turbine_lines(basin, limits, plant), concave_head(basin, plant), point[plant]
        output, factor = output_at(curve, min(flow, limits.turbine_max[plant])), output_at(head, storage)
        lowest = max([basin.lowest_minimum[plant], *(high for _, _, high in dents(basin, plant) if high < storage)])
        least = np.interp(lowest, *basin.head_factors[plant])
        shares = [1.0, *(share for share in _LOWER_HEADS if lower_heads and share * factor >= least)]
        planes[plant] = np.vstack([tangent_planes(curve, head, output / share, factor * share) for share in shares])
    return planes


@lru_cache(maxsize=1000)
def concave_head(basin: Basin, plant: int) -> Array:
    x, y = concave_hull(basin.head_factors[plant], basin.lowest_minimum[plant], np.inf)
    while len(x) > 2:
        chords = y[:-2] + (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        if (y[1:-1] - chords).min() > _THINNING * y[-1]:
            break
        least = (y[1:-1] - chords).argmin() + 1
        x, y = np.delete(x, least), np.delete(y, least)
    return np.vstack([lines(x, y), [0.0, y[-1]]])


@lru_cache(maxsize=1000)
def dents(basin: Basin, plant: int) -> list[tuple[float, float, float]]:
    """Where the head factor falls well below its hull: from which storage, most at which, and up to which."""
    (storages, factors), (x, y), found = (
        basin.head_factors[plant],
        concave_hull(basin.head_factors[plant], 0.0, np.inf),
        [],
    )
    depth = np.interp(storages, x, y) - factors
    for low, high in pairwise(x.tolist()):
        inside = depth * ((low < storages) & (storages < high))
        if inside.max() > _DENT * y[-1]:
            found.append((low, float(storages[inside.argmax()]), high))
    return found
