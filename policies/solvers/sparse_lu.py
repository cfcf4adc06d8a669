"""Sparse LU factors of a square matrix, by Markowitz's rule with threshold pivoting.

Source: Duff, Erisman and Reid, Direct Methods for Sparse Matrices, chapter 7. SciPy's SuperLU cannot be called from
compiled code, and the active-set method needs a solve every few microseconds.

1. The caller writes the matrix column by column, with `begin` and `close_column`.
2. `factorise` sweeps over the remaining columns, and pivots wherever that makes little fill. When a sweep finds too
   few such pivots, the next accepts more fill.
3. Each column keeps its place in one pool: first its entries of U, then those that are still active. Once it has
   been the pivot column, the active ones are its entries of L.
4. The caller gives a right side with `add_to_right_side`, and `solve` visits only the blocks of pivots that it
   reaches. In a linear program of many months or many rivers, those are few.
"""

from typing import Any, NamedTuple

import numpy as np

from policies.solvers.compiled import inlined, inner
from policies.solvers.marks import BLOCK, add, block_of, marked_zeros
from scenarios.arrays import Array

INDEX = np.int32
_STABILITY = 0.1  # a pivot is at least this share of its column's largest entry: more gives fill, less gives error
_CANCELLED = 1e-12  # a difference this small beside its terms is rounding
_SINGULAR = 1e-14  # a smaller pivot is rounding
_SPARE_ROOM = 4  # entries beyond twice its length, for a column that has to move
_NO_LINK = 0

_TALLY = np.dtype([("order", "i8"), ("pool_used", "i8"), ("links_used", "i8"), ("pivots", "i8"), ("l_steps", "i8")])


class Factors(NamedTuple):
    tally: Any
    row: Array  # the pool of entries
    value: Array
    first: Array  # by column: where it starts in the pool,
    active: Array  # where its active entries start,
    end: Array  # where they end,
    room: Array  # and how far they may grow
    row_of_pivot: Array  # by column, or -1 while it has none
    row_length: Array  # by row: its active entries
    row_link: Array  # by row: the first of a chain of links to the columns that it has entries in
    link_column: Array
    next_link: Array
    waiting: Array  # the columns that the sweep has still to look at
    multiplier: Array  # by row: the current column of L
    met_in: Array  # by row: the last column that was found to have an entry there
    pivot_column: Array  # by pivot, in their order
    pivot_inverse: Array
    pivot_of_row: Array  # Once all is factorised, the pool names each row by its pivot.
    with_l: Array  # the pivots that have entries of L
    right_side: Array  # by pivot; zero between solves
    reached: Array  # marks where it is not


def empty_factors(size: int, entries: int) -> Factors:
    def indices(count: int) -> Array:
        return np.empty(count, INDEX)

    right_side, reached = marked_zeros(size)
    return Factors(
        tally=np.zeros(1, _TALLY)[0],
        row=indices(entries),
        value=np.empty(entries),
        first=indices(size + 1),
        active=indices(size),
        end=indices(size),
        room=indices(size),
        row_of_pivot=np.empty(size, np.int32),
        row_length=np.empty(size, np.int32),
        row_link=indices(size),
        link_column=indices(entries),
        next_link=indices(entries),
        waiting=indices(size),
        multiplier=np.zeros(size),
        met_in=np.empty(size, np.int32),
        pivot_column=indices(size),
        pivot_inverse=np.empty(size),
        pivot_of_row=indices(size),
        with_l=indices(size),
        right_side=right_side,
        reached=reached,
    )


@inlined
def begin(lu: Factors, size: int) -> None:
    lu.tally.order, lu.tally.pool_used, lu.tally.links_used, lu.tally.pivots, lu.tally.l_steps = size, 0, 1, 0, 0
    lu.first[0] = 0
    for i in range(size):
        lu.row_of_pivot[i], lu.row_length[i], lu.row_link[i], lu.waiting[i] = -1, 0, _NO_LINK, i


@inlined
def add_entry(lu: Factors, row: int, column: int, value: float) -> None:
    """Adds an entry to the column that is being written."""
    lu.row[lu.tally.pool_used], lu.value[lu.tally.pool_used] = row, value
    lu.tally.pool_used += 1
    _link(lu, row, column)


@inlined
def close_column(lu: Factors, column: int) -> None:
    lu.active[column] = lu.first[column]
    lu.end[column] = lu.room[column] = lu.first[column + 1] = lu.tally.pool_used


@inlined
def _link(lu: Factors, row: int, column: int) -> None:
    link = lu.tally.links_used
    lu.link_column[link], lu.next_link[link] = column, lu.row_link[row]
    lu.row_link[row] = link
    lu.row_length[row] += 1
    lu.tally.links_used += 1


@inner
def factorise(lu: Factors) -> bool:
    """False if the fill outgrows the pool. Columns that depend on the others are left without a pivot."""
    waiting, most_fill = lu.tally.order, 0
    while waiting:
        left, least_fill = 0, lu.tally.order * lu.tally.order
        for at in range(waiting):
            column = lu.waiting[at]
            entry, fill = _best_pivot(lu, column)
            if entry < 0:
                for each in range(lu.active[column], lu.end[column]):
                    lu.row_length[lu.row[each]] -= 1
                lu.end[column] = lu.active[column]
            elif fill > most_fill:
                lu.waiting[left], left, least_fill = column, left + 1, min(least_fill, fill)
            elif not _eliminate(lu, column, entry):
                return False
        if 8 * left > 7 * waiting:
            most_fill = max(least_fill, 2 * most_fill)
        waiting = left
    for column in range(lu.tally.order if lu.tally.pivots == lu.tally.order else 0):
        for at in range(lu.first[column], lu.end[column]):
            lu.row[at] = lu.pivot_of_row[lu.row[at]]
    return True


