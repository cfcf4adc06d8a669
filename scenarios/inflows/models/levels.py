"""Inflow levels that all sites share: independent from month to month, or a Markov chain."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from math import erfc, sqrt

import numpy as np
from numpy.typing import ArrayLike

from scenarios.arrays import Array, month_after, stationary_probabilities
from scenarios.case.schema import Season
from scenarios.errors import InputError
from scenarios.inflows.history import History
from scenarios.inflows.lattice.lattice import Branches, Lattice
from scenarios.inflows.lattice.memory import Memory
from scenarios.inflows.models.model import InflowModel

FOUR_LEVELS = ("above normal", "normal", "dry", "critical")
FOUR_SHARES = (0.35, 0.4, 0.15, 0.1)


class Levels(InflowModel):
    def __init__(self, months: Sequence[Branches], names: Sequence[str] | None) -> None:
        self.level_names = tuple(names) if names else None
        months = _with_stationary_probabilities(months)
        self._lattice = Lattice(months, np.array([month.probability @ month.offset for month in months]))
        if months[0].exogenous is not None:
            of_inflows = np.vstack([each.offset for each in months]).var(axis=0).sum()
            of_series = np.vstack([each.exogenous_values for each in months]).var(axis=0)
            weights = 1 / (of_inflows or np.inf), 1 / np.where(of_series > 0, of_series, np.inf)
            self._lattice = replace(self._lattice, node_weights=weights)
        self._driest_first = [np.argsort(month.offset.sum(axis=1), kind="stable").tolist() for month in months]
        self._edges: dict[tuple[int, int | None], list[float]] = {}

    def _simulate(self, month: int, noise: Array) -> Iterator[tuple[Branches, int, float, float]]:
        """Yields each month's branches, its level, and the quantiles between which that lies."""
        level = None
        for ahead, draw in enumerate(noise[:, 0].tolist()):
            index = (month - 1 + ahead) % 12
            branches, order = self._lattice.months[index], self._driest_first[index]
            key = (index, None if branches.transition is None else level)
            if key not in self._edges:
                self._edges[key] = [*accumulate(branches.probabilities(level)[order][:-1].tolist(), initial=0.0), 1.0]
            edges = self._edges[key]
            rank = bisect_right(edges, erfc(-draw / sqrt(2)) / 2, hi=len(order)) - 1
            level = order[rank]
            yield branches, level, edges[rank], edges[rank + 1]

    def realise(self, month: int, noise: Array) -> Array:
        return np.array([branches.offset[level] for branches, level, _, _ in self._simulate(month, noise)])

    def known_series(self, month: int, noise: Array) -> Array | None:
        if not self.exogenous or self._lattice[month].exogenous is None:
            return None
        series = np.array([branches.exogenous_values[level] for branches, level, _, _ in self._simulate(month, noise)])
        return np.where(self.exogenous.is_recorded, np.nan, series)

    def cells(self, month: int, noise: Array) -> tuple[Array, Array]:
        low, high = np.array([edges for _, _, *edges in self._simulate(month, noise)]).T
        return low, high

    def lattice(self, persistence: bool = True, branches: int | None = None, memory: Memory | None = None) -> Lattice:
        return self._lattice if persistence else self._lattice.without_transitions()


def _with_stationary_probabilities(months: Sequence[Branches]) -> tuple[Branches, ...]:
    """Markov months get the probabilities that the chain settles on."""
    if all(month.transition is None for month in months):
        return tuple(months)
    steps = [
        np.tile(month.probability, (len(months[index - 1].offset), 1)) if month.transition is None else month.transition
        for index, month in enumerate(months)
    ]
    settled = zip(months, stationary_probabilities(steps, months[-1].probability), steps, strict=True)
    return tuple(replace(month, probability=probabilities, transition=step) for month, probabilities, step in settled)


def from_seasons(
    seasons: Sequence[Season],
    reservoirs: Sequence[str],
    names: Sequence[str] | None,
    scale: ArrayLike,
    series: Sequence[str] = (),
) -> Levels:
    """Builds the model from written seasons. Of the case's `series`, those that the seasons lack are zero."""
    by_month: dict[int, Branches] = {}
    for season in seasons:
        given = [*season.local.items(), *season.upstream.items()]
        listed = [values for _, values in (*given, *season.series.items())]
        size = len(listed[0] if listed else season.probabilities or names or [0])
        by_level = np.array([season.series.get(name, [0.0] * size) for name in series]).T if season.series else None
        offset = np.zeros((size, len(reservoirs)))
        for name, values in given:
            offset[:, reservoirs.index(name)] += values
        probabilities = np.array(season.probabilities or [1.0] * size)
        rows = None if season.transitions is None else np.array(season.transitions)
        transition = None if rows is None else rows / rows.sum(axis=1, keepdims=True)
        for month in season.months:
            by_month[month] = Branches(
                offset * np.broadcast_to(scale, 12)[month - 1],
                probabilities / probabilities.sum(),
                transition,
                exogenous=by_level,
            )
    return Levels([by_month[month] for month in range(1, 13)], names)


def fit_levels(history: History, shares: Sequence[float], names: Sequence[str] | None, markov: bool) -> Levels:
    """Rank each month's years by basin-wide inflow, wettest first; a level is the mean of its years."""
    history.require_years(len(shares), f"{len(shares)} levels")
    level = np.full(len(history.values), -1)
    months = []
    for month in range(1, 13):
        rows = history.rows(month)
        ranked = rows[np.argsort(-history.values[rows].sum(axis=1), kind="stable")]
        groups = np.split(ranked, np.cumsum(_group_sizes(shares, len(rows)))[:-1])
        for index, group in enumerate(groups):
            level[group] = index
        offset = np.array([history.values[group].mean(axis=0) for group in groups])
        months.append(Branches(offset, np.array([len(group) / len(rows) for group in groups])))
    if markov:
        for month in range(1, 13):
            rows = history.rows(month, after_a_value=True)
            if not len(rows):
                raise InputError(f"no month {month} follows a month {month_after(month, -1)}. Mend the gaps.")
            # One prior observation a row keeps every move possible in a short record.
            counts = np.tile(months[month - 1].probability, (len(shares), 1))
            np.add.at(counts, (level[rows - 1], level[rows]), 1)
            months[month - 1] = replace(months[month - 1], transition=counts / counts.sum(axis=1)[:, None])
    return Levels(months, names)


def _group_sizes(shares: Sequence[float], total: int) -> Array:
    sizes = np.ones(len(shares), int)
    for _ in range(total - len(shares)):
        sizes[np.argmax(np.multiply(shares, total) - sizes)] += 1
    return sizes
