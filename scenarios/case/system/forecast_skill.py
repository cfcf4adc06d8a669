"""A forecast's skill in each month of issue: as stated, or as its past forecasts had it."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.transit import reservoir_names
from scenarios.case.schema import Case, Forecast
from scenarios.case.schema.years import serial
from scenarios.errors import InputError

_FEWEST_PAST = 5  # forecasts in a calendar month, to take a skill from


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
    assert case.record and case.record.volumes and case.record.first_month
    own = [each for name, each in case.record.volumes.items() if name in (forecast.reservoirs or [name])]
    totals, pairs = np.array(own, float).sum(axis=0), dict[int, list[tuple[float, float]]]()
    for date, value in forecast.past.items():
        now, period = serial(date) - serial(case.record.first_month), forecast.period(month := int(date[5:]))
        is_within = period and len(own) and now >= 0 and now + period.stop <= len(totals)
        if is_within and not np.isnan(outcome := totals[now + period.start : now + period.stop].sum()):
            pairs.setdefault(month, []).append((value, outcome))
    usable = {m: own for m, own in pairs.items() if len(own) >= _FEWEST_PAST and np.ptp(own, axis=0).all()}
    if not usable:
        raise InputError(
            f"no month of issue has {_FEWEST_PAST} forecasts whose outcome is in the record. Give `skill`."
        )
    return {month: max(float(np.corrcoef(np.transpose(own))[0, 1]), 0.0) for month, own in usable.items()}


def weights_of(reservoirs: list[str] | None, case: Case) -> Array:
    return np.array([reservoirs is None or name in reservoirs for name in reservoir_names(case)], float)
