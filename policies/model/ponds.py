"""What a reservoir's machines draw in their busy load blocks must fit into it, once in each cycle."""

import numpy as np

from policies.model.month import Month
from scenarios.arrays import Array


def add(month: Month, leaving: Array | None = None) -> None:
    """`leaving` has the columns of a decision's water, or parameters where that is decided already."""
    builder, basin, limits, blocks = month.builder, month.basin, month.limits, len(month.basin.hours)
    if not limits.has_small_ponds:
        return
    leaving = month.decision[: basin.water_size] if leaving is None else leaving
    per_water = np.append(basin.best_yield(limits.efficiency), limits.canal_energy)
    working = [(at, owner) for at, owner in enumerate(basin.machine_owner[::blocks].tolist()) if per_water[owner] > 0]
    sources, can_wait = np.concatenate([way.source for way in basin.ways.values()]), np.ones(len(leaving), bool)
    can_wait[np.r_[basin.turbined, basin.transfers][[owner for _, owner in working]]] = False
    uneven = np.eye(blocks) - basin.hours[:, None]  # from each block's energy to what is above an even run
    for index in np.flatnonzero(np.isfinite(limits.shiftable)).tolist():
        unit = month.scales.flow[[index]]
        drawn, rows = builder.columns(unit.repeat(blocks)), builder.rows(unit.repeat(blocks), lower=0.0)
        builder.add(rows, drawn)
        builder.add(builder.rows(unit, upper=limits.shiftable[index]), drawn)
        builder.add(rows[:, None], leaving[can_wait & (sources == index)], basin.hours[:, None])
        for at, owner in working:
            if gain := basin.machine_balance[index, owner] / per_water[owner]:
                builder.add_matrix(rows, month.by_block[at * blocks : (at + 1) * blocks], gain * uneven)
            if gain and owner == index:  # output that no block takes is as good as spill
                unplaced = builder.columns(month.scales.bus[basin.machine_bus[[at * blocks]]])
                builder.add(month.machine_rows[owner], unplaced, -1.0)
                builder.add(rows, unplaced, -gain * basin.hours)
