"""A sparse active-set method that goes from a known basis to the optimum, for many right-hand sides in turn.

The terms are those of kkt.py, and the steps are in pivoting.py. It works in rounds:

1. Compute all levels and duals from the program's own numbers, so that no rounding is carried on.
2. Shift the cost of each pair whose dual has the wrong sign. All duals are then sound.
3. Mend the levels by dual steps. Whenever all are sound, take in the cuts that are violated most.
4. Take the shifts away, and mend the duals by primal steps. The levels stay sound.

A round that needs no step has found the optimum. Zero curvature needs no regularisation.
"""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from policies.solvers import kkt, pivoting
from policies.solvers.compiled import compiled, inlined, inner
from policies.solvers.data import Data, take_variant
from policies.solvers.kkt import DUAL, FREE, LEVEL, LOWER, NO_CUT, PARKED, UPPER, Core, Response
from policies.solvers.nearest import NO_PLANES, Planes, add_plane, nearest_before
from policies.solvers.pivoting import NOBODY, TOLERANCE, Work
from policies.solvers.program import NO_LIMIT
from policies.solvers.sparse_lu import Factors, empty_factors
from scenarios.arrays import Array

CHAINED = -1  # in place of a starting basis: go on from where an earlier row ended
SLIGHT_CURVATURE = 1e-3  # with less, which only breaks ties, a program behaves like a linear one

_MOST_ROUNDS = 40  # two or three are usual. More mean cycling, and the check then refuses the answer
_RESIDUAL = 1e-12  # an input this close to its target is on it
_WORN = 1e-9  # a larger residual after a round shows that the updates have lost accuracy
_CUTS_AT_ONCE = 4  # a search through all cuts costs as much as a few pivots
_FILL = 12  # the factors' entries that there is space for, per entry of the matrix
_FEWEST_UPDATES, _MOST_UPDATES = 24, 192  # of the factors, before they are made anew


class Bases(NamedTuple):
    """Each has a row for each basis."""

    side: Array  # by pair, the places for cuts last
    held: Array  # by place

    def some(self, rows: Array | slice) -> "Bases":
        return Bases(self.side[rows], self.held[rows])


class Found(NamedTuple):
    """A row for each right-hand side, with an entry for each pair. Where the method failed, they fail the check."""

    levels: Array
    duals: Array
    side: Array
    held: Array
    pivots: Array


class _Space(NamedTuple):
    core: Core
    lu: Factors
    work: Work
    of_k: Response
    of_j: Response
    shift: Array  # by pair: what has been added to its dual
    clearance: Array  # by cut


def places_for_cuts(data: Data) -> int:
    """At most one cut for each of their columns can bind. The rest are candidates."""
    return len(data.cut_columns) and len(data.cut_columns) + 2 * _CUTS_AT_ONCE


def cold_basis(data: Data) -> Bases:
    """Every row is free, and each column at the bound that its cost prefers. The cost to go rests on the last cut."""
    width, own, places = len(data.cost), len(data.lower), places_for_cuts(data)
    side, held = np.full(own + places, FREE, np.int8), np.full(places, NO_CUT, np.int32)
    has_lower, has_upper = data.lower[:width] > -np.inf, data.upper[:width] < NO_LIMIT
    side[:width] = np.select([has_upper & (~has_lower | (data.cost < 0)), has_lower], [UPPER, LOWER], PARKED)
    if len(data.floors):
        side[data.cut_columns[-1]], side[own], held[0] = FREE, LOWER, len(data.floors) - 1
    return Bases(side[None], held[None])


