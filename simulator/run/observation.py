"""What a policy sees: the present, and never the inflows to come."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.limits import Change, Limits
from scenarios.case.read.state import State
from scenarios.case.system.basin import Basin
from scenarios.errors import suggest


class Values(Mapping[str, float]):
    """Numbers by name. `array` has them in the case's order."""

    __slots__ = ("_names", "array")

    def __init__(self, names: Sequence[str], array: Array) -> None:
        self._names = names
        self.array = array

    def __getitem__(self, name: str) -> float:
        if name not in self._names:
            raise KeyError(f"there is no '{name}'. {suggest(name, self._names)}")
        return float(self.array[self._names.index(name)])

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.array, dtype)

    def __repr__(self) -> str:
        return repr(dict(self))


class Moment:
    """What is the same for every run that shares a step."""

    __slots__ = ("announced", "basin", "limits", "period", "start", "step")

    def __init__(
        self,
        basin: Basin,
        step: int,
        period: int,
        limits: Limits,
        announced: Sequence[Change],
        start: State | None = None,
    ) -> None:
        """`start` is the state from which the run began, if it did not begin as its case does."""
        self.start = start
        self.basin = basin
        self.step = step
        self.period = period
        self.limits = limits
        self.announced = announced

    @property
    def month(self) -> int:
        """Gives the month of the calendar, from 1. That of a week is the one that has most of its days."""
        return self.basin.time_grid.month_of(self.period)

    @property
    def days(self) -> int:
        """Gives the step's length in days, in a year of 365."""
        return int(self.basin.time_grid.days[self.period - 1])

    @property
    def length(self) -> float:
        """Gives the step's length in months."""
        return self.limits.months

    @property
    def dates(self) -> tuple[date, date]:
        """Gives the step's first and last day. In a case without a `start_year`, runs start in 2001."""
        basin = self.basin
        year = (basin.start_year or 2001) + (basin.start_period - 1 + self.run_step) // basin.steps_a_year
        return basin.time_grid.dates(self.period, year)

    @property
    def run_step(self) -> int:
        """The step of a run that this one is. It differs from `step` only for a state that stands alone."""
        return self.basin.step_of(self.period, self.step // self.basin.steps_a_year)

    def limits_ahead(self, months: int) -> Limits:
        """Returns the limits expected so many months from now, with announced changes and series at their means."""
        return self.limits_in(self.basin.time_grid.steps_in(self.period, months))

    def limits_in(self, steps: int) -> Limits:
        """Returns the same for so many steps from now."""
        if steps == 0:
            return self.limits
        changes = [change for change in self.announced if change.covers(self.step + steps)]
        return self.basin.limits_at(self.run_step + steps, changes).expected

    def _ration_shares(self) -> Array:
        basin, now = self.basin, self.run_step
        demand, left = basin.wanted_of_quotas(self.limits), enumerate(basin.steps_left(self.period).tolist())
        if basin.changes_over_years and basin.quotas:
            ahead = np.array([basin.wanted_of_quotas(basin.limits_at(now + k)) for k in range(1, basin.steps_a_year)])
            later = [ahead[: steps - 1, quota].sum() for quota, steps in left]
        else:
            later = [basin.quota_demand(quota, self.period + 1, steps - 1) for quota, steps in left]
        return np.asarray(demand / np.maximum(demand + later, 1e-300))


class Observation(Moment):
    """The start of one step, once its inflow is known. Numbers go by name, and their `array` in the case's order.

    Args:
        basin: The names of the case's elements, and their links.
        step: The step of the run, from 0.
        month: The month of the calendar, from 1.
        limits: This step's bounds, demands and prices, as arrays.
        storage: By reservoir: what it holds now.
        inflow: By reservoir: its local inflow in this step.
        quota_used: By quota: what was taken so far in its year.
        announced: The changes to come that the policy has been told of.
        inflows_so_far: The run's inflows as [step, reservoir], this step's last.
        quota_carried: By quota: what its year got from the one before.
        storages_so_far: The run's storage at the start of each step, likewise.
        start: The state from which the run began, if it did not begin as its case does.
        forecasts_so_far: The run's forecasts as [step, forecast], this step's last. Where any has past
            issues, all follow once more, as planners correct them.
        period: The step's place in the year, from 1: its month, its ten-day period or its week.
    """

    __slots__ = ("_inflows", "_storages", "forecasts_so_far", "inflow", "quota_carried", "quota_used", "storage")

    def __init__(
        self,
        basin: Basin,
        step: int,
        month: int,
        limits: Limits,
        storage: Array,
        inflow: Array,
        quota_used: Array,
        announced: Sequence[Change] = (),
        inflows_so_far: Array | None = None,
        quota_carried: Array | None = None,
        storages_so_far: Array | None = None,
        start: State | None = None,
        forecasts_so_far: Array | None = None,
        period: int | None = None,
    ) -> None:
        super().__init__(basin, step, period or basin.time_grid.first_in(month), limits, announced, start)
        self.forecasts_so_far = forecasts_so_far
        self.storage = Values(basin.reservoirs, storage)
        self.inflow = Values(basin.reservoirs, inflow)
        self.quota_used = Values(basin.quotas, quota_used)
        self.quota_carried = Values(basin.quotas, 0 * quota_used if quota_carried is None else quota_carried)
        self._inflows, self._storages = inflows_so_far, storages_so_far

    @classmethod
    def at(cls, basin: Basin, state: State, forecast: Array | None = None) -> "Observation":
        return cls(
            basin,
            step=state.step,
            month=state.month,
            period=state.period,
            limits=basin.limits_at(state.step).under(state.exogenous),
            storage=state.storage,
            inflow=state.inflow,
            quota_used=state.quota_used,
            quota_carried=state.quota_carried,
            inflows_so_far=np.vstack([state.earlier_inflows, state.inflow]),
            storages_so_far=np.vstack([state.earlier_storages, state.storage]),
            forecasts_so_far=_rows(forecast, None),
            start=state,
        )

    @property
    def inflows_so_far(self) -> Array:
        """The run's inflows as [step, reservoir], this step's last."""
        return self.inflow.array[None] if self._inflows is None else self._inflows

    @property
    def storages_so_far(self) -> Array:
        """Gives the run's storage at the start of each step, as [step, reservoir]."""
        return self.storage.array[None] if self._storages is None else self._storages

    @property
    def quota_left(self) -> Values:
        """What may still be taken in each quota's year, beyond what thermal units' minimum output will use."""
        left = self.limits.quota_limit + self.quota_carried.array - self.quota_used.array - self.limits.quota_reserved
        return Values(self.basin.quotas, np.maximum(left, 0))

    @property
    def quota_ration(self) -> Values:
        """This step's part of what is left of each quota, in proportion to the demand still to come."""
        return Values(self.basin.quotas, self.quota_left.array * self._ration_shares())

    @property
    def forecast(self) -> Values:
        """Gives for each forecast the expected inflow in its period after this one. 0 where none is issued."""
        issued = np.zeros((1, len(self.basin.forecasts))) if self.forecasts_so_far is None else self.forecasts_so_far
        return Values(self.basin.forecasts, issued[-1, : len(self.basin.forecasts)])

    @property
    def series(self) -> Values:
        """This step's value of each."""
        names = self.basin.exogenous.series
        return Values(names, self.limits.exogenous[: len(names)])

    @property
    def available(self) -> Values:
        """Gives the share of this step in service for each element with outages, by a name such as "thermals.gas"."""
        exogenous = self.basin.exogenous
        return Values(exogenous.failing_names, self.limits.exogenous[len(exogenous.series) :])

    @property
    def demand(self) -> Values:
        """Gives each city's demand in this step."""
        return Values(self.basin.cities, self.limits.city_demand)


class Observations(Moment):
    """Shows the same step of several runs. It has the names of an Observation, as arrays with a row for each run.

    Of `limits`, only the fields that follow a series or an outage have such rows.
    """

    __slots__ = (
        "forecasts_so_far",
        "inflow",
        "inflows_so_far",
        "quota_carried",
        "quota_used",
        "storage",
        "storages_so_far",
    )

    def __init__(
        self,
        moment: Moment,
        storages: Array,
        inflows: Array,
        used: Array,
        carried: Array,
        forecasts: Array | None = None,
    ) -> None:
        limits = moment.limits
        if limits.varying and limits.exogenous.ndim == 1:
            limits = limits.under(np.tile(limits.exogenous, (len(storages), 1)))
        super().__init__(moment.basin, moment.step, moment.period, limits, moment.announced, moment.start)
        self.storages_so_far, self.storage = storages, storages[:, -1]
        self.inflows_so_far, self.inflow = inflows, inflows[:, -1]
        self.quota_used, self.quota_carried, self.forecasts_so_far = used, carried, forecasts

    @classmethod
    def of(cls, now: Observation) -> "Observations":
        arrays = now.storages_so_far, now.inflows_so_far, now.quota_used.array, now.quota_carried.array
        storages, inflows, used, carried = (each[None] for each in arrays)
        return cls(now, storages, inflows, used, carried, _rows(now.forecasts_so_far, None))

    def __len__(self) -> int:
        return len(self.storage)

    def __getitem__(self, run: int) -> Observation:
        return Observation(
            self.basin,
            step=self.step,
            month=self.month,
            period=self.period,
            limits=self.limits.of_runs(run),
            storage=self.storage[run],
            inflow=self.inflow[run],
            quota_used=self.quota_used[run],
            quota_carried=self.quota_carried[run],
            announced=self.announced,
            inflows_so_far=self.inflows_so_far[run],
            storages_so_far=self.storages_so_far[run],
            forecasts_so_far=_rows(self.forecasts_so_far, run),
            start=self.start,
        )

    def some(self, runs: Array | slice) -> "Observations":
        """Returns the same step of only these runs."""
        arrays = self.storages_so_far, self.inflows_so_far, self.quota_used, self.quota_carried
        storages, inflows, used, carried = (each[runs] for each in arrays)
        moment = Moment(self.basin, self.step, self.period, self.limits.of_runs(runs), self.announced, self.start)
        return Observations(moment, storages, inflows, used, carried, _rows(self.forecasts_so_far, runs))

    @property
    def exogenous(self) -> Array:
        return self.limits.exogenous if self.limits.varying else np.zeros((len(self), 0))

    conditions = exogenous  # Its released name.

    @property
    def series(self) -> Array:
        """This step's value of each."""
        return self.exogenous[:, : len(self.basin.exogenous.series)]

    @property
    def available(self) -> Array:
        """Gives the share of this step in service for each element with outages."""
        return self.exogenous[:, len(self.basin.exogenous.series) :]

    @property
    def forecast(self) -> Array:
        """Gives for each forecast the expected inflow in its period after this one. 0 where none is issued."""
        if self.forecasts_so_far is None:
            return np.zeros((len(self), len(self.basin.forecasts)))
        return self.forecasts_so_far[:, -1, : len(self.basin.forecasts)]

    @property
    def corrected_forecast(self) -> Array:
        """The same as planners take them, after what past issues have shown."""
        return (
            self.forecast
            if self.forecasts_so_far is None
            else self.forecasts_so_far[:, -1, -len(self.basin.forecasts) :]
        )

    @property
    def quota_left(self) -> Array:
        """What may still be taken in each quota's year, beyond what thermal units' minimum output will use."""
        left = self.limits.quota_limit + self.quota_carried - self.quota_used - self.limits.quota_reserved
        return np.asarray(np.maximum(left, 0))

    @property
    def quota_ration(self) -> Array:
        """This step's part of that, in proportion to the demand still to come."""
        return np.asarray(self.quota_left * self._ration_shares())


def _rows(array: Array | None, rows: Any) -> Array | None:
    return None if array is None else array[rows]
