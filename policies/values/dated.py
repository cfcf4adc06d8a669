"""The training scheme of the dated months that come before the year that repeats.

This is classical SDDP, ending on that year.

A round goes back through the months and adds a cut at each state that the last forward simulation reached. The end
never changes, so old cuts stay valid. Only those that are highest at no recent state are dropped.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from policies.sddp.cut_selection import only_the_new, the_highest_at
from policies.sddp.gap import Gap
from policies.sddp.passes import ForwardSimulation, backward
from policies.sddp.trainer import Round, Scheme
from policies.values.chain import Chain, StateRange
from policies.values.paths import ForwardPaths
from scenarios.arrays import Array
from simulator.run.contract import Workers

_PATHS = ForwardPaths(32)
_STATES_KEPT = 240  # in a month
_SCATTERED = 2  # states in a month and round that lie anywhere, for runs that the policy's own paths are unlike
FEWEST_ROUNDS = 4  # by then the months have about half as many cuts as those of the cycle
MOST_ROUNDS = 12  # by then the latest states alone are as many as a month keeps


@dataclass(frozen=True)
class Dated:
    """Lists have an entry for each month, and hold what is before it."""

    cuts: list[Array]  # before the first round, a guess that only steers the first paths
    states: list[Array]
    trial_points: Array  # [month, path, state]
    fallbacks: int = 0


@dataclass(frozen=True, eq=False)
class DatedScheme(Scheme[Dated]):
    chain: Chain
    first: int  # step
    end: Array  # the cuts after the last month
    seed: int
    workers: Workers | None

    def restored(self, data: dict[str, Any]) -> Dated:
        return Dated(**data)

    def start(self, guess: list[Array]) -> Dated:
        trial_points = self._simulate(guess, np.random.default_rng([self.seed, 4])).states[:-1]
        return Dated(guess, [each[:0] for each in trial_points], trial_points)

    def next_round(self, progress: Dated, number: int, most_iterations: int) -> Round[Dated]:
        rng, months = np.random.default_rng([self.seed, 1, number]), range(len(progress.cuts))
        ranges = [StateRange(self.chain, self.first + at - 1) for at in months]
        new = [
            np.vstack([own, ranges[at].scattered(own[:_SCATTERED], rng)])
            for at, own in enumerate(progress.trial_points)
        ]
        states = [np.vstack(both)[-_STATES_KEPT:] for both in zip(progress.states, new, strict=True)]
        graph = self.chain.graph(self.first, progress.cuts, self.end, self.workers)
        select = the_highest_at(lambda at: ranges[at].with_table(states[at])) if number else only_the_new
        backward(graph, [ranges[at].with_table(new[at]) for at in months], select)
        cuts = [each.aligned() for each in graph.cuts]

        simulation, ordinary, weights = self._simulate(cuts, rng), _PATHS.ordinary, graph.discount ** np.array(months)
        residuals = [
            graph.residuals(at, simulation.states[at, ordinary], simulation.nodes[at, ordinary]) for at in months
        ]
        per_year = self.chain.year * weights / weights.sum()
        gap = Gap.sampled(
            per_year @ simulation.costs[:, ordinary].mean(axis=1), per_year @ np.maximum(residuals, 0), self.chain.year
        )
        return Round(Dated(cuts, states, simulation.states[:-1], progress.fallbacks + graph.fallbacks), gap, 1)

    def _simulate(self, cuts: list[Array], rng: np.random.Generator) -> ForwardSimulation:
        """A run starts as the case says. Of one that is under way, the state could be anything."""
        chain, before = self.chain, StateRange(self.chain, self.first - 1)
        usual = np.tile(before.usual, (_PATHS.size, 1))
        starts = before.scattered(usual, rng) if self.first else _PATHS.restarted(usual, before, rng)
        nodes = rng.integers(chain.horizon.lattice.nodes(chain.timeline.period(self.first - 1)), size=_PATHS.size)
        return chain.simulate(self.first, cuts, self.end, (starts, nodes), _PATHS.draws(rng, len(cuts)))
