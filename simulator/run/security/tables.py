"""Capacity-outage tables, and the load that they are set against."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array

_MOST_STATES = 160  # Beyond so many, neighbouring states are merged at their mean.
_UNLIKELY = 1e-13
ROUNDING = 1e-7  # of the load: a smaller lack is none


class Table(NamedTuple):
    """The capacities that some units can have together, with their chances."""

    capacity: Array
    chance: Array

    def plus(self, size: float, share: float) -> "Table":
        if share in (0, 1) or not size:
            return Table(self.capacity + size * share, self.chance)
        capacity, chance = (
            np.append(self.capacity + size, self.capacity),
            np.append(self.chance * share, self.chance * (1 - share)),
        )
        capacity, chance = capacity[chance > _UNLIKELY], chance[chance > _UNLIKELY]
        if len(capacity) <= _MOST_STATES:
            return Table(capacity, chance)
        lost = capacity.max() - capacity
        bins = np.rint(lost * ((_MOST_STATES - 1) / max(lost.max(), 1e-300))).astype(int)
        merged = np.bincount(bins, chance)
        return Table(np.bincount(bins, chance * capacity)[merged > 0] / merged[merged > 0], merged[merged > 0])


NO_UNITS = Table(np.zeros(1), np.ones(1))


class MeritTables(NamedTuple):
    """The tables of the first 0, 1, 2 and so on of some units, one after another."""

    capacity: Array
    chance: Array
    starts: Array
    last: Table


def merit_tables(sizes: Array, shares: Array) -> MeritTables:
    return _merit_tables(sizes.tobytes(), shares.tobytes())


@lru_cache(maxsize=500)
def _merit_tables(sizes: bytes, shares: bytes) -> MeritTables:
    tables = [NO_UNITS]
    for size, share in zip(np.frombuffer(sizes).tolist(), np.frombuffer(shares).tolist(), strict=True):
        tables.append(tables[-1].plus(size, share))
    starts = np.cumsum([0, *(len(each.chance) for each in tables[:-1])])
    return MeritTables(
        np.concatenate([each.capacity for each in tables]),
        np.concatenate([each.chance for each in tables]),
        starts,
        tables[-1],
    )


class Load:
    """A net load as [day, slot], in which each slot has a share of the day."""

    def __init__(self, rates: Array, weights: Array) -> None:
        self.rates, self.weights, self.peaks = rates, weights, rates.max(axis=1)
        order = rates.argsort(axis=None, kind="stable")
        self._sorted, shares = rates.ravel()[order], np.tile(weights / len(rates), len(rates))[order]
        self._time_above = np.append(shares[::-1].cumsum()[::-1], 0.0)
        self._energy_above = np.append((self._time_above[1:-1] * np.diff(self._sorted))[::-1].cumsum()[::-1], 0.0)
        self.mean = float(self._sorted[0] + self._energy_above[0])
        self.rounding = ROUNDING * float(np.abs(self._sorted[[0, -1]]).max())

    def beyond(self, capacity: Array) -> Array:
        """Returns the energy that each capacity leaves unserved."""
        return np.asarray(
            np.interp(capacity, self._sorted, self._energy_above) + np.maximum(self._sorted[0] - capacity, 0)
        )

    def unserved(self, table: Table, firm: Array) -> Array:
        """Returns the energy that is expected to lack beside each of some `firm` capacities."""
        return np.asarray((self.beyond(firm[:, None] + table.capacity) * table.chance).sum(axis=1))

    def time_short(self, table: Table, firm: float) -> float:
        above = self._sorted.searchsorted(table.capacity + firm + self.rounding, "right")
        return float((self._time_above[above] * table.chance).sum())

    def days_short(self, table: Table, firm: float) -> Array:
        """Returns for each day the chance that its peak is not met."""
        return np.asarray(((self.peaks[:, None] > table.capacity + firm + self.rounding) * table.chance).sum(axis=1))


def shaved(rates: Array, weights: Array, power: float, energy: float, efficiency: float) -> Array:
    """Returns what a battery gives in each slot, or takes, to level each day. `energy` is for all the step's days.

    A level load is the best for whichever units are out. The battery gives no more than it can have stored in the
    day's other hours, but its losses are left to the step's own account.
    """

    def level_for(sign: float, wanted: Array) -> Array:
        """Bisects each day for the level from which a `wanted` amount is cut off the top, or filled in below."""
        own = sign * rates
        low, high = own.min(axis=1, keepdims=True) - power, own.max(axis=1, keepdims=True)
        for _ in range(24):
            middle = (low + high) / 2
            is_more = ((own - middle).clip(0, power) * weights).sum(axis=1, keepdims=True) > wanted
            low, high = np.where(is_more, middle, low), np.where(is_more, high, middle)
        return np.asarray((own - high).clip(0, power))

    low, high = rates.min(axis=1, keepdims=True), rates.max(axis=1, keepdims=True)
    for _ in range(24):
        middle = (low + high) / 2
        given, stored = (
            (each.clip(0, power) * weights).sum(axis=1, keepdims=True) for each in (rates - middle, middle - rates)
        )
        low, high = (
            np.where(given > efficiency * stored, middle, low),
            np.where(given > efficiency * stored, high, middle),
        )
    moved = np.minimum(given, energy)
    return np.asarray(level_for(1.0, moved) - level_for(-1.0, moved))
