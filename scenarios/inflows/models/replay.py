"""Models that reuse the record's own months: historical replay and the block bootstrap."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from scenarios.arrays import Array, month_after, month_label
from scenarios.errors import InputError
from scenarios.inflows.history import History
from scenarios.inflows.lattice.lattice import Lattice
from scenarios.inflows.lattice.memory import MOST_COMPONENTS, Memory
from scenarios.inflows.models.autoregression import FEWEST_YEARS, fit_autoregression
from scenarios.inflows.models.calendar import Calendar
from scenarios.inflows.models.levels import fit_levels
from scenarios.inflows.models.model import InflowModel


class Bootstrap(InflowModel):
    """Joins blocks of the record, each starting in the right calendar month."""

    def __init__(self, history: History, block: int) -> None:
        history.require_years(1, "a replay")
        self.history = history
        self.block = block
        self._driest_first = []
        for month in range(1, 13):
            starts = history.starts(block, month)
            totals = [history.values[start : start + block].sum() for start in starts]
            self._driest_first.append(starts[np.argsort(totals, kind="stable")])

    def require_blocks(self, month: int) -> None:
        for count in range(12):
            first = month_after(month, count * self.block)
            if not len(self._driest_first[first - 1]):
                raise InputError(
                    f"the record has no {self.block} months without a gap that start in month {first}. "
                    "Use a shorter block."
                )

    def _rows(self, month: int, noise: Array) -> Array:
        self.require_blocks(month)
        blocks = []
        for ahead in range(0, len(noise), self.block):
            starts = self._driest_first[month_after(month, ahead) - 1]
            blocks.append(starts[min(int(ndtr(noise[ahead, 0]) * len(starts)), len(starts) - 1)])
        return np.asarray(np.add.outer(blocks, np.arange(self.block)).ravel()[: len(noise)])

    def realise(self, month: int, noise: Array) -> Array:
        return np.asarray(self.history.values[self._rows(month, noise)])

    def parts_drawn(self, month: int, noise: Array) -> Array | None:
        return self.history.some(self._rows(month, noise)).parts

    def known_series(self, month: int, noise: Array) -> Array | None:
        return self.exogenous.recorded_in(self.history.dates[self._rows(month, noise)]) if self.exogenous else None

    def many_years(self) -> History:
        return self.history

    def cells(self, month: int, noise: Array) -> tuple[Array, Array]:
        firsts = np.arange(0, len(noise), self.block)
        counts = np.array([len(self._driest_first[month_after(month, ahead) - 1]) for ahead in firsts.tolist()])
        ranks = np.minimum((ndtr(noise[firsts, 0]) * counts).astype(int), counts - 1)
        low, high = np.zeros(len(noise)), np.ones(len(noise))
        low[firsts], high[firsts] = ranks / counts, (ranks + 1) / counts
        return low, high

    @cached_property
    def fitted(self) -> InflowModel:
        """What planners believe of such a record: an autoregression, or each year a level if it is short."""
        years = min(len(self.history.rows(month, after_a_value=True)) for month in range(1, 13))
        if years >= FEWEST_YEARS:
            return fit_autoregression(self.history)
        return fit_levels(self.history, [1 / max(years, 1)] * max(years, 1), None, markov=False)

    def lattice(self, persistence: bool = True, branches: int | None = None, memory: Memory | None = None) -> Lattice:
        return self.fitted.lattice(persistence, branches, memory)

    def memory(self, worth: Array, arriving: Array, most: int = MOST_COMPONENTS) -> Memory | None:
        return self.fitted.memory(worth, arriving, most)


class Historical(Bootstrap):
    """Run k is the k-th stretch of the record: one every `stride` years, or else as soon as the last has ended.

    With `wrap`, a stretch goes on from the record's start (the index sequential method).
    """

    def __init__(self, history: History, stride: int | None = None, wrap: bool = False) -> None:
        super().__init__(history, 12)
        self.stride, self.wrap = stride, wrap

    def calendar(self, month: int, months: int) -> Calendar:
        history, wraps, length = self.history, None, len(self.history.values)
        if self.wrap:
            length = length // 12 * 12
            wraps = (history.first, history.first + length)
            history = History(
                history.first, np.resize(history.values[:length], (length + months, history.values.shape[1]))
            )
        chosen: list[int] = []
        for start in history.starts(months, month).tolist():
            if start < length and (not chosen or start >= chosen[-1] + (12 * self.stride if self.stride else months)):
                chosen.append(start)
        ends = [*chosen[1:], chosen[0] + length] if chosen else []
        overlapping = len(chosen) > 1 and any(start + months > end for start, end in zip(chosen, ends, strict=True))
        return Calendar([history.first + start for start in chosen], None, wraps, overlapping)

    def of_run(self, run: int, month: int, months: int) -> tuple[History, Array]:
        """Returns a run's inflows, and their dates."""
        dates = self.calendar(month, months).months(run, months)
        return self.history.some(dates - self.history.first), dates

    def sample(self, seed: int, run: int, month: int, months: int) -> Array:
        return self.with_trend(month, self.of_run(run, month, months)[0].values)

    def path(self, seed: int, run: int, month: int, months: int) -> Array:
        return self.replayed(month, *self.of_run(run, month, months), (seed, run))

    def most_runs(self, month: int, months: int) -> int:
        return len(self.calendar(month, months).starts)


