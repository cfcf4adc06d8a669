"""Every plug-in contract. A policy needs only `decide`; the subclasses each add one ability."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.schema import Case
from scenarios.case.system.basin import Basin
from scenarios.forecasts.onward import Onward
from scenarios.inflows.build import belief_model
from scenarios.inflows.lattice.lattice import Lattice
from scenarios.inflows.models.model import InflowModel
from simulator.run.decision import Decision, only_run
from simulator.run.observation import Observation, Observations
from simulator.run.water_values import WaterValues


class Workers(Protocol):
    """What a policy's training is given to work with."""

    def __call__(self, calls: Sequence[Callable[[], Any]]) -> list[Any]:
        """Run calls, perhaps side by side, and give their results in order."""

    def report(self, share: float, note: str, then: float | None = None) -> None:
        """Show about which share of the whole training is done, and perhaps which after the next calls."""

    def remember(self, state: dict[str, Any]) -> None:
        """Keep plain data and arrays from the end of a round, in case the command is stopped."""

    def recall(self) -> dict[str, Any] | None:
        """What the same training last kept before it was stopped, if anything."""


class Here:
    """Workers for a short training in the middle of a run: this process, in silence."""

    def __call__(self, calls: Sequence[Callable[[], Any]]) -> list[Any]:
        return [call() for call in calls]

    def report(self, share: float, note: str, then: float | None = None) -> None:
        pass

    def remember(self, state: dict[str, Any]) -> None:
        pass

    def recall(self) -> None:
        return None


@dataclass(frozen=True)
class Setting:
    """What a policy may know beforehand.

    Args:
        basin: The case's elements, their links and each month's limits.
        belief: The inflow model that planners believe. Its `sample(seed, run, month, months)` draws a path,
            and `onward(now, paths, months)` draws some that go on from an observation.
        beliefs: The case's other models, by name.
        months: The length of the runs, where that is known.
    """

    basin: Basin
    belief: InflowModel
    beliefs: Mapping[str, InflowModel] = field(default_factory=dict)
    months: int | None = None

    def __post_init__(self) -> None:
        for model in (self.belief, *self.beliefs.values()):
            if isinstance(model, InflowModel):  # which by itself knows no basin, and no forecasts
                model.onward = Onward(model, self.basin)

    @classmethod
    def of(cls, case: Case, months: int | None = None) -> "Setting":
        named = {name: belief_model(case, table) for name, table in case.beliefs.items()}
        return cls(Basin(case), belief_model(case), named, months)

    def __deepcopy__(self, memo: Any) -> "Setting":
        return self  # it never changes


class Policy(ABC):
    """Decides each month. The arguments of its constructor are its options."""

    follows_rules = False  # whether it keeps all of the case's restrictions, and not only those that are binding

    def prepare(self, setting: Setting) -> None:  # noqa: B027
        """Called once, before any run."""

    @abstractmethod
    def decide(self, now: Observation) -> Decision:
        """This month's releases, withdrawals and dispatch."""

    def for_run(self) -> Self:
        """The policy for one run: a copy, so that no run affects another. Return self if nothing is kept."""
        return copy.deepcopy(self)


class BatchPolicy(Policy):
    """A policy that decides for many runs at once, which is far faster. It may remember nothing of them."""

    @abstractmethod
    def decide_all(self, now: Observations) -> Decision:
        """A run's row may depend on no other run."""

    def decide(self, now: Observation) -> Decision:
        return only_run(self.decide_all(Observations.of(now)))


def decides_in_batches(policy: Policy) -> bool:
    """A subclass that decides or copies itself in its own way is asked run by run."""
    if not isinstance(policy, BatchPolicy) or "decide" in vars(policy):
        return False
    lineage = [vars(kind) for kind in type(policy).__mro__]
    below = lineage[: next(at for at, names in enumerate(lineage) if "decide_all" in names)]
    return not any("decide" in names or "for_run" in names for names in below)


@dataclass(frozen=True)
class Plan:
    """A window solved from one state. `bound` ≤ the optimum ≤ `expected_cost`, if `certain`."""

    decision: Decision
    expected_cost: float
    bound: float
    stopped: str
    water_values: Array
    quota_prices: Array
    nodes: int
    certain: bool = True
    bounds_by_iteration: Sequence[float] = ()


@dataclass(frozen=True)
class Losses:
    """What decisions cost beyond the window's optimum; upper confidence bounds unless `exact`."""

    optimum: float
    losses: Sequence[float]
    exact: bool
    nodes: int


class Planner(Policy):
    """A policy that optimises over a window, and gives water values with its decisions."""

    @abstractmethod
    def plan(self, now: Observation) -> Plan:
        """The window from this state, solved to the policy's tolerance."""

    def plan_aloud(self, now: Observation, report: Callable[[float, str], None]) -> Plan:
        """Plans as `plan` does. A planner that may take long reports the share that is done, with a note."""
        return self.plan(now)

    def warnings(self) -> list[str]:
        """Once it is prepared: what in the case will mislead its plans."""
        return []

    def window_options(self) -> dict[str, Any]:
        """The options under which a Judge looks at the same tree."""
        return {}


class Judge(Planner):
    @abstractmethod
    def losses(self, now: Observation, decisions: Sequence[Decision]) -> Losses:
        """Measure decisions against the best one."""


class Trainable(Policy):
    """A policy that learns before it runs. What it learns is plain data, which can be saved and cached."""

    @abstractmethod
    def options(self) -> dict[str, Any]:
        """The constructor's arguments, as plain data."""

    @abstractmethod
    def needs_training(self) -> bool:
        """Whether `train` and `adopt` must come before the first run."""

    def span(self) -> list[int]:
        """Once it is prepared: what its training takes from the length of the runs. Empty if that is nothing."""
        return []

    @abstractmethod
    def train(self, workers: Workers) -> dict[str, Any]:
        """Plain data. Its "summary" holds `converged`, `stopped`, `fallbacks` and `history`, and may hold a `gap`."""

    @abstractmethod
    def adopt(self, learned: dict[str, Any]) -> None:
        """Take on what `train` gave."""


class Valuer(Trainable):
    """A policy whose training finds the long-run worth of water."""

    @abstractmethod
    def water_values(self) -> WaterValues: ...

    def lattice(self) -> Lattice | None:
        """Once it is prepared: the inflows as its training will see them."""
        return None


class UsesValues(Policy):
    """A policy that may end its plans on the water values of `long-run`."""

    @abstractmethod
    def values_options(self) -> dict[str, Any] | None:
        """Once it is prepared: the options of `long-run` that it needs, or None."""

    @abstractmethod
    def use_values(self, values: WaterValues) -> None:
        """Called before its own training."""


class Bound(Policy):
    """No real policy but a lower bound on all of them, and so the only kind that is shown the future."""

    @abstractmethod
    def reveal(self, inflows: Array, limits: Sequence[Limits]) -> None:
        """Called before each run with all its months."""
