"""Nonlinear SDDP on one window: passes that add cuts, and the gap that they reveal. All in scaled units.

Following the cuts from a state costs what they predict plus, in expectation, the sum of their shortfalls
along the way. So a sampled path's shortfalls estimate the gap, with far less noise than its cost would.
"""

import numpy as np
from scipy.special import stdtrit

from policies.sddp.window import Window
from scenarios.arrays import Array

NEGLIGIBLE_GAP = 1e-6  # what rounding leaves when the cost itself is near zero
_EXPLORING = 0.1  # the share of draws by plain chances, so that branches which CVaR gives no weight are visited too


def leave_root(window: Window, parameters: Array, node: int) -> tuple[Array, float, float]:
    """The state after the first month, that month's cost, and the cuts' discounted cost-to-go."""
    if not all(map(len, window.cuts[0])):
        _give_first_cuts(window, window.block.state_in(window.root(node).solve(parameters[None]).x[0]))
    answers = window.root(node).solve(parameters[None])
    x = answers.x[0]
    to_go = window.horizon.basin.discount * x[-1]
    return window.block.state_in(x), float(window.block.real_cost(x, answers.value[0]) - to_go), float(to_go)


def _give_first_cuts(window: Window, state: Array) -> None:
    """Where costs can be negative, nothing bounds a cost to go until it has a cut. So each node gets one."""
    for stage in reversed(window.stages):
        for node, cuts in enumerate(stage.cuts):
            if not len(cuts):
                stage.add_cut(state, node, window.horizon.risk)


def sampled_pass(
    window: Window, state: Array, node: int, rng: np.random.Generator, measure: bool, inexact: bool = True
) -> float:
    """Go down one random path and add cuts on the way back. Gives an estimate of the gap at `state`.

    Unless `measure` pays for solving every branch on the way down, the estimate is rough: too high, or with
    `inexact` on many branches possibly too low.
    """
    risk, discount = window.horizon.risk, window.horizon.basin.discount
    visited, shortfalls = [(state, node)], []
    for stage in window.stages[:-1]:
        branches = stage.reachable(node)
        chances = stage.layer.chances[node, branches]
        if measure or risk.weight:
            outcomes = stage.solve(state, branches)
            weights = risk.weights(chances, outcomes.value)
            shortfalls.append(max(weights @ outcomes.value - float(stage.cuts[node].value(state)), 0.0))
            drawn = _draw((1 - _EXPLORING) * weights + _EXPLORING * chances, rng)
            state = outcomes.state[drawn]
        else:
            drawn = _draw(chances, rng)
            state = stage.solve(state, branches[drawn : drawn + 1]).state[0]
        node = int(stage.layer.node_after(branches[drawn]))
        visited.append((state, node))
    rises = _backward_pass(window, visited, inexact, measure)
    rises[: len(shortfalls)] = shortfalls
    return float(sum(rise * discount ** (depth + 1) for depth, rise in enumerate(rises)))


def _backward_pass(window: Window, visited: list[tuple[Array, int]], inexact: bool, measure: bool) -> list[float]:
    """Gives how far each stage's cuts rose. That is the last stage's measure, which must be exact."""
    rises = []
    for stage, at in zip(window.stages[::-1], visited[::-1], strict=True):
        whole = not inexact or (measure and stage is window.stages[-1])
        rises.append((stage.add_cut if whole else stage.add_inexact_cut)(*at, window.horizon.risk))
    return rises[::-1]


def full_pass(window: Window, state: Array, node: int, depth: int = 0) -> float:
    """Follow the cuts through the whole tree, adding cuts on the way back. Gives the exact discounted cost."""
    stage, risk, discount = window.stages[depth], window.horizon.risk, window.horizon.basin.discount
    branches = stage.reachable(node)
    outcomes = stage.solve(state, branches)
    costs = outcomes.value
    if depth + 1 == len(window.stages):
        stage.add_cut(state, node, risk, outcomes)
    else:
        after = zip(outcomes.state, stage.layer.node_after(branches).tolist(), strict=True)
        costs = costs - discount * outcomes.to_go + [full_pass(window, *at, depth + 1) for at in after]
        stage.add_cut(state, node, risk)
    return discount * float(risk.weights(stage.layer.chances[node, branches], costs) @ costs)


def estimate_cost(window: Window, state: Array, node: int, rng: np.random.Generator, paths: int) -> float:
    """A 95% upper confidence bound on the discounted cost from `state` on, for trees too large to walk."""
    estimates = np.empty(paths)
    for path in range(paths):
        predicted = window.horizon.basin.discount * window.cuts[0][node].value(state)
        estimates[path] = predicted + sampled_pass(window, state, node, rng, measure=True)
    return float(estimates.mean() + stdtrit(paths - 1, 0.95) * estimates.std(ddof=1) / np.sqrt(paths))


def _draw(chances: Array, rng: np.random.Generator) -> int:
    return min(int(np.searchsorted(chances.cumsum(), rng.random())), len(chances) - 1)