def solve_rows(
    data: Data, bases: Bases, chosen: Array, shifts: Array, smallest_rate: float, planes: Planes = NO_PLANES
) -> Found:
    """Row r of `shifts` adds to the levels of the program's rows, and starts from the basis `chosen[r]`.

    A chained row starts from the row before it, or with `planes` from the nearest of all those before it.
    """
    rows, pairs, places = len(shifts), bases.side.shape[1], bases.held.shape[1]
    sizes = (pairs, places, len(data.cut_columns), len(data.values).bit_length(), len(data.floors).bit_length())
    found = Found(
        levels=np.empty((rows, pairs)),
        duals=np.empty((rows, pairs)),
        side=np.empty((rows, pairs), np.int8),
        held=np.empty((rows, places), np.int32),
        pivots=np.empty(rows, np.int64),
    )
    # Rows with the same start share its factors. A chain keeps its order.
    order = np.arange(rows) if chosen[-1] == CHAINED else chosen.argsort(kind="stable")
    _solve_rows(data, _space(threading.get_ident(), *sizes), bases, chosen, order, shifts, smallest_rate, planes, found)
    return found


@lru_cache(maxsize=32)
def _space(thread: int, pairs: int, places: int, positions: int, entry_bits: int, cut_bits: int) -> _Space:
    """Programs of about the same size share it. Nothing in it outlasts a call."""
    entries = 2**entry_bits
    most_updates = int(np.clip(3 * np.sqrt(pairs), _FEWEST_UPDATES, _MOST_UPDATES))
    return _Space(
        core=kkt.empty_core(pairs, places, positions, most_updates),
        lu=empty_factors(pairs, _FILL * (entries + pairs + 2 * places * positions)),
        work=pivoting.empty_work(pairs),
        of_k=kkt.empty_response(pairs, most_updates),
        of_j=kkt.empty_response(pairs, most_updates),
        shift=np.zeros(pairs),
        clearance=np.empty(2**cut_bits),
    )


@compiled
def _solve_rows(
    data: Data,
    space: _Space,
    bases: Bases,
    chosen: Array,
    order: Array,
    shifts: Array,
    smallest: float,
    planes: Planes,
    found: Found,
) -> None:
    core, work, status = space.core, space.work, space.work.status
    status.smallest_rate, status.failed = smallest, True
    is_one_matrix = not (len(data.variants.curvature) or len(data.variants.values))
    start, budget = 0, 200 + 10 * len(core.side)
    for at in range(len(order)):
        row = order[at]
        take_variant(data, row)
        if at == 0 or not is_one_matrix:
            status.flips_bounds = _is_nearly_linear(data)
        earlier = row - 1 if chosen[row] == CHAINED and not status.failed else NOBODY
        if earlier != NOBODY and len(planes.constants):
            earlier = nearest_before(planes, row)
        chained, has_factors = earlier == row - 1 != NOBODY, False
        if earlier == NOBODY:
            has_factors = is_one_matrix and chosen[row] == start and not (status.failed or status.refactorised)
            start = start if chosen[row] == CHAINED else chosen[row]
        if not chained:
            side = bases.side[start] if earlier == NOBODY else found.side[earlier]
            held = bases.held[start] if earlier == NOBODY else found.held[earlier]
            _load_basis(data, core, work, side, held)
        _set_bounds(data, core, work, shifts[row])
        if not chained:
            status.failed = status.repaired = False
            if has_factors:
                kkt.assign_slots(data, core)
            else:
                pivoting.refactorise(data, core, space.lu, work)
            status.refactorised = status.repaired
        status.pivots_left = budget
        _optimise(data, space)
        for i in range(len(core.side)):
            found.levels[row, i], found.duals[row, i] = work.value[LEVEL, i], work.value[DUAL, i]
            found.side[row, i] = core.side[i]
        for place in range(len(core.held)):
            found.held[row, place] = core.held[place]
        found.pivots[row] = budget - status.pivots_left
        if len(planes.constants):
            add_plane(data, planes, row, found.levels[row], found.duals[row])


@inlined
def _is_nearly_linear(data: Data) -> bool:
    is_slight = True
    for j in range(len(data.curvature)):
        is_slight &= data.curvature[j] < SLIGHT_CURVATURE
    return is_slight


