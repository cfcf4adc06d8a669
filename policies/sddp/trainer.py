"""The one trainer. It runs rounds of a course, keeps the best policy, and stops on the gap that each round measures.

A course says what a round does on its graph: where the states come from, and which cuts are kept.

| Course | Graph | States | Cuts kept |
|---|---|---|---|
| sddp/convergence.py | One window | Along paths from one state | All that rise |
| sddp/training.py | Each window of a run | Along paths from the states that the policy visits | All that rise |
| values/cycle.py | The year that repeats | Visited, most of all where the gap arises | Only the new |
| values/lifted.py | That year, for a large state | Visited | Lifted, the highest at recent states |
| values/dated.py | The dated months before that year | Visited | The highest at recent states |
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
    enough_rounds: float = float("inf")  # after which more seldom gain, if the last was ripe
    hopeless: float = float("inf")  # Training gives up if no round has come below this gap in time.

    def reason(self, history: list[tuple[int, Gap]], is_ripe: bool) -> Reason | None:
        """`history` has the iterations so far and the gap, after each round."""
        if not history:
            return None
        iterations, gaps = history[-1][0], [gap.share for _, gap in history]
        if is_ripe and history[-1][1].most <= self.tolerance:
            return Reason.WITHIN_TOLERANCE
        has_stalled = min(gaps[-_PATIENCE:]) >= _CLEARLY_LESS * min(gaps[:-_PATIENCE], default=float("inf"))
        most_rounds = min(self.most_rounds, self.enough_rounds) if is_ripe else self.most_rounds
        is_hopeless = len(gaps) >= _PATIENCE and min(gaps) > self.hopeless
        if is_hopeless or len(gaps) >= most_rounds or (len(gaps) >= self.fewest_rounds and has_stalled):
            return Reason.NO_LONGER_CLOSING
        return Reason.LIMIT if iterations >= self.iterations else None


@dataclass(frozen=True)
class Round(Generic[Progress]):
    progress: Progress  # the policy, and all that the next round needs
    gap: Gap
    iterations: int
    is_ripe: bool = True  # false while cuts are unsettled in states that the measure of the gap does not see


class Course(ABC, Generic[Progress]):
    @abstractmethod
    def next_round(self, progress: Progress, number: int, most_iterations: int) -> Round[Progress]:
        """Rounds count from 0. None may change the progress that it is given."""

    def is_worse(self, new: Round[Progress], best: Round[Progress]) -> bool:
        """A later round has had more work, so it wins unless its gap is larger beyond chance."""
        return new.gap.least > best.gap.most

    def restored(self, data: dict[str, Any]) -> Progress:
        """From the plain data of its progress, for a course whose rounds are remembered."""
        raise NotImplementedError


@dataclass
class Record(Generic[Progress]):
    """Of a training so far."""

    latest: Progress
    best: Round[Progress] | None = None
    history: list[tuple[int, Gap]] = field(default_factory=list)
    is_ripe: bool = False  # the latest round


class Trained(NamedTuple, Generic[Progress]):
    best: Progress
    latest: Progress
    gap: Gap  # of the best
    history: list[tuple[int, Gap]]
    reason: Reason


class Watcher:
    """Is told of each round, and may know of earlier ones. This one does nothing."""

    def resumed(self, course: Course[Progress]) -> Record[Progress] | None:
        return None

    def after_round(self, record: Record[Progress]) -> None:
        pass


def train(
    course: Course[Progress], start: Callable[[], Progress], stopping: Stopping, watcher: Watcher | None = None
) -> Trained[Progress]:
    watcher = watcher or Watcher()
    record = watcher.resumed(course) or Record(start())
    while not (reason := stopping.reason(record.history, record.is_ripe)):
        done = record.history[-1][0] if record.history else 0
        new = course.next_round(record.latest, len(record.history), stopping.iterations - done)
        record.latest, record.is_ripe = new.progress, new.is_ripe
        record.history.append((done + new.iterations, new.gap))
        if record.best is None or not course.is_worse(new, record.best):
            record.best = new
        watcher.after_round(record)
    assert record.best
    return Trained(record.best.progress, record.latest, record.best.gap, record.history, reason)
