"""SDDP over the run's dated months and then an endless cycle. It needs no target and no end value."""

from dataclasses import replace
from typing import Any, Self

from pydantic import validate_call

from policies.options import Count, Iterations, Seed, Share, Tolerance, Weight, planner
from policies.sddp.risk import Risk
from policies.stored import read_values
from policies.values.training import Budget, TrainingMethod, train_values, ways_to_try
from policies.window.belief import Belief
from policies.window.convergence import solve_window
from policies.window.horizon import Horizon, WindowData
from policies.window.window import Window
from policies.window.windows import Windows
from scenarios.inflows.choice import Weighing
from scenarios.inflows.lattice.lattice import Lattice
from scenarios.inflows.lattice.memory import Memory
from simulator.run.contract import BatchPolicy, Plan, Planner, Setting, UsesValues, Valuer, Workers
from simulator.run.decision import Decision
from simulator.run.observation import Observation, Observations
from simulator.run.timeline import Timeline
from simulator.run.water_values import WaterValues

_TOLERANCE, _SWEEPS = 3e-3, 200  # the defaults of `tolerance` and `iterations`
# Only one month branches, so it can afford to see further into the dry tail than a window can.
_MOST_LEVELS, _CONTINUOUS_BRANCHES = 12, 10
_BRANCHES_OF_SHORT_STEPS = 6  # Many steps add up to a wide range by themselves.
# Numbers of inflow memory where lakes are grouped, or where many short steps each add their cuts' errors.
# A grid makes one river stand in for another, so two will do.
_MEMORY_ON_A_GRID, _MEMORY_OF_RIVERS = 2, 4


@planner
class LongRun(Planner, BatchPolicy, Valuer, UsesValues):
    """Weighs this month's cost against the long-run worth of the water and quota that it leaves.

    Args:
        branches: Of each step's inflow. By default all levels up to 12, or else 10 by months and 6 by shorter steps.
        tolerance: Stop training when the gap is surely within this share of the cost. By default 0.003.
        iterations: The most sweeps over the months in training. By default 200.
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
        seed: Seed = 0,
        forecasts: bool = True,
    ) -> None:
        self.forecasts = forecasts
        self.branches = branches
        self.risk = Risk(cvar_weight, cvar_share)
        self.persistence = persistence
        self.belief = belief
        self.tolerance = tolerance
        self.iterations = iterations
        self.seed = seed

    def prepare(self, setting: Setting) -> None:
        self._belief = Belief(setting, self.belief, self.forecasts)
        self._values: WaterValues | None = None

    def for_run(self) -> Self:
        return self

    def decide_all(self, now: Observations) -> Decision:
        self.water_values()
        return self._year.by_window_unless_empty(now, self._follow_values, self._plan_the_year)

    def _follow_values(self, now: Observations, year: WindowData) -> Decision:
        return self._this_month(now, year).decide_all(now)

    def _this_month(self, now: Observation | Observations, year: WindowData) -> Window:
        end = self.water_values().under(now.announced).at(now.run_step)
        return self._month.get(WindowData(now.period, year.limits[:1], end, year.at_risk))

    def _plan_the_year(self, now: Observation, year: WindowData) -> Decision:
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
            "seed": self.seed,
        }

    def window_options(self) -> dict[str, Any]:
        return self._shared_options() | {"near": None, "horizon": 12, "branches": None, "end": "long-run"}

    def _shared_options(self) -> dict[str, Any]:
        risk = {"cvar_weight": self.risk.weight, "cvar_share": self.risk.share}
        return risk | {"persistence": self.persistence, "belief": self.belief, "forecasts": self.forecasts}

    def needs_training(self) -> bool:
        return True

    def span(self) -> list[int]:
        return [self._belief.timeline.settles] if self._belief.timeline.settles else []

    def _horizon(self, timeline: Timeline, memory: Memory | None) -> Horizon:
        usual = _BRANCHES_OF_SHORT_STEPS if timeline.basin.time_grid.divides_months else _CONTINUOUS_BRANCHES
        lattice = self._belief.lattice(self.persistence, self.branches or usual, memory)
        return Horizon(timeline, lattice, 2, (self.branches or _MOST_LEVELS,), self.risk)

    def _ways_to_train(self) -> list[tuple[TrainingMethod, Horizon]]:
        """Returns each way to try, with its horizon. Groups of lakes get a shorter inflow memory."""
        belief = self._belief
        whole = self._horizon(belief.timeline, belief.memory())

        def shortened() -> Horizon:
            numbers = _MEMORY_ON_A_GRID if Weighing.of(whole.basin).by_energy else _MEMORY_OF_RIVERS
            return self._horizon(belief.timeline, belief.memory(numbers - bool(whole.lattice.running)))

        usual = shortened() if whole.basin.time_grid.divides_months else whole
        return [(way, shortened() if way is TrainingMethod.GROUPED else usual) for way in ways_to_try(usual)]

    def lattice(self) -> Lattice:
        _, horizon = self._ways_to_train()[0]
        return horizon.lattice

    def train(self, workers: Workers) -> dict[str, Any]:
        tolerance = _TOLERANCE if self.tolerance is None else self.tolerance
        return train_values(self._ways_to_train(), Budget(tolerance, self.iterations or _SWEEPS, self.seed), workers)

    def adopt(self, learned: dict[str, Any]) -> None:
        self.use_values(read_values(learned, self._belief, self._horizon))

    def values_options(self) -> None:
        """It needs no values but its own."""

    def use_values(self, values: WaterValues) -> None:
        """Follow these values, in place of any that it has."""
        horizon = Horizon(values.timeline, values.lattice, 1, (), self.risk, values)
        self._values, self._month, self._year = (
            values,
            Windows(horizon),
            Windows(horizon.with_months(horizon.basin.steps_a_year)),
        )

    def water_values(self) -> WaterValues:
        if self._values is None:
            raise RuntimeError("long-run was asked to decide before it was trained")
        return self._values
