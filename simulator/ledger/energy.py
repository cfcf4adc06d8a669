"""A ledger in a power planner's terms: stored energy, generation by source, and buses without their load blocks."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.case.stored_energy import water_energy
from simulator.ledger.books import Books

_SOURCES = {
    "hydro": ("reservoir", "energy"),
    "thermal": ("thermal", "output"),
    "wind and solar": ("renewable", "output"),
    "bought": ("market", "bought"),
    "shortage": ("bus", "shortage"),
}


def over_blocks(values: Array, basin: Basin, mean: bool = False) -> Array:
    """From an amount for each element and load block, on the last axis, to the month's sum or its mean by hours."""
    by_block = values.reshape(*values.shape[:-1], values.shape[-1] // len(basin.hours), len(basin.hours))
    return np.asarray((by_block * basin.hours if mean else by_block).sum(axis=-1))


def stored_energy(books: Books, basin: Basin) -> dict[str, Array]:
    """[run, step], for each bus whose plants have lakes: what the water above their minimum would make."""
    per_unit, bus = water_energy(basin)
    stored = np.maximum(books.of("reservoir", "storage") - basin.lowest_minimum, 0) * per_unit
    lakes = basin.lakes[per_unit[basin.lakes] > 0]
    return {
        basin.case.buses[at].name: np.take(stored, lakes[bus[lakes] == at], axis=2).sum(axis=2)
        for at in np.unique(bus[lakes]).tolist()
    }


def generation(books: Books) -> dict[str, Array]:
    """[run, step], for each source that the case has. What is short counts as one."""
    return {name: books.of(*entry).sum(axis=2) for name, entry in _SOURCES.items() if books.names(*entry)}
