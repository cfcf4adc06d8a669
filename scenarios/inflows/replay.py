"""Models that reuse the record's own months: historical replay and the block bootstrap."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr

from scenarios.arrays import Array, month_after
from scenarios.errors import InputError
from scenarios.inflows.autoregression import FEWEST_YEARS, fit_autoregression
from scenarios.inflows.lattice import Lattice
from scenarios.inflows.levels import fit_levels
from scenarios.inflows.model import InflowModel
from scenarios.inflows.series import Series


class Bootstrap(InflowModel):
    """Joins blocks of the record, each starting in the right calendar month."""

    def __init__(self, series: Series, block: int) -> None:
        series.require_years(1, "a replay")
        self.series = series
        self.block = block
        self._driest_first = []
        for month in range(1, 13):
            starts = series.starts(block, month)
            totals = [series.values[start : start + block].sum() for start in starts]
            self._driest_first.append(starts[np.argsort(totals, kind="stable")])

    def require_blocks(self, month: int) -> None:
        for count in range(12):
            first = month_after(month, count * self.block)
            if not len(self._driest_first[first - 1]):
                raise InputError(
                    f"the record has no {self.block} months without a gap that start in month {first}. "
                    "Use a shorter block."
                )

    def realise(self, month: int, noise: Array) -> Array:
        self.require_blocks(month)
        blocks = []
        for ahead in range(0, len(noise), self.block):
            starts = self._driest_first[month_after(month, ahead) - 1]
            start = starts[min(int(ndtr(noise[ahead, 0]) * len(starts)), len(starts) - 1)]
            blocks.append(self.series.values[start : start + self.block])
        return np.vstack(blocks)[: len(noise)]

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
        years = min(len(self.series.rows(month, after_a_value=True)) for month in range(1, 13))
        if years >= FEWEST_YEARS:
            return fit_autoregression(self.series)
        return fit_levels(self.series, [1 / max(years, 1)] * max(years, 1), None, markov=False)

    def lattice(self, persistence: bool = True, branches: int | None = None) -> Lattice:
        return self.fitted.lattice(persistence, branches)


class Historical(Bootstrap):
    """Run k is the k-th stretch of the record. Stretches never overlap, so each is its own evidence."""

    def __init__(self, series: Series) -> None:
        super().__init__(series, 12)

    def stretches(self, month: int, months: int) -> list[int]:
        chosen: list[int] = []
        for start in self.series.starts(months, month).tolist():
            if not chosen or start >= chosen[-1] + months:
                chosen.append(start)
        return chosen

    def sample(self, seed: int, run: int, month: int, months: int) -> Array:
        start = self.stretches(month, months)[run]
        return self.series.values[start : start + months]

    def most_runs(self, month: int, months: int) -> int:
        return len(self.stretches(month, months))
