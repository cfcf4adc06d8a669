"""Looks for the sequence of inflow branches that scores highest.

Few sequences are all tried. Otherwise, the best so far are mutated, and a regression on all that was tried
picks the mutants that are worth a simulation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Array, month_after
from scenarios.errors import InputError
from scenarios.inflows.lattice.lattice import Lattice
from scenarios.inflows.steps import evenly
from scenarios.threads import one_thread
from scenarios.time_grid import MONTHLY, TimeGrid

MOST_ENUMERATED = 5000
_BUDGET = 1500
_FIRST, _GENERATION, _ELITE, _MUTANTS = 150, 48, 12, 3000
_PATIENCE = 18  # generations without a better sequence
_MOST_INDICATORS = 400


@dataclass(frozen=True)
class WorstPath:
    choices: Array
    probability: float
    tried: int
    exhaustive: bool


class Space:
    """The sequences that are possible, and no less likely than `least`."""

    def __init__(
        self,
        lattice: Lattice,
        month: int,
        months: int,
        least: float,
        hard_side: Array | None = None,
        grid: TimeGrid = MONTHLY,
    ) -> None:
        """Sets the search up.

        For each series, `hard_side` is 1 where a high value is hard, and -1 where a low one is.
        """
        self.lattice, self.month, self.months, self._grid = lattice, month, months, grid
        self.branches = [lattice[month_after(month, step)] for step in range(months)]
        self.sizes = np.array([len(branches.offset) for branches in self.branches])
        self.floor = np.log(least) - 1e-9 if least else -1e300
        # _moves[step][before, branch], and the best that the later steps can add after each branch.
        with np.errstate(divide="ignore"):
            self._moves = [
                np.log(
                    [branches.probabilities(last) for last in (self.branches[step - 1].node_after if step else [None])]
                )
                for step, branches in enumerate(self.branches)
            ]
        self._best_rest = [np.zeros(self.sizes[-1])]
        for moves in self._moves[:0:-1]:
            self._best_rest.insert(0, (moves + self._best_rest[0]).max(axis=1))
        if (best := (self._moves[0] + self._best_rest[0]).max()) < self.floor:
            raise InputError(
                f"--min-probability {least:g}: even the likeliest sequence has only {np.exp(best):.3g}. Lower it."
            )
        self.wetness = [
            np.array([lattice.usual_inflow(month_after(month, step), branch).sum() for branch in range(size)])
            for step, size in enumerate(self.sizes)
        ]
        for wetness, branches in zip(self.wetness, self.branches, strict=True):
            if branches.exogenous is not None and hard_side is not None:  # a hard month counts as a dry one
                own = branches.exogenous
                apart = (own - own.mean(axis=0)) / np.maximum(np.ptp(own, axis=0) / 3, 1e-9 * np.abs(own[0]) + 1e-300)
                wetness -= (
                    (wetness.std() or 1.0) * apart @ np.append(hard_side, -np.ones(own.shape[1] - len(hard_side)))
                )

    def path(self, choices: Sequence[int]) -> Array:
        path = np.hstack([self.lattice.path(self.month, choices), self.lattice.exogenous_on(self.month, choices)])
        return evenly(self._grid, self.month, path, self.lattice.mean.shape[1])

    def _allowed(self, step: int, last: Array, so_far: Array) -> tuple[Array, Array]:
        reached = so_far[:, None] + self._moves[step][last]
        return reached, reached + self._best_rest[step] >= self.floor

    def all(self, most: int) -> Array | None:
        rows, so_far = np.zeros((1, 1), int), np.zeros(1)
        for step in range(self.months):
            reached, allowed = self._allowed(step, rows[:, -1], so_far)
            if allowed.sum() > most:
                return None
            row, branch = np.nonzero(allowed)
            rows, so_far = np.column_stack([rows[row], branch]), reached[row, branch]
        return rows[:, 1:]

    def spells(self, count: int, rng: np.random.Generator) -> Array:
        """The driest and wettest sequences allowed, then dry spells of any length and place in any kind of year."""
        steps, edges = np.arange(self.months), np.sort(rng.integers(self.months + 1, size=(2, count, 1)), axis=0)
        leanings = np.where((edges[0] <= steps) & (steps < edges[1]), 8.0, rng.uniform(-5, 3, (count, 1)))
        leanings[0], leanings[1] = 1e6, -1e6
        rows, so_far = np.zeros((len(leanings), self.months + 1), int), np.zeros(len(leanings))
        for step, wetness in enumerate(self.wetness):
            reached, allowed = self._allowed(step, rows[:, step], so_far)
            appeal = rng.gumbel(size=reached.shape) - leanings[:, [step]] * wetness / max(np.ptp(wetness), 1e-300)
            rows[:, step + 1] = np.where(allowed, appeal, -np.inf).argmax(axis=1)
            so_far = reached[np.arange(len(rows)), rows[:, step + 1]]
        return rows[:, 1:]

    def mutants(self, parents: Array, rng: np.random.Generator) -> Array:
        rows, every = parents[rng.integers(len(parents), size=_MUTANTS)], np.arange(_MUTANTS)
        # A third take a stretch from another parent, and a third have one moved in time.
        steps, kind = np.arange(self.months), rng.integers(3, size=(_MUTANTS, 1))
        first, last = np.sort(rng.integers(self.months, size=(2, _MUTANTS, 1)), axis=0)
        stretch = (first <= steps) & (steps <= last)
        moved = first + (steps - first + rng.integers(self.months, size=(_MUTANTS, 1))) % (last - first + 1)
        others = np.where(
            kind == 1, parents[rng.integers(len(parents), size=_MUTANTS)], np.take_along_axis(rows, moved, 1)
        )
        rows = np.minimum(np.where(stretch & (kind > 0), others, rows), self.sizes - 1)
        for probability in (np.where(kind[:, 0], 0.4, 1.0), 0.4, 0.2):
            at = rng.integers(self.months, size=_MUTANTS)
            changed = rng.random(_MUTANTS) < probability
            rows[every, at] = np.where(changed, rng.integers(self.sizes[at]), rows[every, at])
        return np.asarray(rows[self.lattice.log_probability(self.month, rows) >= self.floor])

    def features(self, rows: Array) -> Array:
        inflow = np.column_stack(
            [(w[column] - w.mean()) / max(w.std(), 1e-300) for w, column in zip(self.wetness, rows.T, strict=True)]
        )
        parts = [
            np.ones((len(rows), 1)),
            inflow,
            *(inflow[:, lag:] * inflow[:, : max(self.months - lag, 0)] for lag in range(4)),
        ]
        if self.sizes.sum() <= _MOST_INDICATORS:
            parts += [np.eye(size)[column] for size, column in zip(self.sizes, rows.T, strict=True)]
        return np.hstack(parts)


@one_thread()
def search(
    space: Space, score: Callable[[Array], Array], seed: int, most_enumerated: int = MOST_ENUMERATED
) -> WorstPath:
    """`score` takes sequences, one a row."""
    rows = space.all(most_enumerated)
    exhaustive = rows is not None
    rows, scores = _evolve(space, score, np.random.default_rng(seed)) if rows is None else (rows, score(rows))
    best = rows[scores.argmax()]
    return WorstPath(
        best, float(np.exp(space.lattice.log_probability(space.month, best[None])[0])), len(rows), exhaustive
    )


def _evolve(space: Space, score: Callable[[Array], Array], rng: np.random.Generator) -> tuple[Array, Array]:
    rows = np.unique(space.spells(_FIRST, rng), axis=0)
    scores, stalled = score(rows), 0
    while len(rows) < _BUDGET * max(space.months / 24, 1) and stalled < _PATIENCE:
        ranked = np.argsort(-scores, kind="stable")
        features = space.features(rows[ranked])
        weighted = features.T / (1 + np.arange(len(rows)) / 30)  # the fit matters most near the top
        ridge = 0.01 * np.eye(len(weighted))
        fit = np.linalg.solve(weighted @ features + ridge, weighted @ (scores[ranked] - scores.max()))
        peaks = _far_apart(rows[ranked])
        # While nothing improves, the lower peaks get their turn.
        focus = peaks[max(stalled - 3, 0) % len(peaks)]
        tried, chosen = set(map(bytes, rows)), []
        pools = [space.mutants(parents, rng) for parents in (focus[None], rows[ranked[:_ELITE]], peaks)]
        for number, pool in enumerate([*pools, space.spells(_MUTANTS // 3, rng)]):
            pool = np.unique(pool, axis=0)
            pool = pool[np.array([bytes(row) not in tried for row in pool], bool)]
            promise = space.features(pool) @ fit
            if number == 0:  # the nearest neighbours get their turn even where the fit is wrong
                promise -= (pool != focus).sum(axis=1) * np.ptp(scores) * (stalled % 2)
            chosen.append(pool[np.argsort(-promise, kind="stable")[: _GENERATION // 4]])
            tried |= set(map(bytes, chosen[-1]))
        new = np.vstack(chosen)
        if not len(new):
            break
        new_scores = score(new)
        stalled = 0 if new_scores.max() > scores.max() else stalled + 1
        rows, scores = np.vstack([rows, new]), np.concatenate([scores, new_scores])
    return rows, scores


def _far_apart(ranked: Array) -> Array:
    """The best sequences that differ from each other in a third of their months."""
    peaks: list[Array] = []
    while len(ranked) and len(peaks) < _ELITE:
        peaks.append(ranked[0])
        ranked = ranked[(ranked != ranked[0]).mean(axis=1) > 0.33]
    return np.array(peaks)
