"""Cuts users with the same linear shortage cost by equal shares of their demand.

The prices that break ties among releases would tilt those shares, so they are settled first, in two more solves:

1. Without those prices, and with a slight quadratic cost on each shortage, whose least sum has equal shares.
2. With those prices again, and a stiff quadratic cost that holds each shortage where the first solve put it.
"""

from dataclasses import replace

import numpy as np

from policies.model.scales import SERVE_NOW
from policies.model.subproblem import Subproblem
from policies.model.ties import equal_users
from policies.solvers.problem import Answers, Solve, Terms
from scenarios.arrays import Array

# Each is how much of its linear cost a user's marginal cost gains, over its whole demand.
_SLIGHT = 5 * SERVE_NOW  # more would shift real shortages between months, and much less drowns in rounding
_STIFF = 10.0  # so that ties, at about 1e-5 of a price, move a share by about 1e-6
_NO_SHORTAGE = 1e-9  # of a city's unit


class EqualShares:
    def __init__(self, subproblem: Subproblem) -> None:
        month, self._subproblem = subproblem.months[0], subproblem
        self._users = users = equal_users(month)
        self._shortages = month.shortage[users]
        price, unit = month.limits.city_cost[0, users], subproblem.program.unit[self._shortages]
        self._by_demand, self._least = price * unit**2 / month.scales.cost, _NO_SHORTAGE * unit

    def are_short(self, x: Array) -> Array:
        """Tells for each row of answers whether any such user is short."""
        return np.asarray((x[:, self._shortages] >= _NO_SHORTAGE).any(axis=1))

    def solve(self, demand: Array, solve: Solve, terms: Terms, runs: Array) -> Answers:
        """`demand` is by city, with a row for every run or one for all."""
        answers, subproblem, shortages = solve(terms, runs), self._subproblem, self._shortages
        if not len(short := np.flatnonzero(self.are_short(answers.x))):
            return answers
        terms, runs = terms.some(short), runs[short]
        bend = self._by_demand / np.maximum(
            (demand[runs] if demand.ndim > 1 else demand)[..., self._users], self._least
        )
        slight, stiff, pull = np.zeros((3, len(short), answers.x.shape[1]))
        slight[:, shortages], stiff[:, shortages] = _SLIGHT * bend, _STIFF * bend
        without_ties = terms.cost - subproblem.tie_cost, terms.curvature - subproblem.tie_curvature
        settled = solve(replace(terms, cost=without_ties[0], curvature=without_ties[1] + slight), runs)
        pull[:, shortages] = _STIFF * bend * settled.x[:, shortages]
        held = solve(replace(terms, cost=terms.cost - pull, curvature=terms.curvature + stiff), runs)
        answers.put(short, replace(held, value=terms.objective(held.x)))
        return answers
