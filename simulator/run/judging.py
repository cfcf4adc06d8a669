"""How rules judge a storage. Those that do so once a year look back to the storage of that month."""

import numpy as np

from scenarios.arrays import Array
from simulator.run.observation import Observations

ROUNDING = 1e-9  # of a threshold: a storage this near is at it


def months_since(now: Observations, month: int | None) -> int:
    """Since the start of the latest such month, or of the run."""
    return min((now.month - (month or now.month)) % 12, now.storages_so_far.shape[1] - 1)


def forecast_back(now: Observations, name: str | None, back: int = 0) -> Array:
    """[run]: what a rule adds to the storage of so many months ago. Before the run, its first forecast stands in."""
    if name is None or now.forecasts_so_far is None:
        return np.zeros(len(now))
    return now.forecasts_so_far[:, -min(1 + back, now.forecasts_so_far.shape[1]), now.basin.forecasts.index(name)]
