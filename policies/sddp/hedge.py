"""What uncertainty adds to the worth of water, so that a plan on mean inflows can hedge as a trained policy does.

Cuts hold only for the months that they were trained on. Where others are to come, a plan on mean inflows sees those,
and pays for its first month's storage what the cuts ask beyond such a plan in the usual months.
Quota gets no premium: a change takes it far from where the cuts were trained, and there their slope is wrong.
"""

import numpy as np

from policies.sddp.stage import Stage
from policies.sddp.window import Window
from scenarios.arrays import Array
from simulator.run.observation import Observation

_NUDGE = 1e-3
_BINDING = 1e-6


def mean_months(usual: Window) -> Stage:
    """All but the first month of a window on mean inflows."""
    return Stage(usual.tree[0], usual.months_block(1, usual.horizon.months), [], usual.end_cuts)


def premium(trained: Window, later: Stage, changed: Stage, now: Observation) -> Array:
    """A scaled price on each storage. Where the plan's own price is a range, the nearest counts.

    `later` has the usual months, and `changed` those that are to come.
    """
    basin, (parameters, node), block = now.basin, trained.start(now), trained.block
    problem, program, count = trained.root(node), block.program, len(basin.reservoirs)
    answers = problem.solve_afresh(parameters)
    assert problem.cuts and block.state is not None
    state, columns = block.state_in(answers.x[0]), block.state[:count]
    heights = problem.cuts.heights(state)
    binding = problem.cuts.coefficients[heights >= heights.max() - _BINDING, 1 : 1 + count]
    mix = (program.matrix.T @ answers.duals[0] - program.cost)[columns] / basin.discount
    asked = np.clip(mix, binding.min(axis=0), binding.max(axis=0))

    sides = np.tile(state, (2, 1))
    sides[:, :count] = np.maximum(sides[:, :count] + [[-_NUDGE], [_NUDGE]], program.lower[columns])
    below, above = later.solve(sides, np.full(2, node), afresh=True).slope[:, :count]
    below = np.where(state[:count] < program.lower[columns] + _NUDGE, -np.inf, below)
    extra = asked - np.clip(asked, np.minimum(below, above), np.maximum(below, above))
    if extra.any():
        coming = changed.solve(sides[1:], np.full(1, node), afresh=True).slope[0, :count]
        # A change that lowers the worth of water lowers its risks in proportion, so that it stays above zero.
        extra *= np.clip(np.divide(coming, above, np.ones(count), where=above < -_BINDING), 0, 1)
        # One that raises it takes the hedge's place. Their sum could pass the cost of any shortage.
        extra = np.maximum(extra, np.minimum(asked - coming, 0))
    return np.asarray(basin.discount * extra)
