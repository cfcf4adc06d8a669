"""Release tables say what a reservoir lets go, by how much it holds."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.elevations import storage_at
from scenarios.case.schema import Release
from scenarios.case.system.basin import Basin
from scenarios.time_grid import Spread
from simulator.run.observation import Observations
from simulator.run.restrictions import ROUNDING, forecast_back, steps_since


class ReleaseTables:
    def __init__(self, basin: Basin, releases: dict[str, Release]) -> None:
        self.ruled = np.isin(basin.reservoirs, list(releases))
        self._tables = []
        for name, release in releases.items():
            index = basin.reservoirs.index(name)
            storages = np.array([storage_at(basin.case.reservoirs[index], level) for level, _ in release.by_storage])
            amounts = np.array([basin.time_grid.year_of(amount, Spread.AMOUNT) for _, amount in release.by_storage])
            self._tables.append((index, storages, amounts, release))

    def due(self, now: Observations) -> Array:
        due = np.zeros(now.storage.shape)
        for index, storages, by_period, release in self._tables:
            back = steps_since(now, release.judged_in)
            storage = now.storages_so_far[:, -1 - back, index] + forecast_back(now, release.plus_forecast, back)
            amounts, step = (
                by_period[:, now.period - 1],
                np.maximum(np.searchsorted(storages * (1 - ROUNDING), storage, "right") - 1, 0),
            )
            due[:, index] = amounts[step] if release.steps else np.interp(storage, storages, amounts)
        return due
