"""Solves one window from one state to a tolerance, and proves how close it came."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from policies.sddp.passes import NEGLIGIBLE_GAP, estimate_cost, full_pass, leave_root, sampled_pass
from policies.sddp.window import Window
from simulator.run.contract import Plan
from simulator.run.observation import Observation

LARGEST_WALKED_TREE = 30_000  # nodes
_RECENT = 8  # passes whose mean gap must be small before a proof is tried
_PROOF_PATHS = 60  # for the upper bound of a tree that is too large to walk
_STRICTER, _STRICTEST = 0.7, 0.3  # a proof is dear, so after one fails the sampled gap must be this much smaller


Report = Callable[[float, str], None]  # the share that is done, and a note


def solve_window(
    window: Window, now: Observation, tolerance: float, iterations: int, report: Report | None = None
) -> Plan:
    bounds: list[float] = []
    cost, stopped = None, "solved as one problem"
    if window.stages:
        cost, bounds, stopped = _converge(window, now, tolerance, iterations, report)
    decision = window.decide(now)
    bound, water_values, quota_prices = window.bound(now)
    unit = window.scales.cost
    return Plan(
        decision=replace(decision, fallbacks=window.fallbacks if window.stages else decision.fallbacks),
        expected_cost=bound if cost is None else max(cost * unit, bound),
        bound=bound,
        stopped=stopped,
        water_values=water_values,
        quota_prices=quota_prices,
        nodes=window.nodes,
        certain=not window.stages or window.nodes <= LARGEST_WALKED_TREE,
        bounds_by_iteration=[value * unit for value in bounds],
    )


def _converge(
    window: Window, now: Observation, tolerance: float, iterations: int, report: Report | None
) -> tuple[float, list[float], str]:
    parameters, node = window.start(now)
    rng = np.random.default_rng(0)
    walked = window.nodes <= LARGEST_WALKED_TREE
    bounds: list[float] = []
    gaps: list[float] = []
    patience, inexact = 1.0, window.has_dual_pool
    while True:
        state, cost, to_go = leave_root(window, parameters, node)
        bounds.append(cost + to_go)
        if report:
            bound = f"lower bound {bounds[-1] * window.scales.cost:,.6g}"
            report(len(bounds) / (iterations + 1), f"iteration {len(bounds)} of at most {iterations}; {bound}")
        allowed = tolerance * abs(bounds[-1]) + NEGLIGIBLE_GAP
        spent = len(bounds) > iterations
        if not spent and (len(gaps) < _RECENT or np.mean(gaps[-_RECENT:]) > patience * allowed):
            gaps.append(sampled_pass(window, state, node, rng, measure=False, inexact=inexact))
            continue
        if inexact and not spent:  # inexact cuts have stalled, and exact ones must finish the work
            inexact = False
            gaps.clear()
            continue
        cost += full_pass(window, state, node) if walked else estimate_cost(window, state, node, rng, _PROOF_PATHS)
        if cost - sum(leave_root(window, parameters, node)[1:]) <= allowed:
            how = "on the whole tree" if walked else "at 95% confidence"
            return cost, bounds, f"the gap is within the tolerance of {100 * tolerance:g}%, {how}"
        if spent:
            return cost, bounds, f"the limit of {iterations} iterations was reached before the tolerance"
        gaps.clear()
        patience = max(patience * _STRICTER, _STRICTEST)
