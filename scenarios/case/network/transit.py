"""Water on its way down the river. It is held in reaches, which the basin has as reservoirs that nobody operates.

A reach holds the share `delay` of what enters it until the next step. So 2.3 steps of travel are one reach with a
delay of 0.3 and two with a delay of 1. Being reservoirs, they are part of the state and of the storage charge.
"""

from math import ceil
from typing import Any

import numpy as np

from scenarios.case.schema import Case, Reservoir
from scenarios.case.schema.values import LARGEST_NUMBER
from scenarios.time_grid import TimeGrid

NO_RIVER = "no river"
_DIGITS = 9  # of a travel time in steps, so that 7 days are one week and no more


class Reach(Reservoir):
    delay: float


def reach_names(item: Reservoir, grid: TimeGrid) -> list[str]:
    """Names a reservoir's reaches, from the one whose water arrives first."""
    return [f"{item.name} in transit {number}" for number, _ in enumerate(_delays(item.travel_months, grid), 1)]


def _delays(travel_months: float, grid: TimeGrid) -> list[float]:
    steps = round(travel_months * grid.per_month, _DIGITS) if grid.divides_months else travel_months
    return [min(steps - whole, 1.0) for whole in range(ceil(steps))]


def by_reach(in_transit: Any, travel_months: float, grid: TimeGrid) -> list[float]:
    """One number is the total, left by a steady flow. A list has what arrives in each month."""
    delays = np.array(_delays(travel_months, grid))
    if not isinstance(in_transit, list):
        return list(in_transit * delays / delays.sum())
    if len(in_transit) == len(delays):
        return list(in_transit)
    months = np.minimum(np.arange(len(in_transit) + 1), travel_months) / travel_months
    return list(np.diff(np.interp(delays.cumsum() / delays.sum(), months, np.cumsum([0, *in_transit])), prepend=0))


def with_reaches(case: Case) -> Case:
    """The reaches follow the case's own reservoirs, which so keep their places."""
    own, reaches, grid = [], [], case.time_grid
    for item in case.reservoirs:
        below, travel = item.flows_to, item.travel_months
        amounts = by_reach(item.in_transit or 0.0, travel, grid) if travel else []
        for name, delay, amount in zip(reach_names(item, grid), _delays(travel, grid), amounts, strict=True):
            reaches.append(Reach(name=name, initial=amount, max=LARGEST_NUMBER, flows_to=below, delay=delay))
            below = {name: 1.0}
        own.append(item.model_copy(update={"flows_to": below, "travel_months": 0.0}) if travel else item)
    if not own:  # Arrays by reservoir are never empty, so a case without any has one reach, which is dry.
        reaches.append(Reach(name=NO_RIVER, initial=0.0, max=0.0, delay=0.0))
    return case.model_copy(update={"reservoirs": own + reaches}) if reaches else case


def reservoir_names(case: Case) -> list[str]:
    reaches = [name for item in case.reservoirs for name in reach_names(item, case.time_grid)]
    return [item.name for item in case.reservoirs] + reaches or [NO_RIVER]
