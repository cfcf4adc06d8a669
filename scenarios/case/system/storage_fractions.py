"""How full reservoirs are, in the forms in which rules state it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.schema.values import is_elevation, is_share
from scenarios.case.system.basin import Basin
from scenarios.time_grid import Spread

_NO_LIMIT = 1000  # years of inflow: a larger reservoir is steered as if it held one year's


class StorageFractions:
    def __init__(self, basin: Basin, mean_inflow: Array | float = np.inf) -> None:
        self._basin, self._yearly_inflow = basin, np.abs(mean_inflow).sum() + basin.initial_storage

    def usable(self, limits: Limits) -> Array:
        """The storage between min and max."""
        room = limits.storage_max - limits.storage_min
        return np.where(room < _NO_LIMIT * self._yearly_inflow, room, self._yearly_inflow)

    def storage(self, level: Any, reservoirs: Sequence[int], limits: Limits, period: int) -> float:
        """The total of these reservoirs at a storage, an elevation or a share, which may differ by period."""
        given = next(iter(level.values())) if isinstance(level, dict) else level
        value = self._basin.time_grid.year_of(given, Spread.AT_END)[period - 1] if isinstance(given, list) else given
        if is_share(level):
            return float((limits.storage_min + value * self.usable(limits))[list(reservoirs)].sum())
        if is_elevation(level):
            storages, elevations = self._basin.elevations[reservoirs[0]]
            return float(np.interp(value, elevations, storages))
        return float(value)
