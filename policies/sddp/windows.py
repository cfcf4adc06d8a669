"""The windows that a planner has built, and the sorting of runs by the window that each needs."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from policies.model.first_month import months_kept
from policies.sddp.horizon import Horizon, View
from policies.sddp.window import Window
from policies.solvers.cuts import Cuts
from scenarios.arrays import Array
from scenarios.cache import Cache
from simulator.run.decision import Decision, by_groups, run_by_run
from simulator.run.observation import Observation, Observations

DecideAll = Callable[[Observations, View], Decision]
DecideOne = Callable[[Observation, View], Decision]


class Windows:
    def __init__(self, horizon: Horizon) -> None:
        self.horizon = horizon
        self._built: Cache[Window] = Cache(months_kept(horizon.basin, 1 if horizon.branches else horizon.months))
        self._losses: Cache[Array] = Cache(months_kept(horizon.basin))

    @cached_property
    def on_the_mean(self) -> "Windows":
        return Windows(self.horizon.on_the_mean) if self.horizon.branches else self

    def get(self, view: View, cuts: list[Cuts] | None = None) -> Window:
        """With branches, a window needs the `cuts` after its first month."""

        def build() -> Window:
            usual = self.horizon.first_year(view.month)
            like = None if cuts or view == usual or self.horizon.months == 1 else self.get(usual)
            return Window(self.horizon, view, [cuts] if cuts else None, like)

        return self._built.get(view, build)

    def by_view(self, now: Observations, decide: DecideAll) -> Decision:
        return by_groups(now, self.horizon.risks(now), lambda some, risks: decide(some, self.horizon.view(some, risks)))

    def by_view_unless_empty(
        self, now: Observations, decide: DecideAll, decide_with_empty_lakes: DecideOne
    ) -> Decision:
        """Cuts know nothing of later months in which a reservoir is left empty, so such a run is decided by itself."""

        def decide_one(each: Observation) -> Decision:
            view = self.with_empty_lakes(each, soon=True)
            return decide_with_empty_lakes(each, view) if view.empty else decide(Observations.of(each), view)

        def decide_alike(some: Observations, view: View) -> Decision:
            may_run_dry = (np.maximum(some.storage + some.inflow, 0) < self._losses_ahead(view)).any(axis=1)
            return by_groups(
                some, may_run_dry, lambda part, alone: run_by_run(part, decide_one) if alone else decide(part, view)
            )

        return self.by_view(now, decide_alike)

    def with_empty_lakes(self, now: Observation, soon: bool = False) -> View:
        """The view, with the months in which the plan on mean inflows leaves a reservoir empty.

        With `soon`, that plan is made only if losses alone could empty one within the window.
        """
        view = self.horizon.seen_from(now)
        held = now.storage.array + now.inflow.array if soon else self.horizon.basin.lowest_minimum
        if not (np.maximum(held, 0) < self._losses_ahead(view)).any():
            return view
        _, solution = self.on_the_mean.get(view).solve(now)
        return view._replace(empty=tuple((ahead, index) for ahead, index in solution.empty if ahead))

    def _losses_ahead(self, view: View) -> Array:
        return self._losses.get(view.future, lambda: self.horizon.losses_ahead(view))
