"""Draws recorded series to go with a path of inflows, which stays as it is.

All is in scores (case/system/marginals.py). A series' score is a regression on those of a few components of the month's
inflows, fitted on the months that both records have. The rest follows its own last month, and moves with the other
series.
"""

import numpy as np

from scenarios.arrays import Array, times
from scenarios.case.system.marginals import Marginals
from scenarios.inflows.history import History

_MOST_PATTERNS = 3  # of the sites, beside their total
_WEAKEST_PATTERN = 0.05  # its variance, where each site's is 1
_MONTHS_PER_SLOPE = 40  # neighbouring calendar months are pooled until each slope rests on so many
FEWEST_SHARED = 24  # months: with fewer, a series is taken to be independent
_MOST_EXPLAINED, _MOST_PERSISTENT = 0.999, 0.98
_RIDGE = 1e-3


class RecordedSeries:
    def __init__(self, series: History, rivers: History | None, model_years: History) -> None:
        """`model_years` are inflows as the model draws them, which may be unlike the `rivers`' record."""
        self.marginals = Marginals(series.first, series.values)
        scores = self.marginals.scores(series.first, series.values)
        self._weights = _components(rivers) if rivers else np.zeros((model_years.values.shape[1], 1))
        self._of_inflows = Marginals(model_years.first, model_years.values @ self._weights)
        causes = np.full((len(scores), self._weights.shape[1]), np.nan)
        if rivers:
            recorded = rivers.values @ self._weights
            own = Marginals(rivers.first, recorded).scores(rivers.first, recorded)
            causes = History(rivers.first, np.where(np.isnan(recorded), np.nan, np.nan_to_num(own))).at(series.dates)
        months = series.dates % 12
        self._slopes = np.stack([_slopes(causes, own, months) for own in scores.T], axis=2)  # [month, cause, series]
        # Levels have ties, so their scores vary less than a record's.
        drawn = self._causes(model_years.first, model_years.values)
        by_month = [drawn[model_years.rows(month)] for month in range(1, 13)]
        self._slopes /= np.maximum([each.std(axis=0) for each in by_month], 0.5)[..., None]
        explained = np.array([(each @ slopes).var(axis=0) for each, slopes in zip(by_month, self._slopes, strict=True)])
        self._slopes *= np.sqrt(_MOST_EXPLAINED / np.maximum(explained, _MOST_EXPLAINED))[:, None]
        self._own_spread = np.sqrt(1 - np.minimum(explained, _MOST_EXPLAINED))
        rest = scores - (np.nan_to_num(causes)[..., None] * self._slopes[months]).sum(axis=1)
        self._persistence = np.clip(correlations(rest[1:], rest[:-1]).diagonal(), 0, _MOST_PERSISTENT)
        together = correlations(rest, rest)
        np.fill_diagonal(together, 1.0)
        self._together = _valid(together)
        self._news = _valid(together * (1 - np.outer(self._persistence, self._persistence)))

    def _causes(self, first: int, inflows: Array) -> Array:
        return np.nan_to_num(self._of_inflows.scores(first, times(inflows, self._weights)))

    def along(self, month: int, inflows: Array, noise: Array, known: Array) -> Array:
        """Draws the series as [step, series].

        The standard normal `noise` has that shape, and so has what is `known`, which is NaN elsewhere.
        """
        months = (month - 1 + np.arange(len(inflows))) % 12
        expected = (self._causes(month - 1, inflows)[..., None] * self._slopes[months]).sum(axis=1)
        seen = (self.marginals.scores(month - 1, known) - expected) / self._own_spread[months]
        rest, is_seen = times(noise, np.linalg.cholesky(self._news).T), ~np.isnan(seen)
        rest[:1] = times(noise[:1], np.linalg.cholesky(self._together).T)
        for step, (own, any_seen) in enumerate(zip(rest, is_seen.any(axis=1).tolist(), strict=True)):
            if step:
                own += self._persistence * rest[step - 1]
            if any_seen:  # what is known of some series tells of the others
                at, among = is_seen[step], self._news if step else self._together
                own += among[:, at] @ np.linalg.solve(among[np.ix_(at, at)], (seen[step] - own)[at])
        drawn = self.marginals.values(month - 1, expected + self._own_spread[months] * rest)
        return np.where(np.isnan(known), drawn, known)


def _components(rivers: History) -> Array:
    """Returns as [site, component] the total, and the strongest patterns of what the sites do apart from it."""
    apart = np.vstack([own - own.mean(axis=0) for own in (rivers.values[rivers.rows(m)] for m in range(1, 13))])
    total, spread = apart.sum(axis=1), np.maximum(apart.std(axis=0), 1e-300)
    without_total = np.eye(len(spread)) - np.outer(np.ones(len(spread)), total @ apart / max(total @ total, 1e-300))
    to_rest = without_total * (apart.std(axis=0) > 0) / spread
    _, strengths, patterns = np.linalg.svd(apart @ to_rest, full_matrices=False)
    strong = patterns[:_MOST_PATTERNS][strengths[:_MOST_PATTERNS] ** 2 > _WEAKEST_PATTERN * len(apart)]
    return np.column_stack([np.ones(len(spread)), to_rest @ strong.T])


def _slopes(causes: Array, scores: Array, months: Array) -> Array:
    """Returns slopes as [calendar month, cause], which keep the correlations of the shared months.

    Few get only the first causes.
    """
    slopes, shared = np.zeros((12, causes.shape[1])), ~np.isnan(causes).any(axis=1) & ~np.isnan(scores)
    if shared.sum() < FEWEST_SHARED:
        return slopes
    count = int(np.clip(shared.sum() // _MONTHS_PER_SLOPE, 1, causes.shape[1]))
    for index in range(12):
        distance = np.abs((months - index + 6) % 12 - 6)
        reach = next((k for k in range(6) if (shared & (distance <= k)).sum() >= 2 * _MONTHS_PER_SLOPE), 6)
        x, y = causes[shared & (distance <= reach), :count], scores[shared & (distance <= reach)]
        x, y = ((each - each.mean(axis=0)) / np.maximum(each.std(axis=0), 1e-300) for each in (x, y))
        slopes[index, :count] = np.linalg.solve(x.T @ x + _RIDGE * len(x) * np.eye(count), x.T @ y)
    return slopes


def correlations(first: Array, second: Array) -> Array:
    """Correlates each column of one with each of the other, about zero, in the rows that both have."""
    (a, has_a), (b, has_b) = ((np.nan_to_num(each), 1.0 * ~np.isnan(each)) for each in (first, second))
    found = a.T @ b / np.maximum(np.sqrt((a.T**2 @ has_b) * (has_a.T @ b**2)), 1e-300)
    return np.where(has_a.T @ has_b >= FEWEST_SHARED, found, 0.0)


def _valid(covariance: Array) -> Array:
    """The nearest that has a Cholesky factor, with the same variances."""
    strengths, patterns = np.linalg.eigh(covariance)
    valid = patterns * np.maximum(strengths, 1e-6) @ patterns.T
    size = np.sqrt(covariance.diagonal() / valid.diagonal())
    return np.asarray(valid * np.outer(size, size))
