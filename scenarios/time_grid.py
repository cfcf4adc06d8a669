"""The time grid: how long each step of a year is, where it lies, and which months it overlaps.

A *step* is counted from a run's start, and its *period* is its place in the year, from 1. A *part* is what a step and a
month have in common, so a week that straddles two months has two parts. A *serial* counts from January of the year 0.

The year has 365 days. A step belongs to the month that has most of its days, and what starts with a month, such as a
run or a quota's year, starts with that month's first step. No other module knows which steps there are.
"""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import date, timedelta
from enum import Enum
from functools import cached_property, lru_cache
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from scenarios.arrays import MONTH_NAMES, Array, month_label

StepName = Literal["month", "ten-days", "week"]
Count = TypeVar("Count", float, Array)
MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
UNLIMITED = 1e30  # An amount of this size stands for no limit, in a step of any length.
_MONTH_EDGES = np.append(0, MONTH_DAYS.cumsum())
_COMMON_YEAR = 2001
_EARLY = 1e-9  # of a month: a time that is so little before a step's start counts as that start


class Spread(Enum):
    """How a value that is given for some days comes to a step."""

    AMOUNT = "amount"  # A step gets its days' share, as of a demand.
    MEAN = "mean"  # A step gets the mean of its days, as of a price.
    AT_END = "at end"  # A step gets the value of its last day, as of a bound on storage.


