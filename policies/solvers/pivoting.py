"""An active-set method that goes from a known basis to the optimum in a few pivots, for many right-hand sides.

Each column and row is a pair of a level v and a dual z. A basis makes one of each pair an input and the other an
output: (v, z) at a bound, and (z, −v) where it is free. The outputs are a symmetric tableau times the inputs.
The starting tableau never changes; pivots are kept beside it as low-rank updates. Cuts become pairs only once violated.

Dual steps mend the levels, while duals of the wrong sign are shifted. Primal steps then take the shifts away.
Zero curvature needs no regularisation.

It is one file because Numba's cache notices changes only in a function's own.
"""

from typing import NamedTuple

import numpy as np

from policies.solvers.compiled import compiled, in_place, inner
from scenarios.arrays import Array

FREE, LOWER, UPPER, PARKED = 0, 1, 2, 3  # parked: a column without bounds, held at zero until it is needed
_TOLERANCE, _SLACK = 1e-10, 2e-11  # a breach that is mended, and one that a step may make for a better pivot
_RESIDUAL = 1e-12
_MOST_ROUNDS = 12


class Data(NamedTuple):
    """A program, with its matrix by rows. Cut k is floor[k] ≤ x[cut_columns]·cuts[:, k]; `rows` likewise over all x."""

    cost: Array
    curvature: Array
    lower: Array  # of the columns, then the rows
    upper: Array
    starts: Array
    indices: Array
    values: Array
    cut_columns: Array
    cuts: Array
    rows: Array
    floors: Array  # of the cuts, then of `rows`


class Bases(NamedTuple):
    """Each has a row for each basis. The last pairs are places for cuts."""

    tableau: Array
    side: Array
    held: Array  # the cut in each pair, or -1
    inputs: Array
    outputs: Array


class _Work(NamedTuple):
    side: Array
    held: Array
    inputs: Array
    outputs: Array
    lower: Array
    upper: Array
    offset: Array  # the dual is z + offset: a column's cost, with any shift
    least: Array  # of each output
    most: Array
    u: Array  # [update, pair]: a column k loses u × w[k], and its entry `pivot` becomes sign × w[k]
    w: Array
    pivot: Array
    sign: Array
    resume: Array  # the first update after this one's block
    latest: Array  # by pair: the update that gave its column anew, or -1
    tally: Array  # updates, and pivots left
    smallest: float  # rate that counts; of a diagonal entry, a hundredth of it


@in_place
def _set_side(work: _Work, i: int, side: int) -> None:
    work.side[i] = side
    if side == FREE:
        work.least[i], work.most[i] = -work.upper[i], -work.lower[i]
    else:
        fixed = work.lower[i] == work.upper[i]
        work.least[i] = -np.inf if fixed or side == UPPER else -work.offset[i]
        work.most[i] = np.inf if fixed or side == LOWER else -work.offset[i]


@in_place
def _add(target: Array, factor: float, source: Array) -> None:
    for i in range(len(source)):
        target[i] += factor * source[i]


@in_place
def _column(tableau: Array, work: _Work, k: int, out: Array) -> None:
    u, w, first = work.u, work.w, work.latest[k]
    resume = 0
    for i in range(len(out)):
        out[i] = 0.0
    if first >= 0:
        _add(out, work.sign[first], w[first])
        resume = work.resume[first]
    else:
        _add(out, 1.0, tableau[k])
    for p in range(resume, work.tally[0]):
        factor = w[p, k]
        if factor != 0:
            for i in range(len(out)):
                out[i] -= factor * u[p, i]
        out[work.pivot[p]] = work.sign[p] * factor


@inner
def _times(tableau: Array, work: _Work, where: Array, amounts: Array, out: Array) -> None:
    """The tableau times a vector that has `amounts` at `where`."""
    out[:] = 0.0
    live, count = np.empty(len(where), np.int64), 0
    for at in range(len(where)):
        if work.latest[where[at]] < 0:
            _add(out, amounts[at], tableau[where[at]])
            live[count], count = at, count + 1
    for p in range(work.tally[0]):
        factor = 0.0
        for each in range(count):
            factor += amounts[live[each]] * work.w[p, where[live[each]]]
        if factor != 0:
            _add(out, -factor, work.u[p])
        out[work.pivot[p]] = work.sign[p] * factor
        for at in range(len(where) if work.resume[p] == p + 1 else 0):
            first = work.latest[where[at]]
            if first >= 0 and work.resume[first] == p + 1:
                _add(out, amounts[at] * work.sign[first], work.w[first])
                live[count], count = at, count + 1


@in_place
def _note_update(work: _Work, i: int, sign: float, resume: int) -> None:
    p = work.tally[0]
    work.pivot[p], work.sign[p], work.resume[p], work.latest[i] = i, sign, resume, p
    work.tally[0] += 1


