"""Canals and pumps: water from one reservoir to another, less its loss, for energy from a bus."""

import numpy as np

from policies.model.month import Month
from policies.model.power import add_energy


def add(month: Month) -> None:
    builder, basin, limits, flow = month.builder, month.basin, month.limits, month.scales.flow
    most = np.where(month.slacks.empty[basin.canal_from], 0.0, limits.canal_max)
    month.transfers = month.priced(
        np.minimum(flow[basin.canal_from], flow[basin.canal_to]), limits.canal_cost, upper=most
    )
    if basin.canals:
        builder.add(month.water_rows[basin.canal_from], month.transfers)
        builder.add_matrix(month.water_rows, month.transfers, -basin.canal_arrivals)
        low = np.flatnonzero(limits.canal_min)
        at_least = month.at_least(flow[basin.canal_from[low]], limits.canal_min[low], limits.canal_min_cost[:, low])
        builder.add(at_least, month.transfers[low])
        add_energy(month, len(flow) + np.arange(len(basin.canals)), month.transfers, -limits.canal_energy)
