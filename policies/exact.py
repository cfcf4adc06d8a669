"""The window solved as one problem over the whole tree: slow, and the yardstick for the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import validate_call

from policies.optimisation.dispatch import dispatch
from policies.optimisation.outlook import count_nodes, layers
from policies.optimisation.planning import LARGEST_WALKED_TREE, solve_window
from policies.optimisation.sddp import estimate_cost, full_pass, sampled_pass
from policies.optimisation.window import Window
from policies.windowed import Branches, Months, Near, Share, Weight, WindowPlanner
from scenarios.arrays import Array
from scenarios.errors import InputError
from simulator.contract import Judge, Losses, Plan
from simulator.decision import Decision
from simulator.engine import Trace
from simulator.ledger.accounting import Accountant
from simulator.ledger.books import VIOLATIONS
from simulator.observation import Observation
from simulator.referee import Referee

# In nodes × the size of a month's decision.
_LARGEST_PLANNED = 1_000_000
_LARGEST_AUDITED = 250_000
_BOUNDING = (2e-5, 200)  # tolerance and iterations where the tree is too large
_SETTLING_PASSES = _BOUNDING_PATHS = 40


class Exact(WindowPlanner, Judge):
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
    ) -> None:
        super().__init__(near, horizon, branches, cvar_weight, cvar_share, persistence, belief)

    def _nodes(self, now: Observation) -> int:
        return count_nodes(layers(self._horizon.lattice, now.month, self.horizon, self._horizon.branches))

    def decide(self, now: Observation) -> Decision:
        return self.plan(now).decision

    def plan(self, now: Observation) -> Plan:
        from policies.optimisation.exact_tree import Tree  # CVXPY takes a second to import

        nodes = self._nodes(now)
        if nodes * now.basin.decision_size > _LARGEST_PLANNED:
            raise InputError(f"a tree of {nodes:,} nodes is too large to solve whole. Lower near, or use nsddp.")
        best = Tree(self._horizon, now).optimum()
        decision = dispatch(now, replace(best.decision, water_values=best.water_values))
        return Plan(
            decision, best.cost, best.cost, "solved as one problem", best.water_values, best.quota_prices, nodes
        )

    def losses(self, now: Observation, decisions: Sequence[Decision]) -> Losses:
        from policies.optimisation.exact_tree import Tree

        price = self._horizon.scales.violation
        nodes, outcomes = self._nodes(now), [_executed(now, decision, price) for decision in decisions]
        if self.near and nodes * now.basin.decision_size > _LARGEST_AUDITED:
            return self._bounded_losses(now, outcomes)
        tree = Tree(self._horizon, now)
        best = tree.optimum().cost
        losses = [max(cost + tree.cost_after(storage, use) - best, 0.0) for cost, storage, use in outcomes]
        return Losses(best, losses, True, nodes)

    def _bounded_losses(self, now: Observation, outcomes: Sequence[tuple[float, Array, Array]]) -> Losses:
        """An upper bound on each decision's cost, less a lower bound on the optimum."""
        horizon = self._horizon
        window, rng = Window(horizon, *horizon.seen_from(now)), np.random.default_rng(0)
        solve_window(window, now, *_BOUNDING)
        left, allowance = window.quota_budgets(now.quota_used.array)
        node, costs = window.start(now)[1], []
        for cost, storage, use in outcomes:
            state = np.concatenate([storage, np.maximum(left - use, 0), allowance, now.inflow.array])
            state = state[: horizon.state_size] / horizon.scales.water
            for _ in range(_SETTLING_PASSES):
                sampled_pass(window, state, node, rng, measure=False)
            walked = window.nodes <= LARGEST_WALKED_TREE
            later = (
                full_pass(window, state, node) if walked else estimate_cost(window, state, node, rng, _BOUNDING_PATHS)
            )
            costs.append(cost + later * horizon.scales.cost)
        bound = window.bound(now)[0]
        return Losses(bound, [max(cost - bound, 0.0) for cost in costs], False, window.nodes)


def _executed(now: Observation, decision: Decision, violation_price: float) -> tuple[float, Array, Array]:
    """The month's cost, the storage after it, and its use of each quota, as the simulator finds them."""
    referee = Referee(now.basin, cut_back=True)
    row, notes = referee.execute(now, decision)
    cost = Accountant(referee).book([Trace([row], [now], [None])]).system("cost")[0, 0]
    # Plans pay for the bounds that nature breaks, and then go on from within them.
    cost += violation_price * sum(note.amount for note in notes if note.what in VIOLATIONS)
    storage = np.maximum(row[referee.storage], now.limits.storage_min)
    return float(cost), storage, row[referee.used] - now.quota_used.array