@in_place
def _pivot(work: _Work, k: int, of_k: Array, j: int, of_j: Array) -> None:
    """Swap input and output of pair k, and of j too unless it is k. Each goes to its nearest bound, or off it."""
    p, size = work.tally[0], 1 + (j != k)
    determinant = of_k[k] * of_j[j] - of_k[j] ** 2 if size == 2 else of_k[k]
    for at in range(size):
        own, other, mine, theirs = (j, k, of_j, of_k) if at else (k, j, of_k, of_j)
        direct, cross = (theirs[other] / determinant, -of_k[j] / determinant) if size == 2 else (1 / determinant, 0.0)
        for i in range(len(mine)):
            work.u[p + at, i], work.w[p + at, i] = mine[i], direct * mine[i] + cross * theirs[i]
        work.u[p + at, k] = work.u[p + at, j] = 0.0
        work.w[p + at, other] = cross if work.side[other] == FREE else -cross
        work.w[p + at, own] = direct if work.side[own] == FREE else -direct
    for at in range(size):
        i = j if at else k
        sign, level = -1.0 if work.side[i] == FREE else 1.0, -work.outputs[i]
        _note_update(work, i, sign, p + size)
        work.inputs[i], work.outputs[i] = sign * work.outputs[i], -sign * work.inputs[i]
        nearer_lower = level - work.lower[i] <= work.upper[i] - level
        _set_side(work, i, FREE if sign > 0 else LOWER if nearer_lower else UPPER)


@inner
def _with_room(tableau: Array, work: _Work) -> Array:
    """Once the updates fill their space, they go into a tableau of its own."""
    if work.tally[0] + 3 < len(work.pivot):
        return tableau
    whole = np.empty((len(work.side), len(work.side)))
    for k in range(len(whole)):
        if k < len(tableau) or work.latest[k] >= 0:
            _column(tableau, work, k, whole[k])
    work.tally[0], work.latest[:] = 0, -1
    return whole


@in_place
def _target(work: _Work, i: int) -> float:
    side = work.side[i]
    if side in (FREE, PARKED):
        return float(-work.offset[i] if side == FREE else 0.0)
    return float(work.lower[i] if side == LOWER else work.upper[i])


@in_place
def _blocker(work: _Work, k: int, column: Array, way: float, levels: bool, longest: float) -> tuple[int, float]:
    """Harris's test: among the levels or the duals that a step would breach first, the one that moves fastest."""
    outputs, reach, best, step, fastest = work.outputs, longest, -1, longest, 0.0
    for second in range(2):
        for i in range(len(column)):
            rate = abs(column[i])
            if rate > work.smallest and (work.side[i] == FREE) == levels and i != k:
                room = max(work.most[i] - outputs[i] if way * column[i] > 0 else outputs[i] - work.least[i], 0.0)
                if not second and room + _SLACK < reach * rate:
                    reach = (room + _SLACK) / rate
                elif second and rate > fastest and room <= reach * rate:
                    best, step, fastest = i, room / rate, rate
        if reach == longest:
            break
    return best, step


@inner
def _mend(tableau: Array, work: _Work, k: int, primal: bool, of_k: Array, of_j: Array) -> Array:
    """Bring pair k's dual (`primal`) or its level within bounds. A failure leaves no pivots in the tally."""
    inputs, outputs = work.inputs, work.outputs
    while work.tally[1] > 0:
        work.tally[1] -= 1
        tableau = _with_room(tableau, work)
        _column(tableau, work, k, of_k)
        direct = (work.side[k] == FREE) == primal  # what is to be mended is an input
        if direct:
            way, longest, flip = np.sign(_target(work, k) - inputs[k]), abs(_target(work, k) - inputs[k]), np.inf
        else:
            lacking, sign = min(max(outputs[k], work.least[k]), work.most[k]) - outputs[k], 1.0 if primal else -1.0
            way = np.sign(lacking) * sign
            longest = abs(lacking / of_k[k]) if sign * of_k[k] > work.smallest / 100 else np.inf
            flip = (work.upper[k] - inputs[k] if way > 0 else inputs[k] - work.lower[k]) if primal else np.inf
        while True:
            j, step = _blocker(work, k, of_k, way, primal, min(longest, flip))
            if j < 0:
                break
            _column(tableau, work, j, of_j)
            # In a semidefinite block, an entry beyond its two diagonals is rounding.
            if not direct or (abs(of_j[j]) > work.smallest / 100 and 4 * of_j[j] * of_k[k] > of_k[j] ** 2):
                break
            of_k[j] = 0.0
        if step == np.inf:
            work.tally[1] = 0
            break
        inputs[k] += way * step
        _add(outputs, way * step, of_k)
        if j >= 0 and (direct or abs(of_j[j]) > abs(of_k[j])):
            _pivot(work, j, of_j, j, of_j)
        elif j >= 0:
            _pivot(work, k, of_k, j, of_j)
        else:
            if flip < longest:
                _set_side(work, k, UPPER if way > 0 else LOWER)
            elif not direct:
                _pivot(work, k, of_k, k, of_k)
            break
    return tableau


