"""Periodic autoregression of order 1 with multiplicative, lognormal noise.

Above a floor, a month's inflow is noise × (intercept + slope × last month's). So it is skewed and never
falls through the floor, yet for a given noise it is linear in the last inflow, which keeps cuts valid.
"""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Array, month_after
from scenarios.errors import InputError
from scenarios.inflows.lattice import Branches, Lattice
from scenarios.inflows.model import InflowModel
from scenarios.inflows.reduction import cluster
from scenarios.inflows.series import Series

DEFAULT_BRANCHES = 6
FEWEST_YEARS = 5
_DRAWS = 3000  # the sample that branches are made from
_TINY = 1e-300


@dataclass(eq=False)
class Autoregression(InflowModel):
    """Arrays are [month - 1, reservoir]; `mean` is measured from the floor."""

    floor: Array
    mean: Array
    slope: Array
    loadings: Array  # [month - 1, reservoir, noise column], of the noise's logarithm

    def __post_init__(self) -> None:
        self.noise_width = self.mean.shape[1]
        self.warm_up = 12
        self._intercept = np.maximum(self.mean - self.slope * np.roll(self.mean, 1, axis=0), 0)
        self._lattices: dict[tuple[bool, int], Lattice] = {}

    def _factors(self, index: int, noise: Array) -> Array:
        loadings = self.loadings[index]
        # A plain sum, not BLAS, so that the same noise gives the same bits on every worker.
        exponent = (noise[..., None, :] * loadings).sum(axis=-1) - (loadings**2).sum(axis=1) / 2
        return np.asarray(np.exp(exponent))

    def realise(self, month: int, noise: Array) -> Array:
        last, rows = self.mean[month_after(month, -1) - 1], []
        for ahead, draw in enumerate(noise):
            index = (month - 1 + ahead) % 12
            last = self._factors(index, draw) * (self._intercept[index] + self.slope[index] * last)
            rows.append(last + self.floor[index])
        return np.array(rows[self.warm_up :])

    def lattice(self, persistence: bool = True, branches: int | None = None) -> Lattice:
        key = (persistence, branches or DEFAULT_BRANCHES)
        if key not in self._lattices:
            self._lattices[key] = self._branch(*key)
        return self._lattices[key]

    def _branch(self, persistence: bool, count: int) -> Lattice:
        rng = np.random.default_rng(0)
        last, months = np.tile(self.mean[-1], (_DRAWS, 1)), []
        least = np.zeros(self.mean.shape)
        for step in range(24):
            index = step % 12
            noise = rng.standard_normal((_DRAWS, self.noise_width))
            factors = np.vstack([self._factors(index, part) for part in np.array_split(noise, 30)])
            last = factors * (self._intercept[index] + self.slope[index] * last)
            if step >= 12:
                ratios = factors if persistence else last / np.maximum(self.mean[index], _TINY)
                months.append(self._branches_of(index, ratios, persistence, count))
                least[index] = last.min(axis=0)
        return Lattice(tuple(months), self.mean + self.floor, least + self.floor)

    def _branches_of(self, index: int, ratios: Array, persistence: bool, count: int) -> Branches:
        # Grouped on logarithms, so that dry months are told apart as finely as floods.
        spread = np.log(np.maximum(ratios, 1e-6)) * self.mean[index]
        member = cluster(spread, np.ones(len(ratios)), count)
        chances = member.mean(axis=0)
        factors = member.T @ ratios / member.sum(axis=0)[:, None]
        factors /= np.maximum(chances @ factors, _TINY)
        # Merging loses variance, and plans would hedge too little. Each site's branches are spread to its own.
        for _ in range(3):
            kept = np.sqrt(chances @ (factors - 1) ** 2)
            factors **= np.clip(ratios.std(axis=0) / np.maximum(kept, 1e-9), 0.8, 1.2)
            factors /= np.maximum(chances @ factors, _TINY)
        if not persistence:
            return Branches(self.floor[index] + factors * self.mean[index], chances)
        gain = factors * self.slope[index]
        offset = self.floor[index] + factors * self._intercept[index] - gain * self.floor[index - 1]
        return Branches(offset, chances, gain=gain)


def fit_autoregression(series: Series) -> Autoregression:
    """Match each month's means, spreads, lag-1 correlations and the correlations among sites."""
    series.require_years(FEWEST_YEARS, "autoregression")
    samples = [series.values[series.rows(month)] for month in range(1, 13)]
    lowest = np.array([sample.min(axis=0) for sample in samples])
    spread = np.array([sample.std(axis=0, ddof=1) for sample in samples])
    floor = np.where(lowest < 0, lowest - spread, 0.0)
    mean = np.array([sample.mean(axis=0) for sample in samples]) - floor
    covariance = [np.atleast_2d(np.cov(sample, rowvar=False)) for sample in samples]
    slope, loadings = np.zeros_like(mean), []
    for index in range(12):
        rows = series.rows(index + 1, after_a_value=True)
        if len(rows) < 3:
            raise InputError(f"month {index + 1} too rarely follows a month with a value. Mend the gaps.")
        now, before = (values - values.mean(axis=0) for values in (series.values[rows], series.values[rows - 1]))
        correlation = (now * before).sum(0) / np.maximum(np.sqrt((now**2).sum(0) * (before**2).sum(0)), _TINY)
        steepest = mean[index] / np.maximum(mean[index - 1], _TINY)  # beyond it the intercept turns negative
        slope[index] = np.clip(correlation * spread[index] / np.maximum(spread[index - 1], _TINY), 0, steepest)
        products = np.outer(mean[index], mean[index])
        explained = products + np.outer(slope[index], slope[index]) * covariance[index - 1]
        ratio = np.divide(products + covariance[index], explained, np.ones_like(products), where=explained > 0)
        loadings.append(_loadings(np.log(np.maximum(ratio, 1e-3)), mean[index]))
    return Autoregression(floor, mean, slope, np.array(loadings))


def _loadings(covariance: Array, weight: Array) -> Array:
    """A square root of the nearest valid covariance, its strongest factor first and rising with wetness."""
    strengths, factors = np.linalg.eigh(covariance)
    loadings = (factors * np.sqrt(np.maximum(strengths, 0)))[:, ::-1]
    variance = np.maximum((loadings**2).sum(axis=1), _TINY)
    loadings = loadings * np.sqrt(np.maximum(covariance.diagonal(), 0) / variance)[:, None]
    return np.asarray(loadings * np.where(weight @ loadings < 0, -1, 1))
