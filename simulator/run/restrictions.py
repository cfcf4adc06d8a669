"""The restrictions in force, and how rules judge a storage. Those that do so once a year look back to that month."""

from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from scenarios.arrays import Array, times
from scenarios.case.schema import Restriction
from scenarios.case.system.basin import Basin
from scenarios.case.system.storage_fractions import StorageFractions
from simulator.run.observation import Observations

ROUNDING = 1e-9  # of a threshold: a storage this near is at it


class Restrictions:
    def __init__(self, basin: Basin, restrictions: list[Restriction], fractions: StorageFractions) -> None:
        self._each = [_Restriction(basin, rule, fractions) for rule in restrictions]

    def wanted(self, now: Observations) -> Array:
        """Returns each city's demand after its deepest cut."""
        cuts = np.zeros((len(now), len(now.basin.cities)))
        for each in self._each:
            cuts = np.maximum(cuts, each.in_force(now) * each.shares(now))
        return np.asarray(now.limits.city_demand * (1 - cuts))

    def in_force(self, now: Observations) -> Array:
        """Tells which restrictions are in force, as [run, restriction]."""
        return np.hstack([np.zeros((len(now), 0), bool), *(each.in_force(now) for each in self._each)])


class _Restriction:
    def __init__(self, basin: Basin, rule: Restriction, fractions: StorageFractions) -> None:
        self._rule, self._fractions = rule, fractions
        self._reservoirs = [basin.reservoirs.index(name) for name in rule.reservoirs]
        self._watched = np.isin(basin.reservoirs, rule.reservoirs)[:, None] * 1.0
        self._share, self._per_year = np.zeros((2, len(basin.cities)))
        for name, cut in rule.cuts.items():
            city = basin.cities.index(name)
            self._share[city], self._per_year[city] = cut.share or 0.0, cut.per_year or 0.0

    def shares(self, now: Observations) -> Array:
        """Returns what the restrictions make of each city's demand, as a share.

        A volume is a share of the twelve months from the one that it is judged in.
        """
        if not self._per_year.any():
            return np.asarray(self._share)
        first = max(now.run_step - _steps_back_to(now, self._rule.judged_in or 1), 0)
        year = _yearly_demand(now.basin, first)
        return np.asarray(np.minimum(self._share + self._per_year / np.maximum(year, 1e-300), 1))

    def in_force(self, now: Observations) -> Array:
        """Between its two thresholds it stays as it was, so look back to when the storage was last beyond one."""
        rule, start, apart = self._rule, now.start, now.basin.steps_a_year if self._rule.judged_in else 1
        since_the_start = now.step - start.step if start else now.storages_so_far.shape[1] - 1
        earliest = now.storages_so_far.shape[1] - 1 if rule.judged_in else since_the_start
        in_force, open_question = np.zeros((len(now), 1), bool), np.ones((len(now), 1), bool)
        for back in count(_steps_back_to(now, rule.judged_in), apart):
            if back > since_the_start and start and start.in_force is not None:
                return np.asarray(in_force | (open_question & (rule.name in start.in_force)))
            in_force |= open_question & self._is_at_most(rule.below, now, min(back, earliest))
            if rule.lifted_above is None or back > earliest:
                break
            open_question &= ~in_force & self._is_at_most(rule.lifted_above, now, back)
            if not open_question.any():
                break
        return in_force

    def _is_at_most(self, level: Any, now: Observations, back: int) -> Array:
        storage = times(now.storages_so_far[:, -1 - back], self._watched)
        storage = storage + forecast_back(now, self._rule.plus_forecast, back)[:, None]
        when = now.basin.limits_at(max(now.run_step - back, 0)), now.basin.time_grid.after(now.period, -back)
        return np.asarray(storage <= self._fractions.storage(level, self._reservoirs, *when) * (1 + ROUNDING))


@lru_cache(maxsize=1000)
def _yearly_demand(basin: Basin, first: int) -> Array:
    return np.asarray(np.sum([basin.limits_at(first + k).city_demand for k in range(basin.steps_a_year)], axis=0))


def _steps_back_to(now: Observations, month: int | None) -> int:
    grid = now.basin.time_grid
    return (now.period - grid.first_in(month)) % grid.count if month else 0


def steps_since(now: Observations, month: int | None) -> int:
    """Counts them since the start of the latest such month, or of the run."""
    return min(_steps_back_to(now, month), now.storages_so_far.shape[1] - 1)


def forecast_back(now: Observations, name: str | None, back: int = 0) -> Array:
    """Returns for each run what a rule adds to the storage of so many steps ago.

    Before the run, its first forecast stands in.
    """
    if name is None or now.forecasts_so_far is None:
        return np.zeros(len(now))
    return now.forecasts_so_far[:, -min(1 + back, now.forecasts_so_far.shape[1]), now.basin.forecasts.index(name)]
