"""Water on its way down the river. It is held in reaches, which the basin has as reservoirs that nobody operates.

A reach holds the share `delay` of what enters it until the next month. So 2.3 months of travel are one reach with a
delay of 0.3 and two with a delay of 1. Being reservoirs, they are part of the state and of the storage charge.
"""

from math import ceil
from typing import Any

import numpy as np

from scenarios.case.schema import Case, Reservoir
from scenarios.case.schema.values import LARGEST_NUMBER


class Reach(Reservoir):
    delay: float


def reach_names(item: Reservoir) -> list[str]:
    """Names a reservoir's reaches, from the one whose water arrives first."""
    return [f"{item.name} in transit {number}" for number in range(1, ceil(item.travel_months) + 1)]


def _delays(travel_months: float) -> list[float]:
    return [min(travel_months - whole, 1.0) for whole in range(ceil(travel_months))]


def by_reach(in_transit: Any, travel_months: float) -> list[float]:
    """One number is the total, left by a steady flow."""
    delays = np.array(_delays(travel_months))
    return list(in_transit) if isinstance(in_transit, list) else list(in_transit * delays / delays.sum())


def with_reaches(case: Case) -> Case:
    """The reaches follow the case's own reservoirs, which so keep their places."""
    own, reaches = [], []
    for item in case.reservoirs:
        below, travel = item.flows_to, item.travel_months
        amounts = by_reach(item.in_transit or 0.0, travel) if travel else []
        for name, delay, amount in zip(reach_names(item), _delays(travel), amounts, strict=True):
            reaches.append(Reach(name=name, initial=amount, max=LARGEST_NUMBER, flows_to=below, delay=delay))
            below = {name: 1.0}
        own.append(item.model_copy(update={"flows_to": below, "travel_months": 0.0}) if travel else item)
    return case.model_copy(update={"reservoirs": own + reaches}) if reaches else case


def reservoir_names(case: Case) -> list[str]:
    return [item.name for item in case.reservoirs] + [name for item in case.reservoirs for name in reach_names(item)]
