"""What the planners on a moving window share: their options and their view of the inflows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field

from policies.cache import Cache
from policies.sddp.hedge import mean_months, premium
from policies.sddp.horizon import Horizon, View
from policies.sddp.risk import Risk
from policies.sddp.stage import Stage
from policies.sddp.window import Window
from policies.solvers.cuts import Cuts
from scenarios.arrays import Array
from scenarios.errors import InputError, suggest
from simulator.run.contract import BatchPolicy, Planner, Setting, UsesValues
from simulator.run.decision import Decision, by_groups, run_by_run
from simulator.run.observation import Observation, Observations
from simulator.run.water_values import WaterValues

DEFAULT_NEAR = 4


def _counts(value: Any) -> Any:
    if isinstance(value, str):
        return value.split("/")
    return [value] if isinstance(value, int) else value


Months = Annotated[int, Field(ge=1, le=120, strict=True)]
Near = Annotated[int, Field(ge=0, le=119, strict=True)]
Branches = Annotated[tuple[Annotated[int, Field(ge=1, le=1000)], ...], BeforeValidator(_counts)]
Weight = Annotated[float, Field(ge=0, le=1)]
Share = Annotated[float, Field(gt=0, le=1)]


End = Literal["target", "long-run"]
Tolerance = Annotated[float, Field(ge=0, lt=1)]
Iterations = Annotated[int, Field(ge=1, strict=True)]
_LARGE_STORAGE = 0.5  # of a year's inflow


class WindowPlanner(Planner, BatchPolicy, UsesValues):
    _finest: int | None = None  # branches into which a continuous model is divided by default

    def __init__(
        self,
        near: int | None,
        horizon: int,
        branches: tuple[int, ...] | None,
        cvar_weight: float,
        cvar_share: float,
        persistence: bool,
        belief: str | None,
        end: End | None,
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
        self.risk = Risk(cvar_weight, cvar_share)
        self.persistence = persistence
        self.belief = belief
        self.end = end

    def prepare(self, setting: Setting) -> None:
        if self.belief is not None and self.belief not in setting.beliefs:
            raise InputError(f"the case has no [beliefs.{self.belief}]. {suggest(self.belief, setting.beliefs)}")
        self._model = setting.belief if self.belief is None else setting.beliefs[self.belief]
        lattice = self._model.lattice(self.persistence, max(self.branches) if self.branches else self._finest)
        branches = self.branches or (None,) * self.near
        self.end = self.end or ("long-run" if setting.basin.computes_values else "target")
        self._look_through(Horizon(setting.basin, lattice, self.horizon, branches, self.risk))
        if self.end == "target":
            self._horizon.operating_points  # noqa: B018  # found once, here, and not in every worker

    def _look_through(self, horizon: Horizon) -> None:
        self._horizon = horizon
        self._windows: Cache[Window] = Cache()
        self._losses: Cache[Array] = Cache()
        self._tails: Cache[Stage] = Cache()

    def warnings(self) -> list[str]:
        basin, lattice = self._horizon.basin, self._horizon.lattice
        year = basin.usual_months()
        aimless = ~np.any([limits.target > 0 for limits in year], axis=0)
        usable = np.max([limits.storage_max - limits.storage_min for limits in year], axis=0)[aimless].sum()
        if (
            self.end != "target"
            or usable <= _LARGE_STORAGE * lattice.mean.sum()
            or not self._horizon.scales.worth.any()
        ):
            return []
        return [
            "reservoirs that can hold over half a year's inflow have no target, so each plan empties them by the end "
            'of its window. Set water_values = "computed" in the case.'
        ]

    def values_options(self) -> dict[str, Any] | None:
        options = self.window_options()
        shared = {key: options[key] for key in ("cvar_weight", "cvar_share", "persistence", "belief")}
        return shared if self.end == "long-run" else None

    def use_values(self, values: WaterValues) -> None:
        self._look_through(replace(self._horizon, values=values))

    def _window(self, horizon: Horizon, view: View, cuts: list[list[Cuts]] | None = None) -> Window:
        if self.end == "long-run" and horizon.values is None:
            raise RuntimeError("a planner was asked to decide before its long-run water values were computed")
        usual = view.limits[0] is horizon.basin.limits(view.month) and not self._is_changed(horizon, view)
        return self._windows.get((horizon, view), lambda: Window(horizon, view, cuts, reused=usual))

    @staticmethod
    def _is_changed(horizon: Horizon, view: View) -> bool:
        return view.limits[1:] != horizon.usual(view.month).limits[1:]

    def _by_view(
        self, now: Observations, horizon: Horizon, decide: Callable[[Observations, View], Decision]
    ) -> Decision:
        limits = horizon.limits_from(now)
        return by_groups(
            now, horizon.risks(now, limits), lambda some, risk: decide(some, View(now.month, limits, risk.tobytes()))
        )

    def _on_mean_inflows(self, now: Observations) -> Decision:
        return self._by_view(now, self._horizon, lambda some, view: self._window(self._horizon, view).decide_all(some))

    def _follow_cuts(
        self,
        now: Observations,
        horizon: Horizon,
        trained: Callable[[View], Window],
        with_empty_lakes: Callable[[Observation, View], Decision],
    ) -> Decision:
        """Cuts know nothing of later months that differ from the usual, or in which a reservoir is left empty."""

        def decide(some: Observations, view: View) -> Decision:
            at_risk = (np.maximum(some.storage + some.inflow, 0) < self._losses_ahead(horizon, view)).any(axis=1)
            return by_groups(
                some,
                at_risk | self._is_changed(horizon, view),
                lambda part, alone: run_by_run(part, decide_one) if alone else trained(view).decide_all(part),
            )

        def decide_one(each: Observation) -> Decision:
            if (view := self._view(each, horizon, soon=True)).empty:
                return with_empty_lakes(each, view)
            if not self._is_changed(horizon, view):
                return trained(view).decide(each)
            mean, usual = horizon.on_the_mean, horizon.usual(view.month)._replace(at_risk=view.at_risk)
            later, changed = (self._tail(mean, months) for months in (usual, view))
            return self._window(mean, view).decide(each, premium(trained(view), later, changed, each))

        return self._by_view(now, horizon, decide)

    def _tail(self, mean: Horizon, view: View) -> Stage:
        return self._tails.get(view, lambda: mean_months(Window(mean, view)))

    def _losses_ahead(self, horizon: Horizon, view: View) -> Array:
        return self._losses.get((horizon, view), lambda: horizon.losses_ahead(view))

    def _view(self, now: Observation, horizon: Horizon, soon: bool = False) -> View:
        """With the months in which the plan on mean inflows leaves a reservoir empty.

        With `soon`, that plan is made only if losses alone could empty one within the window.
        """
        view = horizon.seen_from(now)
        losses = self._losses_ahead(horizon, view)
        held = now.storage.array + now.inflow.array if soon else horizon.basin.lowest_minimum
        if not (np.maximum(held, 0) < losses).any():
            return view
        empty = self._window(horizon.on_the_mean, view).solve(now)[1].empty
        return view._replace(empty=tuple(each for each in empty if each[0]))

    def window_options(self) -> dict[str, Any]:
        return {
            "near": self.near,
            "horizon": self.horizon,
            "branches": list(self.branches) if self.branches else None,
            "cvar_weight": self.risk.weight,
            "cvar_share": self.risk.share,
            "persistence": self.persistence,
            "belief": self.belief,
            "end": self.end,
        }

    def for_run(self) -> Self:
        return self
