"""The one trainer.

It runs rounds of a training scheme, keeps the best policy, and stops on the gap that each round measures.

A training scheme says what a round does on its graph: where the states come from, and which cuts are kept.

| Scheme | Graph | Trial points | Cut selection |
|---|---|---|---|
| window/convergence.py | One window | Along paths from one state | All that rise |
| window/training.py | Each window of a run | Along paths from the policy's own states | All that rise |
| values/cycle.py | The year that repeats | Simulated, most of all where the gap arises | Only the new |
| values/lifted.py | That year, for a large state | Simulated | Lifted, the highest at recent points |
| values/dated.py | The dated months before that year | Simulated | The highest at recent points |
| values/grouped.py | That year, for a system of equivalent lakes | As in the cycle | Only the new |
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Generic, NamedTuple, TypeVar

from policies.sddp.gap import Gap

Progress = TypeVar("Progress")

_CLEARLY_LESS = 0.85  # of the lowest gap so far
_PATIENCE = 2  # rounds in a row that brought no clearly smaller gap


class Reason(StrEnum):
    WITHIN_TOLERANCE = "within tolerance"
    NO_LONGER_CLOSING = "no longer closing"
    LIMIT = "limit"


class Stopping(NamedTuple):
    tolerance: float  # on the top of the gap's interval
    iterations: int
    fewest_rounds: float  # before which a gap that does not close is no reason to stop
    most_rounds: float = float("inf")
    enough_rounds: float = float("inf")  # after which more seldom gain, if the last had converged
    hopeless: float = float("inf")  # Training gives up if no round has come below this gap in time.

    def reason(self, history: list[tuple[int, Gap]], is_converged: bool) -> Reason | None:
        """`history` has the iterations so far and the gap, after each round."""
        if not history:
            return None
        iterations, gaps = history[-1][0], [gap.share for _, gap in history]
        if is_converged and history[-1][1].most <= self.tolerance:
            return Reason.WITHIN_TOLERANCE
        has_stalled = min(gaps[-_PATIENCE:]) >= _CLEARLY_LESS * min(gaps[:-_PATIENCE], default=float("inf"))
        most_rounds = min(self.most_rounds, self.enough_rounds) if is_converged else self.most_rounds
        is_hopeless = len(gaps) >= _PATIENCE and min(gaps) > self.hopeless
        if is_hopeless or len(gaps) >= most_rounds or (len(gaps) >= self.fewest_rounds and has_stalled):
            return Reason.NO_LONGER_CLOSING
        return Reason.LIMIT if iterations >= self.iterations else None


@dataclass(frozen=True)
class Round(Generic[Progress]):
    progress: Progress  # the policy, and all that the next round needs
    gap: Gap
    iterations: int
    is_converged: bool = True  # false while cuts are unsettled in states that the measure of the gap does not see


class Scheme(ABC, Generic[Progress]):
    @abstractmethod
    def next_round(self, progress: Progress, number: int, most_iterations: int) -> Round[Progress]:
        """Rounds count from 0. None may change the progress that it is given."""

    def is_worse(self, new: Round[Progress], best: Round[Progress]) -> bool:
        """A later round has had more work, so it wins unless its gap is larger beyond chance."""
        return new.gap.least > best.gap.most

    def restored(self, data: dict[str, Any]) -> Progress:
        """Rebuilds the progress from its plain data, for a scheme whose rounds are remembered."""
        raise NotImplementedError


@dataclass
class TrainingState(Generic[Progress]):
    """All that a training has achieved so far."""

    latest: Progress
    best: Round[Progress] | None = None
    history: list[tuple[int, Gap]] = field(default_factory=list)
    is_converged: bool = False  # the latest round


class Trained(NamedTuple, Generic[Progress]):
    best: Progress
    latest: Progress
    gap: Gap  # of the best
    history: list[tuple[int, Gap]]
    reason: Reason


class Watcher:
    """Is told of each round, and may know of earlier ones. This one does nothing."""

    def resumed(self, scheme: Scheme[Progress]) -> TrainingState[Progress] | None:
        return None

    def after_round(self, state: TrainingState[Progress]) -> None:
        pass


def train(
    scheme: Scheme[Progress], start: Callable[[], Progress], stopping: Stopping, watcher: Watcher | None = None
) -> Trained[Progress]:
    watcher = watcher or Watcher()
    state = watcher.resumed(scheme) or TrainingState(start())
    while not (reason := stopping.reason(state.history, state.is_converged)):
        done = state.history[-1][0] if state.history else 0
        new = scheme.next_round(state.latest, len(state.history), stopping.iterations - done)
        state.latest, state.is_converged = new.progress, new.is_converged
        state.history.append((done + new.iterations, new.gap))
        if state.best is None or not scheme.is_worse(new, state.best):
            state.best = new
        watcher.after_round(state)
    assert state.best
    return Trained(state.best.progress, state.latest, state.best.gap, state.history, reason)
