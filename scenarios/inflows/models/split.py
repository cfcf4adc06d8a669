"""A monthly inflow model at a shorter step. Its months are drawn as they are at any step, and then split.

Starts and lengths are in months, as for every model, while paths have a row for each step and lattices a period.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from scenarios.arrays import Array
from scenarios.cache import Cache
from scenarios.inflows.history import History
from scenarios.inflows.lattice.affine import DEFAULT_BRANCHES
from scenarios.inflows.lattice.by_step import MOST_HELD_LEVELS, fitted_to_steps, holding_levels
from scenarios.inflows.lattice.lattice import Lattice
from scenarios.inflows.lattice.memory import MOST_COMPONENTS, Memory, choose_memory
from scenarios.inflows.models.calendar import Calendar
from scenarios.inflows.models.fragments import Fragments
from scenarios.inflows.models.levels import Levels
from scenarios.inflows.models.model import InflowModel
from scenarios.inflows.models.replay import Bootstrap, Historical
from scenarios.inflows.steps import even_parts, from_parts, held
from scenarios.threads import one_thread
from scenarios.time_grid import TimeGrid

_PATHS, _YEARS = 30, 60  # of the sample that lattices are fitted to


class SplitModel(InflowModel):
    def __init__(self, monthly: InflowModel, grid: TimeGrid, record: History | None, fits: Cache[Lattice]) -> None:
        """Without a `record` that has parts, months flow evenly. `fits` keeps the lattices of equal models."""
        self._monthly, self.grid, self._fits = monthly, grid, fits
        self._record = record if record and record.parts is not None else None
        self.level_names, self.warm_up, self.noise_width = monthly.level_names, monthly.warm_up, monthly.noise_width + 1
        self.trend, self.exogenous = monthly.trend, monthly.exogenous

    @property
    def monthly(self) -> InflowModel:
        return self._monthly

    @property
    def flows_evenly(self) -> bool:
        return self._record is None

    @cached_property
    def _fragments(self) -> Fragments | None:
        return Fragments(self._record, self.grid) if self._record else None

    def noise(self, rng: np.random.Generator, months: int) -> Array:
        """The last column picks the patterns. It has a stream of its own, so that the months are those of any step."""
        return np.column_stack(
            [self.monthly.noise(rng, months), rng.spawn(1)[0].standard_normal(self.warm_up + months)]
        )

    def _split(self, month: int, volumes: Array, parts: Array | None) -> Array:
        even = even_parts(self.grid, month, volumes)
        if parts is not None:
            even = np.where(np.isnan(parts).any(axis=1, keepdims=True), even, parts)
        return from_parts(self.grid, month, even)

    def _realised(self, month: int, noise: Array) -> tuple[Array, Array]:
        """Returns the inflows by month, and by step."""
        monthly = self.monthly
        volumes, parts = monthly.realise(month, noise[:, :-1]), None
        if isinstance(monthly, Bootstrap):
            parts = monthly.parts_drawn(month, noise)
        elif self._fragments:
            parts = self._fragments.parts(month, volumes, ndtr(noise[self.warm_up :, -1]))
        return volumes, self._split(month, volumes, parts)

    def realise(self, month: int, noise: Array) -> Array:
        return self._realised(month, noise)[1]

    def sample(self, seed: int, run: int, month: int, months: int) -> Array:
        if not isinstance(self.monthly, Historical):
            return super().sample(seed, run, month, months)
        replayed = self.monthly.of_run(run, month, months)[0]
        return self.with_trend(month, self._split(month, replayed.values, replayed.parts))

    def path(self, seed: int, run: int, month: int, months: int) -> Array:
        if not isinstance(self.monthly, Historical):
            return super().path(seed, run, month, months)
        return self.replayed(month, *self.monthly.of_run(run, month, months), (seed, run))

    def path_from(self, month: int, noise: Array, key: Sequence[int], series_noise: Array | None = None) -> Array:
        known = self.monthly.known_series(month, noise)
        return self._whole(month, *self._realised(month, noise), key, known, series_noise)

    def replayed(self, month: int, inflows: History, dates: Array, key: Sequence[int]) -> Array:
        known = self.exogenous.recorded_in(dates) if self.exogenous else None
        return self._whole(month, inflows.values, self._split(month, inflows.values, inflows.parts), key, known)

    def _whole(
        self,
        month: int,
        volumes: Array,
        inflows: Array,
        key: Sequence[int],
        known: Array | None,
        noise: Array | None = None,
    ) -> Array:
        if not (exogenous := self.exogenous):
            return self.with_trend(month, inflows)
        series = held(self.grid, month, exogenous.series_along(month, volumes, key, known, noise))
        shares = exogenous.in_service(self.grid, self.grid.first_in(month), len(inflows), key)
        return np.column_stack([self.with_trend(month, inflows), series, *shares])

    def _sample_of_series(self, years: int) -> tuple[Array, Array]:
        series = self.monthly._sample_of_series(years)[1]
        return self.realise(1, self.noise(np.random.default_rng(0), 12 * years)), held(self.grid, 1, series)

    def calendar(self, month: int, months: int) -> Calendar | None:
        return self.monthly.calendar(month, months)

    def cells(self, month: int, noise: Array) -> tuple[Array, Array] | None:
        return self.monthly.cells(month, noise)

    def most_runs(self, month: int, months: int) -> int | None:
        return self.monthly.most_runs(month, months)

    @cached_property
    def _sample(self) -> Array:
        rng = np.random.default_rng(0)
        return np.array([self.realise(1, self.noise(rng, 12 * _YEARS)) for _ in range(_PATHS)])

    @property
    def _holds_levels(self) -> bool:
        if not (isinstance(self.monthly, Levels) and self.flows_evenly):
            return False
        return max(len(each.offset) for each in self.monthly.lattice().months) <= MOST_HELD_LEVELS

    def memory(self, worth: Array, arriving: Array, most: int = MOST_COMPONENTS) -> Memory | None:
        """Even where months are independent, a step says much of the next."""
        if self._holds_levels:
            return None
        if (of_months := self.monthly.memory(worth, arriving, most)) and of_months.weights.any(axis=0).sum() > most:
            return of_months
        years = self._sample.reshape(-1, self.grid.count, len(worth))
        apart = (years - years.mean(axis=0)).reshape(-1, len(worth))
        varies = apart.std(axis=0) > 1e-9 * np.abs(years).mean(axis=(0, 1))
        return choose_memory(apart[:-1] * varies, apart[1:] * varies, varies, worth, arriving, most)

    def lattice(self, persistence: bool = True, branches: int | None = None, memory: Memory | None = None) -> Lattice:
        def build() -> Lattice:
            monthly = self.monthly.lattice(persistence)
            if self._holds_levels:
                return holding_levels(monthly, self.grid)
            sites = monthly.mean.shape[1]
            components = (memory or self.memory(np.ones(sites), np.eye(sites))) if persistence else None
            return fitted_to_steps(self._sample, self.grid, monthly, components, branches or DEFAULT_BRANCHES)

        with one_thread():
            return self._fits.get(
                (persistence, branches, memory and (memory.weights.tobytes(), memory.worth.tobytes())), build
            )