class TimeGrid:
    def __init__(self, name: str, noun: str, starts: ArrayLike, per_month: float) -> None:
        """`starts` are the steps' first days of the year, from 0. A month of travel takes `per_month` steps."""
        self.name, self.noun, self.per_month = name, noun, per_month
        self.edges = np.append(starts, _MONTH_EDGES[-1])
        self.days, self.count = np.diff(self.edges), len(self.edges) - 1
        self.periods = range(1, self.count + 1)
        self.divides_months = self.count > len(MONTH_DAYS)
        self._follows_months = bool(np.isin(_MONTH_EDGES, self.edges).all())

        self.part_edges = np.union1d(self.edges, _MONTH_EDGES)
        self.part_days = np.diff(self.part_edges)
        self.part_period, self.part_month = (
            each.searchsorted(self.part_edges[:-1], "right") - 1 for each in (self.edges, _MONTH_EDGES)
        )  # Both count from 0.
        self.part_slot = np.arange(len(self.part_days)) - self.part_month.searchsorted(self.part_month)
        self.part_share = self.part_days / MONTH_DAYS[self.part_month]  # of its month
        self.lengths = np.bincount(self.part_period, self.part_share)  # of the steps, in months

        month_of = _MONTH_EDGES.searchsorted(self.edges[:-1] + self.days / 2, "right")
        first = month_of.searchsorted(month_of)
        self._months: list[int] = month_of.tolist()
        self._times: list[float] = (
            month_of - 1 + (np.arange(self.count) - first) / np.bincount(month_of)[month_of]
        ).tolist()

    def __reduce__(self) -> tuple[Any, ...]:
        return grid_named, (self.name,)

    def after(self, period: int, steps: int) -> int:
        return (period - 1 + steps) % self.count + 1

    def month_of(self, period: int) -> int:
        return self._months[period - 1]

    def first_in(self, month: int) -> int:
        """Returns the period with which a month starts."""
        return self._months.index(month) + 1

    def holding(self, month: int, day: int) -> int:
        """Returns the period that a date lies in."""
        return int(self.edges.searchsorted(_MONTH_EDGES[month - 1] + min(day, MONTH_DAYS[month - 1]) - 1, "right"))

    def clock(self, period: int, steps: int) -> float:
        """Returns the months from a period's start to that of so many steps on. A month's steps share it evenly."""
        years, later = divmod(period - 1 + steps, self.count)
        return 12 * years + self._times[later] - self._times[period - 1]

    def steps_in(self, period: int, months: float) -> int:
        """Returns how many steps start within so many months from a period's start."""
        years, time = divmod(self._times[period - 1] + months - _EARLY, 12)
        return self.count * int(years) + bisect_left(self._times, time) - (period - 1)

    def months_on(self, period: int, steps: ArrayLike) -> Array:
        """Returns how many months after a period's own lies the month of each of these steps from it."""
        years, later = np.divmod(period - 1 + np.asarray(steps), self.count)
        return np.asarray(12 * years + np.take(self._months, later) - self.month_of(period))

    def months_for(self, period: int, steps: int) -> int:
        """Returns how many months so many steps from a period reach into."""
        return int(self.months_on(period, steps - 1)) + 1

    def in_months(self, steps: Count) -> Count:
        """Turns a count of steps into months, by the steps' mean length."""
        return steps * 12 / self.count if self.divides_months else steps

    def in_steps(self, months: float) -> int:
        return round(months * self.count / 12)

    def year_of(self, values: ArrayLike, spread: Spread) -> Array:
        """Returns a value for each period, from one number for every month or from a list for the steps of any grid."""
        return self.span(0, self.count).of_parts(self.by_part(values, spread), spread)

    def by_part(self, values: ArrayLike, spread: Spread) -> Array:
        """Returns the same for each part of the year."""
        values = np.minimum(np.asarray(values, float), UNLIMITED)
        if values.size in (1, 12):
            whole = np.broadcast_to(values, 12)[self.part_month]
            return np.where(whole < UNLIMITED, whole * self.part_share, whole) if spread is Spread.AMOUNT else whole
        given = grid_with(len(values))
        daily, firsts = values.repeat(given.days), self.part_edges[:-1]
        if spread is Spread.AT_END:
            return np.asarray(daily[self.part_edges[1:] - 1])
        days = given.days.repeat(given.days) if spread is Spread.AMOUNT else self.part_days.repeat(self.part_days)
        parts = np.add.reduceat(daily / days, firsts)
        return np.where(np.maximum.reduceat(daily, firsts) < UNLIMITED, parts, UNLIMITED)

    @lru_cache(maxsize=200)  # noqa: B019  # There are only three grids, and they last.
    def span(self, first: int, steps: int) -> "Span":
        return Span(self, first, steps)

    def serial(self, month: int) -> int:
        """Returns the serial of the step with which a month starts, from that month's serial."""
        return self.count * (month // 12) + self.first_in(month % 12 + 1) - 1

    def real_part_days(self, first: int, months: int) -> Array:
        """Returns the first day of each part of some real months, and the day after the last, counted from 1970.

        In a leap year, steps that follow the months give the extra day to February, and others to the year's last.
        """
        serials = first + np.arange(months + 1)
        month, part = np.nonzero(serials[:, None] % 12 == self.part_month)
        serials, days = serials[month], self.part_edges[part]
        if self._follows_months:
            starts = first_days(serials) + days - _MONTH_EDGES[serials % 12]
        else:
            starts = first_days(serials // 12 * 12) + days
        return np.asarray(starts[: month.searchsorted(months) + 1])

    def dates(self, period: int, year: int | None = None) -> tuple[date, date]:
        """Returns a step's first and last day. Without a year, they are those of 2001, which has 365 days."""
        year = year or _COMMON_YEAR
        days = self.real_part_days(12 * year, 12)[self.part_period.searchsorted([period - 1, period])]
        first, after = (date(1970, 1, 1) + timedelta(int(day) - end) for end, day in enumerate(days))
        return first, after

    def label(self, period: int) -> str:
        """Names a period briefly, as "Jul" or by its first day as "9 Jul"."""
        first = self.dates(period)[0]
        return f"{first.day} " * self.divides_months + MONTH_NAMES[first.month - 1]

    def describe(self, period: int) -> str:
        """Names a period in a sentence, as "Jul" or as "week 28 (9 to 15 Jul)"."""
        if not self.divides_months:
            return self.label(period)
        first, last = self.dates(period)
        start = self.label(period) if first.month != last.month else first.day
        return f"{self.noun} {period} ({start} to {last.day} {MONTH_NAMES[last.month - 1]})"

    def date_labels(self, period: int, months: Sequence[int], steps: int) -> list[str]:
        """Dates some steps from a period, as YYYY-MM or by their first days, given the serials of their months."""
        own = [months[at] for at in self.months_on(period, range(steps)).tolist()]
        if not self.divides_months:
            return list(map(month_label, own))
        firsts = self.part_period.searchsorted(range(self.count))
        days = {year: self.real_part_days(12 * year, 12)[firsts] for year in {month // 12 for month in own}}
        return [str(np.datetime64(int(days[m // 12][(period - 1 + at) % self.count]), "D")) for at, m in enumerate(own)]


class Span:
    """Some steps in a row, from a serial on, with their parts."""

    def __init__(self, grid: TimeGrid, first: int, steps: int) -> None:
        self.grid, self.steps = grid, first + np.arange(steps)
        self.step, self.part = np.nonzero(self.steps[:, None] % grid.count == grid.part_period)
        self.months = 12 * (self.steps[self.step] // grid.count) + grid.part_month[self.part]  # by part, as serials
        self.starts = self.step.searchsorted(np.arange(steps))  # Each step's first part stands here.
        self.days, self.lengths = (each[self.steps % grid.count] for each in (grid.days, grid.lengths))

    @cached_property
    def _ends(self) -> Array:
        return np.asarray(np.append(self.starts[1:], len(self.part)) - 1)

    def of_parts(self, parts: Array, spread: Spread) -> Array:
        """Turns a value for each part into one for each step."""
        if spread is Spread.AT_END or len(parts) == len(self.starts):
            return np.asarray(parts[self._ends])
        if spread is Spread.AMOUNT:
            return np.minimum(np.add.reduceat(parts, self.starts), UNLIMITED)
        return self.mean(parts, self.grid.part_days[self.part] / self.days[self.step])

    def mean(self, parts: Array, weights: Array | None = None) -> Array:
        """Returns each step's mean, by default with each part weighed by its share of a month."""
        weights = self.grid.part_share[self.part] / self.lengths[self.step] if weights is None else weights
        first = parts[self.starts]  # Counted from there, equal values keep their bits.
        return np.asarray(first + np.add.reduceat(((parts - first[self.step]).T * weights).T, self.starts))


def first_days(months: Array) -> Array:
    """Returns the first day of each month, counted from 1970."""
    return np.asarray((months - 12 * 1970).astype("datetime64[M]").astype("datetime64[D]").astype(int))


MONTHLY = TimeGrid("month", "month", _MONTH_EDGES[:-1], 1)
_GRIDS = (
    MONTHLY,
    TimeGrid("ten-days", "ten-day period", (_MONTH_EDGES[:-1, None] + [0, 10, 20]).ravel(), 3),
    TimeGrid("week", "week", 7 * np.arange(52), MONTH_DAYS.mean() / 7),
)
STEP_NAMES = tuple(grid.name for grid in _GRIDS)
LIST_LENGTHS = tuple(grid.count for grid in _GRIDS)
FINEST = _GRIDS[-1]


def grid_named(name: str) -> TimeGrid:
    return _GRIDS[STEP_NAMES.index(name)]


def grid_with(count: int) -> TimeGrid:
    """Returns the grid that has so many steps in a year."""
    return _GRIDS[LIST_LENGTHS.index(count)]


def finest_for(days: float) -> TimeGrid:
    """Returns the finest grid whose steps are no shorter than a record's."""
    return next((grid for grid in reversed(_GRIDS) if np.median(grid.days) >= days), MONTHLY)
