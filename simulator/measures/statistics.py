"""Means with their intervals, paired differences, and tails."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from scenarios.arrays import Array

SAME = 1e-7  # A relative difference below this is only the solvers' rounding.
Margin = Callable[[Array], float]  # gives half the width of a mean's interval
_ALPHA = 0.05
_TIGHTEST_AT = 500  # runs; where the any-time interval is closest to the ordinary one


def half_width(values: Array, any_time: bool = False, independent: bool = True) -> float:
    """Returns half the width of the mean's 95% interval.

    NaN for a single value, and for values that are not independent.

    An `any_time` interval is a confidence sequence with a normal mixture: it holds at all sample sizes at
    once, so it stays honest whenever the study stops, at about 1.55 times the ordinary width.
    """
    count = len(values)
    if count < 2 or not independent:
        return np.nan
    error = values.std(ddof=1) / np.sqrt(count)
    if not any_time:
        return float(stdtrit(count - 1, 1 - _ALPHA / 2) * error)
    mixed = count * (np.log(1 - 2 * np.log(_ALPHA)) - 2 * np.log(_ALPHA)) / _TIGHTEST_AT
    return float(error * np.sqrt((1 + 1 / mixed) * np.log((1 + mixed) / _ALPHA**2)))


class PairedDifference(NamedTuple):
    """One figure less another, run by run on the same paths, so that what the weather does to both cancels."""

    by_run: Array
    mean: float
    margin: float  # Half the width of the mean's 95% interval, or NaN where there is none.
    rounding: float  # The solvers' rounding can cause a difference this large.

    @classmethod
    def of(
        cls, ours: ArrayLike, theirs: ArrayLike, margin_of: Margin = half_width, per: float = 1.0
    ) -> "PairedDifference":
        """Takes `theirs` from `ours`, and divides by `per`, such as the years of a run."""
        by_run = (np.asarray(ours) - np.asarray(theirs)) / per
        rounding = SAME * max(np.abs(np.asarray(theirs)).mean(), 1e-2) / per
        return cls(by_run, by_run.mean(), margin_of(by_run), rounding)

    @property
    def interval(self) -> tuple[float, float]:
        return self.mean - self.margin, self.mean + self.margin

    @property
    def is_nothing(self) -> bool:
        return bool(np.abs(self.by_run).max() <= self.rounding)

    @property
    def is_clear(self) -> bool:
        """Tells whether the mean is beyond both sampling error and rounding. Without an interval, it is not."""
        return bool(abs(self.mean) > self.margin and abs(self.mean) > self.rounding)

    def without_rounding(self, margin_of: Margin) -> "PairedDifference":
        by_run = self.by_run * (np.abs(self.by_run) > self.rounding)
        return PairedDifference(by_run, by_run.mean(), margin_of(by_run), self.rounding)


def worst_mean(values: Array, share: float = 0.05) -> float:
    """The mean of the highest `share` of the values; the one on the edge counts in part."""
    weights = np.clip(share * len(values) - np.arange(len(values)), 0, 1)
    return float(np.sort(values)[::-1] @ weights / weights.sum())
