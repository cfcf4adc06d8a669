"""The moving window: the months ahead, the split quota, and the tree of stages."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from policies.model.first_month import FirstMonth, Solution
from policies.model.subproblem import Subproblem, build_subproblem, given_layout
from policies.model.ties import TieRule, release_least
from policies.model.typical_states import typical_states
from policies.sddp.cost_to_go import CostToGo
from policies.sddp.cut_selection import all_that_rise
from policies.sddp.passes import Graph, backward
from policies.sddp.stage import Stage
from policies.sddp.tree import Layer, count_nodes, layers
from policies.solvers.cuts import Cuts
from policies.solvers.problem import Problem
from policies.window.horizon import Horizon, WindowData
from policies.window.split_quota import SplitQuota
from scenarios.arrays import Array, times
from scenarios.cache import Cache
from simulator.run.decision import Decision, by_groups
from simulator.run.law import duties_of
from simulator.run.observation import Moment, Observation, Observations
from simulator.run.state import Layout


class FirstStep(NamedTuple):
    """The first month as the passes see it, with a row for each start. In scaled units."""

    states: Array  # after it
    cost: Array  # of the month alone
    bound: Array  # on the cost of the whole window


class Window:
    """`cuts[stage]` approximates the cost from that stage on. Without near months there are no stages.

    The root is the first month, or without stages the whole window. It is convex in the passes of SDDP, and exact
    where it is executed.
    """

    def __init__(
        self,
        horizon: Horizon,
        window_data: WindowData,
        cuts: list[CostToGo] | None = None,
        likely: Observations | None = None,
        like: "Window | None" = None,
        tree: list[Layer] | None = None,
    ) -> None:
        """Decisions start from the nearest optimum of the `likely` states. A window `like` it helps to find those."""
        self.horizon, self.window_data, self.period, self._likely, self._like = (
            horizon,
            window_data,
            window_data.period,
            likely,
            like,
        )
        self.scales = horizon.scales.covering(horizon.basin, window_data.limits)
        self.tree = tree or layers(horizon.lattice, window_data.period, horizon.months, horizon.branches)
        self.nodes = count_nodes(self.tree)
        self.quotas = SplitQuota(horizon.basin, window_data)
        self._staged = self.tree if horizon.branches else []
        self.is_staged = bool(self._staged)
        self._root_months = 1 if self._staged else horizon.months
        self._given = self._given_to(self._root_months)
        least, size = horizon.least_cost, horizon.layout.size
        self.cuts = cuts or [CostToGo.above(least, len(layer.probabilities), size) for layer in self._staged]
        levels = self.tree[-1].levels if self.tree else np.eye(horizon.lattice.nodes(window_data.period))
        self.end_cuts = horizon.end_cuts(window_data.end, levels)
        self._points = horizon.operating_points[
            (window_data.period - 1 + np.arange(horizon.months)) % horizon.timeline.year
        ]
        self.flows = self._points[..., 0]
        self._subproblems: Cache[Subproblem] = Cache()
        self._roots: dict[int, Problem] = {}
        self._executed: dict[int, FirstMonth] = {}

    def on_tree(self, tree: list[Layer]) -> "Window":
        """Returns a window of the same months on other branches, with no cuts yet. It shares this one's subproblems."""
        other = Window(self.horizon, self.window_data, tree=tree)
        other._subproblems = self._subproblems
        return other

    def subproblem_of(self, start: int, stop: int, ties: TieRule | None = None, exact: bool = False) -> Subproblem:
        return self._subproblems.get((start, stop, ties, exact), lambda: self._built(start, stop, ties, exact))

    def _built(self, start: int, stop: int, ties: TieRule | None, exact: bool) -> Subproblem:
        horizon, window_data, months_data = self.horizon, self.window_data, []
        risks = np.frombuffer(window_data.at_risk, bool)
        for ahead in range(start, stop):
            empty = np.zeros(len(risks), bool)
            empty[[index for month, index in window_data.empty if month == ahead > 0]] = True
            month, points = horizon.lattice.after(window_data.period, ahead), None if exact else self._points[ahead]
            renewal = self.quotas.renewal[ahead]
            months_data.append(
                horizon.month_data(
                    month,
                    window_data.limits[ahead],
                    self.scales,
                    risks=risks,
                    renewal=renewal,
                    points=points,
                    empty=empty,
                )
            )
        target = stop == horizon.months and window_data.end is None
        hands_on = None if target else horizon.layout
        counting = window_data.end.counting if window_data.end and stop == horizon.months else None
        return build_subproblem(
            horizon.basin,
            self.scales,
            months_data,
            ties=ties,
            target=target,
            hands_on=hands_on,
            counting=counting,
            today=not start,
        )

    def _given_to(self, months: int) -> Layout:
        """The parameters of a subproblem of the first months."""
        hands_on = months < self.horizon.months or self.window_data.end
        return given_layout(self.scales, months, self.horizon.layout if hands_on else None)

    @cached_property
    def subproblem(self) -> Subproblem:
        return self.subproblem_of(0, self._root_months, release_least)

    @cached_property
    def _exact_subproblem(self) -> Subproblem:
        return self.subproblem_of(0, self._root_months, release_least, exact=True)

    @cached_property
    def graph(self) -> Graph:
        horizon, stages, start = self.horizon, [], 1
        for layer in self._staged:
            usual = horizon.lattice.mean_memory(horizon.lattice.after(self.period, start - 1))
            stages.append(Stage.of(layer, self.subproblem_of(start, start + layer.months), horizon.layout, usual))
            start += layer.months
        return Graph(stages, self.cuts, self.end_cuts, horizon.risk, horizon.basin.discount)

    @property
    def has_dual_pool(self) -> bool:
        return any(stage.dual_pool is not None for stage in self.graph.stages)

    @property
    def fallbacks(self) -> int:
        return sum(root.fallbacks for root in self._roots.values()) + self.graph.fallbacks

    def root(self, node: int) -> Problem:
        """Ties are broken in it, so its value is a hair off the bound."""
        if node not in self._roots:
            self._roots[node] = Problem(self.subproblem.program, self._after_root(node), self.subproblem.valued)
        return self._roots[node]

    def _after_root(self, node: int) -> Cuts | None:
        later = self.cuts[0] if self._staged else self.end_cuts
        return later.by_node[node] if later else None

    def first_step(self, parameters: Array, node: int) -> FirstStep:
        """Where costs can be negative, nothing bounds a cost to go until it has a cut. So each node first gets one."""
        if not self.cuts[0].is_complete:
            state = self.subproblem.state_in(self.root(node).solve(parameters[:1]).x)
            backward(self.graph, [state] * len(self.cuts), all_that_rise())
        answers = self.root(node).solve(parameters)
        bound = self.subproblem.real_cost(answers.x, answers.value)
        return FirstStep(
            self.subproblem.state_in(answers.x), bound - self.horizon.basin.discount * answers.x[:, -1], bound
        )

    def start(self, now: Observation, months: int | None = None) -> tuple[Array, int]:
        """The scaled parameters of the root, or of a subproblem of the first `months`, and the Markov node."""
        node = int(self.horizon.node(now))
        return self.parameters(Observations.of(now), node, months)[0], node

    def starts(self, now: Observations) -> Iterator[tuple[int, Array]]:
        """Each Markov node that these runs are in, with their parameters."""
        nodes = self.horizon.node(now)
        for node in np.unique(nodes).tolist():
            yield node, self.parameters(now.some(np.flatnonzero(nodes == node)), node)

    def parameters(self, now: Observations, node: int, months: int | None = None) -> Array:
        """What the root is given in each run. A root of several months takes the mean inflows that the run expects."""
        inflows, memory = now.inflow, self.horizon.memory(now)
        exogenous, others = now.exogenous[:, : self.scales.branching], now.exogenous[:, self.scales.branching :]
        if (months or self._root_months) > 1:
            tail = self.tree[0]
            expected, memory = tail.split(tail.offset[node] + times(memory, tail.gain[node].T))
            inflows = np.hstack([inflows, expected])
            exogenous = np.hstack([exogenous, tail.exogenous[[node] * len(now)]])
        left, allowance = self.quotas.budgets(now.quota_used - now.quota_carried)
        given = self._given_to(months) if months else self._given
        return given.pack(
            storage=now.storage,
            quota_left=left,
            allowance=allowance,
            inflows=inflows,
            exogenous=exogenous,
            other_outages=others,
            duties=duties_of(now),
            memory=memory,
        )

    def state_after(self, now: Observation, storage: Array, quota_use: Array) -> Array:
        """The scaled state, once the first month has left this storage and used this much."""
        horizon, (left, allowance) = self.horizon, self.quotas.budgets(now.quota_used.array - now.quota_carried.array)
        return horizon.layout.pack(
            storage=storage[horizon.basin.lakes],
            quota_left=np.maximum(left - quota_use, 0),
            allowance=allowance,
            memory=horizon.memory(now),
        )

    def typical_states(self) -> Observations:
        basin = self.horizon.basin
        return typical_states(
            basin, self.horizon.lattice, Moment(basin, 0, self.period, self.window_data.limits[0], ())
        )

    def first_month(self, node: int) -> FirstMonth:
        if node not in self._executed:
            self._executed[node] = first = FirstMonth(self._exact_subproblem, self._after_root(node))
            if self._likely:
                like = self._like.first_month(node if self._like.period == self.period else 0) if self._like else None
                first.start_from(self.parameters(self._likely, node), like)
        return self._executed[node]

    def after_first_month(self, now: Observations) -> tuple[Array, Array]:
        """Roughly each run's storage and the quota that it has used, without all that is not convex."""
        basin, nodes = now.basin, self.horizon.node(now)
        storage, used = now.storage.copy(), now.quota_used.copy()
        for node in np.unique(nodes).tolist():
            runs, first = np.flatnonzero(nodes == node), self.first_month(node)
            x = first.solve_closed(self.parameters(now.some(runs), node)).x * first.subproblem.program.unit
            month = first.subproblem.months[0]
            storage[runs] = np.maximum(x[:, month.storage], month.limits.storage_min)
            used[runs] += x[:, month.decision] @ basin.quota_use.T
        return storage, used

    def solve(self, now: Observation) -> tuple[FirstMonth, Solution]:
        parameters, node = self.start(now)
        first = self.first_month(node)
        return first, first.solve(now, parameters, self.flows[: self._root_months])

    def decide(self, now: Observation) -> Decision:
        first, solution = self.solve(now)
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
        (parameters, node), subproblem = self.start(now), self.subproblem_of(0, self._root_months)
        problem = Problem(subproblem.program, self._after_root(node), subproblem.valued)
        problem.start_from(parameters[None], like=None if self._staged else self.first_month(node).problem)
        answers = problem.solve_afresh(parameters)
        savings = (
            problem.savings(parameters, subproblem.opening) * cost_unit / subproblem.given.unit[: subproblem.opening]
        )
        return max(float(answers.value[0] - answers.gap[0]) * cost_unit, least), *self.prices(now, savings)

    def prices(self, now: Observation, savings: Array) -> tuple[Array, Array]:
        """Water values and the prices of the quotas' limits, from what a unit more of each opening parameter saves."""
        saved, used = self._given.split(savings), now.quota_used.array - now.quota_carried.array
        return saved["storage"], self.quotas.limit_prices(used, saved["quota_left"], saved["allowance"])
