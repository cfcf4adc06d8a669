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
from policies.solvers.sparse_lu import INDEX, Factors, signed
from scenarios.arrays import Array

LEVEL, DUAL = 0, 1
FREE, LOWER, UPPER, PARKED = 0, 1, 2, 3  # parked: a column held where it is, though that is no bound
NO_CUT = NO_SLOT = -1

_ROUNDING = 1e-14  # a smaller rate is dropped, which keeps responses sparse
_FLAT = 1e-13  # a response with less curvature has none

_TALLY = np.dtype([("factorised", "i8"), ("slots", "i8"), ("updates", "i8")])
_SUMMARY = np.dtype([("curvature", "f8"), ("first_slot", "u4"), ("last_slot", "u4"), ("slots", "u4")])


class Core(NamedTuple):
    """Each pair of the core has a slot: first those that were factorised, then those that came in since."""

    tally: Any
    side: Array  # by pair
    slot: Array  # by pair, or NO_SLOT
    pair: Array  # by slot. A slot whose pair has left the core is never used again
    held: Array  # by place: its cut, or NO_CUT
    held_rows: Array  # [place, position in the cut]
    held_columns: Array  # the same, transposed
    updates: Array  # [update, slot]: the columns of each W
    span: Array  # [update, (first, last)]: beyond these factorised slots it is zero
    own_weight: Array  # by update: the entries of T⁻¹,
    cross_weight: Array
    partner: Array  # and the other update of the same pivot
    products: Array  # from here on, scratch space. By update
    right_side: Array  # by slot; zero between uses
    sums: Array  # by pair; zero between uses
    touched: Array
    by_position: Array


class Response(NamedTuple):
    """The outputs that move, listed by kind: [LEVEL or DUAL, entry]."""

    summary: Any
    length: Array
    pairs: Array
    rates: Array
    by_slot: Array


def empty_core(pairs: int, places: int, positions: int, entries: int, most_updates: int) -> Core:
    slots = pairs + most_updates
    return Core(
        tally=np.zeros(1, _TALLY)[0],
        side=np.empty(pairs, np.int8),
        slot=np.empty(pairs, np.int32),
        pair=np.empty(slots, INDEX),
        held=np.empty(places, np.int32),
        held_rows=np.zeros((places, positions)),
        held_columns=np.zeros((positions, places)),
        updates=np.empty((most_updates, slots)),
        span=np.empty((most_updates, 2), INDEX),
        own_weight=np.empty(most_updates),
        cross_weight=np.empty(most_updates),
        partner=np.empty(most_updates, INDEX),
        products=np.empty(most_updates),
        right_side=np.zeros(slots),
        sums=np.zeros(pairs),
        touched=np.empty(entries + 2 * pairs + 1, INDEX),
        by_position=np.empty(positions),
    )