@in_place
def _worst(work: _Work, levels: bool) -> int:
    """The level, or else the dual, that is furthest from what its side allows."""
    worst, largest = -1, _TOLERANCE
    for i in range(len(work.side)):
        if (work.side[i] == FREE) == levels:
            breach = max(work.least[i] - work.outputs[i], work.outputs[i] - work.most[i])
        else:
            breach = 0.0 if levels else abs(work.inputs[i] + work.offset[i])
        if breach > largest:
            worst, largest = i, breach
    return worst


@in_place
def _read(work: _Work, levels: Array, duals: Array) -> None:
    for i in range(len(levels)):
        free = work.side[i] == FREE
        levels[i], duals[i] = -work.outputs[i] if free else work.inputs[i], work.inputs[i] if free else work.outputs[i]


@in_place
def _lazy_row(data: Data, cut: int, where: Array, amounts: Array) -> int:
    count, cuts = 0, data.cuts.shape[1]
    for at in range(len(data.cut_columns) if cut < cuts else len(data.cost)):
        if cut < cuts:
            where[count], amounts[count] = data.cut_columns[at], data.cuts[at, cut]
        else:
            where[count], amounts[count] = at, data.rows[cut - cuts, at]
        count += amounts[count] != 0
    return count


@in_place
def _clearances(data: Data, x: Array, out: Array) -> None:
    """How far x is above each cut and further row."""
    cuts = data.cuts.shape[1]
    for k in range(len(out)):
        out[k] = -data.floors[k]
    for at in range(len(data.cut_columns)):
        _add(out, x[data.cut_columns[at]], data.cuts[at])
    for k in range(len(data.rows)):
        for at in range(len(data.cost)):
            out[cuts + k] += data.rows[k, at] * x[at]


@inner
def _admit(tableau: Array, work: _Work, data: Data, x: Array, room: Array, where: Array, amounts: Array) -> int:
    """Give the most violated cut the place of one that does not bind, and say which."""
    _clearances(data, x, room)
    place = -1
    for i in range(len(data.lower), len(work.side)):
        if work.held[i] >= 0:
            room[work.held[i]] = 0.0
        if work.side[i] == FREE and work.inputs[i] == 0:
            place = (
                i
                if place < 0
                or work.held[i] < 0
                or work.outputs[i] - work.most[i] < work.outputs[place] - work.most[place]
                else place
            )
    cut = int(room.argmin())
    if room[cut] >= -_TOLERANCE * (1 + abs(x[len(data.cost) - 1])) or place < 0:
        return -1
    count, kept, p = _lazy_row(data, cut, where, amounts), 0, work.tally[0]
    direct = np.zeros(len(work.side))
    for at in range(count):
        if work.side[where[at]] == FREE:
            where[kept], amounts[kept], kept = where[at], amounts[at], kept + 1
        else:
            direct[where[at]] = amounts[at]
    _times(tableau, work, where[:kept], amounts[:kept], work.w[p])
    own = 0.0
    for at in range(kept):
        own += amounts[at] * work.w[p, where[at]]
    _add(work.w[p], -1.0, direct)
    work.w[p, place], work.u[p] = own, 0.0
    _note_update(work, place, 1.0, p + 1)
    work.held[place], work.lower[place], work.offset[place] = cut, data.floors[cut], 0.0
    work.outputs[place] = -room[cut] - data.floors[cut]
    _set_side(work, place, FREE)
    return place


@inner
def _refine(tableau: Array, work: _Work, data: Data, v: Array, z: Array, where: Array, amounts: Array) -> None:
    """Recompute all from the columns' levels and the rows' duals, and then move each input to its target."""
    width = len(data.cost)
    _read(work, v, z)
    for j in range(width):
        z[j] = data.curvature[j] * v[j]
    for i in range(width, len(v)):
        v[i] = 0.0
        if i < len(data.lower):
            for at in range(data.starts[i - width], data.starts[i - width + 1]):
                v[i] += data.values[at] * v[data.indices[at]]
                z[data.indices[at]] -= data.values[at] * z[i]
        elif work.held[i] >= 0:
            for at in range(_lazy_row(data, work.held[i], where, amounts)):
                v[i] += amounts[at] * v[where[at]]
                z[where[at]] -= amounts[at] * z[i]
    count = 0
    for i in range(len(v)):
        free, target = work.side[i] == FREE, _target(work, i)
        off = target - (z[i] if free else v[i])
        work.inputs[i], work.outputs[i] = target, -v[i] if free else z[i]
        if abs(off) > _RESIDUAL:
            where[count], amounts[count], count = i, off, count + 1
    if count:
        _times(tableau, work, where[:count], amounts[:count], v)
        _add(work.outputs, 1.0, v)


