"""Cuts users with the same linear shortage cost by equal shares of their demand.

The prices that break ties among releases would tilt those shares, so they are settled first, in two more solves:

1. Without those prices, and with a slight quadratic cost on each shortage, whose least sum has equal shares.
2. With those prices again, and a stiff quadratic cost that holds each shortage where the first solve put it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from policies.model.scales import SERVE_NOW
from policies.model.subproblem import Subproblem
from policies.model.ties import equal_users
from policies.solvers.problem import Answers, Terms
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

    def solve(self, demand: Array, solve: Callable[[Terms], Answers], terms: Terms) -> Answers:
        answers, subproblem, shortages = solve(terms), self._subproblem, self._shortages
        if not self.are_short(answers.x)[0]:
            return answers
        bend = self._by_demand / np.maximum(demand[self._users], self._least)
        curvature = terms.curvature - subproblem.tie_curvature
        curvature[shortages] += _SLIGHT * bend
        settled = solve(replace(terms, cost=terms.cost - subproblem.tie_cost, curvature=curvature)).x[0, shortages]

        cost, curvature = terms.cost.copy(), terms.curvature.copy()
        curvature[shortages] += _STIFF * bend
        cost[shortages] -= _STIFF * bend * settled
        answers = solve(replace(terms, cost=cost, curvature=curvature))
        answers.value[0] = terms.objective(answers.x[0])
        return answers
