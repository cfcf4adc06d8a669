"""SDDP over an endless cycle of twelve months. It needs no target and no end value."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, validate_call

from policies.sddp.convergence import solve_window
from policies.sddp.cycle_training import fullest, train_cycle
from policies.sddp.horizon import View
from policies.sddp.window import Window
from policies.windowed import Iterations, Share, Tolerance, Weight, WindowPlanner
from scenarios.arrays import Array
from simulator.run.contract import Plan, Setting, Valuer, Workers
from simulator.run.decision import Decision
from simulator.run.observation import Observation, Observations
from simulator.run.water_values import WaterValues

_TOLERANCE, _SWEEPS = 1e-3, 120
_MOST_LEVELS = 12


class LongRun(WindowPlanner, Valuer):
    """Weighs this month's cost against the long-run worth of the water and quota that it leaves."""

    _finest = 10  # one month branches, so it can afford to see further into the dry tail

    @validate_call
    def __init__(
        self,
        *,
        branches: Annotated[int, Field(ge=1, le=1000, strict=True)] | None = None,
        cvar_weight: Weight = 0.0,
        cvar_share: Share = 0.1,
        persistence: bool = True,
        belief: str | None = None,
        tolerance: Tolerance | None = None,
        iterations: Iterations | None = None,
    ) -> None:
        super().__init__(
            1, 2, (branches,) if branches else None, cvar_weight, cvar_share, persistence, belief, "long-run"
        )
        self.tolerance = tolerance
        self.iterations = iterations

    def prepare(self, setting: Setting) -> None:
        super().prepare(setting)
        self._cycle = replace(self._horizon, branches=self.branches or (_MOST_LEVELS,))
        self._year = self._horizon = replace(self._horizon, months=1, branches=())

    def decide_all(self, now: Observations) -> Decision:
        def trained(view: View) -> Window:
            return self._window(self._horizon, view._replace(limits=view.limits[:1]))

        return self._follow_cuts(
            now, self._year, trained, lambda each, view: self._window(self._year, view._replace(empty=())).decide(each)
        )

    def plan(self, now: Observation) -> Plan:
        view = self._view(now, self._year, soon=True)
        horizon = self._year if view.empty or self._is_changed(self._year, view) else self._horizon
        plan = solve_window(self._window(horizon, horizon.seen_from(now)), now, 0.0, 0)
        return replace(
            plan, decision=self.decide(now), stopped="solved on the long-run values, whose level is arbitrary"
        )

    def values_options(self) -> None:
        return None

    def window_options(self) -> dict[str, Any]:
        return super().window_options() | {"near": None, "horizon": 12, "branches": None}

    def options(self) -> dict[str, Any]:
        shared = {key: self.window_options()[key] for key in ("cvar_weight", "cvar_share", "persistence", "belief")}
        branches = self.branches[0] if self.branches else None
        return shared | {"branches": branches, "tolerance": self.tolerance, "iterations": self.iterations}

    def needs_training(self) -> bool:
        return True

    def train(self, workers: Workers) -> dict[str, Any]:
        tolerance = _TOLERANCE if self.tolerance is None else self.tolerance
        cuts, points, summary = train_cycle(self._cycle, tolerance, self.iterations or _SWEEPS, workers)
        return {
            "summary": summary,
            "cuts": [self._in_case_units(each).tolist() for each in cuts],
            "operating_points": points.tolist(),
        }

    def _in_case_units(self, cuts: Array) -> Array:
        """The allowance, which here is always the limit, goes into the constant."""
        horizon, basin = self._cycle, self._cycle.basin
        cuts = cuts * horizon.scales.cost / np.append(1.0, horizon.state_unit)
        allowance = np.arange(1 + horizon.own_state_size - len(basin.quotas), 1 + horizon.own_state_size)
        cuts[..., 0] += cuts[..., allowance] @ np.minimum(basin.limits(1).quota_limit, 2 * basin.yearly_quota_demand)
        return np.asarray(np.delete(cuts, allowance, axis=2))

    def adopt(self, learned: dict[str, Any]) -> None:
        horizon, cuts = self._cycle, [np.array(each, float) for each in learned["cuts"]]
        size = 1 + len(horizon.state_unit) - len(horizon.basin.quotas)
        if [each.shape[::2] for each in cuts] != [(horizon.lattice.nodes(month), size) for month in range(1, 13)]:
            raise ValueError("the cuts do not fit the case")
        points = np.array(learned["operating_points"], float)
        self.use_values(WaterValues(horizon.basin, horizon.lattice, cuts, points, fullest(horizon)))
        self._year = replace(self._horizon, months=12)

    def water_values(self) -> WaterValues:
        assert self._horizon.values
        return self._horizon.values
