"""Nonlinear stochastic dual dynamic programming on the closer-the-more tree."""

import copy
from typing import Annotated, Any

import numpy as np
from pydantic import Field, validate_call

from policies.cache import Cache
from policies.myopic import Myopic
from policies.sddp.convergence import solve_window
from policies.sddp.training import FirstCuts, train_windows
from policies.sddp.window import Window
from policies.solvers.cuts import Cuts
from policies.windowed import Branches, Months, Near, Share, Weight, WindowPlanner
from simulator.run.contract import Plan, Policy, RunAll, Setting, Trainable
from simulator.run.decision import Decision
from simulator.run.observation import Observation

# Default tolerances and iteration limits.
TRAINING = (3e-4, 480)
PLANNING = (1e-5, 1000)
REPLANNING = (5e-5, 500)


class _Starter(Myopic):
    """Leads the first round of training, which is too short to repay a rehearsal."""

    _most_rehearsals = 0


class Nsddp(WindowPlanner, Trainable):
    """Trains one window per calendar month, or with `replan` solves each month's window anew."""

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
        tolerance: Annotated[float, Field(ge=0, lt=1)] | None = None,
        iterations: Annotated[int, Field(ge=1, strict=True)] | None = None,
    ) -> None:
        super().__init__(near, horizon, branches, cvar_weight, cvar_share, persistence, belief)
        self.replan = replan
        self.tolerance = tolerance
        self.iterations = iterations

    def prepare(self, setting: Setting) -> None:
        super().prepare(setting)
        self._setting = setting
        self._follow(None)

    def _follow(self, cuts: FirstCuts | None) -> None:
        self._cuts = cuts
        self._windows: Cache[Window] = Cache()

    def _stopping(self, defaults: tuple[float, int]) -> tuple[float, int]:
        return defaults[0] if self.tolerance is None else self.tolerance, self.iterations or defaults[1]

    def decide(self, now: Observation) -> Decision:
        horizon = self._horizon
        seen = month, limits, _ = horizon.seen_from(now)
        # Cuts know nothing of announced changes.
        if self.near and (self.replan or (now.announced and limits[1:] != horizon.limits(month)[1:])):
            return solve_window(Window(horizon, *seen), now, *self._stopping(REPLANNING)).decision
        if self.near and self._cuts is None:
            raise RuntimeError("nsddp was asked to decide before it was trained")
        cuts = [self._cuts[month - 1]] if self._cuts else None
        return self._windows.get(seen, lambda: Window(horizon, *seen, cuts)).decide(now)

    def plan(self, now: Observation) -> Plan:
        return solve_window(Window(self._horizon, *self._horizon.seen_from(now)), now, *self._stopping(PLANNING))

    def options(self) -> dict[str, Any]:
        own = {"replan": self.replan, "tolerance": self.tolerance, "iterations": self.iterations}
        return self.window_options() | own

    def needs_training(self) -> bool:
        return self.near > 0 and not self.replan

    def train(self, run_all: RunAll) -> dict[str, Any]:
        cuts, summary = train_windows(self._horizon, self._model, self._policy_with, *self._stopping(TRAINING), run_all)
        return {"summary": summary, "cuts": [[(c.coefficients * self._units()).tolist() for c in at] for at in cuts]}

    def _policy_with(self, cuts: FirstCuts | None) -> Policy:
        if cuts is None:
            starter = _Starter(quota="pro-rata")
            starter.prepare(self._setting)
            return starter
        policy = copy.copy(self)
        policy._follow(cuts)
        return policy

    def adopt(self, learned: dict[str, Any]) -> None:
        size = self._horizon.state_size
        cuts = [[Cuts(size, np.array(rows) / self._units()) for rows in at] for at in learned["cuts"]]
        if [len(at) for at in cuts] != [self._horizon.lattice.nodes(month) for month in range(1, 13)]:
            raise ValueError("the cuts do not fit the case")
        self._follow(cuts)

    def _units(self) -> Any:
        """Saved cuts are in the case's own units, so they outlive any change to the scaling."""
        scales = self._horizon.scales
        return scales.cost / np.array([1.0, *[scales.water] * self._horizon.state_size])
