"""Trains the dated months that come before the year that repeats. This is classical SDDP, ending on that year's cuts.

A round follows the cuts on many paths, and then goes back through the months, adding a cut at each state visited.
The end never changes, so old cuts stay valid. Only those that are highest at no recent state are dropped.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from policies.values import rounds
from policies.values.chain import Chain, Paths, Walk, highest_somewhere
from policies.values.rounds import ANYWHERE, PATHS, Gain
from policies.values.states import StateRange
from policies.values.sweeps import MOST_STATES
from scenarios.arrays import Array
from simulator.run.contract import Workers

_SCATTERED = 2  # states in a month and round that lie anywhere, for runs that the policy's own paths are unlike
FEWEST_ROUNDS = 4  # by then the months have about half as many cuts as those of the cycle
MOST_ROUNDS = 12  # by then the latest states alone fill each month's `MOST_STATES`


@dataclass
class Dated:
    """All that the next round needs. Lists have an entry for each step from the first."""

    first_step: int
    cuts: list[Array]  # before the first round, a guess that only steers the first paths
    states: list[Array]
    visited: Array  # [month, path, state]
    gains: list[Gain] = field(default_factory=list)
    fallbacks: int = 0

    def has_converged(self, tolerance: float) -> bool:
        return len(self.gains) >= FEWEST_ROUNDS and not self.gains[-1].is_clear(tolerance)


def first_dated(chain: Chain, first_step: int, guess: list[Array]) -> Dated:
    visited = _walk(chain, guess, _paths(chain, first_step, len(guess), np.random.default_rng(0))).states
    return Dated(first_step, guess, [each[:0] for each in visited], visited)


def next_round(chain: Chain, dated: Dated, end_cuts: Array, workers: Workers, measure: bool = True) -> Dated:
    """`end_cuts` are those after the month that follows the last dated one. Without `measure`, its gain is unknown."""
    rng, first, is_first_round = np.random.default_rng([1, len(dated.gains)]), dated.first_step, not dated.gains
    cuts, states, later, fallbacks_before = list(dated.cuts), list(dated.states), end_cuts, chain.fallbacks
    for month in reversed(range(len(cuts))):
        within, new = StateRange(chain, first + month), dated.visited[month]
        new = np.concatenate([new, within.scattered(new[:_SCATTERED], rng)])
        states[month] = np.concatenate([states[month], new])[-MOST_STATES:]
        made = chain.cuts_after(first + month, within.with_table(new), later, workers)
        known = made if is_first_round else np.concatenate([made, cuts[month]], axis=1)
        cuts[month] = later = highest_somewhere(known, within.with_table(states[month]))
    paths = _paths(chain, first, len(cuts), rng)
    walks = workers([partial(_walk, chain, each, paths) for each in ([cuts, dated.cuts] if measure else [cuts])])
    gain = rounds.gain(chain.horizon.basin.discount, cuts[-1], walks[0], walks[-1])
    fallbacks = dated.fallbacks + chain.fallbacks - fallbacks_before
    return Dated(first, cuts, states, walks[0].states, [*dated.gains, gain], fallbacks)


def _paths(chain: Chain, first_step: int, months: int, rng: np.random.Generator) -> Paths:
    """A run starts as the case says. Of one that is under way, the state could be anything."""
    before = StateRange(chain, first_step - 1)
    starts, anywhere = np.tile(before.usual, (PATHS, 1)), slice(None) if first_step else ANYWHERE
    starts[anywhere] = before.scattered(starts[anywhere], rng)
    nodes = rng.integers(chain.horizon.lattice.nodes(chain.timeline.month(first_step - 1)), size=PATHS)
    return Paths(first_step, starts, nodes, rounds.draws(rng, months))


def _walk(chain: Chain, cuts: list[Array], paths: Paths) -> Walk:
    return chain.walk(lambda step: cuts[step - paths.first_step], paths)
