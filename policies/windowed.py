"""What the planners on a moving window share: their options and their view of the inflows."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from policies.options import End
from policies.sddp.risk import Risk
from policies.window.belief import Belief
from policies.window.horizon import Horizon
from policies.window.windows import Windows
from scenarios.errors import InputError
from scenarios.inflows.lattice.lattice import Lattice
from scenarios.inflows.lattice.memory import Memory
from simulator.run.contract import BatchPolicy, Planner, Setting, UsesValues
from simulator.run.decision import Decision
from simulator.run.observation import Observations
from simulator.run.water_values import WaterValues

DEFAULT_NEAR = 4  # as in the paper
_LARGE_STORAGE = 0.5  # of a year's inflow: a window of a year cannot tell what more than that is worth


class WindowPlanner(Planner, BatchPolicy, UsesValues):
    def __init__(
        self,
        *,
        near: int | None,
        horizon: int,
        persistence: bool,
        belief: str | None,
        end: End | None,
        forecasts: bool,
        branches: tuple[int, ...] | None = None,
        risk: Risk | None = None,
        seed: int = 0,
    ) -> None:
        if branches and near not in (None, len(branches)) and len(branches) > 1:
            raise InputError(f"branches has {len(branches)} counts, but near is {near}. Leave near out.")
        if near is None:
            near = len(branches) if branches else DEFAULT_NEAR
        if branches and len(branches) == 1:
            branches *= near
        self.near = min(near, horizon - 1)
        self.horizon = horizon
        self.branches = branches[: self.near] if branches else None
        self.risk = risk or Risk()
        self.persistence = persistence
        self.belief = belief
        self.end = end
        self.seed = seed
        self.forecasts = forecasts

    def prepare(self, setting: Setting) -> None:
        self._belief = Belief(setting, self.belief, self.forecasts)
        self.end = self.end or ("long-run" if setting.basin.computes_values else "target")
        # Only cuts need the inflow memory to be small. A plan on mean inflows can use all that the model knows.
        lattice = self._lattice(self._belief.memory() if self.near else None)
        branches, steps = self.branches or (None,) * self.near, setting.basin.time_grid.in_steps(self.horizon)
        self._look_through(Horizon(self._belief.timeline, lattice, steps, branches, self.risk))

    def _lattice(self, memory: Memory | None) -> Lattice:
        return self._belief.lattice(self.persistence, max(self.branches) if self.branches else None, memory)

    def _look_through(self, horizon: Horizon) -> None:
        self._horizon, self._windows = horizon, Windows(horizon)
        if horizon.values or self.end == "target":
            horizon.operating_points  # noqa: B018  # found once, here, and not in every worker

    def warnings(self) -> list[str]:
        basin, lattice = self._horizon.basin, self._horizon.lattice
        year = basin.usual_months()
        aimless = ~np.any([limits.target > 0 for limits in year], axis=0)
        usable = np.max([limits.storage_max - limits.storage_min for limits in year], axis=0)[aimless].sum()
        has_a_use = self._horizon.scales.penalty_bounds.water.any()
        if self.end == "target" and has_a_use and usable > _LARGE_STORAGE * lattice.mean.sum():
            return [
                "reservoirs that can hold over half a year's inflow have no target, so each plan empties them by the "
                'end of its window. Set water_values = "computed" in the case.'
            ]
        return []

    def values_options(self) -> dict[str, Any] | None:
        options = self.window_options()
        shared = {key: options[key] for key in ("cvar_weight", "cvar_share", "persistence", "belief", "forecasts")}
        return shared | {"seed": self.seed} if self.end == "long-run" else None

    def use_values(self, values: WaterValues) -> None:
        lattice = self._lattice(values.lattice.components)
        self._look_through(replace(self._horizon, timeline=values.timeline, lattice=lattice, values=values))

    def _require_values(self) -> None:
        if self.end == "long-run" and self._horizon.values is None:
            raise RuntimeError("a planner was asked to decide before its long-run water values were computed")

    def _on_mean_inflows(self, now: Observations) -> Decision:
        self._require_values()
        return self._windows.by_window(now, lambda some, window_data: self._windows.get(window_data).decide_all(some))

    def window_options(self) -> dict[str, Any]:
        return {
            "near": self.near,
            "horizon": self.horizon,
            "branches": list(self.branches) if self.branches else None,
            "cvar_weight": self.risk.weight,
            "cvar_share": self.risk.share,
            "persistence": self.persistence,
            "belief": self.belief,
            "forecasts": self.forecasts,
            "end": self.end,
        }

    def for_run(self) -> Self:
        return self
