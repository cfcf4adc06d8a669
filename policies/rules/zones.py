"""Storage zones in a month's program. Each has a column for what the storage lacks of the zone's top.

A unit below several tops counts in each of their columns, so a column is priced at its zone's price less that of the
zone above.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from policies.model.month import Month
from scenarios.arrays import Array
from scenarios.case.schema import Zone, Zones
from scenarios.case.system.basin import Basin
from scenarios.case.system.storage_fractions import StorageFractions
from scenarios.case.system.stored_energy import water_energy
from scenarios.time_grid import Spread

_EVENLY = 1e-3  # of the usual price: makes a group draw on its fullest lake, and is too small to tilt a real choice


class Lack(NamedTuple):
    """What a storage lacks of one zone's top."""

    column: int
    size: float  # the most that it can be
    priority: float  # the last that may draw on the zone by right
    is_priced: bool


class Group(NamedTuple):
    """Reservoirs whose weighted total is divided into zones."""

    reservoirs: list[int]
    weights: Array  # the largest is 1
    worth: float  # of a weighted unit, at a price of 1
    levels: list[Zone]
    plus_forecast: str | None

    @property
    def is_priced(self) -> bool:
        return any(map(_is_priced, self.levels))


def groups_of(basin: Basin, zones: list[Zones], step: int) -> Iterator[Group]:
    energy = water_energy(basin, step).per_unit if zones else np.zeros(0)
    for each in zones:
        members = [basin.reservoirs.index(name) for name in each.reservoirs or ()] or basin.operated_lakes.tolist()
        by_energy = any(level.energy_price is not None for level in each.levels)
        for reservoirs in [members] if each.together else [[index] for index in members]:
            weights = energy[reservoirs] if by_energy else np.ones(len(reservoirs))
            if weights.any():  # else its water makes no energy, and its price says nothing
                yield Group(reservoirs, weights / weights.max(), weights.max(), each.levels, each.plus_forecast)


def add_zones(month: Month, period: int, group: Group, fractions: StorageFractions) -> Iterator[Lack]:
    builder, limits, at = month.builder, month.limits, group.reservoirs
    usable, storage = fractions.usable(limits)[at], month.storage[at]
    to_come = builder.parameters(month.scales.storage[at].max(keepdims=True)[: bool(group.plus_forecast)])
    if not usable.any():
        return
    prices = [group.worth * _price(level, month.basin, period) for level in group.levels]
    unit, lowest = month.scales.storage[at].max(keepdims=True), limits.storage_min[at]
    # Who may draw on a zone may also draw on those above it.
    priorities = np.maximum.accumulate([-np.inf if each.priority is None else each.priority for each in group.levels])
    for level, priority, price, price_above in zip(group.levels, priorities, prices, [*prices[1:], 0.0], strict=True):
        top = lowest.sum() + usable.sum()
        top = top if level.up_to is None else fractions.storage(level.up_to, at, limits, period)
        size = np.clip((top - lowest.sum()) / usable.sum(), 0, None) * (group.weights @ usable)
        [lack] = builder.columns(unit, linear=max(price - price_above, 0))
        row = builder.rows(unit, lower=group.weights @ lowest + size)
        builder.add(row, storage, group.weights)
        builder.add(row, lack)
        builder.add(row, to_come, group.weights @ usable / usable.sum())
        yield Lack(int(lack), size, float(priority), _is_priced(level))
    if len(at) > 1 and group.is_priced:
        steepness = _EVENLY * month.scales.usual_price * group.weights / np.where(usable > 0, usable, np.inf)
        builder.charge(storage, -2 * steepness * (lowest + usable), steepness)


def _is_priced(level: Zone) -> bool:
    return level.water_price is not None or level.energy_price is not None


def _price(level: Zone, basin: Basin, period: int) -> float:
    return float(basin.time_grid.year_of(level.water_price or level.energy_price or 0.0, Spread.MEAN)[period - 1])
