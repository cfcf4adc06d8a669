"""The moving window: the months ahead, the split quota, and the tree of stages."""

from functools import cached_property

import numpy as np

from policies.model.block import Block, build_block
from policies.model.first_month import FirstMonth, Solution
from policies.model.ties import TieRule, release_least
from policies.model.typical_states import typical_states
from policies.sddp.horizon import Horizon, View
from policies.sddp.split_quota import SplitQuota
from policies.sddp.stage import Branching, Stage
from policies.sddp.tree import count_nodes, layers
from policies.solvers.cuts import Cuts
from policies.solvers.problem import Problem
from scenarios.arrays import Array, month_after, times
from simulator.run.decision import Decision, by_groups
from simulator.run.observation import Moment, Observation, Observations


class Window:
    """`cuts[stage][node]` approximates the cost from that stage on. Without near months there are no stages.

    The root is the first month, or without stages the whole window. It is convex in the passes of SDDP, and exact
    where it is executed.
    """

    def __init__(
        self,
        horizon: Horizon,
        view: View,
        cuts: list[list[Cuts]] | None = None,
        likely: Observations | None = None,
        like: "Window | None" = None,
    ) -> None:
        """Decisions start from the nearest optimum of the `likely` states. A window `like` it helps to find those."""
        self.horizon, self.view, self.month, self._likely, self._like = horizon, view, view.month, likely, like
        self.scales = horizon.scales.covering(horizon.basin, view.limits)
        self.tree = layers(horizon.lattice, view.month, horizon.months, horizon.branches)
        self.nodes = count_nodes(self.tree)
        self.quotas = SplitQuota(horizon.basin, view)
        self._staged = self.tree if horizon.branches else []
        self._root_months = 1 if self._staged else horizon.months
        least, size = horizon.least_cost, horizon.layout.size
        self.cuts = cuts or [[Cuts.above(least, size) for _ in layer.chances] for layer in self._staged]
        levels = self.tree[-1].levels if self.tree else np.eye(horizon.lattice.nodes(view.month))
        self.end_cuts = horizon.end_cuts(view.end, levels)
        self._points = horizon.operating_points[(view.month - 1 + np.arange(horizon.months)) % 12]
        self.flows = self._points[..., 0]
        self._roots: dict[int, Problem] = {}
        self._executed: dict[int, FirstMonth] = {}

    def months_block(self, start: int, stop: int, ties: TieRule | None = None, exact: bool = False) -> Block:
        horizon, view, outlooks = self.horizon, self.view, []
        risks = np.frombuffer(view.at_risk, bool)
        for ahead in range(start, stop):
            empty = np.zeros(len(risks), bool)
            empty[[index for month, index in view.empty if month == ahead > 0]] = True
            month, points = month_after(view.month, ahead), None if exact else self._points[ahead]
            renewal = self.quotas.renewal[ahead]
            outlooks.append(horizon.outlook(month, view.limits[ahead], self.scales, risks, renewal, points, empty))
        target = stop == horizon.months and view.end is None
        hands_on = None if target else horizon.layout
        return build_block(horizon.basin, self.scales, outlooks, ties=ties, target=target, hands_on=hands_on)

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
            block = self.months_block(start, start + layer.months)
            stages.append(Stage(Branching.of(layer, block, self.horizon.layout), cuts, later))
            start += layer.months
        return stages

    @property
    def has_dual_pool(self) -> bool:
        return any(stage.has_dual_pool for stage in self.stages)

    @property
    def fallbacks(self) -> int:
        return sum(root.fallbacks for root in self._roots.values()) + sum(stage.fallbacks for stage in self.stages)

    def root(self, node: int) -> Problem:
        """Ties are broken in it, so its value is a hair off the bound."""
        if node not in self._roots:
            self._roots[node] = Problem(self.block.program, self._after_root(node), self.block.state)
        return self._roots[node]

    def _after_root(self, node: int) -> Cuts | None:
        later = self.cuts[0] if self._staged else self.end_cuts
        return later[node] if later else None

    def start(self, now: Observation, months: int | None = None) -> tuple[Array, int]:
        """The scaled parameters of the root, or of a block of the first `months`, and the Markov node."""
        node = int(self.horizon.node(now))
        return self.parameters(Observations.of(now), node, months)[0], node

    def parameters(self, now: Observations, node: int, months: int | None = None) -> Array:
        later, months = self.horizon.memory(now), months or self._root_months
        if months > 1:
            later = self.tree[0].offset[node] + times(later, self.tree[0].gain[node].T)
        budgets = self.quotas.budgets(now.quota_used - now.quota_carried)
        unit = self._parameter_unit if months == self._root_months else self._units(months)
        return np.asarray(np.concatenate([now.storage, *budgets, now.inflow, later], axis=1)[:, : len(unit)] / unit)

    @cached_property
    def _parameter_unit(self) -> Array:
        return self._units(self._root_months)

    def _units(self, months: int) -> Array:
        scales, layout = self.scales, self.horizon.layout
        units = [scales.storage, scales.quota, scales.quota, *[scales.flow] * months]
        if months < self.horizon.months or self.view.end:
            units.append(layout.unit[layout.memory])
        return np.concatenate(units)

    def state_after(self, now: Observation, storage: Array, quota_use: Array) -> Array:
        """The scaled state, once the first month has left this storage and used this much."""
        horizon = self.horizon
        left, allowance = self.quotas.budgets(now.quota_used.array - now.quota_carried.array)
        parts = [storage[horizon.basin.lakes], np.maximum(left - quota_use, 0), allowance, horizon.memory(now)]
        return np.asarray(np.concatenate(parts) / horizon.layout.unit)

    def typical_states(self) -> Observations:
        basin = self.horizon.basin
        return typical_states(basin, self.horizon.lattice, Moment(basin, 0, self.month, self.view.limits[0], ()))

    def first_month(self, node: int) -> FirstMonth:
        if node not in self._executed:
            self._executed[node] = first = FirstMonth(self._exact_block, self._after_root(node))
            if self._likely:
                like = self._like.first_month(node) if self._like else None
                first.start_from(self.parameters(self._likely, node), like)
        return self._executed[node]

    def after_first_month(self, now: Observations) -> tuple[Array, Array]:
        """Roughly each run's storage and the quota that it has used, without all that is not convex."""
        basin, nodes = now.basin, self.horizon.node(now)
        storage, used = now.storage.copy(), now.quota_used.copy()
        for node in np.unique(nodes).tolist():
            runs, first = np.flatnonzero(nodes == node), self.first_month(node)
            x = first.solve_closed(self.parameters(now.some(runs), node)).x * first.block.program.unit
            month = first.block.months[0]
            storage[runs] = np.maximum(x[:, month.storage], month.limits.storage_min)
            used[runs] += x[:, month.withdrawals] @ basin.quota_cities[:, basin.intake_city].T
        return storage, used

    def solve(self, now: Observation, premium: Array | None = None) -> tuple[FirstMonth, Solution]:
        """`premium` is a scaled price on each lake's storage after the first month."""
        parameters, node = self.start(now)
        first = self.first_month(node)
        cost = np.zeros(len(first.block.program.cost))
        if premium is not None:
            cost[first.block.months[0].storage[self.horizon.basin.lakes]] = premium
        return first, first.solve(now, parameters, self.flows[: self._root_months], cost)

    def decide(self, now: Observation, premium: Array | None = None) -> Decision:
        first, solution = self.solve(now, premium)
        return first.decision(now, solution)

    def decide_all(self, now: Observations) -> Decision:
        def decide(some: Observations, node: Array) -> Decision:
            parameters = self.parameters(some, int(node))
            return self.first_month(int(node)).decide_all(some, parameters, self.flows[: self._root_months])

        return by_groups(now, self.horizon.node(now), decide)

    def bound(self, now: Observation) -> tuple[float, Array, Array]:
        """The lower bound that the cuts prove, with the water values and quota prices behind it."""
        least, cost_unit = self.horizon.least_cost, self.scales.cost
        if not self._staged:
            first, solution = self.solve(now)
            if solution.reshaped:
                return max(first.real_cost(solution), least), *self.prices(now, first.savings(solution.answers)[0])
        (parameters, node), block = self.start(now), self.months_block(0, self._root_months)
        problem, opening = Problem(block.program, self._after_root(node), block.state), len(self.horizon.layout.opening)
        problem.start_from(parameters[None], like=None if self._staged else self.first_month(node).problem)
        answers = problem.solve_afresh(parameters)
        savings = problem.savings(parameters, opening) * cost_unit / self._parameter_unit[:opening]
        return max(float(answers.value[0] - answers.gap[0]) * cost_unit, least), *self.prices(now, savings)

    def prices(self, now: Observation, savings: Array) -> tuple[Array, Array]:
        """Water values and the prices of the quotas' limits, from what a unit more of each opening parameter saves."""
        of_water, of_left, of_allowance = np.split(savings, np.cumsum([len(now.storage), len(now.quota_used)]))
        used = now.quota_used.array - now.quota_carried.array
        return of_water, self.quotas.limit_prices(used, of_left, of_allowance)
