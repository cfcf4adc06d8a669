"""Splits drawn months into their parts by the record's own patterns.

This is the method of fragments with nearest neighbours (Svanidze, 1980; Nowak and others, 2010). A month takes the
pattern of a recorded one in the same calendar month, for all sites at once. That is drawn among those that are most
like it in their total and in the month before. So floods and recessions keep their shapes, and the first week says
no more of its month than it does in the record.
"""

import numpy as np

from scenarios.arrays import Array
from scenarios.inflows.history import History
from scenarios.inflows.steps import even_parts
from scenarios.time_grid import TimeGrid

_MONTH_BEFORE = 0.5  # This is its weight in the likeness of two months.
_TINY = 1e-300


class Fragments:
    def __init__(self, history: History, grid: TimeGrid) -> None:
        assert history.parts is not None
        parts, self._grid = history.parts, grid
        apart = parts - even_parts(grid, history.first % 12 + 1, parts.sum(axis=1))
        patterns = apart / np.maximum(np.abs(parts).sum(axis=1, keepdims=True), _TINY)
        totals = history.values.sum(axis=1)
        own = [rows[~np.isnan(patterns[rows]).any(axis=(1, 2))] for rows in map(history.rows, range(1, 13))]
        self._sorted = [np.sort(totals[rows]) if len(rows) else np.zeros(1) for rows in own]
        ranks = self._ranks(history.first % 12 + 1, totals)
        self._neighbours = np.array([max(round(np.sqrt(len(rows))), 1) for rows in own])
        # Both are [calendar month, recorded month, ...]. A month that the record lacks is even.
        self._patterns = np.zeros((12, max(1, *map(len, own)), *parts.shape[1:]))
        self._likeness = np.full((*self._patterns.shape[:2], 2), np.inf)
        for index, rows in enumerate(own):
            self._patterns[index, : len(rows)], self._likeness[index, : len(rows)] = patterns[rows], ranks[rows]

    def _ranks(self, month: int, totals: Array) -> Array:
        """Returns how wet each month is among the record's, from 0 to 1, and beside it the month before, weighed."""
        ranks = np.full(1 + len(totals), 0.5)
        for ahead in range(12):
            known = self._sorted[(month - 1 + ahead) % 12]
            ranks[1 + ahead :: 12] = np.interp(totals[ahead::12], known, (np.arange(len(known)) + 0.5) / len(known))
        return np.asarray(
            np.nan_to_num(np.column_stack([ranks[1:], _MONTH_BEFORE * ranks[:-1]]), nan=_MONTH_BEFORE / 2)
        )

    def parts(self, month: int, volumes: Array, draws: Array) -> Array:
        """Splits volumes, [month, site], into [month, slot, site]. Each month has a uniform draw."""
        calendar = (month - 1 + np.arange(len(volumes))) % 12
        distance = ((self._likeness[calendar] - self._ranks(month, volumes.sum(axis=1))[:, None]) ** 2).sum(axis=2)
        count = self._neighbours[calendar]
        place = np.minimum(draws * count, count - 1).astype(int)
        chosen = distance.argsort(axis=1, kind="stable")[np.arange(len(volumes)), place]
        return np.asarray(
            even_parts(self._grid, month, volumes) + np.abs(volumes)[:, None] * self._patterns[calendar, chosen]
        )
