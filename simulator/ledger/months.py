"""Every month of some traces, as the rows of arrays."""

from collections.abc import Sequence

import numpy as np

from scenarios.arrays import Array
from scenarios.case.limits import Limits
from simulator.ledger.books import Note
from simulator.run.engine import Trace


class Months:
    """The rows go run after run."""

    def __init__(self, traces: Sequence[Trace], first_run: int) -> None:
        self.traces, self.first_run, self.length = traces, first_run, len(traces[0].rows)
        self.rows, self.before = self._joined([trace.rows for trace in traces]), self.observed("storage")
        self._limits: dict[Limits, int] = {}
        which, self.notes = [], list[Note]()
        for trace in traces:
            by_run = sorted(trace.notes, key=lambda note: note[0])
            self.notes += [Note(first_run + run, step, *note) for run, step, note in by_run]
            which += [self._limits.setdefault(now.limits, len(self._limits)) for now in trace.months] * len(
                trace.rows[0]
            )
            first_run += len(trace.rows[0])
        self._which = np.array(which)

    def _joined(self, arrays: list[list[Array]]) -> Array:
        by_run = np.concatenate([np.stack(months, axis=1) for months in arrays])
        return by_run.reshape(len(by_run) * self.length, by_run.shape[2])

    def limit(self, field: str) -> Array:
        return np.asarray(np.array([getattr(limits, field) for limits in self._limits])[self._which])

    def observed(self, name: str) -> Array:
        return self._joined([[getattr(now, name) for now in trace.months] for trace in self.traces])

    def logged(self, name: str, variable: str) -> dict[str, Array]:
        """If the policy gave it in every month."""
        given = [getattr(trace, name) for trace in self.traces]
        if any(each is None for months in given for each in months):
            return {}
        return {
            variable: self._joined([[np.atleast_2d(np.asarray(each, float)) for each in months] for months in given])
        }
