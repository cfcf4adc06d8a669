"""One step of the active-set method: bring one level or one dual within its bounds, and keep all the others' kind.

The terms are those of kkt.py. A pair is sound if its level is within its bounds, and its dual fits its side: zero if
it is free, not negative at a lower bound, and not positive at an upper one. Steps come in two mirror images:

- A dual step mends a level, while all duals stay sound. Without curvature it is a step of the dual simplex method.
- A primal step mends a dual, while all levels stay sound. It is a step of the primal simplex method.

Either moves the pair's input until the pair is sound, or until another output reaches its bound and blocks the way.
The blocking pair then changes sides, which is a pivot, and the step goes on. Source: Forsgren, Gill and Wong, Primal
and dual active-set methods for convex quadratic programming, Mathematical Programming 159, 2016.
"""

from typing import Any, NamedTuple

import numpy as np

from policies.solvers import kkt
from policies.solvers.compiled import inlined, inner
from policies.solvers.data import Data
from policies.solvers.kkt import DUAL, FREE, LEVEL, LOWER, UPPER, Core, Response
from policies.solvers.sparse_lu import INDEX, Factors
from scenarios.arrays import Array

TOLERANCE = 1e-10  # a smaller breach is left alone
_HARRIS_SLACK = 2e-11  # the breach that a step may make for the sake of a larger pivot
_ROUNDING_BREACH = 5e-9  # one that nothing can mend is let pass up to this, which the check of answers accepts
_NOISE = 1e-11  # a smaller curvature along a step is rounding, and counts as none
_DRIFT = 1e-4  # the relative gap between a pivot's two computed values at which the core is factorised anew
NOBODY = -1

_STATUS = np.dtype(
    [
        ("pivots_left", "i8"),
        ("failed", "?"),
        ("repaired", "?"),  # pairs had to leave a singular core, so the values must be computed anew
        ("refactorised", "?"),  # the factors are no longer those of the starting basis
        ("flips_bounds", "?"),
        ("smallest_rate", "f8"),  # that may be pivoted on
        ("suspects", "i8"),
    ]
)


class Work(NamedTuple):
    status: Any
    value: Array  # [LEVEL or DUAL, pair]
    least: Array  # likewise: what is sound
    most: Array
    weight: Array  # by pair: Devex's estimate of how far the duals must move to mend a unit of its level
    suspect: Array  # the pairs that may be unsound,
    is_suspect: Array  # and a flag for each pair
    blocker: Array  # from here on, scratch space: the pairs that could block a step,
    blocker_room: Array  # how far each may move,
    blocker_rate: Array  # and how fast it does
    moved: Array  # pairs whose inputs move together
    amounts: Array


def empty_work(pairs: int) -> Work:
    return Work(
        status=np.zeros(1, _STATUS)[0],
        value=np.zeros((2, pairs)),
        least=np.empty((2, pairs)),
        most=np.empty((2, pairs)),
        weight=np.empty(pairs),
        suspect=np.empty(pairs + 1, INDEX),
        is_suspect=np.zeros(pairs, np.bool_),
        blocker=np.empty(pairs + 1, INDEX),
        blocker_room=np.empty(pairs + 1),
        blocker_rate=np.empty(pairs + 1),
        moved=np.empty(pairs, INDEX),
        amounts=np.empty(pairs),
    )


@inlined
def set_side(core: Core, work: Work, i: int, side: int) -> None:
    core.side[i] = side
    fixed = side != FREE and work.least[LEVEL, i] == work.most[LEVEL, i]
    work.least[DUAL, i] = -np.inf if fixed or side == UPPER else 0.0
    work.most[DUAL, i] = np.inf if fixed or side == LOWER else 0.0


@inlined
def lacking(core: Core, work: Work, kind: int, i: int) -> float:
    """How far a level or a dual has to rise to be sound."""
    value = work.value[kind, i]
    if kind == LEVEL and core.side[i] == LOWER:
        return float(work.least[LEVEL, i] - value)
    if kind == LEVEL and core.side[i] == UPPER:
        return float(work.most[LEVEL, i] - value)
    return float(min(max(value, work.least[kind, i]), work.most[kind, i]) - value)


@inlined
def suspect(work: Work, kind: int, i: int) -> None:
    value = work.value[kind, i]
    new = (max(work.least[kind, i] - value, value - work.most[kind, i]) > TOLERANCE) & (not work.is_suspect[i])
    work.suspect[work.status.suspects] = i
    work.is_suspect[i] |= new
    work.status.suspects += new


@inner
def follow(work: Work, response: Response, step: float, watched: int) -> None:
    """Move the outputs, and note those of the `watched` kind that become unsound."""
    for kind in range(2):
        for at in range(response.length[kind]):
            work.value[kind, response.pairs[kind, at]] += step * response.rates[kind, at]
    for at in range(response.length[watched]):
        suspect(work, watched, response.pairs[watched, at])


