"""The windows that a planner has built, and the sorting of runs by the window that each needs."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from policies.model.first_month import months_kept
from policies.model.typical_states import first_states, next_states
from policies.sddp.cost_to_go import CostToGo
from policies.window.horizon import Horizon, WindowData
from policies.window.window import Window
from scenarios.arrays import Array
from scenarios.cache import Cache
from simulator.run.decision import Decision, by_groups, run_by_run
from simulator.run.observation import Observation, Observations

DecideAll = Callable[[Observations, WindowData], Decision]
DecideOne = Callable[[Observation, WindowData], Decision]


# A solve starts from the optimum of the nearest likely state, and the nearer that is the fewer pivots it takes. Each
# such state costs a solve, so a program has about this many amounts in the decisions of all of them together.
_AMOUNTS_SOLVED = 100_000
_FEWEST_LIKELY, _MOST_LIKELY = 2, 96  # beyond that, choosing among them takes the time that they save
_LIKELY_IN_OTHER_WINDOWS = 2  # which serve one month of a run, and not one in every year


class Windows:
    def __init__(
        self,
        horizon: Horizon,
        cuts_for: Callable[[WindowData], CostToGo] | None = None,
        usual: Callable[[int], WindowData] | None = None,
    ) -> None:
        """With branches, a window needs the cuts after its first month.

        `usual` gives each calendar month's window data.
        """
        self.horizon, self._cuts_for, self._usual = horizon, cuts_for, usual or horizon.first_year
        self._root_months = 1 if horizon.branches else horizon.months
        self._built: Cache[Window] = Cache(months_kept(horizon.basin, self._root_months))
        self._likely: Cache[Observations] = Cache()
        self._losses: Cache[Array] = Cache(months_kept(horizon.basin))

    @cached_property
    def on_the_mean(self) -> "Windows":
        return Windows(self.horizon.on_the_mean) if self.horizon.branches else self

    def get(self, window_data: WindowData) -> Window:
        def build() -> Window:
            cuts = [self._cuts_for(window_data)] if self._cuts_for else None
            likely, usual = self._likely_states(window_data.period), self._usual(window_data.period)
            if window_data == usual:
                return Window(self.horizon, window_data, cuts, likely, self._before(window_data.period))
            return Window(
                self.horizon, window_data, cuts, likely.some(slice(_LIKELY_IN_OTHER_WINDOWS)), self.get(usual)
            )

        return self._built.get(window_data, build)

    def _before(self, period: int) -> Window | None:
        """A window of many steps is much like the one before it, whose optimum saves most of the pivots from cold."""
        if self._root_months == 1 or period == self.horizon.basin.start_period:
            return None
        return self.get(self._usual(self.horizon.lattice.after(period, -1)))

    def _likely_states(self, period: int) -> Observations:
        """Returns the states of some runs through the first year, in which each month is planned by its usual
        window.
        """
        basin, lattice = self.horizon.basin, self.horizon.lattice

        def build() -> Observations:
            if period == basin.start_period:
                years = max(
                    self._root_months // basin.steps_a_year, 1
                )  # in a longer window, each solve also takes more pivots
                runs = _AMOUNTS_SOLVED // (basin.decision_size * self._root_months * years**2)
                runs = int(basin.time_grid.in_months(runs))  # The steps of a month share its solves.
                return first_states(basin, lattice, int(np.clip(runs, _FEWEST_LIKELY, _MOST_LIKELY)))
            before = self._likely_states(lattice.after(period, -1))
            return next_states(lattice, before, *self.get(self._usual(before.period)).after_first_month(before))

        return self._likely.get(period, build)

    def by_window(self, now: Observations, decide: DecideAll) -> Decision:
        return by_groups(
            now, self.horizon.risks(now), lambda some, risks: decide(some, self.horizon.window_data(some, risks))
        )

    def by_window_unless_empty(
        self, now: Observations, decide: DecideAll, decide_with_empty_lakes: DecideOne
    ) -> Decision:
        """Cuts know nothing of later months in which a reservoir is left empty, so such a run is decided by itself."""

        def decide_one(each: Observation) -> Decision:
            window_data = self.with_empty_lakes(each, soon=True)
            return (
                decide_with_empty_lakes(each, window_data)
                if window_data.empty
                else decide(Observations.of(each), window_data)
            )

        def decide_alike(some: Observations, window_data: WindowData) -> Decision:
            may_run_dry = (np.maximum(some.storage + some.inflow, 0) < self._losses_ahead(window_data)).any(axis=1)
            return by_groups(
                some,
                may_run_dry,
                lambda part, alone: run_by_run(part, decide_one) if alone else decide(part, window_data),
            )

        return self.by_window(now, decide_alike)

    def with_empty_lakes(self, now: Observation, soon: bool = False) -> WindowData:
        """Returns the window's data, with the months in which the plan on mean inflows leaves a reservoir empty.

        With `soon`, that plan is made only if losses alone could empty one within the window.
        """
        window_data = self.horizon.seen_from(now)
        held = now.storage.array + now.inflow.array if soon else self.horizon.basin.lowest_minimum
        if not (np.maximum(held, 0) < self._losses_ahead(window_data)).any():
            return window_data
        _, solution = self.on_the_mean.get(window_data).solve(now)
        return window_data._replace(empty=tuple((ahead, index) for ahead, index in solution.empty if ahead))

    def _losses_ahead(self, window_data: WindowData) -> Array:
        return self._losses.get(window_data.future, lambda: self.horizon.losses_ahead(window_data))
