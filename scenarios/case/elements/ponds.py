"""How much water a reservoir can shift between load blocks."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Array
from scenarios.case.elements.kind import Whole
from scenarios.case.elements.year import Year
from scenarios.time_grid import Spread


def shiftable(year: Year, room: Array, through_turbines: Array) -> Array:
    """Returns the water that can be moved between load blocks in each month.

    Infinite where that cannot bind, as all machines at a reservoir could not shift so much.
    """
    items, river, grid = year.case.reservoirs, year.river, year.grid
    ponds = year.by_step((item.pondage for item in items), Spread.MEAN)
    is_free = np.array([item.run_of_river and item.pondage is None for item in items])
    most = np.where([item.run_of_river for item in items], ponds, room) * year.cycles
    canals = year.by_step((canal.max for canal in year.case.canals), Spread.AMOUNT)
    flows = np.hstack([through_turbines, canals])[:, grid.machine_owner]
    moved = (flows * grid.machine_hours) @ np.abs(river.machine_balance[:, grid.machine_owner]).T
    has_a_machine = (river.machine_balance[:, grid.machine_owner] < 0).any(axis=1)
    return np.where(has_a_machine & ~is_free & (most < moved), most, np.inf)


def free_plants(whole: Whole) -> Iterator[int]:
    """Yields the plants that store nothing, yet may move all their water into any load block."""
    for index in np.unique(whole.grid.machine_owner[whole.grid.machine_sign > 0]).tolist():
        if (item := whole.case.reservoirs[index]).run_of_river and item.pondage is None:
            yield index
