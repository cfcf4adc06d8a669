"""Between load blocks, a reservoir shifts no more water than it can hold in each cycle.

Plants and pumps have hours. All else that enters a reservoir comes evenly, and all else that leaves it can wait.
"""

import numpy as np

from scenarios.arrays import Array, times
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin
from simulator.run.elements import reservoirs
from simulator.run.settlement import ROUNDING, Settlement


def drawn(basin: Basin, limits: Limits, vectors: Array, energy: Array) -> Array:
    """Returns the water that each reservoir's busy load blocks take beyond what arrives in them, as [run,
    reservoir].
    """
    count, blocks, owners = len(basin.reservoirs), len(basin.hours), basin.machine_owner[:: len(basin.hours)]
    per_water = np.append(basin.best_yield(limits.efficiency), limits.canal_energy)[owners]
    water = np.divide(1, per_water, np.zeros(len(owners)), where=per_water > 0)
    gains = basin.machine_balance[:, owners].T * water[:, None]  # [machine, reservoir], for a unit of energy
    placed = vectors[:, basin.by_block].reshape(len(vectors), -1, blocks)
    all_placed = placed.sum(axis=2)
    unplaced = np.where(owners < count, energy[:, owners % count] - all_placed, 0.0)
    waiting = times(vectors[:, : basin.water_size], _without_hours(basin, limits)) + times(unplaced, (-gains).clip(0))
    return np.asarray(
        sum(
            np.maximum(-times(placed[..., block] - hours * all_placed, gains) - hours * waiting, 0)
            for block, hours in enumerate(basin.hours)
        )
    )


def _without_hours(basin: Basin, limits: Limits) -> Array:
    """Returns a 1 where an amount of a decision leaves a reservoir through no working machine, as [amount,
    reservoir].
    """
    works = np.append(basin.best_yield(limits.efficiency), limits.canal_energy) > 0
    has_hours, is_machine = np.zeros(basin.water_size, bool), np.isin(np.arange(len(works)), basin.machine_owner)
    has_hours[basin.turbined], has_hours[basin.transfers] = np.split(works & is_machine, [len(basin.reservoirs)])
    sources = np.concatenate([way.source for way in basin.ways.values()])
    return np.asarray(np.eye(len(basin.reservoirs))[sources] * ~has_hours[:, None])


def beyond_their_ponds(basin: Basin, limits: Limits, vectors: Array, energy: Array) -> Array:
    """Returns what is drawn beyond each pond, as a share of its reservoir's size."""
    beyond = drawn(basin, limits, vectors, energy) - limits.shiftable
    return np.asarray(beyond / reservoirs.sizes(basin, limits, basin.initial_storage))


def cut_back(month: Settlement) -> None:
    """All machines run more evenly, by as much as the tightest pond needs."""
    basin, limits, placed = month.basin, month.limits, month.vector[month.basin.by_block]
    if not limits.has_small_ponds:
        return
    [shifted] = drawn(basin, limits, month.vector[None], month.energy[None])
    sizes = np.maximum(reservoirs.sizes(basin, limits, basin.initial_storage), month.storage)
    # Rounding is let through, as a pond of no size would otherwise flatten every plant.
    too_small = np.flatnonzero(shifted - limits.shiftable > ROUNDING * sizes)
    for at in too_small:
        what = "the load blocks shift more water than it holds"
        month.note("reservoir", basin.reservoirs[at], what, shifted[at] - limits.shiftable[at], sizes[at])
    if len(too_small):
        even = np.bincount(basin.machine_owner, placed)[basin.machine_owner] * basin.machine_hours
        placed[:] = even + (limits.shiftable[too_small] / shifted[too_small]).min() * (placed - even)
