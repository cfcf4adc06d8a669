"""This month's cost and nothing else."""

from typing import Literal, Self

import numpy as np
from pydantic import validate_call

from policies.cache import Cache
from policies.model.block import Block, Outlook, build_block
from policies.model.first_month import FirstMonth, Solution, at_risk
from policies.model.reservoirs import planned_leeway
from policies.model.scales import Scales
from policies.model.ties import TieRule, equal_users, keep_most_water
from policies.solvers.bases import LARGEST_PROGRAM, OptimalBases
from policies.solvers.problem import Problem
from scenarios.arrays import Array
from scenarios.case.limits import Limits
from simulator.run.contract import Plan, Planner, Setting
from simulator.run.decision import Decision, from_vector
from simulator.run.engine import run_once
from simulator.run.observation import Observation
from simulator.run.referee import Referee

_REHEARSAL_SEED = 2**40
_ONE = np.ones(1)


class Myopic(Planner):
    """Keeps water on ties. It spends the quota as demand comes, or with "pro-rata" rations it by month."""

    _most_rehearsals = 40

    @validate_call
    def __init__(self, *, quota: Literal["first-come", "pro-rata"] = "first-come") -> None:
        self.quota = quota

    def prepare(self, setting: Setting) -> None:
        self._basin = basin = setting.basin
        self._scales = Scales.of(basin, setting.belief.lattice().mean)
        self._unit = np.concatenate([self._scales.storage, self._scales.quota, self._scales.quota, self._scales.flow])
        self._months: Cache[FirstMonth] = Cache()
        self._bases: dict[Limits, OptimalBases] = {}
        limits = basin.limits(1)
        plain = not (basin.head_factors or limits.evaporates.any() or np.isfinite(limits.release_max).any())
        if plain and basin.decision_size < LARGEST_PROGRAM:
            self._learn_bases(setting)

    def _learn_bases(self, setting: Setting) -> None:
        """Few sets of constraints ever bind in a month, and a rehearsal finds the usual ones."""
        basin, referee = self._basin, Referee(self._basin, cut_back=True)
        samples: dict[Limits, list[Array]] = {}
        for run in range(min(4 * len(basin.reservoirs), self._most_rehearsals)):
            path = setting.belief.sample(_REHEARSAL_SEED, run, basin.start_month, 24 if run % 2 else 12)
            for now in run_once(referee, self, path).seen:
                if not at_risk(now).any():
                    samples.setdefault(now.limits, []).append(self._parameters(now))
        for limits, parameters in samples.items():
            block = self._block(limits, np.zeros(len(basin.reservoirs), bool), keep_most_water)
            month = block.months[0]
            sharing = month.shortage[equal_users(month)]  # a month in which these are short takes more than one solve
            self._bases[limits] = OptimalBases(Problem(block.program), np.array(parameters), month.decision, sharing)

    def for_run(self) -> Self:
        return self

    def _block(self, limits: Limits, risky: Array, ties: TieRule | None) -> Block:
        leeway = planned_leeway(self._basin, self._scales, limits, risky, switched=True)
        return build_block(
            self._basin, self._scales, [Outlook(limits, leeway, np.full(len(self._basin.quotas), np.nan))], ties=ties
        )

    def _solve(self, now: Observation) -> tuple[FirstMonth, Solution]:
        def build() -> FirstMonth:
            block = self._block(now.limits, risky, keep_most_water)
            return FirstMonth(block, Problem(block.program))

        risky = at_risk(now)
        first = self._months.get((now.limits, risky.tobytes()), build)
        return first, first.solve(now, self._parameters(now), None, np.zeros((1, len(risky))))

    def _budget(self, now: Observation) -> Array:
        return (now.quota_ration if self.quota == "pro-rata" else now.quota_left).array

    def _parameters(self, now: Observation) -> Array:
        left = np.minimum(self._budget(now), 2 * now.limits.city_demand.sum())
        return np.asarray(np.concatenate((now.storage.array, left, left, now.inflow.array)) / self._unit)

    def decide(self, now: Observation) -> Decision:
        if bases := self._bases.get(now.limits):
            left = np.minimum(self._budget(now), 2 * now.limits.city_demand.sum())
            x = bases.solve(np.concatenate((now.storage.array, left, left, now.inflow.array, _ONE)))
            if x is not None:
                return from_vector(self._basin, x)
        first, solution = self._solve(now)
        return first.decision(now, solution)

    def plan(self, now: Observation) -> Plan:
        first, solution = self._solve(now)
        cost = (
            max(float(first.block.real_cost(solution.answers.x[0], np.array(solution.value))), 0.0) * self._scales.cost
        )
        count, left, prices = len(now.storage), now.quota_left.array, first.savings(solution)
        if not solution.reshaped:
            problem, size = Problem(self._block(now.limits, at_risk(now), None).program), count + len(left)
            prices = problem.savings(self._parameters(now), size) * self._scales.cost / self._unit[:size]
        quota_prices = prices[count : count + len(left)]
        if self.quota == "pro-rata":
            quota_prices = quota_prices * now.quota_ration.array / np.maximum(left, 1e-300)
        return Plan(self.decide(now), cost, cost, "solved as one problem", prices[:count], quota_prices, nodes=1)
