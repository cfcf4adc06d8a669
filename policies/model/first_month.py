"""Solves a block whose first month is executed, with all in it that is not convex, and makes the decision."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from policies.model.block import Block
from policies.model.dispatch import dispatch
from policies.model.head import Head
from policies.model.scales import SERVE_NOW
from policies.model.ties import equal_users
from policies.solvers.either_or import OPEN
from policies.solvers.problem import Answers, Terms
from scenarios.arrays import Array
from simulator.run.decision import Decision, from_vector
from simulator.run.observation import Observation
from simulator.run.referee import make_feasible

_DUST = 1e-9
_AT_A_BOUND = 1e-6
_WORTH_EMPTYING = 4  # times its loss: the most that a later month may release from a reservoir that is tried empty


class Solvable(Protocol):
    fallbacks: int

    def solve_afresh(self, parameters: Array, guess: Array | None = None, terms: Terms | None = None) -> Answers: ...


@dataclass(slots=True)
class Solution:
    answers: Answers
    value: float  # in scaled units, with the ties
    fallbacks: int
    reshaped: bool = False  # whether head or an open switch has made it differ from the convex program's
    empty: tuple[tuple[int, int], ...] = ()  # (month ahead, reservoir)
    exact: bool = True  # whether the planned output is the true one


def at_risk(now: Observation) -> Array:
    """The reservoirs that can end this month below their minimum even if nothing is released."""
    limits = now.limits
    kept = now.storage.array + np.minimum(now.inflow.array, 0)
    return np.asarray((kept < limits.storage_min) | limits.evaporates)


class FirstMonth:
    def __init__(self, block: Block, problem: Solvable) -> None:
        self.block, self.problem = block, problem
        self._month = month = block.months[0]
        self.columns = month.decision
        self._unit = block.program.unit[self.columns]
        own = len(month.storage) + 2 * len(month.basin.quotas)
        self._savings = block.program.shift[:, :own].T.toarray() * (
            month.scales.cost / block.program.parameter_unit[:own, None]
        )
        self._has_head = any(plant in month.basin.head_factors and plant not in month.planes for plant in month.energy)
        self._may_break_bounds = bool(month.rescue) or bool(np.isfinite(month.limits.release_max).any())
        users = equal_users(month)
        self._shared, self._demand = month.shortage[users], month.limits.city_demand[users]
        self._price = month.limits.city_cost[0, users]
        self._switches = [
            (ahead, index, what) for ahead, each in enumerate(block.months) for index, what, _ in each.switches
        ]

    def solve(self, now: Observation, parameters: Array, guess: Array | None, flows: Array) -> Solution:
        """`flows` is [month, reservoir]: the turbined water to start from, under head."""
        before = self.problem.fallbacks
        solve = partial(self._in_equal_shares, partial(self.problem.solve_afresh, parameters, guess))
        if not (self._has_head or self.block.switches):
            answers = solve(None)
            return Solution(answers, answers.value[0], self.problem.fallbacks - before)
        terms, opened, fees = Terms.of(self.block.program), [], 0.0
        head = Head(self.block, now.storage.array, flows) if self._has_head else None
        start = head.touching(terms, head.points) if head else terms
        if self.block.switches:
            worth_trying = partial(self._worth_opening, parameters)
            choice = self.block.switches.descend(lambda cost: solve(replace(start, cost=cost)), worth_trying)
            answers, terms, fees = (
                choice.answers,
                replace(terms, cost=choice.cost),
                choice.value - choice.answers.value[0],
            )
            opened = [self._switches[at] for at in np.flatnonzero(choice.sides == OPEN)]
        else:
            answers = solve(start)
        if head:
            answers = head.optimum(solve, terms, answers)
        empty = tuple((ahead, index) for ahead, index, what in opened if what == "empty")
        value, fallbacks = terms.objective(answers.x[0]) + fees, self.problem.fallbacks - before
        return Solution(answers, value, fallbacks, bool(head or opened), empty, not head or head.settled)

    def savings(self, solution: Solution) -> Array:
        """What a unit more of each storage and quota saves, in the case's units."""
        return np.asarray(self._savings @ solution.answers.duals[0])

    def decision(self, now: Observation, solution: Solution) -> Decision:
        x, fallbacks = solution.answers.x[0], solution.fallbacks
        amounts = x[self.columns]
        decision = from_vector(now.basin, np.where(amounts > _DUST, amounts, 0.0) * self._unit)
        decision.fallbacks = fallbacks
        if fallbacks or not solution.exact or (self._may_break_bounds and self._is_near_a_bound(x)):
            return dispatch(now, decision)
        month = self._month
        # Beside next to no water, the solver's rounding would pass for an impossible decision.
        if (x[month.storage] + x[month.turbined] + x[month.spilled] < 1e-2).any():
            return replace(make_feasible(now, decision), fallbacks=fallbacks)
        return decision

    def _is_near_a_bound(self, x: Array) -> bool:
        month, unit = self._month, self.block.program.unit
        release = (x[month.turbined] + x[month.spilled]) * month.scales.flow
        low = x[month.storage] < month.limits.storage_min / unit[month.storage] + _AT_A_BOUND
        return bool(low[list(month.rescue)].any() or (release > month.limits.release_max).any())

    def _worth_opening(self, parameters: Array, x: Array) -> Array:
        assert self.block.switches
        program, worth = self.block.program, []
        amounts, given = x * program.unit, parameters * program.parameter_unit
        for (ahead, index, what), distance in zip(self._switches, self.block.switches.distance(x), strict=True):
            month = self.block.months[ahead]
            limits, flow, storage = month.limits, month.scales.flow[index], amounts[month.storage[index]]
            if what == "empty":
                inflow = given[~month.inflow[index]] * limits.inflow_scale[index] + limits.inflow_added[index]
                held = month.leeway.floor[index] if ahead else given[~month.before[index]]
                loss = (
                    limits.evaporation_base[index] - inflow - held * (1 - limits.evaporation_rate[index] / 2)
                ) / flow
                reached = storage < month.leeway.floor[index] + _AT_A_BOUND * flow
                worth.append(reached and loss > 0 and (not ahead or distance < _WORTH_EMPTYING * loss))
            elif what == "below_min":
                worth.append(storage < limits.storage_min[index] + _AT_A_BOUND * flow)
            else:
                release = amounts[month.turbined[index]] + amounts[month.spilled[index]]
                worth.append(release > limits.release_max[index] - _AT_A_BOUND * flow)
        return np.array(worth)

    def _in_equal_shares(self, solve: Callable[[Terms | None], Answers], terms: Terms | None) -> Answers:
        """If equal users are short, settle their shares first, since the prices on releases would tilt them."""
        answers, block, shared = solve(terms), self.block, self._shared
        if not len(shared) or answers.x[0, shared].max() < _DUST:
            return answers
        terms, unit = terms or Terms.of(block.program), block.program.unit[shared]
        stiffness = self._price * unit**2 / (self._demand * self._month.scales.cost)
        curvature = terms.curvature - block.tie_curvature
        curvature[shared] += 5 * SERVE_NOW * stiffness
        shares = solve(replace(terms, cost=terms.cost - block.tie_cost, curvature=curvature)).x[0, shared]
        cost, curvature = terms.cost.copy(), terms.curvature.copy()
        curvature[shared] += 10 * stiffness
        cost[shared] -= 10 * stiffness * shares
        answers = solve(replace(terms, cost=cost, curvature=curvature))
        answers.value[0] = terms.objective(answers.x[0])
        return answers
