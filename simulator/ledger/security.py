"""Each run's security of supply: the hours, days and energy of shed load, in all, by bus and by calendar month."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from simulator.ledger.books import Books
from simulator.ledger.details import failed
from simulator.ledger.energy import over_blocks
from simulator.run.security.figures import FIRM_SHARES

FIGURES = ("hours", "days", "energy")


def security_totals(books: Books, basin: Basin) -> dict[str, Array]:
    """`years_shed` and `months_shed` are chances. The others are sums over the run."""
    (runs, steps, _), grid = books.values.shape, basin.time_grid
    shed, chance = _by_step(books, basin)
    later = grid.months_on(books.start_period, range(steps))
    calendar = (grid.month_of(books.start_period) - 1 + later) % 12

    def chance_in(firsts: Array) -> Array:
        return np.asarray(1 - np.multiply.reduceat(1 - chance, firsts, axis=1))

    firsts = np.flatnonzero(np.diff(later, prepend=-1))
    totals = {"years_shed": chance_in(np.arange(0, steps, grid.count)).mean(axis=1)}
    totals |= {f"{name}_shed": shed[name][..., -1].sum(axis=1) for name in FIGURES[:2]}
    for month in np.unique(calendar).tolist():
        totals[f"months_shed.{month + 1}"] = chance_in(firsts)[:, calendar[firsts] == month].mean(axis=1)
        totals |= {f"{name}_shed_in.{month + 1}": shed[name][:, calendar == month, -1].sum(axis=1) for name in FIGURES}
    for at, bus in enumerate(basin.case.buses if len(basin.case.buses) > 1 else ()):
        totals |= {f"{name}_shed_at.{bus.name}": shed[name][..., at].sum(axis=1) for name in FIGURES}
    if basin.varies_within:
        totals |= {f"firm_spares.{share:.4g}": np.zeros(runs) for share in FIRM_SHARES}
        for note in (note for note in books.notes if note.kind == "firm unit"):
            totals[f"firm_spares.{note.name}"][note.run - books.first_run] = note.value
    return totals


def _by_step(books: Books, basin: Basin) -> tuple[dict[str, Array], Array]:
    """Returns each figure as [run, step, bus and then the system], and each step's chance of shedding any load.

    Without hours and outages, a bus that is short in a load block is so in all of its hours, and on every day.
    """
    energy = over_blocks(books.of("bus", "shortage"), basin)
    shed = {"energy": np.concatenate([energy, energy.sum(axis=2, keepdims=True)], axis=2)}
    if books.names("system security", "chance"):
        for name in FIGURES[:2]:
            shed[name] = np.concatenate([books.of(kind, f"{name}_shed") for kind in ("security", "system security")], 2)
        return shed, books.of("system security", "chance")[..., 0]
    is_short = failed(books.of("bus", "demand"), books.of("bus", "shortage"), 0.0).reshape(*energy.shape, -1)
    is_short = np.concatenate([is_short, is_short.any(axis=2, keepdims=True)], axis=2)
    days = basin.time_grid.days[(books.start_period - 1 + np.arange(energy.shape[1])) % basin.steps_a_year, None]
    shed |= {"hours": (is_short * basin.hours).sum(axis=3) * (24 * days), "days": is_short.any(axis=3) * days}
    return shed, np.asarray(is_short[:, :, -1].any(axis=2), float)