@inner
def refactorise(data: Data, core: Core, lu: Factors, work: Work) -> None:
    removed = kkt.factorise(data, core, lu)
    work.status.refactorised = True
    work.status.failed |= removed < 0
    work.status.repaired |= removed > 0


@inner
def mend(data: Data, core: Core, lu: Factors, work: Work, of_k: Response, of_j: Response, kind: int, k: int) -> None:
    """Make the level or the dual of pair k sound. Pair j is the one that blocks the way."""
    kept, status = 1 - kind, work.status
    while not (status.failed or status.repaired):
        gap = lacking(core, work, kind, k)
        if gap == 0:
            return
        if kkt.is_worn(core, lu):
            refactorise(data, core, lu, work)
            continue
        status.pivots_left -= 1
        status.failed |= status.pivots_left < 0
        if not _respond_to(data, core, lu, work, k, of_k):
            refactorise(data, core, lu, work)
            continue
        way, curvature = np.sign(gap), of_k.summary.curvature
        is_input = (core.side[k] == FREE) == (kind == DUAL)
        driven = kind if is_input else kept  # the kind of k's input
        needed = abs(gap) if is_input else abs(gap) / curvature
        across = np.inf  # how far a column can go before it is at its other bound
        if not is_input and kind == DUAL:
            across = abs((work.most if way > 0 else work.least)[LEVEL, k] - work.value[LEVEL, k])

        blockers = _find_blockers(work, of_k, kept, way)
        at, step = _first_blocker(work, blockers, min(needed, across))
        flips = 0
        if status.flips_bounds and kind == LEVEL and not is_input and curvature == 0:
            at, step, flips = _pass_flipping_columns(data, core, work, blockers, at, step, abs(gap))
        if step == np.inf:
            _give_up(data, core, lu, work, kind, k, gap)
            return
        if at == NOBODY:
            work.value[driven, k] += way * step
            follow(work, of_k, way * step, kind)
            if across < needed:
                set_side(core, work, k, UPPER if way > 0 else LOWER)
            elif not is_input:
                _pivot_alone(core, work, k, of_k, way)
                work.value[kind, k] += lacking(core, work, kind, k)
            return

        j = work.blocker[at]
        work.value[driven, k] += way * step
        follow(work, of_k, way * step, kind)
        if flips:
            _flip(data, core, lu, work, of_j, flips)
        j_by_k = _rate_of(of_k, kept, j)
        accurate = _respond_to(data, core, lu, work, j, of_j)
        k_by_j = _rate_of(of_j, kept if is_input else kind, k)
        if not accurate or (abs(abs(k_by_j) - abs(j_by_k)) > _DRIFT * abs(j_by_k) and core.tally.updates):
            refactorise(data, core, lu, work)
        elif is_input or of_j.summary.curvature > abs(j_by_k):
            status.failed |= of_j.summary.curvature == 0
            _pivot_alone(core, work, j, of_j, -way * j_by_k)
            suspect(work, kind, j)
        else:
            _pivot_together(core, work, kind, k, of_k, j, of_j, way, j_by_k, k_by_j)
            if of_j.summary.curvature == 0:  # the rest of the step is known, and nothing can block it
                rest = lacking(core, work, kind, k) / k_by_j
                work.value[kind, j] += rest
                follow(work, of_j, rest, kind)
                work.value[kind, k] += lacking(core, work, kind, k)
            suspect(work, kind, j)


@inlined
def _respond_to(data: Data, core: Core, lu: Factors, work: Work, i: int, out: Response) -> bool:
    """False if the updates have lost too much accuracy.

    The pair's own output moves by the response's curvature. Of the two ways to compute that, the sum of squares
    tells zero from rounding, and the output itself agrees with the other rates.
    """
    work.moved[0], work.amounts[0] = i, 1.0
    kkt.respond(data, core, lu, work.moved, work.amounts, 1, out)
    own = _rate_of(out, LEVEL if core.side[i] == FREE else DUAL, i)
    squares = out.summary.curvature
    if abs(own - squares) < _DRIFT * squares:
        out.summary.curvature = own
        return True
    if max(abs(own), squares) < _NOISE:
        out.summary.curvature = 0.0
        return True
    return not core.tally.updates


@inlined
def _rate_of(response: Response, kind: int, i: int) -> float:
    for at in range(response.length[kind]):
        if response.pairs[kind, at] == i:
            return float(response.rates[kind, at])
    return 0.0


@inlined
def _find_blockers(work: Work, response: Response, kind: int, way: float) -> int:
    count = 0
    for at in range(response.length[kind]):
        i, rate = response.pairs[kind, at], way * response.rates[kind, at]
        above, below = work.most[kind, i] - work.value[kind, i], work.value[kind, i] - work.least[kind, i]
        room = above if rate > 0 else below
        work.blocker[count], work.blocker_room[count], work.blocker_rate[count] = i, max(room, 0.0), abs(rate)
        count += (room < np.inf) & (abs(rate) > work.status.smallest_rate)
    return count


