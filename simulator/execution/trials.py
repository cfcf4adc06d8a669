"""Tries sets of values on a search's runs. A run's figures are the same however the work is shared out."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.arrays import Array
from simulator.execution.candidates import Candidate
from simulator.execution.goals import Goals
from simulator.execution.pool import Pool
from simulator.execution.search import Range, Trial, Values
from simulator.files import write_whole
from simulator.ledger.totals import Totals, joined

_ALIKE = 0.01  # the share by which bounds may be broken further than under the given values
_BREAKING = (
    10  # times the score: added for missing a limit or breaking bounds further, which makes any such gain a loss
)
_AT_ONCE = 8  # sets of values for a front. It is fixed, so that the search is the same on any number of workers.


class Trials:
    def __init__(
        self,
        pool: Pool,
        given: Candidate,
        ranges: Mapping[str, Range],
        goals: Goals,
        *,
        mean: Callable[[Array], float],
        is_batch: bool,
        file: Path | None = None,
    ) -> None:
        """Runs of a policy that `is_batch` are not worth splitting. `file` keeps the outcomes, to resume from."""
        self._pool, self._given, self.ranges, self.goals = pool, given, ranges, goals
        self._mean, self._is_batch, self._file = mean, is_batch, file
        self.outcomes: dict[Values, Totals] = {}
        self.refused: list[Exception] = []
        self._kept: dict[str, Any] = {}
        with suppress(OSError, ValueError):
            self._kept = json.loads(file.read_bytes()) if file else {}
        self.as_given = succeeded(self._run([given])[0])

    def spelled(self, values: Values) -> dict[str, Any]:
        return {key: each.spelled(value) for (key, each), value in zip(self.ranges.items(), values, strict=True)}

    def __call__(self, sets: list[Values]) -> list[Trial]:
        """Scores each by the first objective."""
        name, sign = self.goals.objectives[0]
        return [
            Trial(self._mean(sign * own[name]) + self._penalty(own, name), sign * own[name])
            if own
            else Trial(np.inf, np.zeros(0))
            for own in self._outcomes_of(sets)
        ]

    def _outcomes_of(self, sets: list[Values]) -> list[Totals | None]:
        new = [each for each in dict.fromkeys(sets) if repr(each) not in self._kept]
        for values, outcome in zip(
            new, self._run([replace(self._given, values=self.spelled(each)) for each in new]), strict=True
        ):
            if isinstance(outcome, Exception):
                self.refused.append(outcome)
            else:
                self._kept[repr(values)] = {name: own.tolist() for name, own in outcome.items()}
        if self._file and new:
            write_whole(self._file, json.dumps(self._kept).encode())
        for values in (each for each in sets if repr(each) in self._kept):
            self.outcomes[values] = {name: np.array(own) for name, own in self._kept[repr(values)].items()}
        return [self.outcomes.get(each) for each in sets]

    def _run(self, candidates: list[Candidate]) -> list[Any]:
        runs = len(self._given.paths)
        pieces = 1 if self._is_batch else min(max(self._pool.size // max(len(candidates), 1), 1), runs)
        shares = [range(runs * at // pieces, runs * (at + 1) // pieces) for at in range(pieces)]
        done = iter(self._pool.run_all([replace(each, runs=share) for each in candidates for share in shares]))
        by_candidate = [[next(done) for _ in shares] for _ in candidates]
        return [
            next((each for each in own if isinstance(each, Exception)), None) or joined(own) for own in by_candidate
        ]

    def fault(self, outcome: Totals) -> float:
        """Returns how far it misses the limits, or breaks bounds further than the given values do."""
        broken, allowed = outcome["broken"].sum(), (1 + _ALIKE) * self.as_given["broken"].sum()
        return float(self.goals.excess(outcome) + (1 - allowed / broken if broken > allowed else 0))

    def _penalty(self, outcome: Totals, name: str) -> float:
        fault = self.fault(outcome)
        return _BREAKING * (abs(self._mean(self.as_given[name])) + 1) * (1 + fault) if fault else 0.0

    def search_a_front(self, budget: int, seed: int, report: Callable[[float, str], None]) -> None:
        """Searches with Optuna's tree-structured Parzen estimator for several objectives (Ozaki and others, 2022)."""
        import optuna  # slow to import

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        sampler = optuna.samplers.TPESampler(
            seed=seed % 2**32, n_startup_trials=max(budget // 5 // _AT_ONCE, 1) * _AT_ONCE
        )
        study = optuna.create_study(directions=["minimize"] * len(self.goals.objectives), sampler=sampler)
        box = {key: optuna.distributions.FloatDistribution(0, 1) for key in self.ranges}
        for done in range(0, budget, _AT_ONCE):
            asked = [study.ask(dict(box)) for _ in range(min(_AT_ONCE, budget - done))]
            sets = [tuple(each.value(trial.params[key]) for key, each in self.ranges.items()) for trial in asked]
            for trial, own in zip(asked, self._outcomes_of(sets), strict=True):
                if own:
                    study.tell(
                        trial,
                        [sign * own[name].mean() + self._penalty(own, name) for name, sign in self.goals.objectives],
                    )
                else:
                    study.tell(trial, state=optuna.trial.TrialState.FAIL)
            report((done + len(asked)) / budget, f"{done + len(asked)} sets of values tried")


def succeeded(outcome: Totals | Exception) -> Totals:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
