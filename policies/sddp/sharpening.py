"""More cuts for a window's first stage, on which its decisions rest alone, and what decisions lost for want of them."""

import numpy as np

from policies.sddp.window import Window
from policies.solvers.problem import Terms
from scenarios.arrays import Array
from simulator.run.observation import Observations

_JUDGED = 16  # states in which the plan on mean inflows is judged too
_WORTH_A_CUT = 1e-6  # of the cost


def sharpen(window: Window, mean: Window, now: Observations, node: int) -> tuple[Array, Array]:
    """In each state what the window's decision lost, and in some what that of the `mean` window loses. Scaled."""
    stage, horizon, parameters = window.stages[0], window.horizon, window.parameters(now, node)

    def decide() -> tuple[Array, Array]:
        answers = window.root(node).solve(parameters)
        cost = window.block.real_cost(answers.x, answers.value) - horizon.basin.discount * answers.x[:, -1]
        return window.block.state_in(answers.x), cost

    def total(states: Array, cost: Array) -> Array:
        return np.asarray(cost + horizon.basin.discount * stage.cuts[node].value(states))

    ours = decide()
    theirs = _on_mean_inflows(window, mean, now.some(slice(_JUDGED)), node, ours[0][:_JUDGED])
    stage.add_cuts(ours[0], node, horizon.risk, _WORTH_A_CUT)
    stage.add_cuts(decide()[0], node, horizon.risk, _WORTH_A_CUT)
    best = np.minimum(total(*decide()), total(*ours))
    exact = stage.values(theirs[0], node, horizon.risk)
    return total(*ours) - best, np.maximum(theirs[1] + horizon.basin.discount * exact - best[:_JUDGED], 0)


def _on_mean_inflows(window: Window, mean: Window, now: Observations, node: int, like: Array) -> tuple[Array, Array]:
    """The states after the first month of that plan, and the month's costs."""
    parameters, root, first = mean.parameters(now, node), window.block, mean.block.months[0]
    x, own = mean.root(node).solve(parameters).x, np.zeros((len(now), len(root.program.cost)))
    own[:, : first.width] = x[:, : first.width]  # every block starts with its first month's columns
    cost = root.real_cost(own, np.array(list(map(Terms.of(root.program).objective, own))))
    basin, scales, states = first.basin, first.scales, like.copy()
    use = (x * mean.block.program.unit)[:, first.withdrawals] @ basin.quota_cities[:, basin.intake_city].T
    layout, lakes, quotas = window.horizon.layout, basin.lakes, len(first.storage) + np.arange(len(basin.quotas))
    states[:, layout.storage] = np.maximum(x[:, first.storage], first.leeway.floor / scales.storage)[:, lakes]
    states[:, layout.quota_left] = np.maximum(parameters[:, quotas] - use / scales.quota, 0)
    return states, cost
