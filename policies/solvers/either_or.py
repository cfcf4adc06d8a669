"""Constraints that are not convex: either a slack column is zero, or some other columns sit at their bounds.

A choice is made by prices alone. So every choice has a solution, whose value bounds that choice from below.
"""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse

from policies.solvers.problem import Answers
from policies.solvers.program import Program
from scenarios.arrays import Array

RELAXED, CLOSED, OPEN = 0, 1, 2  # the slack is free to use; it is zero; the other columns are pinned
_ZERO = 1e-7  # in scaled units
_PINNING = 3  # times the closed price, so that no slack is opened to relieve another
_GAIN = 1e-8  # relative; anything less is the solvers' rounding

Solve = Callable[[Array], Answers]  # from a cost vector


class Switch(NamedTuple):
    """A choice between using a slack and leaving some columns free, in the case's units.

    The pinned columns, times `sign`, are as low as they can be where they sum to `at`.
    """

    slack: int
    pinned: Array
    sign: float
    at: float
    open_price: float  # of the slack
    closed_price: float
    fee: float = 0.0  # for being open


@dataclass(frozen=True, eq=False)
class Choice:
    sides: Array
    answers: Answers
    fees: float  # of the open switches, which the answer's own value lacks
    cost: Array

    @property
    def value(self) -> float:
        return float(self.answers.value[0] + self.fees)


class EitherOr:
    def __init__(self, program: Program, cost_unit: float, switches: Sequence[Switch]) -> None:
        self.slack = np.array([switch.slack for switch in switches], int)
        unit, sign = program.unit[self.slack], np.array([switch.sign for switch in switches])
        owner = np.repeat(np.arange(len(switches)), [len(switch.pinned) for switch in switches])
        pinned = np.concatenate([switch.pinned for switch in switches])
        weights = (sign / unit)[owner] * program.unit[pinned]
        self._pinned = sparse.csr_array((weights, (owner, pinned)), (len(switches), len(program.cost)))
        at, open_price, closed_price, fee = np.array([switch[3:] for switch in switches]).T
        self._at, self._fee = sign * at / unit, fee / cost_unit
        self._open_price, self._closed_price = open_price * unit / cost_unit, closed_price * unit / cost_unit
        self._pin_price = _PINNING * self._closed_price
        self._cost, self._pinned_by_column = program.cost, self._pinned.T.tocsr()

    def distance(self, x: Array) -> Array:
        """Returns how far each switch's columns are from where they would be pinned."""
        return np.asarray((self._pinned @ x.T).T - self._at)

    def broken(self, x: Array) -> Array:
        return np.asarray(np.minimum(x[self.slack], self.distance(x)) > _ZERO)

    def cost(self, sides: Array) -> Array:
        cost = self._cost + (self._pinned_by_column @ (self._pin_price * (sides == OPEN)))
        cost[self.slack] = np.where(sides == CLOSED, self._closed_price, self._open_price)
        return np.asarray(cost)

    def choose(self, solve: Solve, sides: Array) -> Choice:
        opened, cost = sides == OPEN, self.cost(sides)
        answers = solve(cost)
        return Choice(sides, answers, opened @ (self._fee - self._pin_price * self._at), cost)

    def descend(self, solve: Solve, worth_trying: Callable[[Array], Array]) -> Choice:
        """Starts with all switches closed, and opens them for as long as that is cheaper.

        `worth_trying` marks them, given x.
        """
        best, refused = self.choose(solve, np.full(len(self.slack), CLOSED)), np.zeros(len(self.slack), bool)
        while True:
            x = best.answers.x[0]
            candidates = worth_trying(x) & (best.sides == CLOSED) & ~refused
            if not candidates.any():
                return best
            distance = np.where(candidates, self.distance(x), np.inf)
            # Where the columns are pinned already, opening can do no harm.
            harmless = distance.min() <= _ZERO
            tried = distance <= _ZERO if harmless else np.arange(len(distance)) == distance.argmin()
            other = self.choose(solve, np.where(tried, OPEN, best.sides))
            margin = _GAIN * (1 + abs(best.value))
            if other.value < best.value + (margin if harmless else -margin):
                best = other
            else:
                refused |= tried

    def branch_and_bound(self, solve: Solve, most_solves: int) -> Choice:
        """The optimum, if so many solves prove it. Otherwise the best lower bound, which breaks some switches."""
        order = count()
        root = self.choose(solve, np.full(len(self.slack), RELAXED))
        best, waiting = self._dive(solve, root) if most_solves else root, [(root.value, next(order), root)]
        for _ in range(most_solves // 2):
            node = waiting[0][2]
            x = node.answers.x[0]
            undecided = self.broken(x) & (node.sides == RELAXED)
            if not undecided.any() or self._proves(node, best):
                break
            heapq.heappop(waiting)
            worst = np.where(undecided, np.minimum(x[self.slack], self.distance(x)), 0).argmax()
            for side in (CLOSED, OPEN):
                child = self.choose(solve, np.where(np.arange(len(undecided)) == worst, side, node.sides))
                heapq.heappush(waiting, (child.value, -next(order), child))
        return best if self._proves(waiting[0][2], best) else waiting[0][2]

    def _proves(self, bound: Choice, found: Choice) -> bool:
        sound = not self.broken(found.answers.x[0]).any()
        return sound and found.value <= bound.value + _GAIN * (1 + abs(bound.value))

    def _dive(self, solve: Solve, node: Choice) -> Choice:
        """Close whatever is broken, and open what stays broken."""
        while (broken := self.broken(node.answers.x[0]) & (node.sides != OPEN)).any():
            node = self.choose(solve, np.where(broken, node.sides + 1, node.sides))
        return node
