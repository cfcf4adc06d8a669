"""Trains the year that repeats for ever, in which the cost to go after the last month is that before the first.

This is relative value iteration with cuts. Only differences of the cost to go matter, so no discount is needed.
A round does this:

1. Take more states from the last forward simulation, half of them where the Bellman residual was largest.
2. Sweep back through the year a few times. Each sweep looks a year further ahead, and so raises the whole cost to go
   by about a year's cost. Old cuts cannot stand beside the new, so all are remade.
3. Simulate on, and measure the Bellman residuals. Their sum over a year is what the policy costs.
   The cuts are valid, so the rise
   of a sweep tends to a lower bound on what the best policy costs.

Lists have an entry for each month of that year, and hold what is before that month.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from policies.sddp.cost_to_go import lowered
from policies.sddp.cut_selection import only_the_new
from policies.sddp.gap import NEGLIGIBLE, Gap
from policies.sddp.passes import Graph, backward
from policies.sddp.trainer import Round, Scheme
from policies.values.chain import Chain, StateRange
from policies.values.paths import ForwardPaths
from scenarios.arrays import Array
from simulator.run.contract import Workers

_SETTLED = 2e-3  # a sweep that moves the cost to go by less than this share of its range ends the round early
_FIRST_STATES, _GROWTH = 20, 1.95  # in a month, and from round to round
_RENEWED = 0.2  # the least share of the states that is new in a round. Most stay, or the draw alone would move the cuts
_SCATTERED = 0.05  # the share of the new ones that lie anywhere, for runs that the policy's own paths are unlike
_YEARS = 8  # of a forward simulation. The gap is measured in its last years, when the old policy is forgotten.
_FEWEST_MEASURED, _MOST_MEASURED = 2, 4  # years
_CONVERGED_GAP = 0.01  # on all paths, the dry ones included: with more, training goes on


class Effort(NamedTuple):
    states: int  # the most in a month
    paths: ForwardPaths
    sweeps: tuple[int, ...] = (8,)  # the most in each round, and the last count in all later ones

    def sweeps_in(self, round_: int) -> int:
        return self.sweeps[min(round_, len(self.sweeps) - 1)]

    def states_in(self, round_: int) -> int:
        return int(min(_FIRST_STATES * _GROWTH**round_, self.states))

    @property
    def rounds_to_full(self) -> int:
        return 1 + int(np.ceil(np.log(self.states / _FIRST_STATES) / np.log(_GROWTH)))


USUAL_EFFORT = Effort(400, ForwardPaths(48), sweeps=(8, 8, 8, 8, 8, 6))


@dataclass(frozen=True)
class Cycle:
    cuts: list[Array]
    points: Array  # of the plants, under which the cuts were made
    next_points: Array
    states: list[Array]  # at which they were made, besides those of the table
    trial_points: list[Array]  # by the last forward simulation,
    residuals: list[Array]  # and the Bellman residuals there
    ends: Array  # of its paths
    end_nodes: Array
    rise: float = 0.0  # in the last sweep: of the cost to go before the first month, where that is least
    rounds: int = 0
    fallbacks: int = 0


class Swept(NamedTuple):
    """What the sweeps of one round leave."""

    graph: Graph  # with its new cuts
    states: list[Array]  # at which they were made
    ends: Array  # of the latest paths
    end_nodes: Array
    sweeps: int
    rise: float  # of the cost to go in the last sweep
    has_settled: bool  # whether that rise was the same at all states


@dataclass(frozen=True, eq=False)
class CycleScheme(Scheme[Cycle]):
    chain: Chain
    seed: int
    workers: Workers | None
    effort: Effort = USUAL_EFFORT

    def restored(self, data: dict[str, Any]) -> Cycle:
        return Cycle(**data)

    def start(self, cuts: list[Array] | None = None) -> Cycle:
        """Without `cuts`, water has no value yet. Such a policy goes nowhere of interest, so states are scattered."""
        chain, paths, rng = self.chain, self.effort.paths, np.random.default_rng([self.seed, 3])
        nodes = [chain.horizon.lattice.nodes(chain.timeline.period(step - 1)) for step in range(self.chain.year)]
        cuts, ranges = cuts or [np.zeros((count, 1, 1 + chain.layout.size)) for count in nodes], self._ranges()
        start = ranges[0].scattered(np.tile(ranges[0].usual, (paths.size, 1)), rng), np.zeros(paths.size, int)
        simulation = chain.simulate(chain.timeline.settles, cuts, None, start, paths.draws(rng, 2 * chain.year))
        trial_points = [
            within.scattered(simulation.states[self.chain.year + month], rng) for month, within in enumerate(ranges)
        ]
        states, even = [each[:0] for each in trial_points], [np.ones(paths.size)] * self.chain.year
        return Cycle(cuts, chain.points, chain.points, states, trial_points, even, *start)

    def _ranges(self) -> list[StateRange]:
        return [StateRange(self.chain, self.chain.step_before(month)) for month in range(self.chain.year)]

    def _swept(
        self, progress: Cycle, chain: Chain, ranges: list[StateRange], most: int, rng: np.random.Generator
    ) -> Swept:
        """Makes the round's sweeps, in each of which all cuts are remade."""
        count, paths = self.effort.states_in(progress.rounds), self.effort.paths
        states = [_renewed(progress, month, count, paths, within, rng) for month, within in enumerate(ranges)]
        graph = chain.graph(chain.timeline.settles, progress.cuts, None, self.workers)
        with_tables = [within.with_table(own) for within, own in zip(ranges, states, strict=True)]
        return Swept(graph, states, progress.ends, progress.end_nodes, *_sweep(graph, with_tables, most))

    def _years_measured(self, round_: int) -> int:
        """Their states are those from which the next round takes its new ones, so there must be enough."""
        wanted = np.ceil(1.5 * self.effort.states_in(round_) / self.effort.paths.size)
        return int(np.clip(wanted, _FEWEST_MEASURED, _MOST_MEASURED))

    def _gap(self, residuals: Array, stored: Array, *, rise: float, discount: float) -> Gap:
        return yearly_gap(residuals, stored, rise=rise, discount=discount)

    def next_round(self, progress: Cycle, number: int, most_iterations: int) -> Round[Cycle]:
        chain, number, ranges = self.chain.at_points(progress.next_points), progress.rounds, self._ranges()
        first, paths, rng = chain.timeline.settles, self.effort.paths, np.random.default_rng([self.seed, 0, number])
        most_sweeps = min(self.effort.sweeps_in(number), most_iterations)
        graph, states, ends, end_nodes, sweeps, rise, has_settled = self._swept(
            progress, chain, ranges, most_sweeps, rng
        )
        cuts = [each.aligned() for each in graph.cuts]

        start = paths.restarted(ends, ranges[0], rng), end_nodes
        simulation = chain.simulate(first, cuts, None, start, paths.draws(rng, self.chain.year * _YEARS))
        years = self._years_measured(number)
        trial_points, nodes = (
            _measured(each, years, paths, chain.year) for each in (simulation.states, simulation.nodes)
        )
        residuals = [graph.residuals(month, trial_points[month], nodes[month]) for month in range(self.chain.year)]
        stored = [graph.cuts[month].value(trial_points[month], nodes[month]) for month in range(self.chain.year)]
        by_path = np.reshape([residuals, stored], (2, self.chain.year, years, paths.size))
        gap, on_all_paths = (
            self._gap(*by_path[..., own], rise=rise, discount=graph.discount) for own in (paths.ordinary, slice(None))
        )
        cycle = Cycle(
            cuts=cuts,
            points=chain.points,
            next_points=chain.points_after(simulation, paths.ordinary) if number else chain.points,
            states=states,
            trial_points=trial_points,
            residuals=residuals,
            ends=simulation.states[-1],
            end_nodes=simulation.nodes[-1],
            rise=rise,
            rounds=number + 1,
            fallbacks=progress.fallbacks + graph.fallbacks,
        )
        return Round(
            cycle, gap, sweeps, is_converged=has_settled and number > 1 and on_all_paths.share <= _CONVERGED_GAP
        )


