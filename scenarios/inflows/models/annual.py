"""Periodic autoregression with a memory across years, after Brazil's PAR(p)-A.

A month also follows the running mean of the basin's total inflow. That is one more linear state, so cuts stay
valid. The noise is Weibull, whose dry side is as heavy as that of real rivers where the lognormal's is too thin.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, log_ndtr

from scenarios.arrays import Array
from scenarios.errors import InputError
from scenarios.inflows.history import History
from scenarios.inflows.lattice.memory import usual_running_mean
from scenarios.inflows.models.autoregression import SMOOTHING, Autoregression, monthly_moments, square_root

FEWEST_YEARS = 20
_POWERS = np.geomspace(1e-6, 4, 600)  # one over the Weibull's shape
_VARIATIONS = np.sqrt(np.expm1(gammaln(1 + 2 * _POWERS) - 2 * gammaln(1 + _POWERS)).clip(0))
_MOST_CARRIED = 0.98  # of a month's mean, so that the model forgets in the end
_PATHS = 600  # of ten years, on which the memory's strength is set
_TINY = 1e-300


@dataclass(eq=False)
class AnnualAutoregression(Autoregression):
    """`loadings` give standard normal noise, which `power` turns into the Weibull's."""

    annual: Array
    power: Array

    def __post_init__(self) -> None:
        super().__post_init__()
        self.warm_up = 36
        self._annual, self._running = self.annual, usual_running_mean(self.mean.sum(axis=1), SMOOTHING)
        self._intercept = np.maximum(self._intercept - self.annual * np.roll(self._running, 1)[:, None], 0)
        self._scale = np.exp(-gammaln(1 + self.power))

    def _factors(self, index: int, shocks: Array) -> Array:
        return np.asarray(self._scale[index] * (-log_ndtr(-shocks)) ** self.power[index])


def fit_annual_autoregression(history: History) -> AnnualAutoregression:
    """Fits the model.

    As no month's slope may be negative, the memory comes out too strong. It is damped to fit the record's years.
    """
    history.require_years(FEWEST_YEARS, "par-annual", instead="par")
    return _fit(history, _memory_share(history.first, history.values.tobytes(), history.values.shape[1]))


@lru_cache(maxsize=8)  # a command builds the model several times
def _memory_share(first: int, values: bytes, sites: int) -> float:
    history = History(first, np.frombuffer(values).reshape(-1, sites))
    januaries = history.starts(12, 1)
    totals, paired = (
        history.values.sum(axis=1)[januaries[:, None] + np.arange(12)].sum(axis=1),
        np.diff(januaries) == 12,
    )
    if paired.sum() < 3 or not totals.std() > 0:
        return 1.0
    real = _of_years(totals[:-1][paired], totals[1:][paired], totals.std())
    drawn = (_fit(history, share).totals(_PATHS, 1, 120, np.ones(sites)) for share in (0, 1))
    simulated = (each.reshape(_PATHS, -1, 12).sum(2) for each in drawn)
    none, whole = (_of_years(years[:, :-1].ravel(), years[:, 1:].ravel(), totals.std()) for years in simulated)
    share = (real - none) @ (whole - none) / max((whole - none) @ (whole - none), _TINY)
    return round(float(np.clip(share, 0, 1)), 2)


def _of_years(before: Array, after: Array, spread: float) -> Array:
    """The spread, as a share of the record's, and the lag-1 correlation."""
    return np.array(
        [after.std() / spread, np.cov(before, after, ddof=0)[0, 1] / max(before.std() * after.std(), _TINY)]
    )


def _fit(history: History, share: float) -> AnnualAutoregression:
    """Match each month's means, spreads, and correlations among sites, with last month and with the running mean."""
    floor, mean, _, covariance = monthly_moments(history)
    usual = usual_running_mean(mean.sum(axis=1), SMOOTHING)
    calendar = (history.first + np.arange(len(history.values))) % 12
    wetter, running = history.values - (floor + mean)[calendar], [0.0]
    for total in np.nan_to_num(wetter.sum(axis=1)).tolist():
        running.append(running[-1] + SMOOTHING * (total - running[-1]))
    (slope, annual, power), loadings = np.zeros((3, *mean.shape)), []
    for index in range(12):
        rows = history.rows(index + 1, after_a_value=True)
        if len(rows) < 3:
            raise InputError(f"month {index + 1} too rarely follows a month with a value. Mend the gaps.")
        before, memory = wetter[rows - 1], np.array(running)[rows]
        for site, (now, last) in enumerate(zip(wetter[rows].T, before.T, strict=True)):
            means = np.array([mean[index - 1, site], usual[index - 1]])
            slope[index, site], annual[index, site] = _regression(
                now, np.array([last, memory]), means, mean[index, site], share
            )
        products = np.outer(mean[index], mean[index])
        explained = products + np.atleast_2d(
            np.cov(before * slope[index] + np.outer(memory, annual[index]), rowvar=False)
        )
        noise = np.divide(products + covariance[index], explained, np.ones_like(products), where=explained > 0) - 1
        variation = np.sqrt(noise.diagonal().clip(0))
        power[index] = np.interp(variation, _VARIATIONS, _POWERS) * (variation > 0)
        correlation = np.clip(noise / np.maximum(np.outer(variation, variation), _TINY), -1, 1)
        np.fill_diagonal(correlation, variation > 0)
        loadings.append(square_root(correlation, mean[index]))
    return AnnualAutoregression(floor, mean, slope, np.array(loadings), annual, power)


def _regression(now: Array, causes: Array, means: Array, mean: float, share: float) -> Array:
    """Least squares among the slopes of 0 or more that leave an intercept of 0 or more. The second keeps `share`."""
    moments, most = np.cov(np.vstack([causes, now])), _MOST_CARRIED * mean
    among, with_now = moments[:2, :2], moments[2, :2]
    corners = np.vstack([np.zeros(2), np.diag(most / np.maximum(means, _TINY)) * (means > 0)])
    candidates = [np.linalg.lstsq(among, with_now, rcond=1e-12)[0]]
    for start, end in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        along = end - start
        candidates.append(
            start + along * np.clip(along @ (with_now - among @ start) / max(along @ among @ along, _TINY), 0, 1)
        )
    allowed = [each for each in candidates if each.min() >= 0 and each @ means <= most * (1 + 1e-9)]
    annual = share * min(allowed, key=lambda each: each @ among @ each - 2 * each @ with_now)[1]
    slope = (with_now[0] - among[0, 1] * annual) / max(among[0, 0], _TINY)
    return np.array([np.clip(slope, 0, max(most - annual * means[1], 0) / max(means[0], _TINY)), annual])
