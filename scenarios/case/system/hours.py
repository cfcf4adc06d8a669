"""Load, wind and sun within a step, by hours or by days.

A step's own amounts stay what its limits say, and a profile gives only their shape. A table has that of the run's
year. Series have that of the recorded step whose means are nearest to those drawn, which in a replay is the real one.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from scenarios.arrays import Array
from scenarios.cache import Cache
from scenarios.case.network.grid import Grid
from scenarios.case.schema import Case
from scenarios.case.schema.values import is_series
from scenarios.case.schema.years import serial
from scenarios.records.tables.hourly import blocks_by_rank

PROFILED = (("buses", "demand"), ("renewables", "output"))
WITH_A_PROFILE = ("sub-daily", "daily")
_EVENING = 18  # Load blocks lie around this hour, where no load has hours.


@dataclass(frozen=True, eq=False)
class Shapes:
    """Each bus's load and then each renewable's output in one step, against its mean."""

    values: Array  # [element, day, slot]. A slot is an hour, or else a load block.
    has_one: Array  # by element
    weights: Array  # by slot: its share of a day


class Hours:
    def __init__(self, case: Case, grid: Grid) -> None:
        self._time_grid, self._grid, self._series = case.time_grid, grid, list(case.series)
        self._profiles = {
            key: (date.fromisoformat(each.first_day), np.array(each.values, float).reshape(-1, each.per_day))
            for key, each in case.profiles.items()
        }
        self._keys: list[str | None] = []
        for table, name in PROFILED:
            for item in getattr(case, table):
                value = getattr(item, name)
                key = f"series.{value['series']}" if is_series(value) else f"{table}.{item.name}.{name}"
                self._keys.append(key if key in self._profiles else None)
        used = sorted(set(filter(None, self._keys)))
        self.exist, self._drawn = bool(used), [key for key in used if key.startswith("series.")]
        self.are_drawn, self._buses = bool(self._drawn), len(case.buses)
        self.by_hours = [bool(key and self._profiles[key][1].shape[1] > 1) for key in self._keys]
        self._by_period: Cache[dict[int, Array]] = Cache()
        self._levels: Cache[tuple[list[int], Array, Array]] = Cache()
        self._shapes: Cache[Shapes] = Cache(capacity=2000)
        self._case_series = case.series

    def _by_year(self, key: str, period: int) -> dict[int, Array]:
        """Returns a profile's days in each year that has this period whole."""

        def find() -> dict[int, Array]:
            (first, values), days, found = self._profiles[key], self._time_grid.days[period - 1], {}
            for year in range(first.year, first.year + len(values) // 365 + 2):
                start = (self._time_grid.dates(period, year)[0] - first).days
                if start >= 0 and len(own := values[start : start + days]) == days and not np.isnan(own).any():
                    found[year] = own
            return found

        return self._by_period.get((key, period), find)

    def _recorded_levels(self, period: int) -> tuple[list[int], Array, Array]:
        """Returns the years that all series share, their values in this period's month, and the series' positions."""
        at = np.array([self._series.index(key.removeprefix("series.")) for key in self._drawn])
        years = sorted(set.intersection(*(set(self._by_year(key, period)) for key in self._drawn)))
        levels = np.full((len(years), len(at)), np.nan)
        for column, index in enumerate(at.tolist()):
            own = self._case_series[self._series[index]]
            rows = 12 * np.array(years, int) + self._time_grid.month_of(period) - 1 - serial(str(own.first_month))
            levels[:, column] = np.array(own.values, float).take(rows, mode="clip")
        return years, levels, at

    def _year_like(self, period: int, exogenous: Array) -> int | None:
        years, levels, at = self._levels.get(period, lambda: self._recorded_levels(period))
        if not years:
            return None
        distance = ((levels - exogenous[at]) / np.maximum(np.nan_to_num(levels).std(axis=0), 1e-300)) ** 2
        return years[int(np.nan_to_num(distance, nan=np.inf).sum(axis=1).argmin())]

    def shapes(self, period: int, year: int, exogenous: Array) -> Shapes:
        """The same days give the same object."""
        like = self._year_like(period, exogenous) if self.are_drawn else None
        years = []
        for key in self._keys:
            wanted = like if like is not None and key in self._drawn else year
            years.append(
                min(self._by_year(key, period), key=lambda own: abs(own - wanted), default=None) if key else None
            )
        return self._shapes.get((period, *years), lambda: self._made(period, years))

    def _made(self, period: int, years: list[int | None]) -> Shapes:
        weights = np.full(24, 1 / 24) if any(self.by_hours) else self._grid.hours
        values, has_one = (
            np.ones((len(years), self._time_grid.days[period - 1], len(weights))),
            np.zeros(len(years), bool),
        )
        for at, (key, year) in enumerate(zip(self._keys, years, strict=True)):
            if key and year is not None and (mean := (own := self._by_year(key, period)[year]).mean()) > 0:
                values[at], has_one[at] = own / mean, True
        return Shapes(values, has_one, weights)

    def rates(self, shapes: Shapes, by_block: Array) -> Array:
        """Returns what each element would give in the whole step at each slot's rate, as [element, day, slot].

        `by_block` has their amounts as [element, load block]. One without hours keeps its load blocks.
        """
        hours, whole = self._grid.hours, by_block.sum(axis=1)[:, None, None]
        if len(hours) == 1:
            return np.asarray(shapes.values * whole)
        if not any(self.by_hours):
            return np.asarray(shapes.values * (by_block / hours)[:, None])
        is_hourly = np.array(self.by_hours) & shapes.has_one
        load = (shapes.values * whole)[: self._buses][is_hourly[: self._buses]].sum(axis=0)
        load = load if load.any() else np.broadcast_to(-np.abs((np.arange(24) - _EVENING + 12) % 24 - 12), load.shape)
        highest_first = np.argsort(-by_block[: self._buses].sum(axis=0) / hours, kind="stable")
        in_blocks = np.tensordot((by_block / hours)[:, highest_first], blocks_by_rank(load, hours[highest_first]), 1)
        return np.asarray(shapes.values * np.where(is_hourly[:, None, None], whole, in_blocks))

    def by_net_load(self, shapes: Shapes, by_block: Array) -> Array:
        """Shares each element's amount out anew among the load blocks, of which the first has the highest net load."""
        rates = shapes.values * by_block.sum(axis=1)[:, None, None]
        blocks = blocks_by_rank(rates[: self._buses].sum(axis=0) - rates[self._buses :].sum(axis=0), self._grid.hours)
        shared = np.tensordot(rates, blocks, ((1, 2), (1, 2))) / rates[0].size
        return np.where(shapes.has_one[:, None], shared, by_block)
