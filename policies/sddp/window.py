"""The moving window: the months ahead, the split quota, and the tree of stages."""

from functools import cached_property

import numpy as np

from policies.model.block import Block, Outlook, build_block
from policies.model.first_month import FirstMonth, Solution
from policies.model.plants import typical_planes
from policies.model.reservoirs import planned_leeway
from policies.model.ties import TieRule, release_least
from policies.model.typical_states import typical_states
from policies.sddp.horizon import Horizon, View
from policies.sddp.split_quota import SplitQuota
from policies.sddp.stage import Stage
from policies.sddp.tree import count_nodes, layers
from policies.solvers.cuts import Cuts
from policies.solvers.problem import Problem
from scenarios.arrays import Array, month_after, times
from simulator.run.decision import Decision, by_groups
from simulator.run.observation import Observation, Observations


class Window:
    """`cuts[stage][node]` approximates the cost from that stage on. Without near months there are no stages.

    The root is the first month, or without stages the whole window. It is convex in the passes of SDDP, and exact
    where it is executed.
    """

    def __init__(
        self, horizon: Horizon, view: View, cuts: list[list[Cuts]] | None = None, reused: bool = False
    ) -> None:
        """A window that is `reused` for many decisions keeps bases to start from."""
        self._reused = reused
        self.horizon, self.view, self.month = horizon, view, view.month
        self.tree = layers(horizon.lattice, view.month, horizon.months, horizon.branches)
        self.nodes = count_nodes(self.tree)
        self.quotas = SplitQuota(horizon.basin, view.month, view.limits, split=horizon.values is None)
        self._staged = self.tree if horizon.branches else []
        self._root_months = 1 if self._staged else horizon.months
        self.cuts = cuts or [[Cuts(len(horizon.state_unit)) for _ in layer.chances] for layer in self._staged]
        levels = self.tree[-1].levels if self.tree else np.eye(horizon.lattice.nodes(view.month))
        self.end_cuts = horizon.end_cuts(month_after(view.month, horizon.months - 1), levels)
        calendar = (view.month - 1 + np.arange(horizon.months)) % 12
        self._points = horizon.operating_points[calendar]
        self.flows = self._points[..., 0]
        self._roots: dict[int, Problem] = {}
        self._executed: dict[int, FirstMonth] = {}

    def months_block(self, start: int, stop: int, ties: TieRule | None = None, exact: bool = False) -> Block:
        horizon, view = self.horizon, self.view
        basin, scales, at_risk, outlooks = horizon.basin, horizon.scales, np.frombuffer(view.at_risk, bool), []
        for ahead in range(start, stop):
            limits, empty = view.limits[ahead], np.zeros(len(at_risk), bool)
            empty[[index for month, index in view.empty if month == ahead > 0]] = True
            leeway = planned_leeway(
                basin, scales, limits, at_risk, exact, empty, horizon.reserves[(view.month - 1 + ahead) % 12]
            )
            planes = {} if exact else typical_planes(basin, limits, self._points[ahead])
            outlooks.append(Outlook(limits, leeway, self.quotas.renewal[ahead], planes))
        target = stop == horizon.months and horizon.values is None
        return build_block(
            basin, scales, outlooks, ties=ties, target=target, memory=None if target else horizon.memory_unit
        )

    @cached_property
    def block(self) -> Block:
        return self.months_block(0, self._root_months, release_least)

    @cached_property
    def _exact_block(self) -> Block:
        return self.months_block(0, self._root_months, release_least, exact=True)

    @cached_property
    def stages(self) -> list[Stage]:
        stages, start = [], 1
        for layer, cuts, later in zip(self._staged, self.cuts, [*self.cuts[1:], self.end_cuts], strict=False):
            stages.append(Stage(layer, self.months_block(start, start + layer.months), cuts, later))
            start += layer.months
        return stages

    @property
    def has_dual_pool(self) -> bool:
        return any(stage.has_dual_pool for stage in self.stages)

    def root(self, node: int) -> Problem:
        """Ties are broken in it, so its value is a hair off the bound."""
        if node not in self._roots:
            self._roots[node] = self._problem(self.block, node)
        return self._roots[node]

    def _problem(self, block: Block, node: int) -> Problem:
        later = self.cuts[0] if self._staged else self.end_cuts
        return Problem(block.program, later[node] if later else None, block.state)

    @property
    def fallbacks(self) -> int:
        problems = [*self._roots.values(), *(problem for stage in self.stages for problem in stage.problems)]
        return sum(problem.fallbacks for problem in problems)

    def start(self, now: Observation, months: int | None = None) -> tuple[Array, int]:
        """The scaled parameters of the root, or of a block of the first `months`, and the Markov node."""
        node = int(self.horizon.lattice.node(self.month, now.inflow.array))
        return self.parameters(Observations.of(now), node, months)[0], node

    def parameters(self, now: Observations, node: int, months: int | None = None) -> Array:
        later, months = self.horizon.lattice.memory(self.month, now.inflows_so_far), months or self._root_months
        if months > 1:
            later = self.tree[0].offset[node] + times(later, self.tree[0].gain[node].T)
        budgets = self.quotas.budgets(now.quota_used - now.quota_carried)
        unit = self._parameter_unit if months == self._root_months else self._units(months)
        return np.asarray(np.concatenate([now.storage, *budgets, now.inflow, later], axis=1)[:, : len(unit)] / unit)

    @cached_property
    def _parameter_unit(self) -> Array:
        return self._units(self._root_months)

    def _units(self, months: int) -> Array:
        horizon = self.horizon
        memory = [horizon.memory_unit] * (months < horizon.months or horizon.values is not None)
        return np.concatenate([horizon.state_unit[: horizon.own_state_size], *[horizon.scales.flow] * months, *memory])

    def first_month(self, node: int) -> FirstMonth:
        if node not in self._executed:
            problem = self._problem(self._exact_block, node)
            self._executed[node] = first = FirstMonth(self._exact_block, problem)
            if self._reused and not (first.has_head and self._root_months > 1):
                states = typical_states(self.horizon.basin, self.horizon.lattice, self.month)
                states = states.some(slice(1 if self._root_months > 1 else None))
                problem.start_from(self.parameters(states, node))
        return self._executed[node]

    def solve(self, now: Observation, premium: Array | None = None) -> tuple[FirstMonth, Solution]:
        """`premium` is a scaled price on the storage after the first month."""
        parameters, node = self.start(now)
        first, cost = self.first_month(node), None
        if premium is not None:
            cost = np.zeros(len(first.block.program.cost))
            cost[first.block.months[0].storage] = premium
        return first, first.solve(now, parameters, self.flows[: self._root_months], cost)

    def decide(self, now: Observation, premium: Array | None = None) -> Decision:
        first, solution = self.solve(now, premium)
        return first.decision(now, solution)

    def decide_all(self, now: Observations) -> Decision:
        def decide(some: Observations, node: Array) -> Decision:
            parameters = self.parameters(some, int(node))
            return self.first_month(int(node)).decide_all(some, parameters, self.flows[: self._root_months])

        return by_groups(now, self.horizon.lattice.node(self.month, now.inflow), decide)

    def bound(self, now: Observation) -> tuple[float, Array, Array]:
        """The lower bound that the cuts prove, with the water values and quota prices behind it."""
        horizon, own = self.horizon, self.horizon.own_state_size
        if not self._staged and (solved := self.solve(now))[1].reshaped:
            first, solution = solved
            value = first.block.real_cost(solution.answers.x[0], np.array(solution.value))
            return max(float(value), 0.0) * horizon.scales.cost, *self.prices(now, first.savings(solution.answers)[0])
        parameters, node = self.start(now)
        problem = self._problem(self.months_block(0, self._root_months), node)
        answers = problem.solve_afresh(parameters)
        savings = problem.savings(parameters, own) * horizon.scales.cost / horizon.state_unit[:own]
        return max(float(answers.value[0] - answers.gap[0]), 0.0) * horizon.scales.cost, *self.prices(now, savings)

    def prices(self, now: Observation, savings: Array) -> tuple[Array, Array]:
        """Water values and the prices of the quotas' limits, from what a unit more of each state saves."""
        count, own = len(now.storage), self.horizon.own_state_size
        return savings[:count], self.quotas.limit_prices(
            now.quota_used.array - now.quota_carried.array, *np.split(savings[count:own], 2)
        )
