"""Values for parts of a day, days, weeks or ten-day periods, as complete months."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.records.cells.dates import checked
from scenarios.records.cells.grid import Cells, option
from scenarios.records.cells.reading import Reading
from scenarios.records.gauges.sites import Site
from scenarios.records.timeline.rows import TimeHeading
from scenarios.time_grid import first_days

_EPOCH = 1970 * 12
_COVERED = 0.75  # of a day's usual readings, for it to count
DAYS_APART = {"sub-daily": 1, "daily": 1, "five-day": 5, "weekly": 7, "ten-day": 10, "half-monthly": 15, "monthly": 30}
_MODEL_CALENDARS = ((30,) * 12, (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31))


class Daily(NamedTuple):
    """A value for each day from `first` on, which counts from 1970. It is NaN where there is none."""

    first: int
    means: Array
    sums: Array
    readings: tuple[Array, Array] | None = None  # Those through the day: their times in days, and their values.

    @classmethod
    def of(cls, days: Array, means: Array, sums: Array) -> "Daily":
        values = np.full((2, days[-1] - days[0] + 1), np.nan)
        values[:, days - days[0]] = means, sums
        return cls(int(days[0]), values[0], values[1])

    def between(self, first: int, stop: int) -> Array:
        """Returns the means and the sums of these days, as [2, day]."""
        at, values = np.arange(first, stop) - self.first, np.array([self.means, self.sums])
        return np.where((at >= 0) & (at < len(self.means)), values.take(at, axis=1, mode="clip"), np.nan)

    def profile(self) -> dict[str, Any]:
        """Returns the means of its hours, or else of its days, as a case keeps them."""
        values, per_day = self.means, 24 if self.readings else 1
        if self.readings:
            times, given = (each[~np.isnan(self.readings[1])] for each in self.readings)
            hours, size = np.floor(24 * (times - self.first) + 1e-3).astype(int), 24 * len(self.means)
            counts = np.bincount(hours, minlength=size)[:size]
            latest = np.maximum.accumulate(np.where(counts > 0, np.arange(size), counts.nonzero()[0][0]))
            values = np.where(
                np.isnan(self.means).repeat(24), np.nan, np.bincount(hours, given)[latest] / counts[latest]
            )
        listed = [None if x != x else float(f"{x:.7g}") for x in values.tolist()]
        return {"first_day": str(np.datetime64(self.first, "D")), "per_day": per_day, "values": listed}


class ByMonth(NamedTuple):
    frequency: str
    months: Array
    means: Array
    sums: Array
    daily: Daily | None = None  # of values that are finer than months


def to_months(grid: Cells, site: Site, name: str, values: Array, reading: Reading) -> ByMonth:
    year, month, day = np.fromiter(chain.from_iterable(site.days), float).reshape(-1, 3).T
    months = (year * 12 + month - 1).astype(int)
    if lengths := _model_calendar(grid, months, day.astype(int)):
        return _over_model_months(grid, site, name, months=months, days=day, values=values, lengths=np.array(lengths))
    for at in np.flatnonzero((month == 2) & (day >= 29)):
        checked(grid, site.rows[at], site.days[at], any_calendar=False)
    moments = first_days(months) + np.maximum(day - 1, 0)
    days = np.floor(moments + 1e-9).astype(int)
    steps = np.diff(np.unique(days))
    usual = int(np.median(steps)) if len(steps) else 30
    if usual == 1 and len(np.unique(moments)) > len(steps) + 1:
        found = _over_days("sub-daily", *_daily(grid, site, name, moments, values))
        assert found.daily
        return found._replace(daily=found.daily._replace(readings=(moments, values)))
    if usual > 27:
        if usual > 93:
            raise grid.error(
                None, f"the dates are about {usual} days apart. Give values for months or shorter periods."
            )
        months, values = _without_repeats(grid, site, name, months, values)
        return ByMonth("monthly", months, values, values)
    starts, values = _without_repeats(grid, site, name, days, values)
    if usual == 1:
        frequency, spans = "daily", np.ones(len(starts), int)
    elif usual == 7:
        frequency, (starts, spans) = "weekly", _weeks(grid, starts, site.time, reading)
    elif periods := _parts_of_months(starts, np.unique(day.astype(int)), usual):
        frequency, starts, spans = periods
    else:
        raise grid.error(None, f"the dates are about {usual} days apart. Give days, weeks, ten-day periods or months.")
    each_day = starts.repeat(spans) + np.arange(spans.sum()) - (spans.cumsum() - spans).repeat(spans)
    return _over_days(frequency, each_day, values.repeat(spans), (values / spans).repeat(spans))


def _model_calendar(grid: Cells, months: Array, days: Array) -> tuple[int, ...] | None:
    """The months' lengths, if the days are all those of a calendar of 360 or 365 days, as climate models have."""
    listed, counts = np.unique(np.unique(months * 32 + days) // 32, return_counts=True)
    listed, counts = listed[1:-1], counts[1:-1]  # the first and last may be incomplete
    if (counts == first_days(listed + 1) - first_days(listed)).all():
        return None
    for lengths in _MODEL_CALENDARS:
        if (counts == np.take(lengths, listed % 12)).all() and (days <= np.take(lengths, months % 12)).all():
            grid.notes.append(f"the dates were taken as those of a calendar of {sum(lengths)} days")
            return lengths
    return None


def _over_model_months(
    grid: Cells, site: Site, name: str, months: Array, days: Array, values: Array, lengths: Array
) -> ByMonth:
    moments, values = _without_repeats(grid, site, name, (months * 32 + days).round(6), values)
    whole_days, of_day = np.unique(moments.astype(int), return_inverse=True)
    listed, which = np.unique(whole_days // 32, return_inverse=True)
    complete = np.where(np.bincount(which) == lengths[listed % 12], 1.0, np.nan)
    sums = np.bincount(of_day, values)
    means = np.bincount(which, daily_means := sums / np.bincount(of_day)) / lengths[listed % 12]
    # Each real day takes the model's day that lies as far into its month.
    real = np.arange(*first_days(np.array([listed[0], listed[-1] + 1])))
    own = _months_of(real)
    stretch = lengths[own % 12] / (first_days(own + 1) - first_days(own))
    wanted = own * 32 + 1 + ((real - first_days(own) + 0.5) * stretch).astype(int)
    at = whole_days.searchsorted(wanted).clip(max=len(whole_days) - 1)
    known = np.where(whole_days[at] == wanted, 1.0, np.nan)
    daily = Daily(int(real[0]), known * daily_means[at], known * sums[at] * stretch)
    return ByMonth("daily", listed, complete * means, complete * np.bincount(which, sums), daily)


def _months_of(days: Array) -> Array:
    return np.asarray(days.astype("datetime64[D]").astype("datetime64[M]").astype(int) + _EPOCH)


def _over_days(frequency: str, days: Array, means: Array, sums: Array) -> ByMonth:
    months, which = np.unique(_months_of(days), return_inverse=True)
    lengths = first_days(months + 1) - first_days(months)
    complete = np.where(np.bincount(which) == lengths, 1.0, np.nan)
    monthly = complete * np.bincount(which, means) / lengths, complete * np.bincount(which, sums)
    return ByMonth(frequency, months, *monthly, Daily.of(days, means, sums))


def _daily(grid: Cells, site: Site, name: str, moments: Array, values: Array) -> tuple[Array, Array, Array]:
    """Each day's mean and sum. A reading holds until the next, so a flood that is read more often weighs no more."""
    unique, first, counts = np.unique(moments.round(6), return_index=True, return_counts=True)
    step = float(np.median(np.diff(unique)))
    if (counts > 1).sum() * step > 0.05 * (1 + np.ptp(unique) / 365):  # more than the hour that clocks repeat in autumn
        _without_repeats(grid, site, name, moments.round(6), values)
    known = ~np.isnan(values[first])
    moments, values = unique[known], values[first][known]
    days, starts, which = np.unique(np.floor(moments).astype(int), return_index=True, return_inverse=True)
    following = np.append(moments[1:], np.inf)
    spans = np.where(following < days[which] + 1, following, moments[starts][which] + 1) - moments
    daily_steps = np.maximum.reduceat(
        np.minimum(np.diff(unique, append=unique[-1] + step), 1), np.unique(np.floor(unique), return_index=True)[1]
    )
    longest = max(float(np.median(daily_steps)) * 1.01, 1 - _COVERED)
    means = np.where(
        np.maximum.reduceat(spans, starts) <= longest + step / 100, np.bincount(which, spans * values), np.nan
    )
    return days, means, means * round(1 / step)


def _weeks(grid: Cells, days: Array, heading: TimeHeading, reading: Reading) -> tuple[Array, Array]:
    """Returns each week's first day and its length."""
    steps = np.diff(days)
    if grid.numbered_weeks:
        left = first_days(_months_of(days) // 12 * 12 + 12) - days
        return days, np.minimum(np.where(left <= 9, left, 7), np.append(steps, 9))
    if (steps < 7).any():
        raise grid.error(None, "some weeks overlap. Give dates that are 7 days apart.")
    grid.used |= set() if heading.is_certain else {"weeks"}
    stated = None if heading.is_certain else reading.weeks
    ending = stated == "ending" if stated else heading.dates_the == "end"
    # Where weeks start anew each January, the last of a year is a day or two longer.
    spans = np.insert(np.where(steps <= 9, steps, 7), 0 if ending else len(steps), 7)
    other = option("weeks", "starting" if ending else "ending")
    taken = f"each date was taken as its week's {'last' if ending else 'first'} day"
    grid.notes.append(taken + f"; else give {other}" * (not heading.is_certain))
    if heading.unused and not (stated or heading.dates_the):
        grid.warn(None, f"'{heading.text}' was not understood, and {taken}. Say which with {other}, or the opposite.")
    return days - (spans - 1) * ending, spans


def _parts_of_months(days: Array, days_of_month: Array, usual: int) -> tuple[str, Array, Array] | None:
    """Five-day, ten-day or half-month periods, dated by any day within them. A month's last runs to its end."""
    months = _months_of(days)
    for frequency, length in (("five-day", 5), ("ten-day", 10), ("half-monthly", 15)):
        last = 30 // length - 1
        part = np.minimum((days - first_days(months)) // length, last)
        starts = first_days(months) + part * length
        if abs(usual - length) <= 1 and len(days_of_month) <= last + 5 and len(np.unique(starts)) == len(starts):
            return frequency, starts, np.where(part == last, first_days(months + 1) - starts, length)
    return None


def _without_repeats(grid: Cells, site: Site, name: str, times: Array, values: Array) -> tuple[Array, Array]:
    unique, first, which = np.unique(times, return_index=True, return_inverse=True)
    earlier = values[first][which]
    clashes = np.flatnonzero((values != earlier) & ~(np.isnan(values) & np.isnan(earlier)))
    if len(clashes):
        raise grid.error(
            site.rows[clashes[0]],
            f"'{name}' has another value for the same date in {grid.place(site.rows[first[which[clashes[0]]]])}. "
            "Remove the duplicate, so that each day or month has one value.",
        )
    if len(unique) < len(times):
        grid.notes.append(f"skipped {len(times) - len(unique)} rows that repeat an earlier one")
    return unique, values[first]
