"""Sweeps back through the year that repeats. Each makes every month's cuts look one year further ahead.

That lifts the whole cost to go by about a year's cost, so old cuts cannot stand beside new ones as they are. With few
states it is best to remake them all. With many, a sweep can afford too few cuts for that, and so the old ones are
lifted and kept. Lists have an entry for each month, and all is in scaled units.
"""

from typing import NamedTuple

import numpy as np

from policies.values import rounds
from policies.values.chain import Chain, Paths, Walk, heights, highest_somewhere, lowered
from policies.values.rounds import AFRESH, ANYWHERE, PATHS
from policies.values.states import StateRange
from scenarios.arrays import Array
from simulator.run.contract import Workers

MOST_STATES = 240  # in a month, at which cuts are remade
_LARGEST_STATE_TO_REMAKE = 20  # in numbers: beyond it, `MOST_STATES` cuts leave most directions without a slope
_FIRST_STATES, _GROWTH = 20, 1.5  # in a month, and from round to round
_SETTLED = 2e-3  # a sweep that moves the cost to go by less than this share of its range ends the round early
_RENEWED = 0.2  # the least share of the states that is new in a round. Most stay, or the draw alone would move the cuts
_SCATTERED = 0.05  # the share of the new ones that lie anywhere, for runs that the policy's own paths are unlike
_STATES_REMEMBERED = 1000  # in a month: a lifted cut is kept while it is the highest at one of them
_UNEVEN_ROUNDS = 2  # their sweeps look further ahead than any lake remembers
_YEARS_BETWEEN_SWEEPS = 3  # that the paths go on, to visit new states
_SWEEPS_TO_A_RESTART = 3  # of some paths, so that the case's own start and odd states stay covered


class Swept(NamedTuple):
    cuts: list[Array]
    states: list[Array]  # without those of the table
    walk: Walk  # the latest
    sweeps: int


class Sweeper:
    """The sweeps of one round, counted from 0."""

    def __init__(self, chain: Chain, round_: int, rng: np.random.Generator, workers: Workers) -> None:
        self._chain, self._round, self._rng, self._workers = chain, round_, rng, workers
        self._first = chain.timeline.settles
        self._ranges = [StateRange(chain, self._first + month) for month in range(12)]

    def sweep(self, so_far: Swept, most_sweeps: int) -> Swept:
        method = self._remade if remakes(self._chain.layout.size) else self._added_to
        return method(so_far, most_sweeps)

    def paths_after(self, walk: Walk, years: int, afresh: slice | None) -> Paths:
        """With `afresh`, those paths restart as the case does, and some others anywhere."""
        starts, last = walk.states[-1].copy(), self._ranges[-1]
        if afresh is not None:
            starts[ANYWHERE] = last.scattered(starts[ANYWHERE], self._rng)
            starts[afresh] = last.usual
        return Paths(self._first, starts, walk.nodes[-1], rounds.draws(self._rng, 12 * years))

    def _remade(self, so_far: Swept, most_sweeps: int) -> Swept:
        count, kept = _states_in(self._round), []
        for month, old in enumerate(so_far.states):
            new = self._new_states(so_far.walk, month, max(count - len(old), int(_RENEWED * count)), not len(old))
            kept.append(np.concatenate([old, new])[-count:])
        states = [within.with_table(own) for within, own in zip(self._ranges, kept, strict=True)]
        cuts, sweeps, settled = list(so_far.cuts), 0, False
        while sweeps < most_sweeps and not settled:
            before = heights(cuts[-1], states[-1]).max(axis=1)
            for month in reversed(range(12)):
                cuts[month] = highest_somewhere(self._cuts_at(month, states[month], cuts), states[month])
            after = heights(cuts[-1], states[-1]).max(axis=1)
            cuts, sweeps = _levelled(cuts, states[-1]), sweeps + 1
            settled = sweeps > 1 and np.ptp(after - before) <= _SETTLED * np.ptp(after)
        return Swept(cuts, kept, so_far.walk, sweeps)

    def _added_to(self, so_far: Swept, sweeps: int) -> Swept:
        cuts, kept, walk = list(so_far.cuts), list(so_far.states), so_far.walk
        for sweep in range(sweeps):
            if sweep:
                afresh = AFRESH if sweep % _SWEEPS_TO_A_RESTART == 1 else None
                walk = follow(self._chain, cuts, self.paths_after(walk, _YEARS_BETWEEN_SWEEPS, afresh))
            for month in reversed(range(12)):
                within, new = self._ranges[month], self._new_states(walk, month, PATHS, not len(kept[month]))
                anchors = within.table()[::2]
                made = self._cuts_at(month, np.concatenate([anchors, new]), cuts)
                rise = self._lift(heights(made, anchors).max(axis=1) - heights(cuts[month], anchors).max(axis=1))
                kept[month] = np.concatenate([kept[month], new])[-_STATES_REMEMBERED:]
                known = np.concatenate([made, lowered(cuts[month], -rise)], axis=1)
                cuts[month] = highest_somewhere(known, within.with_table(kept[month]))
            cuts = _levelled(cuts, self._ranges[-1].table())
        return Swept(cuts, kept, walk, sweeps)

    def _lift(self, rises: Array) -> float:
        """From how far a sweep has raised the cost to go, as [Markov level, anchor from empty to full].

        At first it rises most where lakes are low, and any but the least rise would put old cuts above the truth.
        Later it rises evenly but for noise, which is smallest where lakes are full. The least rise would then sink
        sound cuts, and the policy would swing from round to round.
        """
        if self._round < _UNEVEN_ROUNDS:
            return float(rises.min())
        return float(rises[:, rises.shape[1] // 2 :].mean())

    def _cuts_at(self, month: int, states: Array, cuts: list[Array]) -> Array:
        return self._chain.cuts_after(self._first + month, states, cuts[(month + 1) % 12], self._workers)

    def _new_states(self, walk: Walk, month: int, count: int, untrained: bool) -> Array:
        """Of those visited. An `untrained` policy goes nowhere of interest, so all of its states are scattered."""
        visited = np.concatenate(walk.states[month::12])
        new = visited[self._rng.permutation(len(visited))[:count]]
        anywhere = len(new) if untrained else int(_SCATTERED * len(new))
        new[:anywhere] = self._ranges[month].scattered(new[:anywhere], self._rng)
        return np.asarray(new)


def remakes(state_size: int) -> bool:
    return state_size <= _LARGEST_STATE_TO_REMAKE


def work_of_a_sweep(state_size: int, round_: int) -> int:
    """In states a month."""
    return _states_in(round_) if remakes(state_size) else PATHS


def follow(chain: Chain, cuts: list[Array], paths: Paths) -> Walk:
    return chain.walk(lambda step: cuts[step % 12], paths)


def _states_in(round_: int) -> int:
    return min(int(_FIRST_STATES * _GROWTH**round_), MOST_STATES)


def _levelled(cuts: list[Array], last_states: Array) -> list[Array]:
    """All shifted by one constant, or the cost to go would grow until its differences drown in rounding."""
    lowest = heights(cuts[-1], last_states).max(axis=1).min()
    return [lowered(each, lowest) for each in cuts]