def empty_response(pairs: int, most_updates: int) -> Response:
    return Response(
        summary=np.zeros(1, _SUMMARY)[0],
        length=np.zeros(2, np.int64),
        pairs=np.empty((2, pairs + 1), INDEX),
        rates=np.empty((2, pairs + 1)),
        by_slot=np.empty(pairs + most_updates),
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
    core.tally.factorised, core.tally.slots, core.tally.updates = count, count, 0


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
    for at in range(count):
        i = moved[at]
        if core.slot[i] != NO_SLOT:
            _add_to_right_side(core, i, amounts[at] if i < width else -amounts[at])
        else:
            _move_outside_core(data, core, i, amounts[at])
    _solve(core, lu, out.by_slot)
    _list_core_outputs(data, core, out)
    _list_other_outputs(data, core, moved, amounts, count, out)


@inlined
def _add_to_right_side(core: Core, i: int, amount: float) -> None:
    slot = core.slot[i]
    if slot != NO_SLOT and amount != 0:
        core.right_side[INDEX(slot)] += amount


@inlined
def _move_outside_core(data: Data, core: Core, i: int, amount: float) -> None:
    """The core has to make up for the pair's column of K."""
    width, own = len(data.cost), len(data.lower)
    if i < own:
        for at in range(data.starts[i], data.starts[i + 1]):
            _add_to_right_side(core, data.crossing[at], amount * data.values[at])
    else:
        for position in range(len(data.cut_columns)):
            _add_to_right_side(core, data.cut_columns[position], amount * core.held_rows[i - own, position])
    if i < width and data.place_in_cuts[i] >= 0:
        for place in range(len(core.held)):
            _add_to_right_side(core, own + place, amount * core.held_columns[data.place_in_cuts[i], place])


@inlined
def _solve(core: Core, lu: Factors, answer: Array) -> None:
    factorised, slots, updates = INDEX(core.tally.factorised), INDEX(core.tally.slots), core.tally.updates
    for update in range(updates):
        core.products[update] = 0.0
    for slot in range(slots if updates else INDEX(0)):
        if core.right_side[slot] != 0:
            for update in range(updates):
                core.products[update] += core.right_side[slot] * core.updates[update, slot]
    for slot in range(factorised, slots):
        core.right_side[slot] = answer[slot] = 0.0
    sparse_lu.solve(lu, core.right_side, answer)
    for update in range(updates):
        factor = core.own_weight[update] * core.products[update]
        factor += core.cross_weight[update] * core.products[core.partner[update]]
        if factor != 0:
            column = core.updates[update]
            for slot in range(core.span[update, 0], core.span[update, 1]):
                answer[slot] += factor * column[slot]
            for slot in range(factorised, slots):
                answer[slot] += factor * column[slot]


@inlined
def _list_core_outputs(data: Data, core: Core, out: Response) -> None:
    width, factorised, moving = len(data.cost), core.tally.factorised, INDEX(0)
    for slot in range(core.tally.slots):
        rate = out.by_slot[slot] if abs(out.by_slot[slot]) > _ROUNDING else 0.0
        out.by_slot[slot], core.touched[moving] = rate, slot
        moving += INDEX(rate != 0)
    levels, duals, curvature, first, last = 0, 0, 0.0, factorised, 0
    for at in range(moving):
        slot = core.touched[at]
        i, rate = core.pair[slot], out.by_slot[slot]
        if core.slot[i] != slot:
            out.by_slot[slot] = 0.0
            continue
        if slot < factorised:
            first, last = min(first, signed(slot)), signed(slot) + 1
        if i < width:
            out.pairs[LEVEL, levels], out.rates[LEVEL, levels], levels = i, rate, levels + 1
            curvature += data.curvature[i] * rate * rate
        else:
            out.pairs[DUAL, duals], out.rates[DUAL, duals], duals = i, rate, duals + 1
    out.length[LEVEL], out.length[DUAL], out.summary.slots = levels, duals, core.tally.slots
    out.summary.curvature, out.summary.first_slot, out.summary.last_slot = curvature, min(first, last), last


@inlined
def _list_other_outputs(data: Data, core: Core, moved: Array, amounts: Array, count: int, out: Response) -> None:
    """The rows' levels follow from the x that move, and the columns' duals from the y."""
    width, own, touched = len(data.cost), len(data.lower), 0
    for position in range(len(data.cut_columns)):
        core.by_position[position] = 0.0
    for kind in range(2):
        for at in range(out.length[kind]):
            touched = _spread(data, core, out.pairs[kind, at], out.rates[kind, at], touched)
    for at in range(count):
        i = moved[at]
        if core.slot[i] == NO_SLOT:
            touched = _spread(data, core, i, amounts[at], touched)
            if i < width:
                core.sums[i] -= data.curvature[i] * amounts[at]
                core.touched[touched], touched = i, touched + 1
                out.summary.curvature += data.curvature[i] * amounts[at] ** 2
    for position in range(len(data.cut_columns)):
        core.sums[data.cut_columns[position]] += core.by_position[position]
        core.touched[touched], touched = data.cut_columns[position], touched + 1
    for place in range(len(core.held)):
        core.touched[touched], touched = own + place, touched + 1
    levels, duals = INDEX(out.length[LEVEL]), INDEX(out.length[DUAL])
    for at in range(touched):
        i = core.touched[at]
        total, core.sums[i] = core.sums[i], 0.0
        counts = (abs(total) > _ROUNDING) & (core.slot[i] == NO_SLOT)
        out.pairs[LEVEL, levels], out.rates[LEVEL, levels] = i, total
        out.pairs[DUAL, duals], out.rates[DUAL, duals] = i, -total
        levels += INDEX(counts & (i >= width))
        duals += INDEX(counts & (i < width))
    out.length[LEVEL], out.length[DUAL] = levels, duals
    if out.summary.curvature < _FLAT:
        out.summary.curvature = 0.0


@inlined
def _spread(data: Data, core: Core, i: int, amount: float, touched: int) -> int:
    """Add a multiple of the pair's entries of the matrix to the sums of the pairs that cross it."""
    width, own = len(data.cost), len(data.lower)
    if i >= own:
        row = core.held_rows[i - own]
        for position in range(len(row)):
            core.by_position[position] += amount * row[position]
        return touched
    for at in range(data.starts[i], data.starts[i + 1]):
        other = data.crossing[at]
        core.touched[INDEX(touched)] = other
        touched += core.sums[other] == 0
        core.sums[other] += amount * data.values[at]
    if i < width and data.place_in_cuts[i] >= 0:
        column = core.held_columns[data.place_in_cuts[i]]
        for place in range(len(column)):
            core.sums[INDEX(own + place)] += amount * column[place]
    return touched


@inner
def add_update(core: Core, i: int, response: Response, own_weight: float, cross_weight: float, partner: int) -> None:
    """Take pair i into the core or out of it. `response` is to its input, from before the pivot."""
    update, slots = core.tally.updates, INDEX(core.tally.slots)
    column = core.updates[update]
    for slot in range(response.summary.slots):
        column[slot] = response.by_slot[slot]
    for slot in range(response.summary.slots, INDEX(core.tally.factorised + len(core.updates))):
        column[slot] = 0.0
    if core.slot[i] == NO_SLOT:
        core.slot[i], core.pair[slots], column[slots] = slots, i, 1.0
        core.tally.slots += 1
    else:
        core.slot[i] = NO_SLOT
    core.span[update, 0], core.span[update, 1] = response.summary.first_slot, response.summary.last_slot
    core.own_weight[update], core.cross_weight[update], core.partner[update] = own_weight, cross_weight, partner
    core.tally.updates += 1