def last_years(by_step: Array, years: int, year: int) -> list[Array]:
    """Returns for each month what a simulation has in it or before it, in each of the last years in turn."""
    end = len(by_step) - len(by_step) % year  # States and nodes go on until after the last month.
    return [np.concatenate(by_step[end - year * years + month : end : year]) for month in range(year)]


def _measured(by_step: Array, years: int, paths: ForwardPaths, year: int) -> list[Array]:
    """The last years of the ordinary paths, and the first years of those that have just restarted."""
    chosen = by_step[-1 - year * years :].copy()
    chosen[:, paths.restarting] = by_step[: 1 + year * years, paths.restarting]
    return last_years(chosen, years, year)


def yearly_gap(residuals: Array, stored: Array, *, rise: float, discount: float) -> Gap:
    """Returns the gap from the Bellman residuals and the cuts' heights at the policy's own states, each as [month,
    year, path].
    """
    by_path = residuals.sum(axis=0).mean(axis=0)
    interest = (1 - discount) * stored.sum(axis=0).mean()  # which the discount takes off the cost to go in a year
    return Gap.sampled(by_path.mean() + interest, by_path - discount * rise, months=len(residuals))


def _renewed(
    progress: Cycle, month: int, count: int, paths: ForwardPaths, within: StateRange, rng: np.random.Generator
) -> Array:
    """A month's states. A trial point is the likelier to be taken, the larger its Bellman residual is.

    The path from empty lakes is always taken, since the table's highest values rest on it.
    """
    old, trial_points, residuals = progress.states[month], progress.trial_points[month], progress.residuals[month]
    beyond_usual = np.maximum(residuals - np.median(residuals), 0) + 1e-300
    probabilities = (1 / len(trial_points) + beyond_usual / beyond_usual.sum()) / 2
    wanted = min(max(count - len(old), int(_RENEWED * count)), len(trial_points))
    new = trial_points[rng.choice(len(trial_points), wanted, replace=False, p=probabilities)]
    from_empty = trial_points[paths.from_empty :: paths.size][: wanted // 2]
    new[: len(from_empty)] = from_empty
    anywhere = slice(wanted - int(_SCATTERED * wanted), None)
    new[anywhere] = within.scattered(new[anywhere], rng)
    return np.concatenate([old, new])[-count:]


def _sweep(graph: Graph, states: list[Array], most: int) -> tuple[int, float, bool]:
    """Gives the number of sweeps, how far the last one raised the cost to go, and whether it did so evenly.

    That rise is read where the cost to go is least, as it comes to its limit there from below.
    """
    for sweeps in range(1, most + 1):
        before = graph.cuts[0].values(states[0])
        for each in graph.cuts:  # shifted alike, or the cost to go would grow until its differences drown in rounding
            each.assign(lowered(each.aligned(), before.min()))
        rises = backward(graph, states, only_the_new)[0]
        after = graph.cuts[0].values(states[0])
        moved = np.ptp(rises) - NEGLIGIBLE
        if sweeps > 1 and moved <= _SETTLED * min(np.ptp(after), abs(rises.mean())):
            break
    return sweeps, float(min(rises.flat[after.argmin()], np.median(rises))), bool(moved <= _SETTLED * np.ptp(after))
