"""The window solved as one problem over the whole tree: slow, and the yardstick for the others."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from pydantic import validate_call

from policies.model.dispatch import dispatch
from policies.model.scales import Scales
from policies.options import Branches, End, Months, Near, Share, Weight, planner
from policies.sddp.passes import sampled_pass
from policies.sddp.risk import Risk
from policies.sddp.tree import count_nodes, layers
from policies.window.convergence import cost_at_most, solve_window
from policies.window.window import Window
from policies.windowed import WindowPlanner
from scenarios.arrays import Array
from scenarios.errors import InputError
from simulator.ledger.accounting import Accountant
from simulator.run.contract import Judge, Losses, Plan
from simulator.run.decision import Decision, run_by_run
from simulator.run.engine import one_month
from simulator.run.observation import Observation, Observations
from simulator.run.referee import Referee
from simulator.run.settlement import VIOLATIONS

if TYPE_CHECKING:
    from policies.window.extensive_form import Tree

# In nodes × the size of a month's decision.
_LARGEST_PLANNED = 1_000_000
_LARGEST_AUDITED = 250_000  # less, as an audit solves a tree for each of its states
_BOUNDING = (2e-5, 200)  # tolerance and iterations where the tree is too large
_SETTLING_PASSES = 40


@planner
class Exact(WindowPlanner, Judge):
    """Solves the whole tree of nsddp as one program. It is slow, and is the yardstick for `plan` and `audit`."""

    @validate_call
    def __init__(
        self,
        *,
        near: Near | None = None,
        horizon: Months = 12,
        branches: Branches | None = None,
        cvar_weight: Weight = 0.0,
        cvar_share: Share = 0.1,
        persistence: bool = True,
        belief: str | None = None,
        end: End | None = None,
        forecasts: bool = True,
    ) -> None:
        super().__init__(
            near=near,
            branches=branches,
            risk=Risk(cvar_weight, cvar_share),
            horizon=horizon,
            persistence=persistence,
            belief=belief,
            end=end,
            forecasts=forecasts,
        )

    def _tree(self, now: Observation, convex: bool = False) -> "Tree":
        from policies.window.extensive_form import Tree  # CVXPY takes a second to import

        return Tree(Window(self._horizon, self._windows.with_empty_lakes(now)), now, convex)

    def _size(self, now: Observation) -> int:
        """Returns the size of the whole problem, in which each leaf has all the long-run cuts."""
        values = self._horizon.values
        return self._nodes(now) * (
            now.basin.decision_size + (values.at(now.run_step).cuts.shape[1] // 2 if values else 0)
        )

    def _nodes(self, now: Observation) -> int:
        return count_nodes(layers(self._horizon.lattice, now.period, self._horizon.months, self._horizon.branches))

    def decide_all(self, now: Observations) -> Decision:
        return run_by_run(now, lambda each: self._solve(each)[0].decision)

    def plan(self, now: Observation) -> Plan:
        plan, reshaped = self._solve(now)
        if reshaped and self.near:  # the yardstick for nsddp is the program that its bounds are about
            cost = self._tree(now, convex=True).optimum()[1]
            return replace(plan, expected_cost=cost, bound=cost)
        return plan

    def _solve(self, now: Observation) -> tuple[Plan, bool]:
        nodes = self._nodes(now)
        if self._size(now) > _LARGEST_PLANNED:
            raise InputError(f"a tree of {nodes:,} nodes is too large to solve whole. Lower near, or use nsddp.")
        tree = self._tree(now)
        decision, cost, water_values, quota_prices = tree.optimum()
        decision = replace(dispatch(now, decision), water_values=water_values, prices=decision.prices)
        return Plan(
            decision,
            expected_cost=cost,
            bound=cost,
            stopped="solved as one problem",
            water_values=water_values,
            quota_prices=quota_prices,
            nodes=nodes,
        ), tree.solution.reshaped

    def losses(self, now: Observation, decisions: Sequence[Decision]) -> Losses:
        nodes, outcomes = self._nodes(now), [_executed(now, decision, self._horizon.scales) for decision in decisions]
        if self.near and self._size(now) > _LARGEST_AUDITED:
            return self._bounded_losses(now, outcomes)
        tree = self._tree(now)
        best = tree.optimum()[1]
        losses = [max(cost + tree.cost_after(storage, use) - best, 0.0) for cost, storage, use in outcomes]
        return Losses(best, losses, True, nodes)

    def _bounded_losses(self, now: Observation, outcomes: Sequence[tuple[float, Array, Array]]) -> Losses:
        """An upper bound on each decision's cost, less a lower bound on the optimum."""
        horizon = self._horizon
        window, rng = Window(horizon, self._windows.with_empty_lakes(now)), np.random.default_rng(0)
        solve_window(window, now, *_BOUNDING)
        node, costs = window.start(now)[1], []
        for cost, storage, use in outcomes:
            state = window.state_after(now, storage, use)
            for _ in range(_SETTLING_PASSES):
                sampled_pass(window.graph, state, node, rng)
            costs.append(cost + cost_at_most(window, state, node, rng) * horizon.scales.cost)
        bound = window.bound(now)[0]
        return Losses(bound, [max(cost - bound, 0.0) for cost in costs], False, window.nodes)


def _executed(now: Observation, decision: Decision, scales: Scales) -> tuple[float, Array, Array]:
    """The month's cost, the storage after it, and its use of each quota, as the simulator finds them."""
    referee = Referee(now.basin, cut_back=True)
    trace = one_month(referee, now, decision)
    row, notes = trace.rows[0][0], [note for *_, note in trace.notes]
    cost = Accountant(referee).book([trace]).system("cost")[0, 0]
    # Plans pay for a broken bound that has no price, and then go on from within it.
    unpriced = [note for note in notes if note.what in VIOLATIONS and np.isnan(getattr(now.limits, note.what))]
    cost += scales.penalty_bounds.violation * sum(note.amount for note in unpriced)
    storage = np.maximum(row[referee.storage], now.limits.storage_min)
    return float(cost), storage, row[referee.used] - now.quota_used.array
