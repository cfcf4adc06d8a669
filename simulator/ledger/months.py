"""Every month of some traces, as the rows of arrays."""

from collections.abc import Sequence

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from simulator.ledger.books import Note
from simulator.run.engine import Trace
from simulator.run.referee import Referee
from simulator.run.settlement import VIOLATIONS


class Months:
    """The rows go run after run."""

    def __init__(self, traces: Sequence[Trace], first_run: int, referee: Referee) -> None:
        self.traces, self.first_run, self.length = traces, first_run, len(traces[0].rows)
        self.basin, self.before = referee.basin, self.observed("storage")
        rows = self._joined([trace.rows for trace in traces])
        self.decisions, self.storage = rows[:, referee.decision], rows[:, referee.storage]
        self.energy, self.used = rows[:, referee.energy], rows[:, referee.used]
        self._limits: dict[Limits, int] = {}
        which, self.notes = [], list[Note]()
        for trace in traces:
            by_run = sorted(trace.notes, key=lambda note: note[0])
            self.notes += [Note(first_run + run, step, *note) for run, step, note in by_run]
            which += [self._limits.setdefault(now.limits.usual, len(self._limits)) for now in trace.months] * len(
                trace.rows[0]
            )
            first_run += len(trace.rows[0])
        self._which, self._varying = np.array(which), {field for limits in self._limits for field in limits.links}
        self.broken = {name: np.zeros(self.storage.shape) for name in (*VIOLATIONS, "unmet_loss")}
        self.evaporated = self._settle_losses()
        self.relaxed_energy = np.zeros(self.storage.shape)
        for note in (note for note in self.notes if note.variable == "relaxed_energy"):
            self.relaxed_energy[self._cell(note)] = note.value

    def _cell(self, note: Note) -> tuple[int, int]:
        return (note.run - self.first_run) * self.length + note.step, self.basin.reservoirs.index(note.name)

    def _settle_losses(self) -> Array:
        """Fills in `broken`. Evaporation stops at empty, so only a negative inflow stays in the notes as unmet."""
        loss = self.limit("evaporation_base") + self.limit("evaporation_rate") * (self.before + self.storage) / 2
        rain, loss, kept = np.minimum(loss, 0), np.maximum(loss, 0), []
        for note in self.notes:
            if note.variable in self.broken:
                cell = self._cell(note)
                self.broken[note.variable][cell] = note.value
            if note.variable != "unmet_loss":
                kept.append(note)
            elif note.value > loss[cell] * (1 + 1e-9):
                kept.append(note._replace(value=note.value - loss[cell]))
        self.notes = kept
        return np.asarray(np.maximum(loss - self.broken["unmet_loss"], 0) + rain)

    def _joined(self, arrays: list[list[Array]]) -> Array:
        if self.length == len(arrays) == 1:  # as when an environment is stepped
            return arrays[0][0]
        by_run = np.concatenate([np.stack(months, axis=1) for months in arrays])
        return by_run.reshape(len(by_run) * self.length, *by_run.shape[2:])

    def limit(self, field: str) -> Array:
        if field in self._varying:
            return self._joined([[getattr(now.limits, field) for now in trace.months] for trace in self.traces])
        values = np.array([getattr(limits, field) for limits in self._limits])
        return values if len(self._which) == 1 else np.asarray(values[self._which])

    def observed(self, name: str) -> Array:
        return self._joined([[getattr(now, name) for now in trace.months] for trace in self.traces])

    def security(self, name: str) -> Array:
        by_trace = [[np.array([getattr(each, name) for each in runs]) for runs in t.security] for t in self.traces]
        return self._joined(by_trace)

    def logged(self, name: str, variable: str) -> dict[str, Array]:
        """If the policy gave it in every month."""
        given = [getattr(trace, name) for trace in self.traces]
        if any(each is None for months in given for each in months):
            return {}
        return {
            variable: self._joined([[np.atleast_2d(np.asarray(each, float)) for each in months] for months in given])
        }
