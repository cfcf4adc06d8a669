"""Turns paths by month into paths by step. A run of some months starts with its first month's first step."""

import numpy as np

from scenarios.arrays import Array
from scenarios.time_grid import Span, TimeGrid


def slot_shares(grid: TimeGrid, month: int, months: int) -> Array:
    """Returns each part's share of its month as [month, slot], from a calendar month on. Spare slots are 0."""
    shares = np.zeros((12, grid.part_slot.max() + 1))
    shares[grid.part_month, grid.part_slot] = grid.part_share
    return np.asarray(shares[(month - 1 + np.arange(months)) % 12])


def even_parts(grid: TimeGrid, month: int, volumes: Array) -> Array:
    """Spreads volumes, [month, site], by days, as [month, slot, site]."""
    return np.asarray(volumes[:, None] * slot_shares(grid, month, len(volumes))[..., None])


def from_parts(grid: TimeGrid, month: int, parts: Array) -> Array:
    """Adds parts up to steps. A week that reaches beyond the months flows on at the rate of its other days."""
    span, at, is_inside = _parts_of(grid, month, len(parts))
    volumes = np.add.reduceat(parts[at, grid.part_slot[span.part]] * is_inside[:, None], span.starts)
    known = np.add.reduceat(grid.part_share[span.part] * is_inside, span.starts)
    return np.asarray(volumes * (span.lengths / known)[:, None])


def held(grid: TimeGrid, month: int, values: Array) -> Array:
    """Gives each step the mean of values that hold through their months, such as those of series."""
    span, at, _ = _parts_of(grid, month, len(values))
    return span.mean(values[at])


def evenly(grid: TimeGrid, month: int, path: Array, sites: int) -> Array:
    """Turns a whole path into steps, with the inflows of its first `sites` columns spread by days."""
    if not grid.divides_months:
        return path
    inflows, exogenous = np.hsplit(path, [sites])
    return np.hstack([from_parts(grid, month, even_parts(grid, month, inflows)), held(grid, month, exogenous)])


def by_month(grid: TimeGrid, period: int, volumes: Array) -> Array:
    """Returns what would flow in each month at the rate of its steps. `volumes` is [..., step, site]."""
    if not grid.divides_months:
        return volumes
    steps = np.arange(volumes.shape[-2])
    starts = np.flatnonzero(np.diff(grid.months_on(period, steps), prepend=-1))
    lengths = np.add.reduceat(grid.lengths[(period - 1 + steps) % grid.count], starts)
    return np.asarray(np.add.reduceat(volumes, starts, axis=-2) / lengths[:, None])


def _parts_of(grid: TimeGrid, month: int, months: int) -> tuple[Span, Array, Array]:
    """Returns the steps of some months, each part's month among them or the nearest, and whether it is among them."""
    period = grid.first_in(month)
    span = grid.span(period - 1, grid.steps_in(period, months))
    at = span.months - (month - 1)
    return span, at.clip(0, months - 1), (at >= 0) & (at < months)
