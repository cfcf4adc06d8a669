"""What a forecast is of, and how far its past issues earn trust. Months are counted from January of the year 0."""

from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.transit import reservoir_names, with_reaches
from scenarios.case.schema import Case, Forecast
from scenarios.case.schema.years import serial
from scenarios.errors import InputError

_FEWEST_PAST = 5  # forecasts in a calendar month, to take a skill from
_FEWEST_FOR_MORE = 10  # to fit more than the forecast's own slope
_WORTH_A_PREDICTOR = 1.05  # It must lower the squared error by so much.
_BEYOND_THE_PAST = 1.5  # times: a corrected forecast lies no further outside the outcomes so far
_FAR_NEARER = 0.5  # Forecasts look like a season's totals if their errors as such are below this share of the others.


def by_skill(forecast: Forecast, case: Case) -> Forecast:
    return forecast.model_copy(update={"skill": skills_of(forecast, case).tolist(), "past": {}})


def skills_of(forecast: Forecast, case: Case) -> Array:
    """Returns a forecast's skill in each month of issue, from January.

    Between the months that are given, it follows a straight line.
    """
    stated = _skills_of_the_past(forecast, case) if forecast.past else forecast.skill
    if not isinstance(stated, dict):
        return np.broadcast_to(np.array(stated, float), 12)
    first = forecast.season[1] if forecast.season else 1  # the year is counted from the season's end
    months = sorted(stated, key=lambda month: (month - first) % 12)
    since = [(np.array(each) - first) % 12 for each in (range(1, 13), months)]
    return np.asarray(np.interp(since[0], since[1], [stated[month] for month in months]))


def _skills_of_the_past(forecast: Forecast, case: Case) -> dict[int, float]:
    if not (usable := _verifiable(forecast, case)):
        raise InputError(
            f"no month of issue has {_FEWEST_PAST} forecasts whose outcome is in the record. Give `skill`."
        )
    return {month: max(_correlation(own.issued, own.outcome), 0.0) for month, own in usable.items()}


def weights_of(reservoirs: list[str] | None, case: Case, local: bool = False) -> Array:
    """Returns the share of each reservoir's inflow that reaches any of these, were nothing stored or taken."""
    items = with_reaches(case).reservoirs
    names = [item.name for item in items]
    is_named = np.isin(names, reservoirs or names)
    if local or is_named.all():
        return is_named * 1.0
    onward = np.array([[item.flows_to.get(name, 0.0) for name in names] for item in items])
    return np.linalg.solve(np.eye(len(names)) - onward * ~is_named[:, None], is_named * 1.0).round(12)


class _Issues(NamedTuple):
    """Past forecasts, each with what had flowed by the end of its month. NaN stands for what the record lacks."""

    date: Array
    issued: Array  # of what was still to come
    this_month: Array
    this_season: Array
    outcome: Array

    def some(self, which: Array) -> "_Issues":
        return _Issues(*(each[which] for each in self))

    @property
    def predictors(self) -> Array:
        return np.column_stack([self.issued, self.this_month, self.this_season])


def _issues(forecast: Forecast, case: Case) -> _Issues:
    assert case.record and case.record.volumes and case.record.first_month
    weights = dict(zip(reservoir_names(case), weights_of(forecast.reservoirs, case, forecast.local), strict=True))
    flows = [weights[name] * np.array(own, float) for name, own in case.record.volumes.items() if weights[name]]
    totals, first, rows = np.sum(flows or [[]], axis=0), serial(case.record.first_month), []

    def flowed(start: int, stop: int) -> float:
        is_within = first <= start and stop - first <= len(totals)
        return float(totals[start - first : stop - first].sum()) if is_within else np.nan if stop > start else 0.0

    for date, value in ((serial(label), value) for label, value in forecast.past.items()):
        if period := forecast.period(date % 12 + 1):
            length = (forecast.season[1] - forecast.season[0]) % 12 + 1 if forecast.season else len(period)
            come = flowed(date + 1 - length + len(period), date + 1)
            to_come = np.maximum(value - come, 0) if forecast.whole_season else value
            rows.append((date, to_come, flowed(date, date + 1), come, flowed(date + period.start, date + period.stop)))
    return _Issues(*np.reshape(rows, (-1, len(_Issues._fields))).T)


