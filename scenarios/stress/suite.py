"""The standard events, made from any inflow model."""

import copy
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array, month_after, month_label
from scenarios.case.schema import Case
from scenarios.case.system.basin import Basin
from scenarios.inflows.history import History
from scenarios.inflows.lattice.lattice import Branches
from scenarios.inflows.models.model import InflowModel
from scenarios.inflows.paths import level_rows, whole
from scenarios.stress.events import Event, mean_path
from scenarios.time_grid import MONTHLY

_DROUGHT_SHARE = 0.25
_RECOVERY_MONTHS = 24
_HARD = 1.28  # standard deviations: about one month in ten is harder


class _Hardship(NamedTuple):
    name: str
    description: str
    columns: Array  # of a path
    values: Array


def standard_suite(case: Case, basin: Basin, model: InflowModel) -> list[Event]:
    """Events are made by months, which flow evenly. Only the record's own droughts vary within them."""
    by_steps, model, completed = model, model.monthly, partial(whole, basin, grid=MONTHLY)
    lattice, start, sites = model.lattice(persistence=False), basin.start_month, len(basin.reservoirs)
    by_month, months = level_rows(model), [month_after(start, step) for step in range(12)]
    year = [(by_month[month - 1], lattice[month]) for month in months]
    mean = completed(mean_path(lattice, start, 12))
    wettest, driest, drought = (
        completed(np.array([pick(*month) for month in year])) for pick in (_wettest, _driest, _driest_share)
    )
    wet_season = mean[:, :sites].sum(axis=1) >= mean[:, :sites].sum(axis=1).mean() * (1 - 1e-9)

    def recovering(name: str, description: str, stress: Array, ends: int | None = None) -> Event:
        """Mean months follow for two years, and on to a whole year."""
        path = np.tile(mean, (-(-(len(stress) + _RECOVERY_MONTHS) // 12), 1))
        path[: len(stress)] = stress
        return Event(name, f"{description}, then mean inflows", path, ends or len(stress))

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
        less = np.abs(mean) * (np.arange(mean.shape[1]) < sites) * percent / 100
        events.append(recovering(f"inflows -{percent}%", description, mean - less))
    lowest = basin.limits_at(basin.steps_a_year - 1).storage_min
    events.append(
        Event(
            "low start", "every reservoir at its minimum, under mean inflows", np.tile(mean, (2, 1)), 0, storage=lowest
        )
    )
    hardships = list(_hardships(basin, model))
    for name, description, columns, values in hardships:
        stress = mean.copy()
        stress[:, columns] = values
        events.append(recovering(name, f"a year with {description}", stress))
    if hardships:
        stress, parts = driest.copy(), " and ".join(each.description for each in hardships)
        for each in hardships:
            stress[:, each.columns] = each.values
        events.append(recovering("all at once", f"the driest level in every month, with {parts}", stress))
    events = [event.by_steps(basin) for event in events]
    if case.record:
        history, stationary = History.of(case, scale=case.inflows.scale), copy.copy(by_steps)
        stationary.trend = None
        for length in (12, 24, 60):
            if (first := history.driest(length)) is not None:
                lead, driest_months = (
                    (history.first + first + 1 - start) % 12,
                    history.some(slice(first, first + length)),
                )
                description = f"the record from {month_label(driest_months.first)}, in its own calendar months"
                event = recovering(
                    f"driest {length} months", description, np.resize(mean, (lead + length, mean.shape[1]))
                )
                path = (event := event.by_steps(basin)).inflows
                replayed = stationary.replayed(month_after(start, lead), driest_months, driest_months.dates, (0,))
                own = path[basin.steps_in(lead) : event.ends, : sites + len(case.series)]
                own[:] = np.where(np.isnan(replayed[:, : own.shape[1]]), own, replayed[:, : own.shape[1]])
                events.append(event)
    return events


def _wettest(rows: Array, month: Branches) -> Array:
    return np.asarray(rows[np.where(month.probability > 0, month.offset.sum(axis=1), -np.inf).argmax()])


def _driest(rows: Array, month: Branches) -> Array:
    return np.asarray(rows[np.where(month.probability > 0, month.offset.sum(axis=1), np.inf).argmin()])


def _driest_share(rows: Array, month: Branches) -> Array:
    order = np.argsort(month.offset.sum(axis=1), kind="stable")
    weights = np.diff(np.minimum(month.probability[order].cumsum(), _DROUGHT_SHARE), prepend=0)
    return np.asarray(weights @ rows[order] / _DROUGHT_SHARE)


def _hardships(basin: Basin, model: InflowModel) -> Iterator[_Hardship]:
    exogenous, sites, months = basin.exogenous, len(basin.reservoirs), (basin.start_month - 1 + np.arange(12)) % 12
    if len(used := np.flatnonzero(exogenous.hard_side)):
        lattice, side = model.branching(model.lattice(persistence=False), False), exogenous.hard_side[used]
        variance = [
            each.probability @ (each.exogenous_values - each.probability @ each.exogenous_values) ** 2
            for each in lattice.months
        ]
        hard = exogenous.usual[:, used] + _HARD * side * np.sqrt(variance)[:, used]
        hard = hard.clip(exogenous.lowest[:, used], exogenous.highest[:, used])
        words = [f"{'high' if side > 0 else 'low'} {exogenous.series[at]}" for at, side in zip(used, side, strict=True)]
        yield _Hardship("hard series", f"{', '.join(words)} (as in one month of ten)", sites + used, hard[months])
    if exogenous.failing:
        largest = max(exogenous.failing, key=lambda each: each.size)
        kin = [exogenous.names.index(each.name) for each in exogenous.failing if each.kin == largest.kin]
        yield _Hardship("largest unit out", f"{largest.name} out", sites + np.array(kin), np.zeros(1))
