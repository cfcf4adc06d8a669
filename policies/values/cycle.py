"""Trains the year that repeats for ever, in which the cost to go after the last month is that before the first.

This is relative value iteration with cuts. A sweep goes back through the twelve months and remakes each month's
cuts at all of its states, so it looks one year further than the last. Adding to old cuts instead would fail, as each
sweep lifts the whole function. Only differences of the cost to go matter, so no discount is needed.

A round is a few sweeps on the same states. Then the new and the old cuts are followed on the same paths, which
measures the round's gain and gives the next round more states.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from policies.sddp.horizon import Horizon
from policies.values import rounds
from policies.values.chain import Chain, Paths, Walk, heights, highest_somewhere, lowered
from policies.values.rounds import AFRESH, ANYWHERE, ORDINARY, PATHS, Gain
from policies.values.states import StateRange
from scenarios.arrays import Array
from simulator.run.contract import Workers

# Early rounds look far ahead on few states, and later ones sharpen. The last count is for all later rounds.
_SWEEPS = (8, 8, 6, 5, 4)
_FIRST_STATES, _GROWTH, MOST_STATES = 20, 1.5, 240  # in a month
_RENEWED = 0.2  # the least share of the states that is new in a round. Most stay, or the draw alone would move the cuts
_SCATTERED = 0.05  # the share of the new ones that lie anywhere, for runs that the policy's own paths are unlike
_YEARS = 8  # of a path
_FULL_ROUNDS = 8  # by then a month has the most states
_QUIET_ROUNDS = 2  # in a row that surely gained nothing, after which more states are not worth trying


@dataclass
class Cycle:
    """All that the next round needs. Lists have an entry for each month of the year that repeats."""

    cuts: list[Array]
    points: Array
    states: list[Array]  # without those of the table
    walk: Walk
    sweeps: list[int] = field(default_factory=list)  # so far, after each round
    gains: list[Gain] = field(default_factory=list)
    fallbacks: int = 0

    def has_converged(self, tolerance: float) -> bool:
        recent = self.gains[1:][-_QUIET_ROUNDS:]
        if len(recent) == _QUIET_ROUNDS and all(gain.is_surely_within(tolerance / 10) for gain in recent):
            return True
        return len(self.gains) >= _FULL_ROUNDS and not self.gains[-1].is_clear(tolerance)

    def share_done(self, most_sweeps: int) -> float:
        """Of the work, if training goes on until the months have the most states, and at least a round more."""
        sweeps = np.minimum(
            np.cumsum([sweeps_in(n) for n in range(max(len(self.gains) + 1, _FULL_ROUNDS))]), most_sweeps
        )
        work = np.diff(sweeps, prepend=0) * [_states_in(number) for number in range(len(sweeps))]
        return float(work[: len(self.gains)].sum() / work.sum())


def sweeps_in(round_: int) -> int:
    return _SWEEPS[min(round_, len(_SWEEPS) - 1)]


def _states_in(round_: int) -> int:
    return min(int(_FIRST_STATES * _GROWTH**round_), MOST_STATES)


def first_cycle(horizon: Horizon, cuts: list[Array] | None = None) -> Cycle:
    """Without `cuts` to start from, water has no value yet."""
    chain, rng, first = Chain(horizon, horizon.operating_points), np.random.default_rng(0), horizon.timeline.settles
    nodes = [horizon.lattice.nodes(horizon.timeline.month(step)) for step in range(12)]
    cuts = cuts or [np.zeros((count, 1, 1 + chain.layout.size)) for count in nodes]
    last = StateRange(chain, first + 11)
    paths = Paths(
        first, last.scattered(np.tile(last.usual, (PATHS, 1)), rng), np.zeros(PATHS, int), rounds.draws(rng, 12)
    )
    return Cycle(cuts, chain.points, [np.zeros((0, chain.layout.size))] * 12, _walk(chain, cuts, paths))


def next_round(horizon: Horizon, cycle: Cycle, sweeps: int, workers: Workers) -> Cycle:
    round_, first = len(cycle.gains), horizon.timeline.settles
    rng, points = np.random.default_rng([0, round_]), cycle.points
    if round_ > 1 and horizon.basin.head_factors:  # halfway to where the plants really worked, so that they settle
        points = (points + cycle.walk.points[ORDINARY].mean(axis=0)) / 2
    chain = Chain(horizon, points)
    ranges = [StateRange(chain, first + month) for month in range(12)]
    kept = [
        _more_states(cycle.states[month], cycle.walk.states[month::12], _states_in(round_), ranges[month], rng)
        for month in range(12)
    ]
    states, cuts = [each.with_table(own) for each, own in zip(ranges, kept, strict=True)], list(cycle.cuts)
    for _ in range(sweeps):
        for month in reversed(range(12)):
            made = chain.cuts_after(first + month, states[month], cuts[(month + 1) % 12], workers)
            cuts[month] = highest_somewhere(made, states[month])
        # Shift every cut by one constant, or the cost to go would grow until its differences drown in rounding.
        lowest = heights(cuts[-1], states[-1]).max(axis=1).min()
        cuts = [lowered(each, lowest) for each in cuts]

    starts = cycle.walk.states[-1].copy()
    starts[ANYWHERE] = ranges[-1].scattered(starts[ANYWHERE], rng)
    starts[AFRESH if round_ else ORDINARY] = ranges[-1].usual
    paths = Paths(first, starts, cycle.walk.nodes[-1], rounds.draws(rng, 12 * _YEARS))
    walk, before = workers([partial(_walk, chain, each, paths) for each in (cuts, cycle.cuts)])
    return Cycle(
        cuts=cuts,
        points=points,
        states=kept,
        walk=walk,
        sweeps=[*cycle.sweeps, max(cycle.sweeps, default=0) + sweeps],
        gains=[*cycle.gains, rounds.gain(horizon.basin.discount, cuts[-1], walk, before)],
        fallbacks=cycle.fallbacks + chain.fallbacks,
    )


def _walk(chain: Chain, cuts: list[Array], paths: Paths) -> Walk:
    return chain.walk(lambda step: cuts[step % 12], paths)


def _more_states(old: Array, visited: Array, count: int, within: StateRange, rng: np.random.Generator) -> Array:
    """The newest `count`. Before the first round the policy knows nothing, so its states are all replaced."""
    visited = np.concatenate(visited)
    new = visited[rng.permutation(len(visited))[: max(count - len(old), int(_RENEWED * count))]]
    anywhere = int(_SCATTERED * len(new)) if len(old) else len(new)
    new[:anywhere] = within.scattered(new[:anywhere], rng)
    return np.concatenate([old, new])[-count:]
