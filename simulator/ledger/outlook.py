"""What an outlook keeps of each run: a few figures for every month."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case.read.state import State
from scenarios.case.schema import Rules
from scenarios.case.system.basin import Basin
from scenarios.case.system.storage_fractions import StorageFractions
from simulator.ledger.books import Books
from simulator.ledger.energy import over_blocks, stored_energy
from simulator.ledger.totals import SHORT
from simulator.run.observation import Moment, Observations
from simulator.run.restrictions import Restrictions


def by_month(books: Books, basin: Basin, start: State, follows_rules: bool) -> dict[str, Array]:
    """Each is [run, step, element], or has only the first step. Users are the cities and then the buses."""
    storage, energy = books.of("reservoir", "storage"), stored_energy(books, basin)
    figures = {
        "storage": storage,
        "inflow": books.of("reservoir", "inflow").sum(axis=2, keepdims=True),
        "stored_energy": np.sum([*energy.values()], axis=0)[..., None] if energy else storage[..., :0],
        "in_force": _in_force(books, basin, start)
        & np.array([follows_rules or each.binding for each in (basin.case.rules or Rules()).restrictions], bool),
    }
    for kind, what in (("city", "water"), ("bus", "power")):
        is_short = books.of(kind, "shortage") > SHORT * books.of(kind, "demand")
        figures[f"{what}_shortage"] = is_short.any(axis=2, keepdims=True)
    if basin.varies_within:
        figures["power_shortage"] = books.of("system security", "chance")
    demand, lacking = (
        np.concatenate([books.of("city", key), over_blocks(books.of("bus", key), basin)], axis=2)
        for key in ("demand", "shortage")
    )
    return figures | {
        "released": books.of("reservoir", "turbined") + books.of("reservoir", "spilled"),
        "energy": books.of("reservoir", "energy"),
        "delivered": demand - lacking,
        "shortage": lacking * (lacking > SHORT * demand),
        "thermal": over_blocks(books.of("thermal", "output"), basin)[:, :1],
        "cost": books.of("system", "cost")[:, :1],
    }


def _in_force(books: Books, basin: Basin, start: State) -> Array:
    """Returns the restrictions in force as the case's rules would judge each month, whichever policy ran."""
    runs, months, _ = books.values.shape
    restrictions = Restrictions(
        basin, basin.case.rules.restrictions if basin.case.rules else [], StorageFractions(basin)
    )
    earlier = np.tile(np.vstack([start.earlier_storages, start.storage]), (runs, 1, 1))
    storages, found = np.concatenate([earlier, books.of("reservoir", "storage")], axis=1), []
    inflows, forecasts, used = (
        books.of("reservoir", "inflow"),
        books.of("forecast", "to_come"),
        books.of("quota", "used"),
    )
    for at in range(months):
        moment = Moment(
            basin, start.step + at, basin.period_of(start.step + at), basin.limits_at(start.step + at), (), start
        )
        so_far = storages[:, : at - months], inflows[:, : at + 1]
        found.append(
            restrictions.in_force(Observations(moment, *so_far, used[:, at], used[:, at], forecasts[:, : at + 1]))
        )
    return np.stack(found, axis=1)
