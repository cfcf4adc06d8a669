"""Nonlinear stochastic dual dynamic programming on the closer-the-more tree."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import validate_call

from policies.myopic import Myopic
from policies.options import Branches, End, Iterations, Months, Near, Share, Tolerance, Weight, planner
from policies.sddp.belief import is_format_1, lakes_only
from policies.sddp.convergence import Report, solve_window
from policies.sddp.hedge import Hedge
from policies.sddp.horizon import Horizon, View
from policies.sddp.training import FirstCuts, train_on_the_spot, train_windows, trained_steps
from policies.sddp.window import Window
from policies.sddp.windows import Windows
from policies.solvers.cuts import Cuts
from policies.windowed import WindowPlanner
from scenarios.arrays import Array
from scenarios.cache import Cache
from simulator.run.contract import Plan, Policy, Setting, Trainable, Workers
from simulator.run.decision import Decision, run_by_run
from simulator.run.observation import Observation, Observations

TRAINING_ITERATIONS = 720  # the default limit: 15 rounds
PLANNING = (1e-5, 1000)  # the default tolerance and limit of `plan`
REPLANNING = (5e-5, 500)  # looser, as it is paid for in every month of every run
_SHORT_EVENT = 12  # months: an announced event up to this long is hedged, and a longer one trained for


@planner
class Nsddp(WindowPlanner, Trainable):
    """Plans a moving window on a tree whose near months branch, and carries out the first month.

    It trains once, with a window for each month that differs from the others.

    Args:
        replan: Solve each month's window anew, instead of training once.
        tolerance: Stop when the gap between the bounds is this share of the cost.
        iterations: The most forward and backward passes in a window.
    """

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
        self._setting, self._knows_first_year_only = setting, False
        self._cuts: dict[tuple[object, ...], list[Cuts]] | None = None  # by the future of a view

    def decide_all(self, now: Observations) -> Decision:
        self._require_values()
        if not self.near:
            return self._on_mean_inflows(now)
        if self.replan:
            return run_by_run(now, lambda each: self._replanned(each, self._windows.with_empty_lakes(each)))
        if self._in_training:
            return self._windows.by_view(now, self._follow_cuts)
        return self._windows.by_view_unless_empty(now, self._follow_cuts, self._replanned)

    def _follow_cuts(self, now: Observations, view: View) -> Decision:
        horizon = self._horizon
        if self._cuts is None:
            raise RuntimeError("nsddp was asked to decide before it was trained")
        if view.future in self._cuts:
            return self._windows.get(view).decide_all(now)
        if self._knows_first_year_only:
            unchanged = horizon.first_year(view.month)
        elif _is_short_event(now):
            unchanged = horizon.expected(now.run_step)
        else:
            return self._windows.get(view).decide_all(now)
        this_month = unchanged._replace(limits=(now.limits, *unchanged.limits[1:]), at_risk=view.at_risk)
        return self._hedge.decide_all(now, self._windows.get(this_month), unchanged, view)

    def _cuts_for(self, view: View) -> list[Cuts]:
        """A window that training did not foresee gets them now."""
        assert self._cuts is not None
        usual_risks = view._replace(at_risk=self._horizon.at_risk.tobytes())
        return self._cuts.get(view.future) or self._late_cuts.get(
            (view.limits, view.end), lambda: train_on_the_spot(self._horizon, usual_risks)
        )

    def _usual_view(self, month: int) -> View:
        horizon = self._horizon
        return (
            horizon.first_year(month) if self._knows_first_year_only else horizon.expected(horizon.basin.step_of(month))
        )

    def _replanned(self, now: Observation, view: View) -> Decision:
        return solve_window(Window(self._horizon, view), now, *self._stopping(REPLANNING)).decision

    def plan(self, now: Observation) -> Plan:
        return self._planned(now, None)

    def plan_aloud(self, now: Observation, report: Report) -> Plan:
        return self._planned(now, report) if type(self).plan is Nsddp.plan else self.plan(now)

    def _planned(self, now: Observation, report: Report | None) -> Plan:
        view = self._windows.with_empty_lakes(now) if self.near else self._horizon.seen_from(now)
        return solve_window(Window(self._horizon, view), now, *self._stopping(PLANNING), report=report)

    def _stopping(self, defaults: tuple[float, int]) -> tuple[float, int]:
        tolerance, iterations = defaults
        return tolerance if self.tolerance is None else self.tolerance, self.iterations or iterations

    def options(self) -> dict[str, Any]:
        own = {"replan": self.replan, "tolerance": self.tolerance, "iterations": self.iterations}
        return self.window_options() | own

    def needs_training(self) -> bool:
        return self.near > 0 and not self.replan

    def span(self) -> list[int]:
        timeline = self._belief.timeline
        return [timeline.settles, min(timeline.settles + 12, 12 * timeline.years)] if timeline.settles else []

    def train(self, workers: Workers) -> dict[str, Any]:
        horizon, iterations = self._horizon, self.iterations or TRAINING_ITERATIONS
        steps = trained_steps(horizon, max(self.span()[1:], default=12))
        cuts, summary = train_windows(
            horizon, steps, self._belief.model, self._policy_with, self.tolerance, iterations, workers
        )
        return self._belief.to_store(horizon.lattice.components) | {
            "summary": summary,
            "steps": list(cuts),
            "cuts": [[node.coefficients * _units(horizon) for node in nodes] for nodes in cuts.values()],
        }

    def _policy_with(self, cuts: FirstCuts) -> Policy:
        """The one whose states the next round trains on."""
        if not cuts:
            starter = Myopic(quota="pro-rata")
            starter.prepare(self._setting)
            return starter
        policy = copy.copy(self)
        policy._follow(self._horizon, {self._horizon.expected(step): nodes for step, nodes in cuts.items()})
        policy._in_training = True
        return policy

    def adopt(self, learned: dict[str, Any]) -> None:
        (timeline, memory), basin = self._belief.stored(learned), self._horizon.basin
        horizon = replace(self._horizon, timeline=timeline, lattice=self._lattice(memory))
        self._knows_first_year_only = is_format_1(learned)
        if self._knows_first_year_only:
            views = [horizon.first_year(month) for month in range(1, 13)]
            stored = [[lakes_only(np.array(node, float), basin) for node in nodes] for nodes in learned["cuts"]]
        else:
            views, stored = list(map(horizon.expected, learned["steps"])), learned["cuts"]
        cuts = {
            view: [Cuts(node / _units(horizon)) for node in nodes] for view, nodes in zip(views, stored, strict=True)
        }
        if any(len(nodes) != horizon.lattice.nodes(view.month) for view, nodes in cuts.items()):
            raise ValueError("the cuts do not fit the case")
        horizon.operating_points  # noqa: B018  # found once, here, and not in every worker
        self._follow(horizon, cuts)

    def _follow(self, horizon: Horizon, cuts: dict[View, list[Cuts]]) -> None:
        self._horizon, self._windows = horizon, Windows(horizon, self._cuts_for, self._usual_view)
        self._cuts = {view.future: nodes for view, nodes in cuts.items()}
        self._late_cuts: Cache[list[Cuts]] = Cache(capacity=1500)
        self._hedge = Hedge(horizon)


def _is_short_event(now: Observations) -> bool:
    if not now.announced or any(change.months is None for change in now.announced):
        return False
    months = {step for change in now.announced for step in range(change.start, change.start + (change.months or 0))}
    return len(months) <= _SHORT_EVENT


def _units(horizon: Horizon) -> Array:
    """Saved cuts are in the case's own units, so they outlive any change to the scaling."""
    return np.asarray(horizon.scales.cost / np.append(1.0, horizon.layout.unit))
