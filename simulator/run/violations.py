"""Which of a run's violations its policy caused.

The yardstick is the operation that, knowing the run's inflows, breaks bounds least while breaking none further
than the policy did. Whatever it still breaks, no operation could have avoided.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from scenarios.arrays import Array
from scenarios.case.basin import Basin
from simulator.run.elements.rules import gather
from simulator.run.engine import Trace
from simulator.run.settlement import VIOLATIONS, Excess

AVOIDABLE = "avoidable_"  # before the violation's own name in the ledger
_ROUNDING = 1e-5  # of a reservoir's size
_MOST_NODES = 200
_SLACKS = (*VIOLATIONS, "unmet_loss")


def avoidable_violations(basin: Basin, trace: Trace) -> list[tuple[int, int, Excess]]:
    notes: dict[int, list[tuple[int, Excess]]] = {}
    for run, step, note in trace.notes:
        notes.setdefault(run, []).append((step, note))
    return [(run, *found) for run, own in notes.items() for found in _avoidable(basin, trace, run, own)]


def _avoidable(basin: Basin, trace: Trace, run: int, notes: list[tuple[int, Excess]]) -> list[tuple[int, Excess]]:
    broken = [(step, note) for step, note in notes if note.what in VIOLATIONS]
    if not broken:
        return []
    months, count = broken[-1][0] + 1, len(basin.reservoirs)
    slack = np.zeros((len(_SLACKS), months, count))
    for step, note in notes:
        if note.what in _SLACKS and step < months:
            slack[_SLACKS.index(note.what), step, basin.reservoirs.index(note.name)] = note.amount
    least, size = _least_violations(basin, trace, run, slack)
    avoidable = []
    for step, note in broken:
        index = basin.reservoirs.index(note.name)
        if (amount := note.amount - least[_SLACKS.index(note.what), step, index]) > _ROUNDING * size[index]:
            avoidable.append((step, note._replace(what=AVOIDABLE + note.what, amount=amount)))
    return avoidable


def _least_violations(basin: Basin, trace: Trace, run: int, slack: Array) -> tuple[Array, Array]:
    """A slack may be used only where the policy used it, and then only under the referee's condition for it."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import, and most studies never need it

    _, months, count = slack.shape
    seen, cells = trace.seen(run)[:months], months * count

    def limit(field: str) -> Array:
        return np.array([getattr(now.limits, field) for now in seen]).ravel()

    inflow, start = np.array([now.inflow.array for now in seen]), seen[0].storage.array
    most = np.tile((start + np.maximum(inflow, 0).sum(axis=0)) @ basin.reaches, months)  # all that could ever arrive
    rows = np.array([each[run] for each in trace.rows[:months]])
    own = rows[:, basin.decision_size :][:, :count] + rows[:, basin.turbined] + rows[:, basin.spilled]
    size = np.maximum(np.max([*own, start, *np.abs(inflow), *slack.max(axis=1)], axis=0), 1e-9)
    cell_size, intake_size = np.tile(size, months), np.tile(size[basin.intake_source], months)
    used = np.flatnonzero(slack)
    canal_size = np.tile(size[basin.canal_from], months)
    forked = (basin.spill_routing != basin.routing).any(axis=0)
    fork_size = np.tile(size[forked], months)
    units = [cell_size, cell_size, intake_size, cell_size[used % cells], np.ones(len(used)), canal_size, fork_size]
    unit = np.concatenate(units)
    every = sparse.diags_array(unit, format="csr")
    edges = np.cumsum([0, *map(len, units)])
    storage, release, taken, amount, allowed, moved, turbined = (every[a:b] for a, b in pairwise(edges))
    placed = gather(used, slack.size) @ amount
    below, above, unmet = (placed[at * cells : (at + 1) * cells] for at in range(len(_SLACKS)))

    def monthly(matrix: Any) -> Any:
        return sparse.kron(sparse.eye_array(months), sparse.csr_array(matrix), format="csr")

    half, full = limit("evaporation_rate") / 2, np.minimum(limit("storage_max"), most)
    delivered = monthly(gather(basin.intake_city, len(basin.cities))) @ taken
    leaving = release + monthly(gather(basin.intake_source, count)) @ taken
    leaving += monthly(gather(basin.canal_from, count)) @ moved
    before = (
        sparse.diags_array(1 - half) @ sparse.eye_array(cells + count, cells, k=-count, format="csr")[:cells] @ storage
    )
    balance = sparse.diags_array(1 + half) @ storage - before + leaving - unmet
    balance -= (
        monthly(basin.spill_routing) @ release + monthly((basin.routing - basin.spill_routing)[:, forked]) @ turbined
    )
    balance -= monthly(basin.returns) @ delivered + monthly(basin.canal_arrivals) @ moved
    gained = inflow.ravel() - limit("evaporation_base")
    gained[:count] += (1 - half[:count]) * start
    # An empty reservoir may lose more than the policy's did, as it need not be fed.
    room = np.concatenate([slack[:2].ravel() + _ROUNDING / 10 * np.tile(cell_size, 2), np.maximum(-gained, 0)])[used]
    pinned = sparse.vstack([leaving, -storage, leaving + storage], format="csr")[used]
    at, span = np.concatenate([0 * full, -full, 0 * full])[used], np.concatenate([most, full, 2 * most])[used]
    rules = [
        (balance, gained, gained, cell_size),
        (storage + below, limit("storage_min"), np.inf, cell_size),
        (release - above, -np.inf, np.minimum(limit("release_max"), 2 * most), cell_size),
        (amount - sparse.diags_array(room) @ allowed, -np.inf, 0.0, cell_size[used % cells]),
        (pinned + sparse.diags_array(span) @ allowed, -np.inf, at + span, cell_size[used % cells]),
        (moved, -np.inf, np.minimum(limit("canal_max"), most.max()), canal_size),
        (turbined, -np.inf, np.minimum(limit("turbine_max"), most)[np.tile(forked, months)], fork_size),
        (turbined - monthly(np.eye(count)[forked]) @ release, -np.inf, 0.0, fork_size),
        (delivered, -np.inf, limit("city_demand"), np.tile(basin.peak_city_demand + 1e-9, months)),
    ]
    for quota, cities in enumerate(basin.quota_cities):
        year = np.cumsum([now.month == basin.year_starts[quota] for now in seen])
        ends = np.flatnonzero(np.diff(year, append=-1))
        granted = np.array([now.limits.quota_limit[quota] + now.quota_carried.array[quota] for now in seen])
        allowance = np.maximum(granted, rows[:, quota - len(basin.quotas)])[ends]
        allowance[0] -= seen[0].quota_used.array[quota]
        use = gather(year - year[0], len(ends)) @ monthly(cities[None]) @ delivered
        rules.append(
            (
                use,
                -np.inf,
                np.minimum(allowance, most.sum()),
                np.full(len(ends), cities @ basin.peak_city_demand + 1e-9),
            )
        )
    cost, upper = np.zeros(len(unit)), np.full(len(unit), np.inf)
    cost[edges[3] : edges[4]], upper[:cells], upper[edges[4] : edges[5]] = used < 2 * cells, full / cell_size, 1
    found = milp(
        cost,
        integrality=np.isin(np.arange(len(unit)), range(edges[4], edges[5])),
        bounds=Bounds(0, upper),
        constraints=[
            LinearConstraint(sparse.diags_array(1 / s) @ a, low / s, high / s) for a, low, high, s in rules if len(s)
        ],
        options={"node_limit": _MOST_NODES},
    )
    return slack if found.x is None else (placed @ found.x).reshape(slack.shape), size
