"""What a training tells its user, and what it keeps so that it can go on after a stop, to the same bits."""

from dataclasses import asdict, replace
from typing import Any

from policies.sddp.gap import Gap
from policies.sddp.trainer import Progress, Reason, Round, Scheme, Stopping, Trained, TrainingState, Watcher
from simulator.run.contract import Workers


class Journal:
    """Reports and remembers the rounds of a training, which may have several parts one after another."""

    def __init__(self, workers: Workers) -> None:
        self.workers, self.pages = workers, workers.recall() or {}

    def part(self, name: str, stopping: Stopping, start: float = 0.0, end: float = 1.0) -> Watcher:
        """`start` and `end` are the shares of the whole training that are done before and after it."""
        return _Part(self, name, stopping.fewest_rounds, start, end)


class _Part(Watcher):
    def __init__(self, journal: Journal, name: str, usual_rounds: float, start: float, end: float) -> None:
        self._journal, self._name, self._usual_rounds, self._start, self._end = journal, name, usual_rounds, start, end

    def resumed(self, scheme: Scheme[Progress]) -> TrainingState[Progress] | None:
        self._journal.workers.report(self._start, f"{self._name}, round 1")
        if not (page := self._journal.pages.get(self._name)):
            return None
        best = Round(**page["best"])
        best = replace(best, progress=scheme.restored(best.progress), gap=Gap(*best.gap))
        history = [(done, Gap(*gap)) for done, gap in page["history"]]
        return TrainingState(scheme.restored(page["latest"]), best, history, page["is_converged"])

    def after_round(self, state: TrainingState[Progress]) -> None:
        journal, rounds = self._journal, len(state.history)
        journal.pages[self._name] = asdict(state)
        journal.workers.remember(journal.pages)
        share = self._start + (self._end - self._start) * rounds / max(self._usual_rounds, rounds + 1)
        journal.workers.report(share, f"{self._name}, round {rounds + 1}; the gap is {state.history[-1][1].share:.2%}")


def why_it_stopped(trained: Trained[Any], stopping: Stopping, iterations: str) -> str:
    """`iterations` is the word for them."""
    done, tolerance = trained.history[-1][0], f"the tolerance of {100 * stopping.tolerance:g}%"
    return {
        Reason.WITHIN_TOLERANCE: f"after {done} {iterations}, the gap is within {tolerance}",
        Reason.NO_LONGER_CLOSING: f"after {done} {iterations}, the gap no longer closes",
        Reason.LIMIT: f"the limit of {stopping.iterations} {iterations} was reached before {tolerance}",
    }[trained.reason]


def gap_summary(gap: Gap, cost_unit: float, period: str, doubts: list[str]) -> dict[str, Any]:
    """`period` says what the costs are of, and `doubts` why the gap is an estimate and no bound."""
    return {
        "gap": gap.share,
        "gap_ci95": [gap.least, gap.most],
        "policy_cost": gap.cost * cost_unit,
        "lower_bound": (gap.cost - max(gap.excess, 0.0)) * cost_unit,
        "cost_of": period,
        "estimate_because": doubts,
    }