@inlined
def _load_basis(data: Data, core: Core, work: Work, side: Array, held: Array) -> None:
    """A basis may come from another program of the same shape, whose cuts were more."""
    own, holds_a_cut = len(data.lower), False
    for i in range(len(side)):
        core.side[i], work.value[LEVEL, i], work.value[DUAL, i] = side[i], 0.0, 0.0
    for place in range(len(held)):
        cut = held[place] if held[place] < len(data.floors) else NO_CUT
        if place == len(held) - 1 and not holds_a_cut:  # without one, the cost to go could fall for ever
            cut = len(data.floors) - 1
        kkt.hold(data, core, place, cut)
        holds_a_cut |= cut != NO_CUT
        if cut == NO_CUT:
            core.side[own + place] = FREE


@inlined
def _set_bounds(data: Data, core: Core, work: Work, shift: Array) -> None:
    width, own = len(data.cost), len(data.lower)
    for i in range(len(core.side)):
        if i < own:
            moved = shift[i - width] if width <= i < width + len(shift) else 0.0
            work.least[LEVEL, i], work.most[LEVEL, i] = data.lower[i] - moved, data.upper[i] - moved
        else:
            cut = core.held[i - own]
            work.least[LEVEL, i], work.most[LEVEL, i] = data.floors[cut] if cut != NO_CUT else -np.inf, np.inf
        if (core.side[i] == LOWER and work.least[LEVEL, i] == -np.inf) or (
            core.side[i] == UPPER and work.most[LEVEL, i] == np.inf
        ):
            core.side[i] = PARKED


@inner
def _optimise(data: Data, space: _Space) -> None:
    core, work, status = space.core, space.work, space.work.status
    for number in range(_MOST_ROUNDS):
        if status.failed:
            return
        pivots_left = status.pivots_left
        _compute_values(data, space, number > 0)
        if status.repaired:
            continue
        for i in range(len(core.side)):
            space.shift[i], work.weight[i] = pivoting.lacking(core, work, DUAL, i), 1.0
            work.value[DUAL, i] += space.shift[i]
        _mend_all(data, space, LEVEL)
        for i in range(len(core.side)):
            work.value[DUAL, i] -= space.shift[i]
        _mend_all(data, space, DUAL)
        if number and status.pivots_left == pivots_left:
            return


@inlined
def _compute_values(data: Data, space: _Space, after_steps: bool) -> None:
    """Computes the values from the columns' levels and the rows' duals. Then move each input onto its target."""
    core, work, width = space.core, space.work, len(data.cost)
    level, dual, own = work.value[LEVEL], work.value[DUAL], len(data.lower)
    work.status.repaired = False
    for i in range(len(core.side)):
        pivoting.set_side(core, work, i, core.side[i])
        if i < width and core.side[i] != FREE:
            level[i] += pivoting.lacking(core, work, LEVEL, i)
        elif i >= width and core.side[i] == FREE:
            dual[i] = 0.0
    for i in range(own):
        total, crossed = 0.0, dual if i < width else level
        for at in range(data.starts[i], data.starts[i + 1]):
            total += data.values[at] * crossed[data.crossing[at]]
        if i < width:
            dual[i] = data.cost[i] + data.curvature[i] * level[i] - total
        else:
            level[i] = total
    for place in range(len(core.held)):
        level[own + place] = _cut_level(data, core, level, place)
        if dual[own + place] != 0:
            for position in range(len(data.cut_columns)):
                dual[data.cut_columns[position]] -= core.held_rows[place, position] * dual[own + place]
    count, residual = 0, 0.0
    for slot in range(core.tally.slots):
        i = core.pair[slot]
        kind = DUAL if i < width else LEVEL
        gap = pivoting.lacking(core, work, kind, i)
        if core.slot[i] == slot and abs(gap) > _RESIDUAL:
            work.value[kind, i] += gap
            work.moved[count], work.amounts[count], count, residual = i, gap, count + 1, max(residual, abs(gap))
    if after_steps and residual > _WORN and core.tally.updates:
        pivoting.refactorise(data, core, space.lu, work)
    if count and not (work.status.failed or work.status.repaired):
        kkt.respond(data, core, space.lu, work.moved, work.amounts, count, space.of_k)
        pivoting.follow(work, space.of_k, 1.0, LEVEL)


