"""Nonlinear stochastic dual dynamic programming on the closer-the-more tree."""

import copy
from typing import Any

import numpy as np
from pydantic import validate_call

from policies.myopic import Myopic
from policies.sddp.convergence import solve_window
from policies.sddp.horizon import View
from policies.sddp.training import FirstCuts, train_windows
from policies.sddp.window import Window
from policies.solvers.cuts import Cuts
from policies.windowed import Branches, End, Iterations, Months, Near, Share, Tolerance, Weight, WindowPlanner
from simulator.run.contract import Plan, Policy, Setting, Trainable, Workers
from simulator.run.decision import Decision, run_by_run
from simulator.run.observation import Observation, Observations

# Default tolerances and iteration limits.
TRAINING_ITERATIONS = 720
PLANNING = (1e-5, 1000)
REPLANNING = (5e-5, 500)


class Nsddp(WindowPlanner, Trainable):
    """Trains one window per calendar month, or with `replan` solves each month's window anew."""

    _in_training = False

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
        replan: bool = False,
        tolerance: Tolerance | None = None,
        iterations: Iterations | None = None,
        end: End | None = None,
    ) -> None:
        super().__init__(near, horizon, branches, cvar_weight, cvar_share, persistence, belief, end)
        self.replan = replan
        self.tolerance = tolerance
        self.iterations = iterations

    def prepare(self, setting: Setting) -> None:
        super().prepare(setting)
        self._setting = setting
        self._cuts: FirstCuts | None = None

    def _follow(self, cuts: FirstCuts) -> None:
        self._cuts = cuts
        self._look_through(self._horizon)

    def _stopping(self, defaults: tuple[float, int]) -> tuple[float, int]:
        return defaults[0] if self.tolerance is None else self.tolerance, self.iterations or defaults[1]

    def decide_all(self, now: Observations) -> Decision:
        horizon, cuts = self._horizon, self._cuts
        if not self.near:
            return self._on_mean_inflows(now)
        if self.replan:
            return run_by_run(now, lambda each: self._replanned(each, self._view(each, horizon)))
        if cuts is None:
            raise RuntimeError("nsddp was asked to decide before it was trained")

        def trained(view: View) -> Window:
            return self._window(horizon, view, [cuts[view.month - 1]])

        if self._in_training:
            return self._by_view(now, horizon, lambda some, view: trained(view).decide_all(some))
        return self._follow_cuts(now, horizon, trained, self._replanned)

    def _replanned(self, now: Observation, view: View) -> Decision:
        return solve_window(Window(self._horizon, view), now, *self._stopping(REPLANNING)).decision

    def plan(self, now: Observation) -> Plan:
        view = self._view(now, self._horizon) if self.near else self._horizon.seen_from(now)
        return solve_window(Window(self._horizon, view), now, *self._stopping(PLANNING))

    def options(self) -> dict[str, Any]:
        own = {"replan": self.replan, "tolerance": self.tolerance, "iterations": self.iterations}
        return self.window_options() | own

    def needs_training(self) -> bool:
        return self.near > 0 and not self.replan

    def train(self, workers: Workers) -> dict[str, Any]:
        cuts, summary = train_windows(
            self._horizon,
            self._model,
            self._policy_with,
            self.tolerance,
            self.iterations or TRAINING_ITERATIONS,
            workers,
        )
        return {"summary": summary, "cuts": [[(c.coefficients * self._units()).tolist() for c in at] for at in cuts]}

    def _policy_with(self, cuts: FirstCuts | None) -> Policy:
        if cuts is None:
            starter = Myopic(quota="pro-rata")
            starter.prepare(self._setting)
            return starter
        policy = copy.copy(self)
        policy._follow(cuts)
        policy._in_training = True
        return policy

    def adopt(self, learned: dict[str, Any]) -> None:
        size = len(self._horizon.state_unit)
        cuts = [[Cuts(size, np.array(rows) / self._units()) for rows in at] for at in learned["cuts"]]
        if [len(at) for at in cuts] != [self._horizon.lattice.nodes(month) for month in range(1, 13)]:
            raise ValueError("the cuts do not fit the case")
        self._follow(cuts)

    def _units(self) -> Any:
        """Saved cuts are in the case's own units, so they outlive any change to the scaling."""
        return self._horizon.scales.cost / np.append(1.0, self._horizon.state_unit)
