"""The moving window on mean inflows."""

from typing import Any

from pydantic import validate_call

from policies.cache import Cache
from policies.sddp.convergence import solve_window
from policies.sddp.window import Window
from policies.windowed import Months, WindowPlanner
from simulator.run.contract import Plan, Setting
from simulator.run.decision import Decision
from simulator.run.observation import Observation


class Deterministic(WindowPlanner):
    """Plans `horizon` months on the conditional mean inflow, or the plain mean without `persistence`."""

    @validate_call
    def __init__(self, *, horizon: Months = 12, persistence: bool = True, belief: str | None = None) -> None:
        super().__init__(0, horizon, None, 0.0, 0.1, persistence, belief)

    def prepare(self, setting: Setting) -> None:
        super().prepare(setting)
        self._windows: Cache[Window] = Cache()

    def _window(self, now: Observation) -> Window:
        seen = self._horizon.seen_from(now)
        return self._windows.get(seen, lambda: Window(self._horizon, *seen))

    def decide(self, now: Observation) -> Decision:
        return self._window(now).decide(now)

    def plan(self, now: Observation) -> Plan:
        return solve_window(self._window(now), now, 0.0, 0)

    def window_options(self) -> dict[str, Any]:
        return super().window_options() | {"near": None}  # judged on the default tree, not on its own mean
