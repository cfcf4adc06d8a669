"""This month's cost and nothing else."""

from typing import Literal, Self

import numpy as np
from pydantic import validate_call

from policies.cache import Cache
from policies.model.block import Block, Month, build_block
from policies.model.first_month import execute, may_run_dry
from policies.model.scales import Scales
from policies.model.ties import keep_most_water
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
        self._no_correction = np.zeros(len(basin.buses) if basin.head_factors else 0)
        self._problems: Cache[tuple[Block, Problem]] = Cache()
        self._bases: dict[Limits, OptimalBases] = {}
        limits = basin.limits(1)
        plain = not (basin.head_factors or limits.evaporates or np.isfinite(limits.release_max).any())
        if plain and basin.decision_size < LARGEST_PROGRAM:
            self._learn_bases(setting)

    def _learn_bases(self, setting: Setting) -> None:
        """Few sets of constraints ever bind in a month, and a rehearsal finds the usual ones."""
        basin, referee = self._basin, Referee(self._basin, cut_back=True)
        samples: dict[Limits, list[Array]] = {}
        for run in range(min(4 * len(basin.reservoirs), self._most_rehearsals)):
            path = setting.belief.sample(_REHEARSAL_SEED, run, basin.start_month, 24 if run % 2 else 12)
            for now in run_once(referee, self, path).seen:
                if not may_run_dry(now):
                    samples.setdefault(now.limits, []).append(self._parameters(now))
        for limits, parameters in samples.items():
            problem = self._build(limits, rescue=False)[1]
            self._bases[limits] = OptimalBases(problem, np.array(parameters), slice(basin.decision_size))

    def for_run(self) -> Self:
        return self

    def _build(self, limits: Limits, rescue: bool, executed: bool = True) -> tuple[Block, Problem]:
        month = Month(limits, np.full(len(self._basin.quotas), np.nan))
        block = build_block(
            self._basin, self._scales, [month], rescue=rescue, ties=keep_most_water if executed else None
        )
        return block, Problem(block.program)

    def _budget(self, now: Observation) -> Array:
        return (now.quota_ration if self.quota == "pro-rata" else now.quota_left).array

    def _parameters(self, now: Observation) -> Array:
        left = np.minimum(self._budget(now), 2 * now.limits.city_demand.sum())
        parts = (now.storage.array, left, left, now.inflow.array, self._no_correction)
        return np.concatenate(parts) / self._scales.water

    def decide(self, now: Observation) -> Decision:
        if bases := self._bases.get(now.limits):
            left = self._budget(now)
            x = bases.solve(np.concatenate((now.storage.array, left, left, now.inflow.array, _ONE)))
            if x is not None:
                return from_vector(self._basin, x)
        key = now.limits, may_run_dry(now)
        block, problem = self._problems.get(key, lambda: self._build(*key))
        return execute(now, block, problem, self._parameters(now))[0]

    def plan(self, now: Observation) -> Plan:
        block, problem = self._build(now.limits, may_run_dry(now), executed=False)
        parameters = self._parameters(now)[: len(block.program.parameter_unit)]
        cost = max(float(problem.solve(parameters[None]).value[0]), 0.0) * self._scales.cost
        count, left = len(now.storage), now.quota_left.array
        prices = problem.savings(parameters, count + len(left)) * (self._scales.cost / self._scales.water)
        quota_prices = prices[count : count + len(left)]
        if self.quota == "pro-rata":
            quota_prices = quota_prices * now.quota_ration.array / np.maximum(left, 1e-300)
        return Plan(self.decide(now), cost, cost, "solved as one problem", prices[:count], quota_prices, nodes=1)
