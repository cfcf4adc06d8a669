"""The standard events, made from any inflow model."""

import numpy as np

from scenarios.arrays import Array, month_after, month_label
from scenarios.case.basin import Basin
from scenarios.case.schema import Case
from scenarios.inflows.lattice import Branches
from scenarios.inflows.model import InflowModel
from scenarios.inflows.series import Series
from scenarios.stress.event import Event, mean_path, with_recovery

_DROUGHT_SHARE = 0.25


def standard_suite(case: Case, basin: Basin, model: InflowModel) -> list[Event]:
    lattice, start = model.lattice(persistence=False), basin.start_month
    year = [lattice[month_after(start, step)] for step in range(12)]
    mean = mean_path(lattice, start, 12)
    possible = [month.offset[month.probability > 0] for month in year]
    wettest = np.array([levels[levels.sum(axis=1).argmax()] for levels in possible])
    driest = np.array([levels[levels.sum(axis=1).argmin()] for levels in possible])
    wet_season = mean.sum(axis=1) >= mean.sum(axis=1).mean() * (1 - 1e-9)
    drought = np.array([_driest_share(month) for month in year])

    def recovering(name: str, description: str, stress: Array, ends: int | None = None) -> Event:
        return Event(
            name, f"{description}, then mean inflows", with_recovery(lattice, start, stress), ends or len(stress)
        )

    events = [
        Event("best year", "the wettest level in every month", wettest, 12),
        Event("worst year", "the driest level in every month", driest, 12),
        recovering(
            "failed wet season",
            "the driest level in the months that are wetter than average",
            np.where(wet_season[:, None], driest, mean),
            int(np.flatnonzero(wet_season)[-1]) + 1,
        ),
    ]
    for years in (2, 3, 5):
        description = f"{years} years at the mean of each month's driest quarter"
        events.append(recovering(f"{years}-year drought", description, np.tile(drought, (years, 1))))
    for percent in (10, 20, 30):
        description = f"a year of mean inflows less {percent}%"
        events.append(recovering(f"inflows -{percent}%", description, mean - np.abs(mean) * percent / 100))
    lowest = basin.limits(month_after(start, -1)).storage_min
    events.append(
        Event(
            "low start", "every reservoir at its minimum, under mean inflows", np.tile(mean, (2, 1)), 0, storage=lowest
        )
    )
    if case.record:
        series = Series.of(case, scale=case.inflows.scale)
        for months in (12, 24, 60):
            if (first := series.driest(months)) is not None:
                lead = (series.first + first + 1 - start) % 12
                stress = np.vstack([mean[:lead], series.values[first : first + months]])
                description = f"the record from {month_label(series.first + first)}, in its own calendar months"
                events.append(recovering(f"driest {months} months", description, stress))
    return events


def _driest_share(month: Branches) -> Array:
    order = np.argsort(month.offset.sum(axis=1), kind="stable")
    weights = np.diff(np.minimum(month.probability[order].cumsum(), _DROUGHT_SHARE), prepend=0)
    return np.asarray(weights @ month.offset[order] / _DROUGHT_SHARE)
