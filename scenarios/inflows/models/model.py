"""What every inflow model offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from scenarios.arrays import Array
from scenarios.cache import Cache
from scenarios.inflows.history import History
from scenarios.inflows.lattice.affine import DEFAULT_BRANCHES
from scenarios.inflows.lattice.branching import with_outage, with_series
from scenarios.inflows.lattice.lattice import Lattice
from scenarios.inflows.lattice.memory import MOST_COMPONENTS, Memory
from scenarios.inflows.models.calendar import Calendar
from scenarios.inflows.models.exogenous import ExogenousModel, availability
from scenarios.threads import one_thread
from scenarios.time_grid import MONTHLY, TimeGrid

_MANY_YEARS = 1000  # of the sample that series are fitted on
_STEPS_OF_OUTAGES = 1_000_000  # likewise, as outages are rare
LEAST_TREND_FACTOR = 1e-3  # A trend that leaves less of the inflow says nothing of what it would have been.


class InflowModel(ABC):
    """Turns standard normal noise into monthly inflows. Low values in the noise's first column mean dry."""

    level_names: tuple[str, ...] | None = None
    grid = MONTHLY  # of its paths and lattices. Its arguments count months at any step.
    noise_width = 1
    warm_up = 0  # months of noise that come before the path
    trend: Array | None = None  # by calendar month: the change per decade of a run, as a share
    exogenous: ExogenousModel | None = None  # in a case with series or outages
    onward: Callable[..., Array]  # of a belief that a policy is given: see forecasts/onward.py

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it never changes, and each run's copy of a policy would otherwise fit its lattices anew

    @property
    def monthly(self) -> "InflowModel":
        """Gives the same model by months."""
        return self

    @abstractmethod
    def realise(self, month: int, noise: Array) -> Array:
        """The [step, reservoir] path that starts in `month`."""

    @abstractmethod
    def lattice(self, persistence: bool = True, branches: int | None = None, memory: Memory | None = None) -> Lattice:
        """The model as planners see it. `branches` says how finely to divide a continuous one."""

    def memory(self, worth: Array, arriving: Array, most: int = MOST_COMPONENTS) -> Memory | None:
        """Returns the few components of last month's inflows that predict most `worth`, if the model remembers
        those.
        """
        return None

    def noise(self, rng: np.random.Generator, months: int) -> Array:
        return rng.standard_normal((self.warm_up + months, self.noise_width))

    def sample(self, seed: int, run: int, month: int, months: int) -> Array:
        """Run `run`'s path. It depends on nothing else, and a longer one starts the same way."""
        return self.with_trend(month, self.realise(month, self.noise(np.random.default_rng([seed, run]), months)))

    def path(self, seed: int, run: int, month: int, months: int) -> Array:
        """Returns the run's sample with its exogenous variables after each month's inflows."""
        return self.path_from(month, self.noise(np.random.default_rng([seed, run]), months), (seed, run))

    def path_from(self, month: int, noise: Array, key: Sequence[int], series_noise: Array | None = None) -> Array:
        """`key` seeds what the noises leave open of the exogenous variables."""
        inflows, known = self.realise(month, noise), self.known_series(month, noise)
        if self.exogenous and series_noise is not None:
            known = self.exogenous.series_along(month, inflows, key, known, series_noise)
        return self.with_exogenous(month, inflows, key, known)

    def with_exogenous(self, month: int, inflows: Array, key: Sequence[int], known: Array | None = None) -> Array:
        """Adds the trend and the exogenous variables to inflows that have neither.

        `known` is [step, series], and NaN where a value is to be drawn.
        """
        if not self.exogenous:
            return self.with_trend(month, inflows)
        return np.hstack([self.with_trend(month, inflows), self.exogenous.along(month, inflows, key, known)])

    def replayed(self, month: int, inflows: History, dates: Array, key: Sequence[int]) -> Array:
        """Completes months of the record, which keep the series that were recorded with them."""
        known = self.exogenous.recorded_in(dates) if self.exogenous else None
        return self.with_exogenous(month, inflows.values, key, known)

    def known_series(self, month: int, noise: Array) -> Array | None:
        """Returns the series that the noise gives with the inflows."""
        return None

    def many_years(self) -> History:
        return History(0, self.realise(1, self.noise(np.random.default_rng(0), 12 * _MANY_YEARS)))

    def branching(self, lattice: Lattice, persistence: bool = True) -> Lattice:
        """A lattice of this model, with the exogenous variables that planners branch on."""
        if not (exogenous := self.exogenous):
            return lattice
        if (lacking := exogenous.is_recorded | (lattice[1].exogenous is None)).any():
            years = [each.reshape(_MANY_YEARS, self.grid.count, -1) for each in self._sample_of_series(_MANY_YEARS)]
            with one_thread():
                lattice = with_series(lattice, years[0], years[1], lacking, exogenous.layout, persistence)
        if count := exogenous.layout.branching - len(lacking):
            edges = np.arange(_STEPS_OF_OUTAGES + 1) * self.grid.in_months(1)
            shares = availability(exogenous.layout.failing[0], np.random.default_rng(0), edges)
            lattice = with_outage(lattice, shares, count, persistence)
        return lattice

    def _sample_of_series(self, years: int) -> tuple[Array, Array]:
        """Returns many years' inflows from a January on, and the series that go with them."""
        assert self.exogenous
        inflows = self.realise(1, noise := self.noise(np.random.default_rng(0), 12 * years))
        series = self.exogenous.series_along(1, inflows, (0,), self.known_series(1, noise))
        return inflows, self.exogenous.on_recorded_means(series)

    def with_trend(self, month: int, path: Array) -> Array:
        if self.trend is None:
            return path
        return np.asarray(path * trend_factors(self.trend, month, np.arange(len(path)), self.grid)[:, None])

    def totals(self, count: int, month: int, months: int, weights: Array) -> Array:
        """Returns the weighted total inflow of many paths as [path, step], without the trend."""
        rng = np.random.default_rng(0)
        return np.array([self.realise(month, self.noise(rng, months)) @ weights for _ in range(count)])

    def calendar(self, month: int, months: int) -> Calendar | None:
        """The real dates of the runs, for a model that replays some."""
        return None

    def cells(self, month: int, noise: Array) -> tuple[Array, Array] | None:
        """Returns for each value of the noise's first column the span of quantiles that would give the same path.

        None where every value gives another path.
        """
        return None

    def most_runs(self, month: int, months: int) -> int | None:
        """How many different paths there are, for a model that replays a record."""
        return None


def trend_factors(trend: Array, month: int, steps: Array, grid: TimeGrid) -> Array:
    """What a trend per decade multiplies the inflows by, in these steps of a run that starts in `month`."""
    months = grid.months_on(grid.first_in(month), steps)
    return np.asarray(np.maximum(1 + trend[(month - 1 + months) % 12] * months / 120, 0))


class ContinuousModel(InflowModel):
    """A model with continuous noise. Planners see it as the affine lattice of lattice/affine.py."""

    def lattice(self, persistence: bool = True, branches: int | None = None, memory: Memory | None = None) -> Lattice:
        count = branches or DEFAULT_BRANCHES
        make = self._with_persistence if persistence else self._without_persistence
        return self._lattices.get((persistence, count, memory), lambda: make(count, memory))

    @cached_property
    def _lattices(self) -> Cache[Lattice]:
        return Cache()

    @abstractmethod
    def _with_persistence(self, count: int, memory: Memory | None) -> Lattice:
        """Returns a lattice of `count` branches a month, which follow the inflow memory."""

    @abstractmethod
    def _without_persistence(self, count: int, memory: Memory | None) -> Lattice:
        """Returns a lattice of `count` branches a month, which are independent of the months before."""
