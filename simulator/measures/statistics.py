"""Means, their intervals, and tails."""

import numpy as np
from scipy.special import stdtrit

from scenarios.arrays import Array

_ALPHA = 0.05
_TIGHTEST_AT = 500  # runs; where the any-time interval is closest to the ordinary one


def half_width(values: Array, any_time: bool = False, independent: bool = True) -> float:
    """Of the 95% interval of the mean. NaN for a single value, and for values that are not independent.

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


def worst_mean(values: Array, share: float = 0.05) -> float:
    """The mean of the highest `share` of the values; the one on the edge counts in part."""
    weights = np.clip(share * len(values) - np.arange(len(values)), 0, 1)
    return float(np.sort(values)[::-1] @ weights / weights.sum())