class Ensemble(Historical):
    """One trace is one run, from the case's `start` if every trace has that date, or else from the first such month."""

    def __init__(self, traces: dict[str, History], start: int | None = None) -> None:
        self._start = (
            start if start and all(0 <= start - each.first < len(each.values) for each in traces.values()) else None
        )
        self.traces, firsts, end = traces, [], 0
        for trace in traces.values():  # They lie one after another in their own calendar months, with a gap between.
            firsts.append(end + (trace.first - end - 1) % 12 + 1)
            end = firsts[-1] + len(trace.values)

        def joined(arrays: list[Any]) -> Array:
            rows = np.full((end, *arrays[0].shape[1:]), np.nan)
            for first, own in zip(firsts, arrays, strict=True):
                rows[first : first + len(own)] = own
            return rows

        parts = [trace.parts for trace in traces.values()]
        values = joined([trace.values for trace in traces.values()])
        super().__init__(History(0, values, None if any(each is None for each in parts) else joined(parts)))

    def calendar(self, month: int, months: int) -> Calendar:
        starts = [self._first_of(trace, month) for trace in self.traces.values()]
        for (name, trace), start in zip(self.traces.items(), starts, strict=True):
            known = trace.complete[start - trace.first :][:months]
            if len(known) < months or not known.all():
                lacking = month_label(start + int(np.append(known, False).argmin()))
                raise InputError(
                    f"the trace '{name}' has no value for {lacking}, and a run needs {months} months from "
                    f"{month_label(start)}. Use fewer --years, another start_month, or fill its gaps."
                )
        return Calendar(starts, list(self.traces))

    def _first_of(self, trace: History, month: int) -> int:
        earliest = self._start or trace.first
        return earliest + (month - 1 - earliest) % 12

    def is_no_climate(self) -> bool:
        """Whether its traces are short, or differ far less in their first month than in that month of later years."""
        months = min(len(trace.values) for trace in self.traces.values())
        if months < 12 * FEWEST_YEARS:
            return True
        spreads = np.nanstd([trace.values[:months:12].sum(axis=1) for trace in self.traces.values()], axis=0)
        return bool(len(self.traces) >= FEWEST_YEARS and spreads[0] < np.median(spreads[1:]) / 3)

    def late_starts(self, month: int) -> list[str]:
        """The traces whose first months are skipped, because runs start in another."""
        return [name for name, trace in self.traces.items() if trace.first % 12 != month - 1 and not self._start]

    def known_series(self, month: int, noise: Array) -> None:
        return None

    def of_run(self, run: int, month: int, months: int) -> tuple[History, Array]:
        trace = list(self.traces.values())[run]
        first = self._first_of(trace, month)
        inflows = trace.some(slice(first - trace.first, first - trace.first + months))
        # Traces of the same dates are possible years, and so none is the year in which a series was recorded.
        are_real_years = len({each.first for each in self.traces.values()}) == len(self.traces)
        return inflows, (first + np.arange(len(inflows.values))) * are_real_years