@inner
def _optimise(tableau: Array, work: _Work, data: Data, scratch: Array, room: Array, where: Array) -> Array:
    v, z, amounts, of_k, of_j = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    yes, no = len(v) >= 0, len(v) < 0  # literals would each be compiled anew
    for number in range(_MOST_ROUNDS):
        _refine(tableau, work, data, v, z, where, amounts)
        left = work.tally[1]
        for i in range(len(v)):
            if work.side[i] != FREE and not work.least[i] <= work.outputs[i] <= work.most[i]:
                work.offset[i] = -work.outputs[i]
                _set_side(work, i, work.side[i])
        while work.tally[1] > 0:
            k = _worst(work, yes)
            if k < 0 and len(room):
                tableau = _with_room(tableau, work)
                _read(work, v, z)
                k = _admit(tableau, work, data, v, room, where, amounts)
            if k < 0:
                break
            tableau = _mend(tableau, work, k, no, of_k, of_j)
        for i in range(len(v)):
            work.offset[i] = data.cost[i] if i < len(data.cost) else 0.0
            _set_side(work, i, work.side[i])
        while work.tally[1] > 0:
            k = _worst(work, no)
            if k < 0:
                break
            tableau = _mend(tableau, work, k, yes, of_k, of_j)
        if work.tally[1] == 0 or (number and work.tally[1] == left):
            break
    return tableau


@compiled
def solve_rows(
    data: Data, bases: Bases, chosen: Array, shifts: Array, pairs: int, smallest: float
) -> tuple[Array, Array, Array, Array]:
    """For each row of `shifts`: the levels, duals and sides of all pairs, and the cuts that they hold.

    A row starts from its `chosen` basis, or with -1 from where the row before it ended.
    """
    width, own, known = len(data.cost), len(data.lower), bases.side.shape[1]
    most = min(2 * pairs + 20, 420)
    numbers, whole, updates = (
        np.zeros((8, max(pairs, most))),
        np.zeros((7, max(pairs, most)), np.int64),
        np.empty((2, most, pairs)),
    )
    work = _Work(
        whole[0, :pairs],
        whole[1, :pairs],
        numbers[0, :pairs],
        numbers[1, :pairs],
        numbers[2, :pairs],
        numbers[3, :pairs],
        numbers[4, :pairs],
        numbers[5, :pairs],
        numbers[6, :pairs],
        updates[0],
        updates[1],
        whole[2, :most],
        numbers[7, :most],
        whole[3, :most],
        whole[4, :pairs],
        whole[5, :2],
        smallest,
    )
    scratch, room, where = np.empty((5, pairs)), np.empty(len(data.floors)), whole[6, :pairs]
    levels, duals = np.empty((len(shifts), pairs)), np.empty((len(shifts), pairs))
    sides, held = np.empty((len(shifts), pairs), np.int64), np.empty((len(shifts), pairs), np.int64)
    basis, tableau = 0, bases.tableau[0]
    for row in range(len(shifts)):
        if chosen[row] >= 0 or work.tally[1] == 0 or work.tally[0] > most // 2:
            basis = chosen[row] if chosen[row] >= 0 else basis
            tableau, work.tally[0] = bases.tableau[basis], 0
            for i in range(pairs):
                work.side[i], work.held[i], work.inputs[i], work.outputs[i], work.latest[i] = FREE, -1, 0.0, 0.0, -1
            for i in range(known):
                work.side[i], work.held[i] = bases.side[basis, i], bases.held[basis, i]
                work.inputs[i], work.outputs[i] = bases.inputs[basis, i], bases.outputs[basis, i]
        for i in range(pairs):
            if i < own:
                shift = shifts[row, i - width] if i >= width else 0.0
                work.lower[i], work.upper[i] = data.lower[i] - shift, data.upper[i] - shift
            else:
                work.lower[i], work.upper[i] = data.floors[work.held[i]] if work.held[i] >= 0 else -np.inf, np.inf
            work.offset[i] = data.cost[i] if i < width else 0.0
            _set_side(work, i, work.side[i])
        work.tally[1] = 200 + 10 * pairs
        tableau = _optimise(tableau, work, data, scratch, room, where)
        _read(work, levels[row], duals[row])
        for i in range(pairs):
            sides[row, i], held[row, i] = work.side[i], work.held[i]
    return levels, duals, sides, held