@inlined
def _best_pivot(lu: Factors, column: int) -> tuple[int, int]:
    """The column's stable entry in the shortest row, and the most fill that it can make. -1 if all are zero."""
    largest = 0.0
    for at in range(lu.active[column], lu.end[column]):
        largest = max(largest, abs(lu.value[at]))
    if not largest > _SINGULAR:
        return -1, 0
    best, shortest = -1, lu.tally.order + 1
    for at in range(lu.active[column], lu.end[column]):
        if abs(lu.value[at]) >= _STABILITY * largest and lu.row_length[lu.row[at]] < shortest:
            best, shortest = at, lu.row_length[lu.row[at]]
    return best, (shortest - 1) * (lu.end[column] - lu.active[column] - 1)


@inlined
def _eliminate(lu: Factors, column: int, entry: int) -> bool:
    row, inverse, last, step = lu.row[entry], 1 / lu.value[entry], lu.end[column] - 1, lu.tally.pivots
    lu.row[entry], lu.value[entry], lu.end[column] = lu.row[last], lu.value[last], last
    lu.pivot_column[step], lu.pivot_of_row[row], lu.pivot_inverse[step] = column, step, inverse
    lu.row_of_pivot[column] = row
    lu.tally.pivots += 1
    l_first, l_end = lu.active[column], lu.end[column]
    if l_end > l_first:
        lu.with_l[lu.tally.l_steps] = step
        lu.tally.l_steps += 1
    for at in range(l_first, l_end):
        lu.value[at] *= inverse
        lu.multiplier[lu.row[at]], lu.met_in[lu.row[at]] = lu.value[at], -1
        lu.row_length[lu.row[at]] -= 1
    link, fits = lu.row_link[row], True
    while link != _NO_LINK and fits:
        other, link = lu.link_column[link], lu.next_link[link]
        if lu.row_of_pivot[other] < 0 and lu.end[other] > lu.active[other]:
            in_pivot_row = _move_to_u(lu, other, row)
            if l_end > l_first and in_pivot_row != 0:
                fits = _subtract_l(lu, other, in_pivot_row, l_first, l_end)
    for at in range(l_first, l_end):
        lu.multiplier[lu.row[at]] = 0.0
    return fits


@inlined
def _move_to_u(lu: Factors, column: int, row: int) -> float:
    at = front = lu.active[column]
    while lu.row[at] != row:
        at += 1
    value = lu.value[at]
    lu.row[at], lu.value[at] = lu.row[front], lu.value[front]
    lu.row[front], lu.value[front], lu.active[column] = row, value, front + 1
    return float(value)


@inlined
def _subtract_l(lu: Factors, column: int, factor: float, l_first: int, l_end: int) -> bool:
    fill = l_end - l_first
    for at in range(lu.active[column], lu.end[column]):
        row, before = lu.row[at], lu.value[at]
        after = before - factor * lu.multiplier[row]
        lu.value[at], lu.met_in[row] = after if abs(after) > _CANCELLED * abs(before) else 0.0, column
    for at in range(l_first, l_end):
        fill -= lu.met_in[lu.row[at]] == column
    if fill and not _make_room(lu, column, fill):
        return False
    for at in range(l_first, l_end):
        row = lu.row[at]
        if lu.met_in[row] != column:
            lu.row[lu.end[column]], lu.value[lu.end[column]] = row, -factor * lu.value[at]
            lu.end[column] += 1
            _link(lu, row, column)
    return True


@inlined
def _make_room(lu: Factors, column: int, fill: int) -> bool:
    """A column that cannot grow where it is moves to the end of the pool."""
    if lu.tally.links_used + fill > len(lu.next_link):
        return False
    if lu.end[column] + fill <= lu.room[column]:
        return True
    old, new = lu.first[column], lu.tally.pool_used
    length = lu.end[column] - old
    room = new + 2 * (length + fill) + _SPARE_ROOM
    if room > len(lu.row):
        return False
    for at in range(length):
        lu.row[new + at], lu.value[new + at] = lu.row[old + at], lu.value[old + at]
    lu.first[column], lu.active[column], lu.end[column] = new, new + lu.active[column] - old, new + length
    lu.room[column] = lu.tally.pool_used = room
    return True


@inlined
def add_to_right_side(lu: Factors, row: int, amount: float) -> None:
    add(lu.right_side, lu.reached, lu.pivot_of_row[row], amount)


@inlined
def solve(lu: Factors, answer: Array, marks: Array) -> None:
    """Adds the solution to `answer`. This uses up the right side."""
    for at in range(lu.tally.l_steps):
        step = lu.with_l[at]
        if lu.right_side[step] != 0:
            column = lu.pivot_column[step]
            _subtract(lu, lu.right_side[step], lu.active[column], lu.end[column])
    block = block_of(lu.tally.pivots)
    while block >= 0:
        for back in range(BLOCK if lu.reached[block] else 0):
            step = BLOCK * block + BLOCK - 1 - back
            if lu.right_side[step] != 0:
                column, amount = lu.pivot_column[step], lu.right_side[step] * lu.pivot_inverse[step]
                lu.right_side[step] = 0.0
                add(answer, marks, column, amount)
                _subtract(lu, amount, lu.first[column], lu.active[column])
        lu.reached[block], block = False, block - 1


@inlined
def _subtract(lu: Factors, amount: float, first: int, end: int) -> None:
    """Takes a multiple of some entries of the pool from the right side."""
    for at in range(first, end):
        add(lu.right_side, lu.reached, lu.row[at], -lu.value[at] * amount)
