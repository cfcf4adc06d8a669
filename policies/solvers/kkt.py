"""The linear algebra of a basis: how all levels and duals respond when some are moved.

A pair is either free, or at a bound. Of a free pair the dual is given (zero at an optimum) and the level follows; of
one at a bound the level is given and the dual follows. We call the given one its input, and the other its output.

The unknowns are the levels x of the free columns and the duals y of the rows at a bound. These pairs are the core.
With curvature D and matrix A, the Karush-Kuhn-Tucker (KKT) matrix K = [[D, -Aᵀ], [-A, 0]] turns (x, y) into the
columns' duals and minus the rows' levels. So a response is one solve with the core's part of K, and one product.

That part is factorised now and then. A pivot in between adds W T⁻¹ Wᵀ to its inverse, where W holds the responses to
the one or two pairs that change sides, and T is their outputs by their inputs.

Cuts are dense, so the few that matter are held in places of their own after the rows.
"""

from typing import Any, NamedTuple

import numpy as np

from policies.solvers import sparse_lu
from policies.solvers.compiled import inlined, inner
from policies.solvers.data import Data
from policies.solvers.marks import BLOCK, add, block_of, marked_zeros
from policies.solvers.sparse_lu import INDEX, Factors
from scenarios.arrays import Array

LEVEL, DUAL = 0, 1
FREE, LOWER, UPPER, PARKED = 0, 1, 2, 3  # parked: a column held where it is, though that is no bound
NO_CUT = NO_SLOT = -1

_ROUNDING = 1e-14  # a smaller rate is dropped, which keeps responses sparse
_BLOCKS_IN_AN_ENTRY = 8  # So many are added in the time that an entry takes to factorise.
_FLAT = 1e-13  # a response with less curvature has none

_TALLY = np.dtype([("factorised", "i8"), ("slots", "i8"), ("updates", "i8"), ("blocks_added", "i8")])
_SUMMARY = np.dtype([("curvature", "f8")])


class Core(NamedTuple):
    """Each pair of the core has a slot: first those that were factorised, then those that came in since."""

    tally: Any
    side: Array  # by pair
    slot: Array  # by pair, or NO_SLOT
    pair: Array  # by slot. A slot whose pair has left the core is never used again
    held: Array  # by place: its cut, or NO_CUT
    held_rows: Array  # [place, position in the cut]
    held_columns: Array  # the same, transposed
    updates: Array  # [update, slot]: the columns of each W, of which only the marked blocks count
    update_marks: Array
    own_weight: Array  # by update: the entries of T⁻¹,
    cross_weight: Array
    partner: Array  # and the other update of the same pivot
    products: Array  # from here on, scratch space. By update
    sums: Array  # by pair; zero between uses
    sum_marks: Array
    listed: Array
    by_position: Array


class Response(NamedTuple):
    """The outputs that move, listed by kind: [LEVEL or DUAL, entry]."""

    summary: Any
    length: Array
    pairs: Array
    rates: Array
    by_slot: Array  # those of the core once more, as an update needs them
    marks: Array


def empty_core(pairs: int, places: int, positions: int, most_updates: int) -> Core:
    slots = pairs + most_updates
    (updates, update_marks), (sums, sum_marks) = marked_zeros(slots, most_updates), marked_zeros(pairs)
    return Core(
        tally=np.zeros(1, _TALLY)[0],
        side=np.empty(pairs, np.int8),
        slot=np.empty(pairs, np.int32),
        pair=np.empty(slots, INDEX),
        held=np.empty(places, np.int32),
        held_rows=np.zeros((places, positions)),
        held_columns=np.zeros((positions, places)),
        updates=updates,
        update_marks=update_marks,
        own_weight=np.empty(most_updates),
        cross_weight=np.empty(most_updates),
        partner=np.empty(most_updates, INDEX),
        products=np.empty(most_updates),
        sums=sums,
        sum_marks=sum_marks,
        listed=np.empty(slots + BLOCK, INDEX),
        by_position=np.empty(positions),
    )


def empty_response(pairs: int, most_updates: int) -> Response:
    by_slot, marks = marked_zeros(pairs + most_updates)
    return Response(
        summary=np.zeros(1, _SUMMARY)[0],
        length=np.zeros(2, np.int64),
        pairs=np.empty((2, pairs + 1), INDEX),
        rates=np.empty((2, pairs + 1)),
        by_slot=by_slot,
        marks=marks,
    )


@inlined
def hold(data: Data, core: Core, place: int, cut: int) -> None:
    core.held[place] = cut
    for position in range(len(data.cut_columns)):
        value = data.cuts[position, cut] if cut != NO_CUT else 0.0
        core.held_rows[place, position] = core.held_columns[position, place] = value


@inner
def assign_slots(data: Data, core: Core) -> None:
    """Number the core afresh, and forget the updates."""
    count, width = 0, len(data.cost)
    for i in range(len(core.side)):
        inside = (core.side[i] == FREE) == (i < width)
        core.slot[i], core.pair[count] = count if inside else NO_SLOT, i
        count += inside
    core.tally.factorised, core.tally.slots, core.tally.updates, core.tally.blocks_added = count, count, 0, 0


