"""What planners expect of each month of a run, and of the time after it.

Dated values hold from their dates. Growth and a believed trend go on to the run's last year, or to the last date if
that is later. From then on that year repeats for ever.
"""

import copy
from collections.abc import Sequence

import numpy as np

from scenarios.arrays import Array
from scenarios.cache import Cache
from scenarios.case.network.limits import Change, Limits
from scenarios.case.system.basin import Basin
from scenarios.inflows.models.model import LEAST_TREND_FACTOR, trend_factors

USUAL_YEARS = 30  # taken for the length of a run where none is given, and how far beyond its end dates still count
SPARE_QUOTA = 2  # times the demand: more of a quota than this can never be used, even in an event that raises it


class Timeline:
    def __init__(self, basin: Basin, trend: Array | None = None, months: int | None = None) -> None:
        """`months` is the length of the runs."""
        self.basin, self.trend, self.year = basin, trend, basin.steps_a_year
        self.years = USUAL_YEARS if months is None else -(-months // 12)
        self.changes: tuple[Change, ...] = ()
        self._wanted_under: Cache[Array] = Cache(capacity=5000)
        self.settles = self._frozen_from = self.year * self._last_year()  # the first step of the year that repeats

    @classmethod
    def settling_at(cls, step: int, basin: Basin, trend: Array | None) -> "Timeline":
        """Returns the timeline of stored values, whatever the length of the runs is now."""
        timeline = cls(basin, trend)
        timeline.settles = timeline._frozen_from = step
        return timeline

    def _last_year(self) -> int:
        basin = self.basin
        last = self.years - 1 if basin.grows or self.trend is not None else 0
        # A quota takes a new limit only when its own year starts, which can be a year later.
        dated = [year + 1 for year in basin.dated_years if year <= self.years + USUAL_YEARS]
        year = max([last, *dated])
        while year > last and not self._dates_change(year):
            year -= 1
        return year

    def _dates_change(self, year: int) -> bool:
        if self.basin.grows:  # every year differs, so only the dates can tell
            return year in self.basin.dated_years
        steps = range(self.year * year, self.year * (year + 1))
        return any(self.basin.limits_at(step) is not self.basin.limits_at(step - self.year) for step in steps)

    def with_changes(self, changes: Sequence[Change]) -> "Timeline":
        changed, ends = copy.copy(self), [change.start + (change.steps or 0) for change in changes]
        changed.changes, changed.settles = tuple(changes), max(self.settles, -(-max(ends) // self.year) * self.year)
        return changed

    def position(self, step: int) -> int:
        """The step that stands for this one. Steps before the run are like those of its first year."""
        return self._folded(step, self.settles)

    def _folded(self, step: int, settles: int) -> int:
        return step if 0 <= step < settles else step % self.year + settles * (step >= 0)

    def period(self, step: int) -> int:
        return self.basin.period_of(step)

    def limits(self, step: int) -> Limits:
        step = self.position(step)
        return self.ahead(
            self._folded(step, self._frozen_from), [change for change in self.changes if change.covers(step)]
        )

    def ahead(self, step: int, changes: Sequence[Change] = ()) -> Limits:
        """The case's own limits in any step, with the trend in their inflows."""
        if self.trend is not None:
            factor = float(trend_factors(self.trend, self.basin.start_month, np.array(step), self.basin.time_grid))
            changes = [Change("reservoirs.*.inflow", factor), *changes]
        return self.basin.limits_at(step, changes)

    def without_trend(self, step: int, inflows: Array) -> Array:
        """Inflows up to `step`, a month a row, as the inflow model would have given them."""
        if self.trend is None:
            return inflows
        steps = np.arange(step + 1 - inflows.shape[-2], step + 1)
        factors = trend_factors(self.trend, self.basin.start_month, steps, self.basin.time_grid)
        return np.asarray(inflows / np.maximum(factors, LEAST_TREND_FACTOR)[:, None])

    def quota_demand(self, step: int) -> tuple[Array, Array]:
        """Returns for each quota the demand in its year up to and with this step, and the demand after it."""
        left = self.basin.steps_left(self.period(step))
        if not len(left):
            return np.zeros(0), np.zeros(0)
        year, offsets = self.year, np.arange(1 - self.year, self.year)
        demand = np.array([self._wanted(self.position(step + k)) for k in offsets.tolist()])
        demand *= (offsets[:, None] >= left - year) & (offsets[:, None] < left)
        return demand[:year].sum(axis=0), demand[year:].sum(axis=0)

    def _wanted(self, step: int) -> Array:
        limits = self.limits(step)
        return self._wanted_under.get(limits, lambda: self.basin.wanted_of_quotas(limits))

    def quota_limit(self, step: int) -> Array:
        """Returns each quota's limit, as far as it can be used.

        A cut later in its year binds at once, as what is used cannot be given back.
        """
        left = self.basin.steps_left(self.period(step))
        if not len(left):
            return np.zeros(0)
        limits = np.array([self.limits(step + ahead).quota_free for ahead in range(self.year)])
        return np.asarray(
            np.minimum(np.where(np.arange(self.year)[:, None] < left, limits, np.inf).min(axis=0), self.ample(step))
        )

    def ample(self, step: int) -> Array:
        """Returns for each quota an amount that is more than can be used.

        What is carried over may have to last through all years that differ.
        """
        years = np.where(self.basin.carry_share > 0, 1 + max(self.settles - step + self.year - 1, 0) // self.year, 1)
        peak = np.maximum(
            sum(self.quota_demand(step)), (years > 1) * sum(self.quota_demand(self.settles + self.year - 1))
        )
        return np.asarray(SPARE_QUOTA * years * peak)

    def quota_on_schedule(self, step: int) -> Array:
        """What is left after a step, if each quota is spent in step with its demand."""
        spent, to_come = self.quota_demand(step)
        return np.asarray(self.quota_limit(step) * to_come / np.maximum(spent + to_come, 1e-300))


def months_around(step: int, steps_a_year: int) -> int:
    """The length of run to assume when only one of its steps is asked about."""
    return 12 * max(USUAL_YEARS, step // steps_a_year + 1)
