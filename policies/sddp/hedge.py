"""A plan on mean inflows that hedges as a trained policy does, for months that its cuts were not trained on.

It serves `nsddp` under a short announced event, where training would take far longer than the event's few decisions.
Policies stored in format 1 use it for every change. The plan sees the changed months, and pays a premium for the
storage that its first month leaves: what the cuts ask for that storage, beyond what a plan on mean inflows asks
in the unchanged months. That difference is what uncertainty adds to the worth of water.

Quota gets no premium: a change takes it far from where the cuts were trained, and there their slope is wrong.
"""

import numpy as np

from policies.sddp.horizon import Horizon, View
from policies.sddp.stage import Branching, Stage
from policies.sddp.window import Window
from scenarios.arrays import Array
from scenarios.cache import Cache
from simulator.run.decision import Decision, run_by_run
from simulator.run.observation import Observation, Observations

_NUDGE = 1e-3  # of a lake's unit: the slopes on both sides of a kink are read this far from it
_BINDING = 1e-6  # a cut this near the highest one binds too


class Hedge:
    def __init__(self, horizon: Horizon) -> None:
        self._horizon = horizon.on_the_mean
        self._windows: Cache[Window] = Cache()
        self._tails: Cache[Stage] = Cache()

    def decide_all(self, now: Observations, trained: Window, unchanged: View, changed: View) -> Decision:
        """`trained` has this month's limits, and cuts that hold for the later months of `unchanged`."""
        tails = self._tail(unchanged._replace(at_risk=changed.at_risk)), self._tail(changed)
        window = self._window(changed)
        return run_by_run(now, lambda each: window.decide(each, _premium(trained, *tails, each)))

    def _window(self, view: View) -> Window:
        """Each serves one month of an event, so one likely state is all that is worth solving in advance."""

        def build() -> Window:
            likely = Window(self._horizon, view).typical_states().some(slice(1))
            return Window(self._horizon, view, likely=likely)

        return self._windows.get(view, build)

    def _tail(self, view: View) -> Stage:
        """All but the first month of the window on mean inflows."""

        def build() -> Stage:
            window, horizon = self._window(view), self._horizon
            branching = Branching.of(window.tree[0], window.months_block(1, horizon.months), horizon.layout)
            tail, now = Stage(branching, [], window.end_cuts), window.typical_states()[0]
            tail.start_from(window.state_after(now, now.storage.array, 0 * now.quota_used.array))
            return tail

        return self._tails.get(view, build)


def _premium(trained: Window, unchanged: Stage, changed: Stage, now: Observation) -> Array:
    """A scaled price on each lake's storage. Where the plan's own price is a range, the nearest counts."""
    basin, (parameters, node), block = now.basin, trained.start(now), trained.block
    problem, program, lakes = trained.root(node), block.program, trained.horizon.layout.storage
    answers = problem.solve_afresh(parameters)
    assert problem.cuts and block.state is not None
    state, columns, cuts = block.state_in(answers.x[0]), block.state[lakes], problem.cuts.coefficients
    heights = cuts[:, 0] + cuts[:, 1:] @ state
    binding = cuts[heights >= heights.max() - _BINDING, 1:][:, lakes]
    in_the_plan = (program.matrix.T @ answers.duals[0] - program.cost)[columns] / basin.discount
    asked = np.clip(in_the_plan, binding.min(axis=0), binding.max(axis=0))

    sides = np.tile(state, (2, 1))
    sides[:, lakes] = np.maximum(sides[:, lakes] + [[-_NUDGE], [_NUDGE]], program.lower[columns])
    below, above = unchanged.solve(sides, np.full(2, node), afresh=True).slope[:, lakes]
    below = np.where(state[lakes] < program.lower[columns] + _NUDGE, -np.inf, below)
    extra = asked - np.clip(asked, np.minimum(below, above), np.maximum(below, above))
    if extra.any():
        coming = changed.solve(sides[1:], np.full(1, node), afresh=True).slope[0, lakes]
        # A change that lowers the worth of water lowers its risks in proportion, so that it stays above zero.
        extra *= np.clip(np.divide(coming, above, np.ones(len(extra)), where=above < -_BINDING), 0, 1)
        # One that raises it takes the hedge's place. Their sum could pass the cost of any shortage.
        extra = np.maximum(extra, np.minimum(asked - coming, 0))
    return np.asarray(basin.discount * extra)
