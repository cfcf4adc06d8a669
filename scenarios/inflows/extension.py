"""Extends a short gauge by a long one, so that a fit need not throw the long one's years away.

The method is MOVE.1, the maintenance of variance extension (Hirsch, 1982). In each calendar month, the short site lies
as many standard deviations from its mean as the long site that it follows best. Means and deviations are those of the
months that both have. Unlike a regression it keeps the short site's spread, but it makes the two more alike than they
are.
"""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.transit import reservoir_names
from scenarios.case.schema import Case, Inflows
from scenarios.inflows.history import History

_MOST_LOST = 0.1  # A fit goes around gaps that cost it no more than this share of the record's months.
_FEWEST_SHARED = 3  # Two sites must have each calendar month in common so often.
_MOST_NAMED = 3
_REPLAYS = ("historical", "bootstrap")  # These promise real months, so their records stay as they are.


class Extension(NamedTuple):
    site: int
    by_site: int
    months: int
    correlation: float


def record_for(case: Case, table: Inflows) -> History:
    """Returns the record that a model is fitted to, or replays."""
    record = History.of(case, table.period, table.scale)
    return record if table.model in _REPLAYS else extended(record)[0]


def extended(history: History) -> tuple[History, list[Extension]]:
    """Returns the record with its short sites extended, and what was added to it."""
    if not _loses_much(history):
        return history, []
    given, calendar = history.values, history.dates % 12
    values, done = given.copy(), []
    for site in np.flatnonzero(np.isnan(given).any(axis=0)).tolist():
        lacking = np.isnan(given[:, site])
        others = [at for at in _gauged(history) if not np.isnan(given[lacking, at]).all()]
        fits = [(*fit, at) for at in others if (fit := _by_another(given[:, site], given[:, at], calendar))]
        for correlation, estimate, other in sorted(fits, key=lambda fit: -fit[0]):
            if (filled := np.isnan(values[:, site]) & ~np.isnan(estimate)).any():
                values[filled, site] = estimate[filled]
                done.append(Extension(site, other, int(filled.sum()), correlation))
    return History(history.first, values), done


def _gauged(history: History) -> list[int]:
    """A reservoir without a gauge has zeros for all time, which say nothing."""
    return list(np.flatnonzero(np.nan_to_num(history.values).any(axis=0)).tolist())


def _months_with_a_value(history: History) -> int:
    return int((~np.isnan(history.values[:, _gauged(history)])).any(axis=1).sum())


def _loses_much(history: History) -> bool:
    return bool(history.complete.sum() < (1 - _MOST_LOST) * _months_with_a_value(history))


def _by_another(own: Array, other: Array, calendar: Array) -> tuple[float, Array] | None:
    """Returns the correlation of two sites, and the first as the second would have it.

    Too short an overlap gives None.
    """
    shared, estimate, scores = ~np.isnan(own + other), np.empty(len(own)), []
    for month in range(12):
        if (both := shared & (calendar == month)).sum() < _FEWEST_SHARED:
            return None
        pair = np.array([own[both], other[both]])
        means, spreads = pair.mean(axis=1), pair.std(axis=1)
        varies = spreads > 1e-9 * np.abs(means)
        scores.append((pair - means[:, None]) / np.where(varies, spreads, np.inf)[:, None])
        line = means[0] + (other[calendar == month] - means[1]) * (spreads[0] / spreads[1] if varies[1] else 0.0)
        estimate[calendar == month] = np.maximum(line, min(pair[0].min(), 0.0))
    return float(np.hstack(scores).prod(axis=0).mean()), estimate


def short_site_warning(case: Case, table: Inflows) -> str | None:
    """Says what a model uses of a record in which some sites lack many months that others have."""
    record, names = History.of(case, table.period), reservoir_names(case)
    if not _loses_much(record):
        return None
    is_replayed = table.model in _REPLAYS
    used, extensions = (record, []) if is_replayed else extended(record)
    total, counts = _months_with_a_value(record), (~np.isnan(record.values)).sum(axis=0)
    short = [f"'{names[at]}' has {counts[at]:,}" for at in np.argsort(counts)[:_MOST_NAMED] if counts[at] < total]
    found = f"of the record's {total:,} months, {', '.join(short)}"
    if not extensions:
        uses = (
            f"{'A replay' if is_replayed else 'The fit'} uses only the {record.complete.sum():,} that all sites share"
        )
        return f'{found}. {uses}. To use the others, fill the gaps, or give record.fill = "monthly-mean".'
    largest = sorted(extensions, key=lambda each: -each.months)[:_MOST_NAMED]
    ways = [f"'{names[each.site]}' by '{names[each.by_site]}' (correlation {each.correlation:.2f})" for each in largest]
    return (
        f"{found}. The fit uses {used.complete.sum():,} months, as it extends short sites by longer ones: "
        f"{', '.join(ways)}. To use only the months that all sites share, give a `period`."
    )
