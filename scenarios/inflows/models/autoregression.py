"""Periodic autoregression of order 1 with multiplicative, lognormal noise.

Above a floor, a month's inflow is noise × (intercept + slope × last month's). So it is skewed and never
falls through the floor, yet for a given noise it is linear in the last inflow, which keeps cuts valid.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.errors import InputError
from scenarios.inflows.history import History
from scenarios.inflows.lattice.affine import NoiseBranches
from scenarios.inflows.lattice.lattice import Lattice, RunningMean
from scenarios.inflows.lattice.memory import MOST_COMPONENTS, Memory, choose_memory
from scenarios.inflows.models.model import ContinuousModel
from scenarios.inflows.models.regression import slopes_within

FEWEST_YEARS = 5
SMOOTHING = 1 / 12  # the weight of a new month in the running mean of the basin's total
_YEARS_FOR_COMPONENTS = 25  # a shorter record has too few years for the dry branches
_DRAWS = 3000  # the sample that branches are made from
_TINY = 1e-300


class _Sample(NamedTuple):
    """A sample of one calendar month in many years, above the floor. Arrays are [year, site]."""

    before: Array  # the month before
    inflows: Array
    noise: Array  # the model's own; empty for the record
    annual: Array | float  # what a running mean added to the expected inflows
    least: Array  # by site: a very low inflow


@dataclass(eq=False)
class Autoregression(ContinuousModel):
    """Arrays are [month - 1, reservoir]; `mean` is measured from the floor."""

    floor: Array
    mean: Array
    slope: Array
    loadings: Array  # [month - 1, reservoir, noise column], of the noise's logarithm

    def __post_init__(self) -> None:
        self.noise_width = self.mean.shape[1]
        self.warm_up = 12
        self._intercept = np.maximum(self.mean - self.slope * np.roll(self.mean, 1, axis=0), 0)
        self._half_variance = [(each**2).sum(axis=1) / 2 for each in self.loadings]
        self._annual: Array | None = None  # by the running mean of the basin's total
        self._running = np.zeros(12)
        self._memories: dict[bytes, Memory] = {}
        self.record: History | None = None  # that it was fitted to, if components are to be fitted to it too

    def _factors(self, index: int, shocks: Array) -> Array:
        """Turns correlated normal noise into lognormal factors with a mean of 1."""
        return np.asarray(np.exp(shocks - self._half_variance[index]))

    def _simulate(self, month: int, shocks: Iterable[Array]) -> Iterator[tuple[Array, Array]]:
        """Yields each month's factors and its inflows above the floor, for one path or many side by side."""
        last, running = self.mean[month - 2], self._running[[month - 2]]
        for ahead, shock in enumerate(shocks):
            index = (month - 1 + ahead) % 12
            expected = self._intercept[index] + self.slope[index] * last
            factors = self._factors(index, shock)
            if self._annual is None:
                last = factors * expected
            else:
                last = factors * (expected + self._annual[index] * running)
                running = running + SMOOTHING * (last.sum(axis=-1, keepdims=True) - running)
            yield factors, last

    def realise(self, month: int, noise: Array) -> Array:
        # A plain sum, not BLAS, so that the same noise gives the same bits on every worker.
        shocks = ((draw * self.loadings[(month - 1 + ahead) % 12]).sum(axis=-1) for ahead, draw in enumerate(noise))
        rows = [
            last + self.floor[(month - 1 + ahead) % 12] for ahead, (_, last) in enumerate(self._simulate(month, shocks))
        ]
        return np.array(rows[self.warm_up :])

    def _many(self, count: int, month: int, months: int, before: int = 0) -> Iterator[tuple[Array, Array]]:
        """Simulates many paths, with so many months `before` the first."""
        rng, steps = np.random.default_rng(0), range(month - 1, month - 1 + self.warm_up + months)
        shocks = (rng.standard_normal((count, self.noise_width)) @ self.loadings[step % 12].T for step in steps)
        return islice(self._simulate(month, shocks), self.warm_up - before, None)

    def totals(self, count: int, month: int, months: int, weights: Array) -> Array:
        totals = np.array([(last * weights).sum(axis=1) for _, last in self._many(count, month, months)]).T
        return np.asarray(totals + (self.floor * weights).sum(axis=1)[(month - 1 + np.arange(months)) % 12])

    def memory(self, worth: Array, arriving: Array, most: int = MOST_COMPONENTS) -> Memory:
        if (key := worth.tobytes() + arriving.tobytes() + bytes([most])) not in self._memories:
            samples = [(each.before, each.inflows) for each in self._samples(from_record=True)]
            before, after = (
                np.vstack([month - month.mean(axis=0) for month in side]) for side in zip(*samples, strict=True)
            )
            self._memories[key] = choose_memory(
                before, after, np.asarray(self.slope.any(axis=0)), worth, arriving, most
            )
        return self._memories[key]

    def _samples(self, from_record: bool) -> Iterator[_Sample]:
        """Yields a sample for each calendar month.

        Sites that are fitted one by one lose much of what their sum remembers.

        So components are fitted to the record itself, where it is long enough.
        """
        drawn = enumerate(pairwise(self._many(_DRAWS, 1, 12, before=1)))
        for index, ((_, before), (noise, inflows)) in drawn:
            rows = self.record.rows(index + 1, after_a_value=True) if self.record and from_record else np.zeros(0, int)
            if self.record and len(rows) >= _YEARS_FOR_COMPONENTS:
                before, real = (
                    self.record.values[rows - 1] - self.floor[index - 1],
                    self.record.values[rows] - self.floor[index],
                )
                yield _Sample(before, real, np.zeros(0), 0.0, inflows.min(axis=0))
            else:
                annual = inflows / np.maximum(noise, _TINY) - (self._intercept[index] + self.slope[index] * before)
                yield _Sample(before, inflows, noise, 0.0 if self._annual is None else annual, inflows.min(axis=0))

    def _without_persistence(self, count: int, memory: Memory | None) -> Lattice:
        months, least = [], []
        worth = memory.worth if memory and memory.merges_sites else None
        for mean, floor, sample in zip(self.mean, self.floor, self._samples(worth is not None), strict=True):
            noise = sample.inflows / np.maximum(mean, _TINY)
            months.append(NoiseBranches.of(noise, mean, count, worth).around(floor, mean))
            least.append(sample.least)
        return Lattice(tuple(months), self.mean + self.floor, least + self.floor)

    def _with_persistence(self, count: int, memory: Memory | None) -> Lattice:
        months, least = [], np.zeros(self.mean.shape)
        worth = memory.worth if memory and memory.merges_sites else None
        for index, sample in enumerate(self._samples(from_record=worth is not None)):
            mean, floor, least[index], noise = self.mean[index], self.floor[index], sample.least, sample.noise
            intercept, slope, floor_before = self._intercept[index], self.slope[index], self.floor[index - 1]
            mix = None if memory is None else np.eye(len(memory.weights))[memory.component]
            if memory and memory.merges_sites:  # what the components cannot predict becomes noise
                mix = memory.mix(sample.before, sample.inflows - sample.annual)
                by_site = (mix @ memory.weights).T
                intercept, slope = self._on_predictors(index, sample, by_site, memory)
                expected = intercept + slope * (sample.before @ by_site) + sample.annual
                noise = np.divide(sample.inflows, expected, np.ones(expected.shape), where=expected > 0)
                floor_before = floor_before @ by_site
                least[index] = np.minimum(least[index], noise.min(axis=0) * intercept)
            merged = NoiseBranches.of(noise, mean, count, worth)
            branches = merged.affine(floor, intercept, slope, slope * floor_before)
            annual = None if self._annual is None else merged.factors * self._annual[index]
            months.append(replace(branches, annual=annual, floor=float(floor.sum()), mix=mix))
        lowest = None if memory is None else self.floor @ memory.weights.T
        running = None if self._annual is None else RunningMean(self._running, np.ones(self.noise_width), SMOOTHING)
        mean, least = self.mean + self.floor, least + self.floor
        return Lattice(tuple(months), mean, least, running=running, components=memory, lowest_components=lowest)

    def _on_predictors(self, index: int, sample: _Sample, by_site: Array, memory: Memory) -> tuple[Array, Array]:
        """Returns each site's intercept and slope on its predictor, which is the last inflows times `by_site`.

        Neither is negative.
        """
        predictors, usual = sample.before @ by_site, self.mean[index - 1] @ by_site
        mean = self._intercept[index] + self.slope[index] * self.mean[index - 1]
        slope = slopes_within(predictors, sample.inflows - sample.annual, mean / np.maximum(usual, _TINY), memory)
        return np.maximum(mean - slope * usual, 0), slope


