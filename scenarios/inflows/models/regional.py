"""Periodic autoregression of regions, for many sites whose sum remembers more than each of them does.

1. Sites whose wet and dry spells come together form a region (memory.py).
2. A month's inflows follow all regions' last month and their running means (regression.py).
3. The noise is that of one of the record's years, at all sites together. So sites keep their correlations, their skew
   and their negative local inflows.

As no slope may be negative, a short record makes the memory too strong. So several strengths are tried, and that is
taken under which the record is most ordinary.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product

import numpy as np
from scipy.special import ndtr, ndtri

from scenarios.arrays import Array
from scenarios.errors import InputError
from scenarios.inflows.history import History
from scenarios.inflows.lattice.affine import NoiseBranches
from scenarios.inflows.lattice.lattice import Lattice, RunningMean
from scenarios.inflows.lattice.memory import MOST_COMPONENTS, Memory, choose_memory, usual_running_mean
from scenarios.inflows.models.autoregression import monthly_moments
from scenarios.inflows.models.droughts import ORDINARY, SYNTHETIC_RECORDS, PercentileRanks
from scenarios.inflows.models.model import ContinuousModel
from scenarios.inflows.models.regression import Regression, regress

FEWEST_YEARS = 20
_SMOOTHING_FACTORS = (1 / 3, 1 / 6, 1 / 12, 1 / 24)  # the weight of a new month in the running means
_ANNUAL_SHARES = (0.6, 1.0)  # of the fitted slopes on the running means
# Only where no such model will do: slopes on last month this much steeper, with less of those on the running means.
_STEEPER, _LESSER_SHARES = (1.15, 1.3), (0.3, 0.6)
_PATHS, _YEARS = 150, 20  # of the sample that the planners' lattice is fitted to


@dataclass(eq=False)
class Regional(ContinuousModel):
    """Arrays are [month - 1, site]; `mean` is measured from the floor. Each month's noise goes from dry to wet."""

    floor: Array
    mean: Array
    regions: Memory
    smoothing: float
    months: list[Regression]

    warm_up = 72

    def __post_init__(self) -> None:
        self._usual = self.mean @ self.regions.weights.T
        self._usual_running = usual_running_mean(self._usual, self.smoothing)
        self._by_region = self._summed(self.regions.weights)

    def _summed(self, weights: Array) -> list[tuple[Array, Array]]:
        """Returns for each month a base and a slope, as [noise, row of weights].

        The weighted inflow is base + slope × that region's predictor.
        """
        return [((m.noise * m.intercept) @ weights.T, (m.noise * m.slope) @ weights.T) for m in self.months]

    def _simulate(self, month: int, quantiles: Array) -> Iterator[tuple[int, Array, Array]]:
        """Yields each month's index after the warm-up, and for each path the noise drawn and the regions'
        predictors.
        """
        memory = np.tile(np.append(self._usual[month - 2], self._usual_running[month - 2]), (quantiles.shape[1], 1))
        last, running = np.split(memory, 2, axis=1)
        for ahead, quantile in enumerate(quantiles):
            index = (month - 1 + ahead) % 12
            base, slope = self._by_region[index]
            drawn = np.minimum((quantile * len(base)).astype(int), len(base) - 1)
            predictors = (memory[:, None] * self.months[index].mix).sum(axis=2)  # not BLAS, whose bits can vary
            last[:] = base[drawn] + slope[drawn] * predictors
            running += self.smoothing * (last - running)
            if ahead >= self.warm_up:
                yield index, drawn, predictors

    def _above_floor(self, month: int, quantiles: Array) -> Array:
        """Returns the inflows above their floor, as [step, path, site]."""
        rows = []
        for index, drawn, predictors in self._simulate(month, quantiles):
            fit = self.months[index]
            rows.append(fit.noise[drawn] * (fit.intercept + fit.slope * predictors[:, self.regions.component]))
        return np.array(rows)

    def realise(self, month: int, noise: Array) -> Array:
        inflows = self._above_floor(month, ndtr(noise))[:, 0]
        return np.asarray(inflows + self.floor[(month - 1 + np.arange(len(inflows))) % 12])

    def totals(self, count: int, month: int, months: int, weights: Array) -> Array:
        in_region = np.arange(len(self.regions.weights))[:, None] == self.regions.component
        parts, floors, rows = self._summed(in_region * weights), self.floor @ weights, []
        quantiles = np.random.default_rng(0).random((self.warm_up + months, count))
        for index, drawn, predictors in self._simulate(month, quantiles):
            base, slope = parts[index]
            rows.append(floors[index] + (base[drawn] + slope[drawn] * predictors).sum(axis=1))
        return np.array(rows).T

    @cached_property
    def _sample(self) -> Array:
        """Returns a long sample of inflows above their floor, as [step from a January, path, site]."""
        return self._above_floor(1, np.random.default_rng(0).random((self.warm_up + 12 * _YEARS, _PATHS)))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_sample"}  # too large to send

    def memory(self, worth: Array, arriving: Array, most: int = MOST_COMPONENTS) -> Memory:
        """Returns the model's own regions, or fewer."""
        if len(self.regions.weights) <= most:
            return self.regions
        wetter = self._sample[:25] - self.mean[np.arange(25) % 12, None]
        before, after = np.concatenate(wetter[:-1]), np.concatenate(wetter[1:])
        return choose_memory(before, after, np.asarray(before.any(axis=0)), self.regions.worth, arriving, most)

    def _least(self) -> Array:
        return np.asarray([self._sample[index::12].min(axis=(0, 1)) for index in range(12)] + self.floor)

    def _without_persistence(self, count: int, memory: Memory | None) -> Lattice:
        months = []
        for index, mean in enumerate(self.mean):
            noise = np.concatenate(self._sample[index::12]) / np.maximum(mean, 1e-300)
            months.append(NoiseBranches.of(noise, mean, count, self.regions.worth).around(self.floor[index], mean))
        return Lattice(tuple(months), self.mean + self.floor, self._least())

    def _with_persistence(self, count: int, memory: Memory | None) -> Lattice:
        """Regresses a long sample of the model on the planners' memory: their regions, and one running mean."""
        memory, weights = memory or self.regions, self.regions.worth / self.regions.worth.max()
        usual = usual_running_mean(self.mean @ weights, self.smoothing)
        running = running_mean(self._sample @ weights, usual[-1], self.smoothing)
        known, months = np.concatenate([self._sample @ memory.weights.T, running[..., None]], axis=2), []
        for index, mean in enumerate(self.mean):
            steps = np.arange(12 * (_YEARS // 4) + index, len(known), 12)  # once the running mean has settled
            fit = regress(np.concatenate(known[steps - 1]), np.concatenate(self._sample[steps]), mean, memory)
            mix, annual = fit.mix[memory.component, :-1], fit.mix[memory.component, -1]
            # The sample's own mean memory is a little off the true one, and would move the sites' means.
            expected = mix @ memory.weights @ self.mean[index - 1] + annual * usual[index - 1]
            intercept = np.maximum(mean - fit.slope * expected, 0)
            merged = NoiseBranches.of(fit.noise, mean, count, self.regions.worth)
            at_the_floor = fit.slope * (mix @ memory.weights @ self.floor[index - 1])
            branches = merged.affine(self.floor[index], intercept, fit.slope, at_the_floor)
            on_the_running_mean, floor = merged.factors * fit.slope * annual, self.floor[index] @ weights
            months.append(replace(branches, annual=on_the_running_mean, floor=floor, mix=mix))
        total, lowest = RunningMean(usual, weights, self.smoothing), self.floor @ memory.weights.T
        return Lattice(tuple(months), self.mean + self.floor, self._least(), total, memory, lowest)


def running_mean(values: Array, start: Array, smoothing: float) -> Array:
    """Returns the running mean after each row of `values`."""
    means = [start + 0 * values[0]]
    for row in values:
        means.append(means[-1] + smoothing * (row - means[-1]))
    return np.array(means[1:])


def fit_regional(history: History, weights: Array, arriving: Array) -> Regional:
    """`weights` says how much a unit counts at each site, and `arriving` is [to, from]: how the river joins them."""
    history.require_years(FEWEST_YEARS, "par-regional", instead="par")
    floor, mean, spread, _ = monthly_moments(history)
    calendar = (history.first + np.arange(len(history.values))) % 12
    inflows = np.where(history.complete[:, None], history.values - floor[calendar], mean[calendar])
    pairs, wetter = np.flatnonzero(history.complete[1:] & history.complete[:-1]), inflows - mean[calendar]
    regions = choose_memory(wetter[pairs], wetter[pairs + 1], np.asarray(spread.any(axis=0)), weights, arriving)

    def fitted(smoothing: float, annual_share: float, steepness: float = 1.0) -> Regional:
        last, months = inflows @ regions.weights.T, []
        start = usual_running_mean(mean @ regions.weights.T, smoothing)[calendar[0] - 1]
        memory = np.hstack([last, running_mean(last, start, smoothing)])
        for index in range(12):
            if len(rows := history.rows(index + 1, after_a_value=True)) < FEWEST_YEARS // 2:
                raise InputError(f"month {index + 1} too rarely follows a month with a value. Mend the gaps.")
            fit = regress(memory[rows - 1], inflows[rows], mean[index], regions, annual_share, steepness)
            driest_first = np.argsort(fit.noise @ (weights * mean[index]), kind="stable")
            months.append(Regression(fit.mix, fit.intercept, fit.slope, fit.noise[driest_first]))
        return Regional(floor, mean, regions, smoothing, months)

    @cache
    def ranks(model: Regional) -> Array:
        totals = model.totals(SYNTHETIC_RECORDS, calendar[0] + 1, len(calendar), weights)
        return np.array(list(PercentileRanks.of(history, weights, totals).ranks.values()))

    def distance_from_the_median(model: Regional) -> float:
        """The figure in which the record lies furthest out counts most."""
        return float((ndtri(ranks(model).clip(1 / SYNTHETIC_RECORDS, 1 - 1 / SYNTHETIC_RECORDS)) ** 4).sum())

    best = min((fitted(*each) for each in product(_SMOOTHING_FACTORS, _ANNUAL_SHARES)), key=distance_from_the_median)
    if np.abs(2 * ranks(best) - 1).max() <= ORDINARY:
        return best
    return min(
        [best, *(fitted(*each) for each in product(_SMOOTHING_FACTORS, _LESSER_SHARES, _STEEPER))],
        key=distance_from_the_median,
    )