@inner
def factorise(data: Data, core: Core, lu: Factors) -> int:
    """Gives how many pairs had to leave the core to make it regular, or -1 for lack of space."""
    removed, width = 0, len(data.cost)
    while True:
        assign_slots(data, core)
        _write_matrix(data, core, lu)
        if not sparse_lu.factorise(lu):
            return -1
        if lu.tally.pivots == core.tally.slots:
            return removed
        # K is symmetric, so its independent columns and the same rows make a regular matrix.
        for slot in range(core.tally.slots):
            if lu.row_of_pivot[slot] < 0:
                core.side[core.pair[slot]] = PARKED if core.pair[slot] < width else FREE
                removed += 1


@inlined
def _write_matrix(data: Data, core: Core, lu: Factors) -> None:
    width, own = len(data.cost), len(data.lower)
    sparse_lu.begin(lu, core.tally.slots)
    for slot in range(core.tally.slots):
        i = core.pair[slot]
        if i < own:
            for at in range(data.starts[i], data.starts[i + 1]):
                if core.slot[data.crossing[at]] != NO_SLOT:
                    sparse_lu.add_entry(lu, core.slot[data.crossing[at]], slot, -data.values[at])
        else:
            for position in range(len(data.cut_columns)):
                other, value = core.slot[data.cut_columns[position]], core.held_rows[i - own, position]
                if other != NO_SLOT and value != 0:
                    sparse_lu.add_entry(lu, other, slot, -value)
        if i < width and data.curvature[i] != 0:
            sparse_lu.add_entry(lu, slot, slot, data.curvature[i])
        if i < width and data.place_in_cuts[i] >= 0:
            for place in range(len(core.held)):
                other, value = core.slot[own + place], core.held_rows[place, data.place_in_cuts[i]]
                if other != NO_SLOT and value != 0:
                    sparse_lu.add_entry(lu, other, slot, -value)
        sparse_lu.close_column(lu, slot)


@inner
def respond(data: Data, core: Core, lu: Factors, moved: Array, amounts: Array, count: int, out: Response) -> None:
    """How the outputs move when the inputs of the first `count` pairs in `moved` move by `amounts`."""
    width = len(data.cost)
    for update in range(core.tally.updates):
        core.products[update] = 0.0
    for at in range(count):
        i = moved[at]
        if core.slot[i] != NO_SLOT:
            _add_to_right_side(core, lu, i, amounts[at] if i < width else -amounts[at])
        else:
            _move_outside_core(data, core, lu, i, amounts[at])
    _solve(core, lu, out)
    _list_core_outputs(data, core, out)
    _list_other_outputs(data, core, moved, amounts, count, out)


@inner
def _add_to_right_side(core: Core, lu: Factors, i: int, amount: float) -> None:
    """Also keeps up the right side's product with each update."""
    slot = core.slot[i]
    if slot == NO_SLOT or amount == 0:
        return
    if slot < core.tally.factorised:
        sparse_lu.add_to_right_side(lu, slot, amount)
    for update in range(core.tally.updates):
        if core.update_marks[update, block_of(slot)]:
            core.products[update] += amount * core.updates[update, slot]


@inlined
def _move_outside_core(data: Data, core: Core, lu: Factors, i: int, amount: float) -> None:
    """The core has to make up for the pair's column of K."""
    width, own = len(data.cost), len(data.lower)
    if i < own:
        for at in range(data.starts[i], data.starts[i + 1]):
            _add_to_right_side(core, lu, data.crossing[at], amount * data.values[at])
    else:
        for position in range(len(data.cut_columns)):
            _add_to_right_side(core, lu, data.cut_columns[position], amount * core.held_rows[i - own, position])
    if i < width and data.place_in_cuts[i] >= 0:
        for place in range(len(core.held)):
            _add_to_right_side(core, lu, own + place, amount * core.held_columns[data.place_in_cuts[i], place])


@inlined
def _solve(core: Core, lu: Factors, out: Response) -> None:
    answer, marks = out.by_slot, out.marks
    for block in range(len(marks)):
        if marks[block]:
            marks[block] = False
            for offset in range(BLOCK):
                answer[BLOCK * block + offset] = 0.0
    sparse_lu.solve(lu, answer, marks)
    added = 0
    for update in range(core.tally.updates):
        factor = core.own_weight[update] * core.products[update]
        factor += core.cross_weight[update] * core.products[core.partner[update]]
        column, its_marks = core.updates[update], core.update_marks[update]
        for block in range(block_of(core.tally.slots) + 1 if factor != 0 else 0):
            if its_marks[block]:
                marks[block], added = True, added + 1
                for offset in range(BLOCK):
                    answer[BLOCK * block + offset] += factor * column[BLOCK * block + offset]
    core.tally.blocks_added += added


