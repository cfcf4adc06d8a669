"""Draws a run's exogenous variables, which follow its inflows in the columns of its path."""

from collections.abc import Callable, Sequence
from functools import cached_property
from zlib import crc32

import numpy as np

from scenarios.arrays import Array
from scenarios.case.schema import Case
from scenarios.case.system.exogenous import Exogenous, Failing, recorded_series
from scenarios.inflows.history import History
from scenarios.inflows.models.series import RecordedSeries
from scenarios.inflows.steps import by_month
from scenarios.threads import one_thread
from scenarios.time_grid import MONTHLY, TimeGrid

_SPELLS_AT_ONCE = 64  # an even number, and the same for any length of run, so that a longer one starts the same way


class ExogenousModel:
    """Each series and each element has a stream of its own, so that variants of a case meet the same."""

    def __init__(self, case: Case, by_level: Sequence[str], model_years: Callable[[], History]) -> None:
        """The inflow model itself draws the series that are `by_level`."""
        self.layout, self._model_years = Exogenous(case), model_years
        self.is_recorded = np.array([name not in by_level for name in case.series], bool)
        self._record, self._rivers = History(*recorded_series(case)), History.of(case) if case.record else None

    @cached_property
    def _recorded(self) -> RecordedSeries:
        with one_thread():
            own = History(self._record.first, self._record.values[:, self.is_recorded])
            return RecordedSeries(own, self._rivers, self._model_years())

    def recorded_in(self, dates: Array) -> Array:
        """Returns the recorded values as [date, series], with NaN where a series has none."""
        return self._record.at(dates)

    def series_along(
        self, month: int, inflows: Array, key: Sequence[int], known: Array | None = None, noise: Array | None = None
    ) -> Array:
        """Draws the series that go with the inflows, as [step, series].

        `known` is the same, and NaN where a value is to be drawn from `noise`, or else the `key`.
        """
        names, own = np.array(self.layout.series, object), self.is_recorded
        series = np.full((len(inflows), len(names)), np.nan) if known is None else known.copy()
        if np.isnan(series[:, own]).any():
            if noise is None:
                noise = np.column_stack([_stream(key, name).standard_normal(len(inflows)) for name in names[own]])
            series[:, own] = self._recorded.along(month, inflows, noise, series[:, own])
        return series

    def on_recorded_means(self, series: Array) -> Array:
        """A sample of whole years from a January, without its own error in the mean."""
        own, years = np.flatnonzero(self.is_recorded), series.reshape(-1, 12, series.shape[1]).copy()
        if len(own):
            marginals = self._recorded.marginals
            years[..., own] = np.clip(
                years[..., own] + marginals.mean - years[..., own].mean(axis=0), *marginals.extremes()
            )
        return years.reshape(series.shape)

    def along(
        self,
        period: int,
        inflows: Array,
        key: Sequence[int],
        known: Array | None = None,
        available: Array | None = None,
        grid: TimeGrid = MONTHLY,
    ) -> Array:
        """Draws the exogenous variables that go with the inflows, as [step, variable].

        `available` fixes each element's share of the first step. A series holds through the steps of a month.
        """
        months = grid.months_on(period, range(len(inflows)))
        firsts = None if known is None else known[np.flatnonzero(np.diff(months, prepend=-1))]
        series = self.series_along(grid.month_of(period), by_month(grid, period, inflows), key, firsts)[months]
        series = series if known is None else np.where(np.isnan(known), series, known)
        return np.column_stack([series, *self.in_service(grid, period, len(inflows), key, available)])

    def in_service(
        self, grid: TimeGrid, period: int, steps: int, key: Sequence[int], available: Array | None = None
    ) -> list[Array]:
        """Returns each failing element's share of each step. Its outages are the same at any length of step."""
        edges = np.append(0, grid.span(period - 1, steps).lengths.cumsum())
        return [
            availability(each, _stream(key, each.kin), edges, None if available is None else available[at])
            for at, each in enumerate(self.layout.failing)
        ]


def _stream(key: Sequence[int], name: str) -> np.random.Generator:
    return np.random.default_rng([*key, 1 + crc32(name.encode())])


def availability(element: Failing, rng: np.random.Generator, edges: Array, now: float | None = None) -> Array:
    """Returns the share in service of each step between the `edges`, which are in months.

    It starts in its steady state, or with a step of the share `now`.
    """
    if now is not None and len(edges) == 2:
        return np.array([now])
    if not element.is_drawn:
        return np.append(1 - element.rate if now is None else now, np.full(len(edges) - 2, 1 - element.rate))
    is_out = rng.random() < (element.rate if now is None else 1 - now)
    first = 0 if now is None else 1
    shares = _shares(_spells(element, rng, edges[first], edges[-1], is_out), is_out, edges)
    shares[:first] = now
    return shares


def pushed_outages(element: Failing, rng: np.random.Generator, edges: Array, factors: Array) -> tuple[Array, Array]:
    """Draws its shares with its rates of failure and of repair times two `factors`.

    Also returns how often it failed and was repaired, and below that how often it would at its real rates.
    """
    up, down = np.array([element.months * (1 - element.rate) / element.rate, element.months]) / factors
    is_out = rng.random() < element.rate
    times = _spells(element._replace(rate=down / (up + down), months=down), rng, 0.0, edges[-1], is_out)
    kind, has_ended = (np.arange(len(times) - 1) + is_out) % 2, times[1:] < edges[-1]
    spent = np.bincount(kind, np.diff(np.minimum(times, edges[-1])))
    return _shares(times, is_out, edges), np.array([np.bincount(kind, has_ended), spent / [up, down] / factors])


def _spells(element: Failing, rng: np.random.Generator, start: float, stop: float, is_out: bool) -> Array:
    """Returns the times at which it fails or is back, from the start to beyond the stop."""
    lengths = np.array([element.months * (1 - element.rate) / element.rate, element.months])[:: -1 if is_out else 1]
    ends = [np.zeros(1) + start]
    while ends[-1][-1] < stop:
        ends.append(ends[-1][-1] + (rng.standard_exponential((_SPELLS_AT_ONCE // 2, 2)) * lengths).cumsum())
    return np.concatenate(ends)


def _shares(times: Array, is_out: bool, edges: Array) -> Array:
    lost = np.diff(times)
    lost[int(is_out) :: 2] = 0.0
    return np.asarray(1 - (np.diff(np.interp(edges, times, np.append(0.0, lost.cumsum()))) / np.diff(edges)).round(9))
