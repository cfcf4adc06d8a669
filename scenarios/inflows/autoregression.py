"""Periodic autoregression of order 1 with multiplicative, lognormal noise.

Above a floor, a month's inflow is noise × (intercept + slope × last month's). So it is skewed and never
falls through the floor, yet for a given noise it is linear in the last inflow, which keeps cuts valid.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from scenarios.arrays import Array
from scenarios.errors import InputError
from scenarios.inflows.lattice import FORGETTING, Branches, Lattice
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
        self._lasting: Array | None = None  # by the running mean of the basin's total
        self._running = np.zeros(12)
        self._lattices: dict[tuple[bool, int], Lattice] = {}

    def _factors(self, index: int, shocks: Array) -> Array:
        """From correlated normal noise."""
        return np.asarray(np.exp(shocks - (self.loadings[index] ** 2).sum(axis=1) / 2))

    def _walk(self, month: int, shocks: Iterable[Array]) -> Iterator[tuple[Array, Array]]:
        """Each month's factors and its inflows above the floor, for one path or many side by side."""
        last, running = self.mean[month - 2], self._running[[month - 2]]
        for ahead, shock in enumerate(shocks):
            index = (month - 1 + ahead) % 12
            expected = self._intercept[index] + self.slope[index] * last
            factors = self._factors(index, shock)
            if self._lasting is None:
                last = factors * expected
            else:
                last = factors * (expected + self._lasting[index] * running)
                running = running + FORGETTING * (last.sum(axis=-1, keepdims=True) - running)
            yield factors, last

    def realise(self, month: int, noise: Array) -> Array:
        # A plain sum, not BLAS, so that the same noise gives the same bits on every worker.
        shocks = ((draw * self.loadings[(month - 1 + ahead) % 12]).sum(axis=-1) for ahead, draw in enumerate(noise))
        rows = [
            last + self.floor[(month - 1 + ahead) % 12] for ahead, (_, last) in enumerate(self._walk(month, shocks))
        ]
        return np.array(rows[self.warm_up :])

    def _many(self, count: int, month: int, months: int) -> Iterator[tuple[Array, Array]]:
        rng, steps = np.random.default_rng(0), range(month - 1, month - 1 + self.warm_up + months)
        shocks = (rng.standard_normal((count, self.noise_width)) @ self.loadings[step % 12].T for step in steps)
        return islice(self._walk(month, shocks), self.warm_up, None)

    def basin_totals(self, count: int, month: int, months: int) -> Array:
        totals = np.array([last.sum(axis=1) for _, last in self._many(count, month, months)]).T
        return np.asarray(totals + self.floor.sum(axis=1)[(month - 1 + np.arange(months)) % 12])

    def lattice(self, persistence: bool = True, branches: int | None = None) -> Lattice:
        key = (persistence, branches or DEFAULT_BRANCHES)
        if key not in self._lattices:
            self._lattices[key] = self._branch(*key)
        return self._lattices[key]

    def _branch(self, persistence: bool, count: int) -> Lattice:
        months, least = [], np.zeros(self.mean.shape)
        for index, (factors, last) in enumerate(self._many(_DRAWS, 1, 12)):
            ratios = factors if persistence else last / np.maximum(self.mean[index], _TINY)
            months.append(self._branches_of(index, ratios, persistence, count))
            least[index] = last.min(axis=0)
        running = self._running if persistence and self._lasting is not None else None
        return Lattice(tuple(months), self.mean + self.floor, least + self.floor, running)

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
        lasting = None if self._lasting is None else factors * self._lasting[index]
        return Branches(offset, chances, gain=gain, lasting=lasting, floor=float(self.floor[index].sum()))


def monthly_moments(series: Series) -> tuple[Array, Array, Array, list[Array]]:
    """By calendar month: a floor below any negative values, the mean above it, the spread and the covariance."""
    samples = [series.values[series.rows(month)] for month in range(1, 13)]
    lowest = np.array([sample.min(axis=0) for sample in samples])
    spread = np.array([sample.std(axis=0, ddof=1) for sample in samples])
    floor = np.where(lowest < 0, lowest - spread, 0.0)
    mean = np.array([sample.mean(axis=0) for sample in samples]) - floor
    return floor, mean, spread, [np.atleast_2d(np.cov(sample, rowvar=False)) for sample in samples]


def fit_autoregression(series: Series) -> Autoregression:
    """Match each month's means, spreads, lag-1 correlations and the correlations among sites."""
    series.require_years(FEWEST_YEARS, "autoregression")
    floor, mean, spread, covariance = monthly_moments(series)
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
        loadings.append(square_root(np.log(np.maximum(ratio, 1e-3)), mean[index]))
    return Autoregression(floor, mean, slope, np.array(loadings))


def square_root(covariance: Array, weight: Array) -> Array:
    """A square root of the nearest valid covariance, its strongest factor first and rising with wetness."""
    strengths, factors = np.linalg.eigh(covariance)
    loadings = (factors * np.sqrt(np.maximum(strengths, 0)))[:, ::-1]
    variance = np.maximum((loadings**2).sum(axis=1), _TINY)
    loadings = loadings * np.sqrt(np.maximum(covariance.diagonal(), 0) / variance)[:, None]
    return np.asarray(loadings * np.where(weight @ loadings < 0, -1, 1))
