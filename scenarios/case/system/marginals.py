"""The distribution of some monthly figures, each by itself."""

import numpy as np
from scipy.special import ndtri

from scenarios.arrays import Array

_STEADY = 1e-12  # of its mean: a smaller spread is rounding


class Marginals:
    """Each calendar month has its own mean and spread, and all months share one shape.

    So ten years give a tail of 120 values. A score is the standard normal number of the same rank.
    """

    def __init__(self, first: int, values: Array) -> None:
        """`values` is [month, figure] with NaN in gaps, and `first` counts months from a January."""
        by_month = [values[(index - first) % 12 :: 12] for index in range(12)]
        self.mean = np.array([np.nanmean(each, axis=0) for each in by_month])
        spread = np.array([np.nanstd(each, axis=0) for each in by_month])
        self.spread = np.where(spread > _STEADY * np.abs(self.mean), spread, 0.0)
        self._shapes = [_shape(column[~np.isnan(column)]) for column in self._standardised(first, values).T]
        least, most = np.nanmin(values, axis=0, initial=np.inf), np.nanmax(values, axis=0, initial=-np.inf)
        # What is never negative stays so, and a share stays within 1.
        self._bounds = np.where(least >= 0, 0.0, -np.inf), np.where((least >= 0) & (most <= 1), 1.0, np.inf)

    def _standardised(self, first: int, values: Array) -> Array:
        months = (first + np.arange(len(values))) % 12
        spread = self.spread[months]
        return np.asarray(np.divide(values - self.mean[months], spread, np.nan * spread, where=spread > 0))

    def scores(self, first: int, values: Array) -> Array:
        """NaN in a gap, and in a calendar month that never varies."""
        scores = self._standardised(first, values)
        for column, (standardised, own) in zip(scores.T, self._shapes, strict=True):
            column[:] = np.interp(column, standardised, own) + 0 * column
        return scores

    def values(self, first: int, scores: Array) -> Array:
        months, standardised = (first + np.arange(len(scores))) % 12, np.empty(scores.shape)
        for at, (known, own) in enumerate(self._shapes):
            standardised[:, at] = np.interp(scores[:, at], own, known)
        return np.asarray(np.clip(self.mean[months] + self.spread[months] * standardised, *self._bounds))

    def extremes(self) -> tuple[Array, Array]:
        """The lowest and the highest value that each calendar month can get."""
        lowest, highest = (self.values(0, np.full(self.mean.shape, score)) for score in (-np.inf, np.inf))
        return lowest, highest


def _shape(sample: Array) -> tuple[Array, Array]:
    """Rising values, and the score of each. Equal values share the middle of their ranks."""
    values, counts = np.unique(sample if len(sample) else np.zeros(1), return_counts=True)
    return values, ndtri((counts.cumsum() - counts / 2) / counts.sum())
