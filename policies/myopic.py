"""This month's cost and nothing else."""

from typing import Literal, Self

import numpy as np
from pydantic import validate_call

from policies.optimisation.block import Block, Month, build_block
from policies.optimisation.cache import Cache
from policies.optimisation.execution import execute, may_run_dry
from policies.optimisation.problem import Problem
from policies.optimisation.scales import Scales
from scenarios.arrays import Array
from scenarios.limits import Limits
from simulator.contract import Plan, Planner, Setting
from simulator.decision import Decision
from simulator.observation import Observation


class Myopic(Planner):
    """Keeps water on ties. It spends the quota as demand comes, or with "pro-rata" rations it by month."""

    @validate_call
    def __init__(self, *, quota: Literal["first-come", "pro-rata"] = "first-come") -> None:
        self.quota = quota

    def prepare(self, setting: Setting) -> None:
        self._basin = basin = setting.basin
        self._scales = Scales.of(basin, setting.belief.lattice().mean)
        self._no_correction = np.zeros(len(basin.buses) if basin.head_factors else 0)
        self._problems: Cache[tuple[Block, Problem, Array]] = Cache()

    def for_run(self) -> Self:
        return self

    def _build(self, limits: Limits, rescue: bool, executed: bool = True) -> tuple[Block, Problem, Array]:
        month = Month(limits, np.full(len(self._basin.quotas), np.nan))
        block = build_block(self._basin, self._scales, [month], rescue=rescue, executed=executed)
        return block, Problem(block.program), 2 * self._basin.quota_cities @ limits.city_demand

    def _parameters(self, now: Observation, ample: Array) -> Array:
        left = np.minimum((now.quota_ration if self.quota == "pro-rata" else now.quota_left).array, ample)
        parts = (now.storage.array, left, left, now.inflow.array, self._no_correction)
        return np.concatenate(parts) / self._scales.water

    def decide(self, now: Observation) -> Decision:
        key = now.limits, may_run_dry(now)
        block, problem, ample = self._problems.get(key, lambda: self._build(*key))
        return execute(now, block, problem, self._parameters(now, ample))[0]

    def plan(self, now: Observation) -> Plan:
        block, problem, ample = self._build(now.limits, may_run_dry(now), executed=False)
        answers = problem.solve(self._parameters(now, ample)[None, : len(block.program.parameter_unit)])
        cost = max(float(answers.value[0]), 0.0) * self._scales.cost
        prices = problem.slopes(answers)[0] * (-self._scales.cost / self._scales.water)
        count, left = len(now.storage), now.quota_left.array
        quota_prices = prices[count : count + len(left)]
        if self.quota == "pro-rata":
            quota_prices = quota_prices * now.quota_ration.array / np.maximum(left, 1e-300)
        return Plan(self.decide(now), cost, cost, "solved as one problem", prices[:count], quota_prices, nodes=1)
