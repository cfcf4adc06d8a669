"""Each recorded series beside what the inflow model draws of it, and what should worry their user."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.case.network.transit import reservoir_names
from scenarios.case.schema import Case
from scenarios.case.system.exogenous import Exogenous, recorded_series, series_by_level
from scenarios.inflows.build import inflow_model
from scenarios.inflows.history import History
from scenarios.inflows.models.series import FEWEST_SHARED, correlations
from scenarios.threads import one_thread

_YEARS_DRAWN = 400
_MOST_NAMED = 3
_AS_ONE = 0.7  # a correlation of two prices
_TRENDING = 0.25  # of its variance about the seasons, that a straight line explains


@one_thread()
def series_beside_their_record(case: Case) -> dict[str, dict[str, Any]]:
    """Returns each series' figures in the `record` and in the `model`.

    Correlations are of what differs from the season.
    """
    if not case.series:
        return {}
    record, model = History(*recorded_series(case)), inflow_model(case).monthly
    if not model.exogenous or not model.exogenous.is_recorded.any():
        return {}
    sites, names = len(reservoir_names(case)), list(case.series)
    drawn = model.path_from(case.start_month, model.noise(np.random.default_rng(0), 12 * _YEARS_DRAWN), (0,))
    drawn[:, :sites] /= np.maximum(model.with_trend(case.start_month, np.ones((len(drawn), 1))), 1e-300)
    inflows = History.of(case).at(record.dates).sum(axis=1) if case.record else np.nan * record.dates
    sides = {
        "record": _figures(record.values, inflows, names),
        "model": _figures(drawn[:, sites:][:, : len(names)], drawn[:, :sites].sum(axis=1), names),
    }
    return {
        name: {side: figures[at] for side, figures in sides.items()}
        for at, name in enumerate(names)
        if model.exogenous.is_recorded[at]
    }


def _apart(values: Array) -> Array:
    """Returns how far the values lie from each calendar month's mean."""
    apart, is_known = values.copy(), ~np.isnan(values)
    for index in range(12):
        apart[index::12] -= np.nansum(values[index::12], axis=0) / np.maximum(is_known[index::12].sum(axis=0), 1)
    return apart


def _figures(series: Array, inflows: Array, names: list[str]) -> list[dict[str, Any]]:
    apart, figures = _apart(np.column_stack([series, inflows])), []
    together, lagged = correlations(apart, apart), correlations(apart[1:], apart[:-1])
    for at, own in enumerate(apart.T[:-1]):
        years = own[: len(own) // 12 * 12].reshape(-1, 12).mean(axis=1)
        is_known, years = ~np.isnan(own), years[~np.isnan(years)]
        figures.append(
            {
                "mean": series[is_known, at].mean() if is_known.any() else None,
                "spread": own[is_known].std() if is_known.any() else None,
                "annual_spread": years.std() if len(years) > 1 else None,
                "lag_1": lagged[at, at],
                "with_inflow": together[at, -1],
                "with": {name: together[at, other] for other, name in enumerate(names) if other != at},
            }
        )
    return figures


def series_warnings(case: Case) -> list[str]:
    return [*_about_the_records(case), *_about_the_branches(case)]


def _about_the_records(case: Case) -> Iterator[str]:
    record, rivers = History(*recorded_series(case)), History.of(case) if case.record else None
    by_level = series_by_level(case.inflows)
    for name, own in zip(case.series, _apart(record.values).T, strict=True):
        if name in by_level:
            continue
        dates, own = record.dates[~np.isnan(own)], own[~np.isnan(own)]
        if own.std() > 0 and np.corrcoef(dates, own)[0, 1] ** 2 > _TRENDING:
            remedy = "Take it out of the record, and give the value that follows the series its `growth`"
            yield f"the series '{name}' has a clear trend, which runs take for chance. {remedy}."
        shared = np.isin(rivers.dates[rivers.complete], dates) if rivers else np.zeros(0, bool)
        if rivers and shared.sum() < FEWEST_SHARED:
            few = f"shares {shared.sum()} months with the rivers' record"
            yield f"the series '{name}' {few}, so it is drawn apart from them."
        elif case.inflows.model in ("historical", "bootstrap") and not shared.all():
            span = f"from {month_label(dates[0])} to {month_label(dates[-1])}"
            yield (
                f"the series '{name}' is recorded {span}. In the other {1 - shared.mean():.0%} of the rivers' "
                "months, a replay draws it to go with their inflows."
            )


def _about_the_branches(case: Case) -> Iterator[str]:
    """What planners' branches leave out."""
    exogenous = Exogenous(case)
    if large := ", ".join(exogenous.large_but_by_rate[:_MOST_NAMED]):
        more = " and others" * (len(exogenous.large_but_by_rate) > _MOST_NAMED)
        yield (
            f"planners count later outages of {large}{more} by their rates alone, so they may keep too little water "
            "for those. The runs have every outage."
        )
    by_level = series_by_level(case.inflows)
    prices = [at for at in np.flatnonzero(exogenous.is_price) if exogenous.series[at] not in by_level]
    apart = _apart(recorded_series(case)[1][:, prices])
    if len(prices) > 1 and np.abs(correlations(apart, apart)).min() < _AS_ONE:
        names = ", ".join(exogenous.series[at] for at in prices)
        yield f"planners expect the prices {names} to move as one, and the record's do not. The runs draw each."
