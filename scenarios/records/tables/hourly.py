"""Readings through the day, shared out among load blocks: by the hours of the day, or by the sorted load."""

from collections.abc import Mapping, Sequence

import numpy as np

from scenarios.arrays import Array
from scenarios.errors import InputError, suggest
from scenarios.records.gauges.sites import Site
from scenarios.time_grid import first_days


def hours_of_blocks(blocks: Sequence[str], spans: Mapping[str, Sequence[float]]) -> list[list[tuple[float, float]]]:
    """Returns for each load block from which hour it lasts until which. One block may be left out, and has none."""
    for name, ends in spans.items():
        if name not in blocks:
            raise InputError(f"hours: there is no block '{name}'. {suggest(name, blocks)}")
        if not ends or len(ends) % 2:
            raise InputError(
                f"hours.{name}: give the hours at which it starts and ends, as [7, 22] or [7, 11, 17, 21]."
            )
    if len(blocks) - len(spans) > 1:
        raise InputError("hours: give them for all blocks but one, which takes the rest of the day.")
    return [list(zip(spans.get(name, ())[::2], spans.get(name, ())[1::2], strict=True)) for name in blocks]


def by_time_of_day(column: Site, spans: list[list[tuple[float, float]]]) -> Array:
    """Returns a 1 where a reading starts within a load block's hours, as [block, reading]. A span may pass midnight."""
    hours = (np.array([day for *_, day in column.days]) % 1 * 24).round(4)
    shares = np.array([sum(((hours - a) % 24 < ((b - a) % 24 or 24) for a, b in own), 0.0 * hours) for own in spans])
    if rest := [at for at, own in enumerate(spans) if not own]:
        shares[rest[0]] = shares.sum(axis=0) == 0
    if (wrong := shares.sum(axis=0) != 1).any():
        hour, count = hours[wrong.argmax()], "several blocks" if shares[:, wrong.argmax()].any() else "no block"
        raise InputError(f"hours: {hour:g}:00 is in {count}. Put each hour of the day in one.")
    if not shares.any(axis=1).all():
        raise InputError("hours: a block has no reading. Give each some hours of the day.")
    return np.asarray(shares)


def by_sorted_load(column: Site, load: Site, loads: Array, hours: Sequence[float], edges: Array) -> Array:
    """Returns each load block's readings as [block, reading], where the first has each step's highest loads.

    The steps begin on the days `edges`. A reading between two blocks is shared.
    """
    known = dict(zip(load.days, np.nan_to_num(loads).tolist(), strict=True))
    if lacking := [day for day in column.days if day not in known]:
        year, month, day = lacking[0]
        raise InputError(
            f"sorted_by: '{load.names[0]}' has no reading on {year}-{month:02}-{int(day):02}. Give both the same times."
        )
    own, steps = np.array([known[day] for day in column.days]), _steps_of(column, edges)
    shares = np.zeros((len(hours), len(own)))
    for step in np.unique(steps):
        shares[:, steps == step] = blocks_by_rank(own[steps == step], np.array(hours))
    return shares


def blocks_by_rank(load: Array, hours: Array) -> Array:
    """Returns each load block's share of each time, as [block, ...], where the first block has the highest loads."""
    ranks, ends = (-load).ravel().argsort(kind="stable").argsort(), load.size * np.append(0, hours.cumsum())[:, None]
    shares = np.maximum(np.minimum(ends[1:], ranks + 1) - np.maximum(ends[:-1], ranks), 0)
    return np.asarray(shares.reshape(len(hours), *load.shape))


def block_means(column: Site, values: Array, shares: Array, edges: Array, steps: Array) -> Array:
    """Returns the mean of the readings in each load block and each of these steps, as [block, step]."""
    own, weights = _steps_of(column, edges), shares * ~np.isnan(values)
    within = [own == step for step in steps]
    sums = np.transpose([weights[:, rows] @ np.nan_to_num(values[rows]) for rows in within])
    return np.asarray(sums / np.transpose([weights[:, rows].sum(axis=1) for rows in within]))


def _steps_of(column: Site, edges: Array) -> Array:
    year, month, day = np.transpose(column.days)
    starts, stops = (first_days((12 * year + month - 1).astype(int) + later) for later in (0, 1))
    return np.asarray(edges.searchsorted(np.clip(starts + day - 1, starts, stops - 1), "right") - 1)
