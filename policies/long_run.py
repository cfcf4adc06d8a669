"""SDDP over the run's dated months and then an endless cycle. It needs no target and no end value."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from pydantic import validate_call

from policies.options import Count, Iterations, Share, Tolerance, Weight, planner
from policies.sddp.belief import Belief, is_format_1, lakes_only
from policies.sddp.convergence import solve_window
from policies.sddp.hedge import Hedge
from policies.sddp.horizon import Horizon, View
from policies.sddp.risk import Risk
from policies.sddp.window import Window
from policies.sddp.windows import Windows
from policies.values.announced import RevisableValues, dated_values
from policies.values.chain import Chain
from policies.values.states import most_storage
from policies.values.training import train_values
from scenarios.inflows.memory import Memory
from simulator.run.contract import BatchPolicy, Plan, Planner, Setting, Valuer, Workers
from simulator.run.decision import Decision
from simulator.run.observation import Observation, Observations
from simulator.run.timeline import Timeline
from simulator.run.water_values import WaterValues

_TOLERANCE, _SWEEPS = 1e-3, 120  # the defaults of `tolerance` and `iterations`
# Only one month branches, so it can afford to see further into the dry tail than a window can.
_MOST_LEVELS, _CONTINUOUS_BRANCHES = 12, 10


@planner
class LongRun(Planner, BatchPolicy, Valuer):
    """Weighs this month's cost against the long-run worth of the water and quota that it leaves.

    Args:
        branches: Of each month's inflow. By default all levels up to 12, or 10 for an autoregression.
        tolerance: Stop training when a round saves less than this share of the cost. By default 0.001.
        iterations: The most sweeps over the months in training. By default 120.
    """

    @validate_call
    def __init__(
        self,
        *,
        branches: Count | None = None,
        cvar_weight: Weight = 0.0,
        cvar_share: Share = 0.1,
        persistence: bool = True,
        belief: str | None = None,
        tolerance: Tolerance | None = None,
        iterations: Iterations | None = None,
    ) -> None:
        self.branches = branches
        self.risk = Risk(cvar_weight, cvar_share)
        self.persistence = persistence
        self.belief = belief
        self.tolerance = tolerance
        self.iterations = iterations

    def prepare(self, setting: Setting) -> None:
        self._belief = Belief(setting, self.belief)
        self._values: WaterValues | None = None

    def for_run(self) -> Self:
        return self

    def decide_all(self, now: Observations) -> Decision:
        self.water_values()
        return self._year.by_view_unless_empty(now, self._follow_values, self._plan_the_year)

    def _follow_values(self, now: Observations, year: View) -> Decision:
        window = self._this_month(now, year)
        if not self.water_values().follows_calendar:
            unchanged = self._year.horizon.first_year(now.month)
            if year.future != unchanged.future:
                return self._hedge.decide_all(now, window, unchanged, year)
        return window.decide_all(now)

    def _this_month(self, now: Observation | Observations, year: View) -> Window:
        end = self.water_values().under(now.announced).at(now.run_step)
        return self._month.get(View(now.month, year.limits[:1], end, year.at_risk))

    def _plan_the_year(self, now: Observation, year: View) -> Decision:
        """On mean inflows, for a lake that is about to run dry. The values don't know that this ends its losses."""
        return self._year.get(year._replace(empty=())).decide(now)

    def plan(self, now: Observation) -> Plan:
        year = self._year.with_empty_lakes(now, soon=True)
        window = self._year.get(year._replace(empty=())) if year.empty else self._this_month(now, year)
        stopped = "solved on the long-run values, whose level is arbitrary"
        return replace(solve_window(window, now, 0.0, 0), decision=self.decide(now), stopped=stopped)

    def options(self) -> dict[str, Any]:
        return self._shared_options() | {
            "branches": self.branches,
            "tolerance": self.tolerance,
            "iterations": self.iterations,
        }

    def window_options(self) -> dict[str, Any]:
        return self._shared_options() | {"near": None, "horizon": 12, "branches": None, "end": "long-run"}

    def _shared_options(self) -> dict[str, Any]:
        risk = {"cvar_weight": self.risk.weight, "cvar_share": self.risk.share}
        return risk | {"persistence": self.persistence, "belief": self.belief}

    def needs_training(self) -> bool:
        return True

    def span(self) -> list[int]:
        return [self._belief.timeline.settles] if self._belief.timeline.settles else []

    def _horizon(self, timeline: Timeline, memory: Memory | None) -> Horizon:
        lattice = self._belief.model.lattice(self.persistence, self.branches or _CONTINUOUS_BRANCHES, memory)
        return Horizon(timeline, lattice, 2, (self.branches or _MOST_LEVELS,), self.risk)

    def train(self, workers: Workers) -> dict[str, Any]:
        horizon = self._horizon(self._belief.timeline, self._belief.memory)
        tolerance = _TOLERANCE if self.tolerance is None else self.tolerance
        cuts, points, summary = train_values(horizon, tolerance, self.iterations or _SWEEPS, workers)
        learned = {"summary": summary, "cuts": cuts, "operating_points": points}
        return self._belief.to_store(horizon.lattice.components) | learned

    def adopt(self, learned: dict[str, Any]) -> None:
        horizon, points = self._horizon(*self._belief.stored(learned)), np.array(learned["operating_points"], float)
        timeline, cuts, chain = horizon.timeline, learned["cuts"], Chain(horizon, points)
        if is_format_1(learned):  # by calendar month
            cuts = [lakes_only(np.array(cuts[timeline.month(step) - 1], float), horizon.basin) for step in range(12)]
        nodes = [horizon.lattice.nodes(timeline.month(step)) for step in range(timeline.settles + 12)]
        if [each.shape[::2] for each in cuts] != [(count, 1 + chain.layout.size) for count in nodes]:
            raise ValueError("the cuts do not fit the case")
        parts = timeline, horizon.lattice, dated_values(timeline, 0, cuts), points, most_storage(chain)
        self._values = WaterValues(*parts) if is_format_1(learned) else RevisableValues(*parts, horizon)
        on_values = replace(horizon, values=self._values)
        self._month, self._year = Windows(on_values.with_months(1)), Windows(on_values.with_months(12))
        self._hedge = Hedge(self._year.horizon)

    def water_values(self) -> WaterValues:
        if self._values is None:
            raise RuntimeError("long-run was asked to decide before it was trained")
        return self._values
