"""Nonlinear stochastic dual dynamic programming on the closer-the-more tree."""

import copy
from dataclasses import replace
from typing import Any

from pydantic import validate_call

from policies.myopic import Myopic
from policies.options import Branches, End, Iterations, Months, Near, Seed, Share, Tolerance, Weight, planner
from policies.sddp.cost_to_go import CostToGo
from policies.sddp.journal import Journal, gap_summary, why_it_stopped
from policies.sddp.risk import Risk
from policies.sddp.trainer import Reason, Stopping, train
from policies.stored import read_windows
from policies.window.convergence import Report, solve_window
from policies.window.horizon import Horizon, WindowData, to_store
from policies.window.training import FEWEST_ROUNDS, FirstCuts, WindowsScheme, train_on_the_spot
from policies.window.window import Window
from policies.window.windows import Windows
from policies.windowed import WindowPlanner
from scenarios.cache import Cache
from scenarios.inflows.lattice.memory import Memory
from simulator.run.contract import Plan, Policy, Setting, Trainable, Workers
from simulator.run.decision import Decision, run_by_run
from simulator.run.observation import Observation, Observations
from simulator.run.timeline import Timeline

# The default tolerance and limit of iterations.
TRAINING = (1e-4, 720)
PLANNING = (1e-5, 1000)
REPLANNING = (5e-5, 500)  # looser, as it is paid for in every month of every run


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
        seed: Seed = 0,
        forecasts: bool = True,
    ) -> None:
        super().__init__(
            near=near,
            branches=branches,
            risk=Risk(cvar_weight, cvar_share),
            horizon=horizon,
            persistence=persistence,
            belief=belief,
            end=end,
            forecasts=forecasts,
            seed=seed,
        )
        self.replan = replan
        self.tolerance = tolerance
        self.iterations = iterations

    def prepare(self, setting: Setting) -> None:
        super().prepare(setting)
        self._setting = setting
        self._cuts: dict[tuple[object, ...], CostToGo] | None = None  # by the future of a window's data

    def decide_all(self, now: Observations) -> Decision:
        self._require_values()
        if not self.near:
            return self._on_mean_inflows(now)
        if self.replan:
            return run_by_run(now, lambda each: self._replanned(each, self._windows.with_empty_lakes(each)))
        if self._in_training:
            return self._windows.by_window(now, self._follow_cuts)
        return self._windows.by_window_unless_empty(now, self._follow_cuts, self._replanned)

    def _follow_cuts(self, now: Observations, window_data: WindowData) -> Decision:
        return self._windows.get(window_data).decide_all(now)

    def _cuts_for(self, window_data: WindowData) -> CostToGo:
        """A window that training did not foresee, as under an announced event, gets them now."""
        if self._cuts is None:
            raise RuntimeError("nsddp was asked to decide before it was trained")
        usual_risks = window_data._replace(at_risk=self._horizon.at_risk.tobytes())
        return self._cuts.get(window_data.future) or self._late_cuts.get(
            (window_data.limits, window_data.end), lambda: train_on_the_spot(self._horizon, usual_risks)
        )

    def _usual_window_data(self, period: int) -> WindowData:
        return self._horizon.expected(self._horizon.basin.step_of(period))

    def _replanned(self, now: Observation, window_data: WindowData) -> Decision:
        return solve_window(Window(self._horizon, window_data), now, *self._stopping(REPLANNING)).decision

    def plan(self, now: Observation) -> Plan:
        return self._planned(now, None)

    def plan_aloud(self, now: Observation, report: Report) -> Plan:
        return self._planned(now, report) if type(self).plan is Nsddp.plan else self.plan(now)

    def _planned(self, now: Observation, report: Report | None) -> Plan:
        window_data = self._windows.with_empty_lakes(now) if self.near else self._horizon.seen_from(now)
        return solve_window(Window(self._horizon, window_data), now, *self._stopping(PLANNING), report=report)

    def _stopping(self, defaults: tuple[float, int]) -> tuple[float, int]:
        tolerance, iterations = defaults
        return tolerance if self.tolerance is None else self.tolerance, self.iterations or iterations

    def options(self) -> dict[str, Any]:
        own = {"replan": self.replan, "tolerance": self.tolerance, "iterations": self.iterations, "seed": self.seed}
        return self.window_options() | own

    def needs_training(self) -> bool:
        return self.near > 0 and not self.replan

    def span(self) -> list[int]:
        timeline = self._belief.timeline
        return (
            [timeline.settles, min(timeline.settles + timeline.year, timeline.year * timeline.years)]
            if timeline.settles
            else []
        )

    def train(self, workers: Workers) -> dict[str, Any]:
        horizon, stopping = self._horizon, Stopping(*self._stopping(TRAINING), FEWEST_ROUNDS)
        months, belief = max(self.span()[1:], default=horizon.basin.steps_a_year), self._belief
        scheme = WindowsScheme(
            horizon,
            months,
            belief,
            policy_with=self._policy_with,
            tolerance=stopping.tolerance,
            seed=self.seed,
            workers=workers,
        )
        trained = train(scheme, scheme.start, stopping, Journal(workers).part("the windows", stopping))
        cuts, doubts = trained.best.first_cuts(), ["risk aversion is measured on a sample"] * bool(self.risk.weight)
        summary = {
            "converged": trained.reason is not Reason.LIMIT,
            "stopped": why_it_stopped(trained, stopping, "iterations"),
            "fallbacks": sum(window.fallbacks for window in trained.best.windows),
            "history": [[[done, gap.share] for done, gap in month] for month in scheme.by_month(trained.best)],
        } | gap_summary(trained.gap, horizon.scales.cost, "a window", doubts)
        stored = [[horizon.unscaled(node, horizon.layout) for node in each.arrays()] for each in cuts.values()]
        return to_store(horizon) | {"summary": summary, "steps": list(cuts), "cuts": stored}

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
        def horizon_of(timeline: Timeline, memory: Memory | None) -> Horizon:
            return replace(self._horizon, timeline=timeline, lattice=self._lattice(memory))

        horizon, cuts = read_windows(learned, self._belief, horizon_of)
        horizon.operating_points  # noqa: B018  # found once, here, and not in every worker
        self._follow(horizon, cuts)

    def _follow(self, horizon: Horizon, cuts: dict[WindowData, CostToGo]) -> None:
        self._horizon, self._windows = horizon, Windows(horizon, self._cuts_for, self._usual_window_data)
        self._cuts = {window_data.future: each for window_data, each in cuts.items()}
        self._late_cuts: Cache[CostToGo] = Cache(capacity=1500)