@inlined
def _nonzero(vector: Array, marks: Array, size: int, listed: Array) -> int:
    """Lists where the vector is more than rounding, and makes the rest zero. Returns how many it has listed."""
    count = 0
    for block in range(block_of(size) + 1):
        if marks[block]:
            for offset in range(BLOCK):
                at = BLOCK * block + offset
                counts = abs(vector[at]) > _ROUNDING
                vector[at], listed[count] = vector[at] if counts else 0.0, at
                count += counts
    return count


@inlined
def _list_core_outputs(data: Data, core: Core, out: Response) -> None:
    width, levels, duals, curvature = len(data.cost), 0, 0, 0.0
    for at in range(_nonzero(out.by_slot, out.marks, core.tally.slots, core.listed)):
        slot = core.listed[at]
        i, rate = core.pair[slot], out.by_slot[slot]
        if core.slot[i] != slot:
            out.by_slot[slot] = 0.0
        elif i < width:
            out.pairs[LEVEL, levels], out.rates[LEVEL, levels], levels = i, rate, levels + 1
            curvature += data.curvature[i] * rate * rate
        else:
            out.pairs[DUAL, duals], out.rates[DUAL, duals], duals = i, rate, duals + 1
    out.length[LEVEL], out.length[DUAL], out.summary.curvature = levels, duals, curvature


@inlined
def _list_other_outputs(data: Data, core: Core, moved: Array, amounts: Array, count: int, out: Response) -> None:
    """The rows' levels follow from the x that move, and the columns' duals from the y."""
    width, sums, marks = len(data.cost), core.sums, core.sum_marks
    for position in range(len(data.cut_columns)):
        core.by_position[position] = 0.0
    for kind in range(2):
        for at in range(out.length[kind]):
            _spread(data, core, out.pairs[kind, at], out.rates[kind, at])
    for at in range(count):
        i = moved[at]
        if core.slot[i] == NO_SLOT:
            _spread(data, core, i, amounts[at])
            if i < width:
                add(sums, marks, i, -data.curvature[i] * amounts[at])
                out.summary.curvature += data.curvature[i] * amounts[at] * amounts[at]
    for position in range(len(data.cut_columns)):
        add(sums, marks, data.cut_columns[position], core.by_position[position])
    for place in range(len(core.held)):
        marks[block_of(len(data.lower) + place)] = True
    levels, duals = out.length[LEVEL], out.length[DUAL]
    for block in range(len(marks)):
        for i in range(BLOCK * block, min(BLOCK * (block + 1), len(core.side)) if marks[block] else 0):
            total, sums[i] = sums[i], 0.0
            counts = (abs(total) > _ROUNDING) & (core.slot[i] == NO_SLOT)
            if i < width:
                out.pairs[DUAL, duals], out.rates[DUAL, duals], duals = i, -total, duals + counts
            else:
                out.pairs[LEVEL, levels], out.rates[LEVEL, levels], levels = i, total, levels + counts
        marks[block] = False
    out.length[LEVEL], out.length[DUAL] = levels, duals
    if out.summary.curvature < _FLAT:
        out.summary.curvature = 0.0


@inlined
def _spread(data: Data, core: Core, i: int, amount: float) -> None:
    """Adds a multiple of the pair's entries of the matrix to the sums of the pairs that cross it."""
    width, own = len(data.cost), len(data.lower)
    if i >= own:
        row = core.held_rows[i - own]
        for position in range(len(row)):
            core.by_position[position] += amount * row[position]
        return
    for at in range(data.starts[i], data.starts[i + 1]):
        add(core.sums, core.sum_marks, data.crossing[at], amount * data.values[at])
    if i < width and data.place_in_cuts[i] >= 0:
        column = core.held_columns[data.place_in_cuts[i]]
        for place in range(len(column)):
            core.sums[own + place] += amount * column[place]


@inlined
def is_worn(core: Core, lu: Factors) -> bool:
    """Tells whether the updates have no room left, or have by now taken as long as factorising anew would."""
    is_slow = core.tally.blocks_added > _BLOCKS_IN_AN_ENTRY * lu.tally.links_used
    return bool(is_slow | (core.tally.updates + 2 > len(core.updates)))


@inner
def add_update(core: Core, i: int, response: Response, own_weight: float, cross_weight: float, partner: int) -> None:
    """Take pair i into the core or out of it. `response` is to its input, from before the pivot."""
    update, new = core.tally.updates, core.tally.slots
    column, marks, enters = core.updates[update], core.update_marks[update], core.slot[i] == NO_SLOT
    for block in range(block_of(core.tally.factorised + len(core.updates)) + 1):
        marks[block] = response.marks[block] or (enters and block == block_of(new))
        if marks[block]:
            for offset in range(BLOCK):
                column[BLOCK * block + offset] = response.by_slot[BLOCK * block + offset]
    if enters:
        core.slot[i], core.pair[new], column[new] = new, i, 1.0
        core.tally.slots += 1
    else:
        core.slot[i] = NO_SLOT
    core.own_weight[update], core.cross_weight[update], core.partner[update] = own_weight, cross_weight, partner
    core.tally.updates += 1