def _verifiable(forecast: Forecast, case: Case) -> dict[int, _Issues]:
    """Returns the issues of each calendar month that has enough with an outcome."""
    issues = _issues(forecast, case)
    issues = issues.some(~np.isnan(issues.issued + issues.outcome))
    by_month = {month: issues.some(issues.date % 12 + 1 == month) for month in range(1, 13)}
    return {
        month: own
        for month, own in by_month.items()
        if len(own.date) >= _FEWEST_PAST and np.ptp(own.issued) and np.ptp(own.outcome)
    }


def _correlation(first: Array, second: Array) -> float:
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else 0.0


class _Correction(NamedTuple):
    """A regression of the outcome on the forecast, and on what has flowed where that tells more."""

    centre: Array
    slopes: Array
    mean: float
    bounds: tuple[float, float]
    skill: float  # on each year when it is left out of the fit

    @classmethod
    def of(cls, past: _Issues) -> "_Correction":
        """Takes the predictors that do best on years left out, and follows them only as far as those years bear out."""
        known, outcome = past.predictors, past.outcome
        centre = np.nansum(known, axis=0) / np.maximum((~np.isnan(known)).sum(axis=0), 1)
        known, apart, count, fits = np.nan_to_num(known - centre), outcome - outcome.mean(), len(outcome), []
        for taken in ((1, 0, 0), (1, 1, 0), (1, 0, 1))[: 1 if count < _FEWEST_FOR_MORE else None]:
            inverse = np.linalg.pinv(known * taken)
            slopes, leverage = inverse @ apart, np.einsum("ij,ji->i", known * taken, inverse) + 1 / count
            errors = (apart - known @ slopes) / np.maximum(1 - leverage, 1e-9)
            fits.append((errors @ errors * _WORTH_A_PREDICTOR ** sum(taken), slopes, apart - errors))
        _, slopes, left_out = min(fits, key=lambda fit: fit[0])
        trust = np.clip(left_out @ apart / max(left_out @ left_out, 1e-300), 0, 1)
        bounds = min(outcome.min(), outcome.min() / _BEYOND_THE_PAST), _BEYOND_THE_PAST * outcome.max()
        return cls(centre, trust * slopes, outcome.mean(), bounds, max(_correlation(left_out, apart), 0.0))

    def applied(self, issues: _Issues) -> Array:
        news = (np.nan_to_num(issues.predictors - self.centre) * self.slopes).sum(axis=1)
        return np.asarray(np.clip(self.mean + news, *self.bounds))


def replayed(at: int, case: Case, known: Case) -> dict[int, tuple[float, float]]:
    """Returns by date what one of the case's forecasts said was to come, and what the years `known` make of that."""
    if not case.forecasts[at].past:
        return {}
    issues = _issues(case.forecasts[at], case)
    issues = issues.some(~np.isnan(issues.issued))
    corrected = issues.issued.copy()
    for month, past in _verifiable(known.forecasts[at], known).items():
        own = issues.date % 12 + 1 == month
        corrected[own] = _Correction.of(past).applied(issues.some(own))
    return {
        int(date): (said, trusted) for date, said, trusted in zip(issues.date, issues.issued, corrected, strict=True)
    }


def verification(forecast: Forecast, case: Case) -> dict[str, Any]:
    """Returns the bias and skill of past forecasts by month of issue, and whether they look like a season's totals."""
    usable = _verifiable(forecast, case)
    years = np.concatenate([own.date for own in usable.values()]) // 12
    as_they_are, as_totals = (
        sum(
            np.nansum(np.abs(own.issued - own.outcome - share * own.this_season)[own.this_season > 0])
            for own in usable.values()
        )
        for share in (0, 1)
    )
    by_month = {
        month: {
            "issues": len(own.date),
            "bias": own.issued.mean() / (own.outcome.mean() or np.nan) - 1,
            "skill": _correlation(own.issued, own.outcome),
            "corrected_skill": _Correction.of(own).skill,
        }
        for month, own in usable.items()
    }
    like_totals = bool(as_totals < _FAR_NEARER * as_they_are and not forecast.whole_season)
    return {"years": [int(years.min()), int(years.max())], "by_month": by_month, "like_season_totals": like_totals}
