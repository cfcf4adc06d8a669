"""This month's cost and nothing else."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import validate_call

from policies.model.first_month import FirstMonth, at_risk, months_kept
from policies.model.power import least_cost
from policies.model.reservoirs import planned_slacks
from policies.model.scales import Scales
from policies.model.subproblem import MonthData, Subproblem, build_subproblem, given_layout
from policies.model.ties import TieRule, keep_most_water
from policies.model.typical_states import typical_states
from policies.solvers.problem import Problem
from scenarios.arrays import Array
from scenarios.cache import Cache
from scenarios.case.network.limits import Limits
from simulator.run.contract import BatchPolicy, Plan, Planner, Setting
from simulator.run.decision import Decision, by_groups
from simulator.run.law import duties_of
from simulator.run.observation import Observation, Observations


class Myopic(Planner, BatchPolicy):
    """Minimises this month's cost alone, and keeps the water where that costs nothing.

    Args:
        quota: "first-come" spends a quota as demand comes, and "pro-rata" rations it by the demand still to come.
    """

    @validate_call
    def __init__(self, *, quota: Literal["first-come", "pro-rata"] = "first-come") -> None:
        self.quota = quota

    def prepare(self, setting: Setting) -> None:
        self._basin = basin = setting.basin
        self._lattice = setting.belief.lattice()
        self._scales = Scales.of(basin, self._lattice.mean)
        self._given = given_layout(self._scales, months=1)
        self._months: Cache[FirstMonth] = Cache(months_kept(basin))

    def for_run(self) -> Self:
        return self

    def _subproblem(self, limits: Limits, risky: Array, ties: TieRule | None) -> Subproblem:
        scales, no_renewal = self._scales.covering(self._basin, [limits]), np.full(len(self._basin.quotas), np.nan)
        slacks = planned_slacks(self._basin, scales, limits, risky, switched=True)
        return build_subproblem(self._basin, scales, [MonthData(limits, slacks, no_renewal)], ties=ties)

    def _month(self, now: Observations, risky: Array) -> FirstMonth:
        def build() -> FirstMonth:
            first = FirstMonth(self._subproblem(now.limits.usual, risky, keep_most_water))
            states = typical_states(self._basin, self._lattice, now, spent_at_once=self.quota == "first-come")
            first.start_from(self._parameters(states))
            return first

        return self._months.get((now.limits.usual, risky.tobytes()), build)

    def _parameters(self, now: Observations) -> Array:
        plenty = 2 * np.maximum(
            now.limits.city_demand.sum(axis=-1, keepdims=True), now.basin.wanted_of_quotas(now.limits)
        )
        left = np.minimum(now.quota_ration if self.quota == "pro-rata" else now.quota_left, plenty)
        return self._given.pack(
            storage=now.storage,
            quota_left=left,
            allowance=left,
            inflows=now.inflow,
            duties=duties_of(now),
            exogenous=now.exogenous[:, : self._scales.branching],
            other_outages=now.exogenous[:, self._scales.branching :],
        )

    def decide_all(self, now: Observations) -> Decision:
        def decide(some: Observations, risky: Array) -> Decision:
            return self._month(some, risky).decide_all(some, self._parameters(some), np.zeros((1, len(risky))))

        return replace(by_groups(now, at_risk(now), decide), water_values=None)

    def plan(self, now: Observation) -> Plan:
        count, left, alone = len(now.storage), now.quota_left.array, Observations.of(now)
        first, parameters = self._month(alone, at_risk(now)), self._parameters(alone)[0]
        solution = first.solve(now, parameters, np.zeros((1, count)))
        cost = max(first.real_cost(solution), least_cost(self._basin))
        prices = first.savings(solution.answers)[0]
        if not solution.reshaped:
            problem, size = (
                Problem(self._subproblem(now.limits.usual, at_risk(now), None).program),
                first.subproblem.opening,
            )
            prices = problem.savings(parameters, size) * self._scales.cost / self._given.unit[:size]
        saved = self._given.split(prices)
        quota_prices = saved["quota_left"]
        if self.quota == "pro-rata":
            quota_prices = quota_prices * now.quota_ration.array / np.maximum(left, 1e-300)
        return Plan(self.decide(now), cost, cost, "solved as one problem", saved["storage"], quota_prices, nodes=1)