def monthly_moments(history: History) -> tuple[Array, Array, Array, list[Array]]:
    """Returns for each calendar month a floor below any negative values, the mean above it, the spread and the
    covariance.
    """
    samples = [history.values[history.rows(month)] for month in range(1, 13)]
    lowest = np.array([sample.min(axis=0) for sample in samples])
    spread = np.array([sample.std(axis=0, ddof=1) for sample in samples])
    floor = np.where(lowest < 0, lowest - spread, 0.0)
    mean = np.array([sample.mean(axis=0) for sample in samples]) - floor
    return floor, mean, spread, [np.atleast_2d(np.cov(sample, rowvar=False)) for sample in samples]


def fit_autoregression(history: History) -> Autoregression:
    """Match each month's means, spreads, lag-1 correlations and the correlations among sites."""
    history.require_years(FEWEST_YEARS, "autoregression")
    floor, mean, spread, covariance = monthly_moments(history)
    slope, loadings = np.zeros_like(mean), []
    for index in range(12):
        rows = history.rows(index + 1, after_a_value=True)
        if len(rows) < 3:
            raise InputError(f"month {index + 1} too rarely follows a month with a value. Mend the gaps.")
        now, before = (values - values.mean(axis=0) for values in (history.values[rows], history.values[rows - 1]))
        correlation = (now * before).sum(0) / np.maximum(np.sqrt((now**2).sum(0) * (before**2).sum(0)), _TINY)
        steepest = mean[index] / np.maximum(mean[index - 1], _TINY)  # beyond it the intercept turns negative
        slope[index] = np.clip(correlation * spread[index] / np.maximum(spread[index - 1], _TINY), 0, steepest)
        products = np.outer(mean[index], mean[index])
        explained = products + np.outer(slope[index], slope[index]) * covariance[index - 1]
        ratio = np.divide(products + covariance[index], explained, np.ones_like(products), where=explained > 0)
        loadings.append(square_root(np.log(np.maximum(ratio, 1e-3)), mean[index]))
    model = Autoregression(floor, mean, slope, np.array(loadings))
    model.record = history
    return model


def square_root(covariance: Array, weight: Array) -> Array:
    """A square root of the nearest valid covariance, its strongest factor first and rising with wetness."""
    strengths, factors = np.linalg.eigh(covariance)
    loadings = (factors * np.sqrt(np.maximum(strengths, 0)))[:, ::-1]
    variance = np.maximum((loadings**2).sum(axis=1), _TINY)
    loadings = loadings * np.sqrt(np.maximum(covariance.diagonal(), 0) / variance)[:, None]
    return np.asarray(loadings * np.where(weight @ loadings < 0, -1, 1))
