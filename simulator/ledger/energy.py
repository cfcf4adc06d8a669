"""A ledger in a power planner's terms: stored energy, generation by source, and buses without their load blocks."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from scenarios.case.system.stored_energy import water_energy
from simulator.ledger.books import Books

_SOURCES = {
    "hydro": ("reservoir", "energy"),
    "thermal": ("thermal", "output"),
    "wind and solar": ("renewable", "output"),
    "bought": ("market", "bought"),
    "shortage": ("bus", "shortage"),
}


def over_blocks(values: Array, basin: Basin, mean: bool = False) -> Array:
    """Turns an amount for each element and load block, on the last axis, into the month's sum or its mean by hours."""
    by_block = values.reshape(*values.shape[:-1], values.shape[-1] // len(basin.hours), len(basin.hours))
    return np.asarray((by_block * basin.hours if mean else by_block).sum(axis=-1))


def stored_energy(books: Books, basin: Basin) -> dict[str, Array]:
    """Returns what the water above the lakes' minimum would make, as [run, step] for each bus whose plants have
    lakes.
    """
    bus, steps = water_energy(basin).bus, range(books.values.shape[1] if basin.changes_over_years else 1)
    per_unit = np.array([water_energy(basin, books.first_step + step).per_unit for step in steps])
    stored = np.maximum(books.of("reservoir", "storage") - basin.lowest_minimum, 0) * per_unit
    lakes = basin.lakes[water_energy(basin).per_unit[basin.lakes] > 0]
    return {
        basin.case.buses[at].name: np.take(stored, lakes[bus[lakes] == at], axis=2).sum(axis=2)
        for at in np.unique(bus[lakes]).tolist()
    }


def output_by_plant(books: Books, basin: Basin) -> dict[str, Array]:
    """Returns the yearly output of each hydro plant and thermal unit, by run."""
    hydro, thermal = books.of("reservoir", "energy"), over_blocks(books.of("thermal", "output"), basin)
    yearly = basin.steps_a_year * np.concatenate([hydro[..., _plants(basin)], thermal], axis=2).mean(axis=1)
    return dict(zip(plant_names(basin), yearly.T, strict=True))


def _plants(basin: Basin) -> Array:
    return np.flatnonzero(np.any([limits.turbine_max for limits in basin.known_months], axis=0))


def plant_names(basin: Basin) -> list[str]:
    names = [basin.reservoirs[at] for at in _plants(basin)]
    return names + [unit.name + " (thermal)" * (unit.name in names) for unit in basin.case.thermals]


def congestion(books: Books, basin: Basin) -> dict[str, Array]:
    """Returns the share of the hours in which each line is full, by run."""
    most = np.array([basin.limits_at(books.first_step + step).line_max for step in range(books.values.shape[1])])
    full = over_blocks((books.of("line", "flow") >= most * (1 - 1e-6)) & (most > 0), basin, mean=True)
    names = [name.removesuffix(f"/{basin.blocks[0]}") if basin.blocks else name for name in basin.lines]
    return dict(zip(names[:: len(basin.hours)], full.mean(axis=1).T, strict=True))


def generation(books: Books) -> dict[str, Array]:
    """Returns the generation of each source that the case has, as [run, step]. What is short counts as one."""
    return {name: books.of(*entry).sum(axis=2) for name, entry in _SOURCES.items() if books.names(*entry)}
