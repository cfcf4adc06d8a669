"""Canals and pumps carry no more than their capacity. Reservoirs and the grid may cut them further."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin
from simulator.run.elements import reservoirs
from simulator.run.elements.booking import Booked, Executed, cost_of, lacking
from simulator.run.elements.rules import Rule, on_decision
from simulator.run.settlement import Settlement

_NOISE = 1e-9  # of a canal's size


def _sizes(basin: Basin, limits: Limits) -> Array:
    size = reservoirs.sizes(basin, limits, basin.initial_storage)
    return np.asarray(np.minimum(size[basin.canal_from], size[basin.canal_to]))


def rules(basin: Basin, limits: Limits) -> dict[str, Rule]:
    return {"transfers": on_decision(basin.transfers, _sizes(basin, limits), upper=limits.canal_max)}


def cut_back(month: Settlement) -> None:
    basin, limits = month.basin, month.limits
    if basin.canals:
        month.clip(basin.transfers, "canal", basin.canals, "flow", upper=limits.canal_max, size=_sizes(basin, limits))
        month.counted_on[basin.transfers] = month.vector[basin.transfers]
        month.noise[basin.transfers] = _NOISE * _sizes(basin, limits)


def booked(months: Executed) -> Booked:
    basin, limit = months.basin, months.limit
    if not basin.canals:
        return Booked({})
    flow = months.decisions[:, basin.transfers]
    lost = flow * (1 - basin.canal_arrivals.sum(axis=0))
    return Booked(
        {("canal", basin.canals): {"flow": flow, "lost": lost, "energy": flow * limit("canal_energy")}},
        {
            "penalty_cost": cost_of(limit("canal_min_cost"), lacking(limit("canal_min"), flow)),
            "canal_cost": limit("canal_cost") * flow,
        },
    )
