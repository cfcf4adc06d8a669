"""The moving window on mean inflows."""

from typing import Any

from pydantic import validate_call

from policies.options import End, Months, planner
from policies.window.convergence import solve_window
from policies.window.window import Window
from policies.windowed import WindowPlanner
from simulator.run.contract import Plan
from simulator.run.decision import Decision
from simulator.run.observation import Observation, Observations


@planner
class Deterministic(WindowPlanner):
    """Plans a moving window on the mean inflow that it expects, and carries out the first month."""

    @validate_call
    def __init__(
        self,
        *,
        horizon: Months = 12,
        persistence: bool = True,
        belief: str | None = None,
        end: End | None = None,
        forecasts: bool = True,
    ) -> None:
        super().__init__(near=0, horizon=horizon, persistence=persistence, belief=belief, end=end, forecasts=forecasts)

    def decide_all(self, now: Observations) -> Decision:
        return self._on_mean_inflows(now)

    def plan(self, now: Observation) -> Plan:
        return solve_window(Window(self._horizon, self._horizon.seen_from(now)), now, 0.0, 0)

    def window_options(self) -> dict[str, Any]:
        return super().window_options() | {"near": None}  # judged on the default tree, not on its own mean
