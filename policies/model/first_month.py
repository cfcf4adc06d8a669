"""Solves a block whose first month is executed, with all in it that is not convex, and makes the decision."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from policies.model.block import Block
from policies.model.dispatch import dispatch
from policies.model.head import Head
from policies.model.power import marginal_prices
from policies.model.scales import SERVE_NOW
from policies.model.ties import equal_users
from policies.solvers.either_or import CLOSED, OPEN
from policies.solvers.problem import Answers, Terms
from scenarios.arrays import Array
from simulator.run.decision import Decision, from_vector, merged, only_run, to_vector
from simulator.run.observation import Observation, Observations
from simulator.run.referee import make_feasible

_DUST = 1e-9
_AT_A_BOUND = 1e-6
_WORTH_EMPTYING = 4  # times its loss: the most that a later month may release from a reservoir that is tried empty


class Solvable(Protocol):
    fallbacks: int

    def solve_afresh(self, parameters: Array, terms: Terms | None = None) -> Answers: ...


@dataclass(slots=True)
class Solution:
    answers: Answers
    value: float  # in scaled units, with the ties
    fallbacks: int
    reshaped: bool = False  # whether head or an open switch has made it differ from the convex program's
    empty: tuple[tuple[int, int], ...] = ()  # (month ahead, reservoir)
    exact: bool = True  # whether the planned output is the true one


def at_risk(now: Observation | Observations) -> Array:
    """The reservoirs that can end this month below their minimum even if nothing is released."""
    kept = np.asarray(now.storage) + np.minimum(np.asarray(now.inflow), 0)
    return np.asarray((kept < now.limits.storage_min) | now.limits.evaporates)


class FirstMonth:
    def __init__(self, block: Block, problem: Solvable) -> None:
        self.block, self.problem = block, problem
        self._month = month = block.months[0]
        self.columns = month.decision
        self._unit = block.program.unit[self.columns]
        own = len(month.storage) + 2 * len(month.basin.quotas)
        self._savings = block.program.shift[:, :own].T.tocsr()
        self._per_saving = month.scales.cost / block.program.parameter_unit[:own]
        self.has_head = any(plant in month.basin.head_factors and plant not in month.planes for plant in month.energy)
        self._may_break_bounds = bool(month.rescue) or bool(np.isfinite(month.limits.release_max).any())
        users = equal_users(month)
        self._shared, self._demand = month.shortage[users], month.limits.city_demand[users]
        self._price = month.limits.city_cost[0, users]
        self._switches = [
            (ahead, index, what) for ahead, each in enumerate(block.months) for index, what, _ in each.switches
        ]

    def decide_all(self, now: Observations, parameters: Array, flows: Array) -> Decision:
        """The runs whose month is convex are solved together."""
        if self.has_head:
            solved = [self.solve(now[run], own, flows) for run, own in enumerate(parameters)]
            answers = Answers(*map(np.concatenate, zip(*(each.answers.parts() for each in solved), strict=True)))
            fallbacks, exact = np.array([(each.fallbacks, each.exact) for each in solved]).T
            return self._decided(now, answers, fallbacks, exact > 0)
        answers = self.problem.solve_afresh(parameters, self._closed)
        special = (answers.x[:, self._shared] >= _DUST).any(axis=1)
        if self.block.switches:
            special |= self._worth_opening(parameters, answers.x).any(axis=1)
        parts = [(np.arange(len(now)), self._decided(now, answers, answers.fallbacks.astype(int), ~answers.fallbacks))]
        for run in np.flatnonzero(special).tolist():
            parts.append((np.array([run]), self.decision(now[run], self.solve(now[run], parameters[run], flows))))
        return merged(now.basin, now.limits, parts)

    @cached_property
    def _closed(self) -> Terms | None:
        if not (switches := self.block.switches):
            return None
        return replace(Terms.of(self.block.program), cost=switches.cost(np.full(len(switches.slack), CLOSED)))

    def solve(self, now: Observation, parameters: Array, flows: Array, premium: Array | None = None) -> Solution:
        """`flows` is [month, reservoir]: the turbined water to start from, under head. `premium` adds to the cost."""
        before, more = self.problem.fallbacks, 0.0 if premium is None else premium
        solve = partial(self._in_equal_shares, partial(self.problem.solve_afresh, parameters))
        terms, opened, fees = replace(Terms.of(self.block.program), cost=self.block.program.cost + more), [], 0.0
        head = Head(self.block, now.storage.array, flows) if self.has_head else None
        start = head.touching(terms, head.points) if head else terms
        if self.block.switches:
            worth_trying = partial(self._worth_opening, parameters)
            choice = self.block.switches.descend(lambda cost: solve(replace(start, cost=cost + more)), worth_trying)
            answers, terms, fees = (
                choice.answers,
                replace(terms, cost=choice.cost + more),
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

    def savings(self, answers: Answers) -> Array:
        """What a unit more of each storage and quota saves, in the case's units. A row for each answer."""
        return np.asarray((self._savings @ answers.duals.T).T * self._per_saving)

    def decision(self, now: Observation, solution: Solution) -> Decision:
        fallbacks, exact = np.array([solution.fallbacks]), np.array([solution.exact])
        return only_run(self._decided(Observations.of(now), solution.answers, fallbacks, exact))

    def _decided(self, now: Observations, answers: Answers, fallbacks: Array, exact: Array) -> Decision:
        basin, month, x = now.basin, self._month, answers.x
        vectors = np.where(x[:, self.columns] > _DUST, x[:, self.columns], 0.0) * self._unit
        rough = (fallbacks > 0) | ~exact | (self.has_head and bool(basin.blocks))
        if self._may_break_bounds:
            rough |= self._is_near_a_bound(x)
        # Beside next to no water, the solver's rounding would pass for an impossible decision.
        nearly_dry = (x[:, month.storage] + x[:, month.turbined] + x[:, month.spilled] < 1e-2).any(axis=1)
        for chosen, mend in ((rough, dispatch), (nearly_dry & ~rough, make_feasible)):
            if len(rows := np.flatnonzero(chosen)):
                mended = mend(now.some(rows), from_vector(basin, vectors[rows]))
                vectors[rows] = to_vector(basin, now.limits, mended, len(rows))
        values = self.savings(answers)[:, : len(basin.reservoirs)]
        prices = marginal_prices(month, answers.duals)
        return replace(from_vector(basin, vectors), water_values=values, prices=prices, fallbacks=fallbacks)

    def _is_near_a_bound(self, x: Array) -> Array:
        month, unit = self._month, self.block.program.unit
        release = (x[:, month.turbined] + x[:, month.spilled]) * month.scales.flow
        low = x[:, month.storage] < month.limits.storage_min / unit[month.storage] + _AT_A_BOUND
        return np.asarray(low[:, list(month.rescue)].any(axis=1) | (release > month.limits.release_max).any(axis=1))

    def _worth_opening(self, parameters: Array, x: Array) -> Array:
        """By switch, for one answer or a row for each."""
        assert self.block.switches
        program, worth = self.block.program, []
        amounts, given = (x * program.unit).T, (parameters * program.parameter_unit).T
        distances = self.block.switches.distance(x).T
        runs_dry, moved = np.zeros((2, len(self._month.storage), *x.shape[:-1]), bool)
        for (ahead, index, what), distance in zip(self._switches[::-1], distances[::-1], strict=True):
            month = self.block.months[ahead]
            limits, flow, storage = month.limits, month.scales.flow[index], amounts[month.storage[index]]
            if what == "empty":
                inflow = given[~month.inflow[index]] * limits.inflow_scale[index] + limits.inflow_added[index]
                held = month.leeway.floor[index] if ahead else given[~month.before[index]]
                loss = (
                    limits.evaporation_base[index] - inflow - held * (1 - limits.evaporation_rate[index] / 2)
                ) / flow
                reached = storage < month.leeway.floor[index] + _AT_A_BOUND * flow
                # A headwater that runs dry anyway is tried a month sooner: plans tie on which lake to draw on first.
                runs_dry[index] |= reached & (not month.basin.feeds[index].any())
                sooner = runs_dry[index] & ~moved[index] & (loss > 0) & (distance > _AT_A_BOUND)
                moved[index] |= sooner
                worth.append(sooner | (reached & (loss > 0) & ((not ahead) | (distance < _WORTH_EMPTYING * loss))))
            elif what == "below_min":
                worth.append(storage < limits.storage_min[index] + _AT_A_BOUND * flow)
            else:
                release = amounts[month.turbined[index]] + amounts[month.spilled[index]]
                worth.append(release > limits.release_max[index] - _AT_A_BOUND * flow)
        return np.array(worth[::-1]).T

    def _in_equal_shares(self, solve: Callable[[Terms], Answers], terms: Terms) -> Answers:
        """If equal users are short, settle their shares first, since the prices on releases would tilt them."""
        answers, block, shared = solve(terms), self.block, self._shared
        if not len(shared) or answers.x[0, shared].max() < _DUST:
            return answers
        unit = block.program.unit[shared]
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