@inlined
def _first_blocker(work: Work, count: int, longest: float) -> tuple[int, float]:
    """Harris's test: among those that would block at about the same step, the one that moves fastest."""
    reach, best, fastest = longest, NOBODY, 0.0
    for at in range(count):
        if work.blocker_room[at] + _HARRIS_SLACK < reach * work.blocker_rate[at]:
            reach = (work.blocker_room[at] + _HARRIS_SLACK) / work.blocker_rate[at]
    for at in range(count if reach < longest else 0):
        if work.blocker_room[at] <= reach * work.blocker_rate[at] and work.blocker_rate[at] > fastest:
            best, fastest = at, work.blocker_rate[at]
    return best, longest if best == NOBODY else work.blocker_room[best] / fastest


@inlined
def _pass_flipping_columns(
    data: Data, core: Core, work: Work, count: int, at: int, step: float, gap: float
) -> tuple[int, float, int]:
    """The long dual step: a blocking column goes to its other bound instead, as long as that leaves a gap to mend.

    So a whole merit order is passed in one pivot. The columns to flip are noted in `work.moved`.
    """
    flips = 0
    while at != NOBODY:
        j = work.blocker[at]
        gap -= work.blocker_rate[at] * (work.most[LEVEL, j] - work.least[LEVEL, j])
        if not (gap > TOLERANCE and count > 1 and j < len(data.cost) and core.side[j] <= UPPER):
            break
        work.moved[flips], flips, count = j, flips + 1, count - 1
        work.blocker[at], work.blocker_room[at] = work.blocker[count], work.blocker_room[count]
        work.blocker_rate[at] = work.blocker_rate[count]
        at, step = _first_blocker(work, count, np.inf)
    return at, step, flips


@inner
def _flip(data: Data, core: Core, lu: Factors, work: Work, scratch: Response, count: int) -> None:
    """Move the first columns in `work.moved` to their other bounds."""
    for at in range(count):
        j = work.moved[at]
        set_side(core, work, j, LOWER if core.side[j] == UPPER else UPPER)
        work.amounts[at] = lacking(core, work, LEVEL, j)
        work.value[LEVEL, j] += work.amounts[at]
    kkt.respond(data, core, lu, work.moved, work.amounts, count, scratch)
    follow(work, scratch, 1.0, LEVEL)


@inlined
def _give_up(data: Data, core: Core, lu: Factors, work: Work, kind: int, k: int, gap: float) -> None:
    """Nothing can mend the pair. Unless that is due to rounding, the program has no solution or no optimum."""
    if abs(gap) <= _ROUNDING_BREACH:
        (work.least if gap > 0 else work.most)[kind, k] = work.value[kind, k]
    else:
        refactorise(data, core, lu, work)
        work.status.repaired = True


@inlined
def _change_side(core: Core, work: Work, i: int, inwards: float) -> None:
    """A free pair goes to its lower bound if `inwards`, the way into its range, is upwards."""
    set_side(core, work, i, FREE if core.side[i] != FREE else LOWER if inwards > 0 else UPPER)


@inlined
def _own_entry(core: Core, i: int, response: Response) -> float:
    """Returns an entry of T, in which the output of a free pair counts with a minus sign, so that T is symmetric."""
    return float(-response.summary.curvature if core.side[i] == FREE else response.summary.curvature)


@inlined
def _pivot_alone(core: Core, work: Work, i: int, of_i: Response, inwards: float) -> None:
    kkt.add_update(core, i, of_i, 1 / _own_entry(core, i, of_i), 0.0, core.tally.updates)
    _change_side(core, work, i, inwards)


@inlined
def _pivot_together(
    core: Core,
    work: Work,
    kind: int,
    k: int,
    of_k: Response,
    j: int,
    of_j: Response,
    way: float,
    j_by_k: float,
    k_by_j: float,
) -> None:
    """One of the two is free and the other at a bound, and they swap."""
    own_k, own_j, first = _own_entry(core, k, of_k), _own_entry(core, j, of_j), core.tally.updates
    cross = j_by_k if kind == LEVEL else -j_by_k
    determinant = own_k * own_j - cross * cross
    kkt.add_update(core, k, of_k, own_j / determinant, -cross / determinant, first + 1)
    kkt.add_update(core, j, of_j, own_k / determinant, -cross / determinant, first)
    _change_side(core, work, k, way)
    _change_side(core, work, j, -way * j_by_k)
    if kind == LEVEL:
        weight = work.weight[k] / (k_by_j * k_by_j)
        for at in range(of_j.length[LEVEL]):
            i, rate = of_j.pairs[LEVEL, at], of_j.rates[LEVEL, at]
            work.weight[i] = max(work.weight[i], rate * rate * weight)
        work.weight[j] = max(weight, 1.0)