@inlined
def _cut_level(data: Data, core: Core, level: Array, place: int) -> float:
    total = 0.0
    for position in range(len(data.cut_columns)):
        total += core.held_rows[place, position] * level[data.cut_columns[position]]
    return total


@inner
def _mend_all(data: Data, space: _Space, kind: int) -> None:
    core, work, status = space.core, space.work, space.work.status
    status.suspects = 0
    for i in range(len(core.side)):
        work.is_suspect[i] = False
        pivoting.suspect(work, kind, i)
    while not (status.failed or status.repaired):
        k = _worst(work, kind)
        if k != NOBODY:
            pivoting.mend(data, core, space.lu, work, space.of_k, space.of_j, kind, k)
        elif not (kind == LEVEL and len(data.floors) and _take_in_cuts(data, space)):
            return


@inlined
def _worst(work: Work, kind: int) -> int:
    """The suspect that is furthest from being sound. Those that are sound again leave the list."""
    worst, largest, left = NOBODY, 0.0, 0
    for at in range(work.status.suspects):
        i = work.suspect[at]
        breach = max(work.least[kind, i] - work.value[kind, i], work.value[kind, i] - work.most[kind, i])
        work.is_suspect[i], work.suspect[left] = breach > TOLERANCE, i
        left += breach > TOLERANCE
        merit = breach * breach / work.weight[i] if kind == LEVEL else breach
        if breach > TOLERANCE and (merit > largest or worst == NOBODY):
            worst, largest = i, merit
    work.status.suspects = left
    return worst


@inlined
def _take_in_cuts(data: Data, space: _Space) -> bool:
    """The most violated cuts take the places of those that are furthest from binding."""
    core, work, own, clearance = space.core, space.work, len(data.lower), space.clearance
    level, cuts, taken = work.value[LEVEL], len(data.floors), 0
    for cut in range(cuts):
        clearance[cut] = -data.floors[cut]
    for position in range(len(data.cut_columns)):
        amount, row = level[data.cut_columns[position]], data.cuts[position]
        for cut in range(cuts if amount != 0 else 0):
            clearance[cut] += amount * row[cut]
    for place in range(len(core.held)):
        if core.held[place] != NO_CUT:
            clearance[core.held[place]] = 0.0
    while taken < _CUTS_AT_ONCE:
        worst, lowest = NO_CUT, -TOLERANCE * (1 + abs(level[data.cut_columns[len(data.cut_columns) - 1]]))
        for cut in range(cuts):
            if clearance[cut] < lowest:
                worst, lowest = cut, clearance[cut]
        place = _spare_place(data, space) if worst != NO_CUT else NOBODY
        if place == NOBODY:
            break
        i, clearance[worst], taken = own + place, 0.0, taken + 1
        kkt.hold(data, core, place, worst)
        work.least[LEVEL, i], level[i], work.weight[i] = data.floors[worst], data.floors[worst] + lowest, 1.0
        pivoting.suspect(work, LEVEL, i)
    return taken > 0


@inlined
def _spare_place(data: Data, space: _Space) -> int:
    work, own, best, widest = space.work, len(data.lower), NOBODY, -TOLERANCE
    for place in range(len(space.core.held)):
        i = own + place
        clearance = work.value[LEVEL, i] - work.least[LEVEL, i]
        if space.core.side[i] == FREE and space.shift[i] == 0 and clearance > widest:
            best, widest = place, clearance
    return best
