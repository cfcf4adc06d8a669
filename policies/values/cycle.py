"""Trains the year that repeats for ever, in which the cost to go after the last month is that before the first.

This is relative value iteration with cuts. Only differences of the cost to go matter, so no discount is needed.

A round is a few sweeps. Then the new and the old cuts are followed on the same paths, which
measures the round's gain and gives the next round more states.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from policies.sddp.horizon import Horizon
from policies.values import rounds
from policies.values.chain import Chain, Paths, Walk
from policies.values.rounds import AFRESH, ORDINARY, PATHS, Gain
from policies.values.states import StateRange
from policies.values.sweeps import Sweeper, Swept, follow, remakes, work_of_a_sweep
from scenarios.arrays import Array
from simulator.run.contract import Workers

# The most in each round, and the last count in all later ones. Early rounds look far ahead, and later ones sharpen.
_SWEEPS = (8, 8, 6, 5, 4)

_YEARS = 8  # of a path
# A round's gain is measured too roughly to stop on it sooner. Remade cuts have their most states in the eighth round.
# Lifted ones have as many new states in each, and their rounds after the third seldom gain.
_FEWEST_ROUNDS_REMADE, _FEWEST_ROUNDS_LIFTED = 8, 5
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

    @property
    def _fewest_rounds(self) -> int:
        return _FEWEST_ROUNDS_REMADE if remakes(self.walk.states.shape[-1]) else _FEWEST_ROUNDS_LIFTED

    def has_converged(self, tolerance: float) -> bool:
        recent = self.gains[1:][-_QUIET_ROUNDS:]
        if len(recent) == _QUIET_ROUNDS and all(gain.is_surely_within(tolerance / 10) for gain in recent):
            return True
        return len(self.gains) >= self._fewest_rounds and not self.gains[-1].is_clear(tolerance)

    def share_done(self, most_sweeps: int) -> float:
        """Of the work, if training takes the fewest rounds, and at least one more than so far."""
        sweeps = np.minimum(
            np.cumsum([sweeps_in(n) for n in range(max(len(self.gains) + 1, self._fewest_rounds))]), most_sweeps
        )
        size = self.walk.states.shape[-1]
        work = np.diff(sweeps, prepend=0) * [work_of_a_sweep(size, number) for number in range(len(sweeps))]
        return float(work[: len(self.gains)].sum() / work.sum())


def sweeps_in(round_: int) -> int:
    return _SWEEPS[min(round_, len(_SWEEPS) - 1)]


def first_cycle(horizon: Horizon, cuts: list[Array] | None = None) -> Cycle:
    """Without `cuts` to start from, water has no value yet."""
    chain, rng, first = Chain(horizon, horizon.operating_points), np.random.default_rng(0), horizon.timeline.settles
    nodes = [horizon.lattice.nodes(horizon.timeline.month(step)) for step in range(12)]
    cuts = cuts or [np.zeros((count, 1, 1 + chain.layout.size)) for count in nodes]
    last = StateRange(chain, first + 11)
    paths = Paths(
        first, last.scattered(np.tile(last.usual, (PATHS, 1)), rng), np.zeros(PATHS, int), rounds.draws(rng, 12)
    )
    return Cycle(cuts, chain.points, [np.zeros((0, chain.layout.size))] * 12, follow(chain, cuts, paths))


def next_round(horizon: Horizon, cycle: Cycle, most_sweeps: int, workers: Workers) -> Cycle:
    round_ = len(cycle.gains)
    rng, points = np.random.default_rng([0, round_]), cycle.points
    if round_ > 1 and horizon.basin.head_factors:  # halfway to where the plants really worked, so that they settle
        points = (points + cycle.walk.points[ORDINARY].mean(axis=0)) / 2
    chain = Chain(horizon, points)
    sweeper = Sweeper(chain, round_, rng, workers)
    cuts, kept, latest, sweeps = sweeper.sweep(Swept(cycle.cuts, cycle.states, cycle.walk, 0), most_sweeps)
    paths = sweeper.paths_after(latest, _YEARS, AFRESH if round_ else ORDINARY)
    walk, old_walk = workers([partial(follow, chain, each, paths) for each in (cuts, cycle.cuts)])
    return Cycle(
        cuts=cuts,
        points=points,
        states=kept,
        walk=walk,
        sweeps=[*cycle.sweeps, max(cycle.sweeps, default=0) + sweeps],
        gains=[*cycle.gains, rounds.gain(horizon.basin.discount, cuts[-1], walk, old_walk)],
        fallbacks=cycle.fallbacks + chain.fallbacks,
    )
