"""Which of a run's violations its policy caused.

The yardstick is the operation that, knowing the run's inflows, breaks bounds least while breaking none further
than the policy did. Whatever it still breaks, no operation could have avoided.
"""

import numpy as np

from scenarios.case.system.basin import Basin
from simulator.run.engine import Trace
from simulator.run.least_violations import ROUNDING, SLACKS, LeastViolations
from simulator.run.settlement import VIOLATIONS, Excess

AVOIDABLE = "avoidable_"  # before the violation's own name in the ledger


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
    slack = np.zeros((len(SLACKS), months, count))
    for step, note in notes:
        if note.what in SLACKS and step < months:
            slack[SLACKS.index(note.what), step, basin.reservoirs.index(note.name)] = note.amount
    yardstick = LeastViolations(basin, trace, run, slack)
    least, size = yardstick.solve(), yardstick.size
    avoidable = []
    for step, note in broken:
        index = basin.reservoirs.index(note.name)
        if (amount := note.amount - least[SLACKS.index(note.what), step, index]) > ROUNDING * size[index]:
            avoidable.append((step, note._replace(what=AVOIDABLE + note.what, amount=amount)))
    return avoidable
