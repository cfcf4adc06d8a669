"""Solves one window from one state to a tolerance, and proves how close it came.

A round takes sampled passes until they see little gap, and then measures it: on the whole tree, or else on a sample.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from policies.sddp.gap import NEGLIGIBLE, Gap
from policies.sddp.passes import sampled_gaps, sampled_pass, whole_pass
from policies.sddp.trainer import Reason, Round, Scheme, Stopping, train
from policies.window.window import Window
from scenarios.arrays import Array
from simulator.run.contract import Plan
from simulator.run.observation import Observation

LARGEST_ENUMERATED_TREE = 30_000  # nodes
_RECENT = 8  # passes whose mean gap must be small before a proof is tried
_PROOF_PATHS = 60  # for the upper bound of a tree that is too large to enumerate
_STRICTER, _STRICTEST = 0.7, 0.3  # a proof is expensive, so after one fails the sampled gap must be this much smaller

Report = Callable[[float, str], None]  # the share that is done, and a note


def solve_window(
    window: Window, now: Observation, tolerance: float, iterations: int, report: Report | None = None
) -> Plan:
    scheme, cost, stopped = _FromOneState(window, now, tolerance, report), -np.inf, "solved as one problem"
    is_enumerated = window.nodes <= LARGEST_ENUMERATED_TREE
    if window.is_staged:
        trained = train(scheme, lambda: None, Stopping(tolerance, iterations, fewest_rounds=np.inf))
        cost, how = trained.gap.cost * window.scales.cost, "on the whole tree" if is_enumerated else "at 95% confidence"
        stopped = f"the gap is within the tolerance of {100 * tolerance:g}%, {how}"
        if trained.reason is Reason.LIMIT:
            stopped = f"the limit of {iterations} iterations was reached before the tolerance"
    decision = window.decide(now)
    bound, water_values, quota_prices = window.bound(now)
    return Plan(
        decision=replace(decision, fallbacks=window.fallbacks if window.is_staged else decision.fallbacks),
        expected_cost=max(cost, bound),
        bound=bound,
        stopped=stopped,
        water_values=water_values,
        quota_prices=quota_prices,
        nodes=window.nodes,
        certain=not window.is_staged or is_enumerated,
        bounds_by_iteration=[value * window.scales.cost for value in scheme.bounds],
    )


def cost_at_most(window: Window, state: Array, node: int, rng: np.random.Generator) -> float:
    """The discounted cost of following the cuts from a state after the first month: exact, or at 95% confidence."""
    graph = window.graph
    if window.nodes <= LARGEST_ENUMERATED_TREE:
        return float(whole_pass(graph, state[None], node).item())
    gaps = sampled_gaps(graph, np.tile(state, (_PROOF_PATHS, 1)), np.full(_PROOF_PATHS, node), rng)
    gap = Gap.sampled(0.0, gaps, confidence=0.95)
    return graph.discount * float(graph.cuts[0].by_node[node].value(state)) + gap.excess + gap.margin


class _FromOneState(Scheme[None]):
    """The cuts stay in the window, where they only ever rise."""

    def __init__(self, window: Window, now: Observation, tolerance: float, report: Report | None) -> None:
        self._window, self._now, self._tolerance, self._report = window, now, tolerance, report
        self._rng = np.random.default_rng(0)
        self.bounds: list[float] = []

    def next_round(self, progress: None, number: int, most_iterations: int) -> Round[None]:
        window, (parameters, node) = self._window, self._window.start(self._now)
        patience, inexact = max(_STRICTER**number, _STRICTEST), window.has_dual_pool and not number
        passes, gaps = 0, list[float]()
        while True:
            first = window.first_step(parameters[None], node)
            self._note(first.bound.item(), most_iterations - passes)
            allowed = patience * (self._tolerance * abs(first.bound.item()) + NEGLIGIBLE)
            has_settled = len(gaps) >= _RECENT and np.mean(gaps[-_RECENT:]) <= allowed
            if passes >= most_iterations or (has_settled and not inexact):
                break
            if has_settled:  # inexact cuts have stalled, and exact ones must finish the work
                inexact, gaps = False, []
            gaps.append(sampled_pass(window.graph, first.states[0], node, self._rng, inexact))
            passes += 1
        cost = first.cost.item() + cost_at_most(window, first.states[0], node, self._rng)
        return Round(None, Gap(cost, cost - window.first_step(parameters[None], node).bound.item()), passes)

    def is_worse(self, new: Round[None], best: Round[None]) -> bool:
        return False

    def _note(self, bound: float, iterations_left: int) -> None:
        self.bounds.append(bound)
        if self._report:
            count, most = len(self.bounds), len(self.bounds) + iterations_left
            note = f"iteration {count} of at most {most - 1}; lower bound {bound * self._window.scales.cost:,.6g}"
            self._report(count / most, note)
