"""Trains the year that repeats where the state is too large to remake all cuts in every sweep.

A sweep can then afford far fewer cuts than the cost to go needs, so the old ones must stay. But each sweep raises the
cost to go by about a year's cost. So the old cuts are lifted by that rise, which is read at a few fixed states, and a
cut stays for as long as it is the highest at a recent state. A lifted cut is an estimate and no proven bound.
"""

from dataclasses import dataclass

import numpy as np

from policies.sddp.cost_to_go import heights, lowered
from policies.sddp.cut_selection import the_highest_at
from policies.sddp.gap import Gap
from policies.sddp.passes import Graph
from policies.values.chain import Chain, StateRange
from policies.values.cycle import Cycle, CycleScheme, Effort, Swept, yearly_gap
from policies.values.paths import ForwardPaths
from policies.window.horizon import Horizon
from scenarios.arrays import Array

LIFTED_EFFORT = Effort(1000, ForwardPaths(32), sweeps=(8, 8, 6, 5, 4))  # Each path gives one new state in a sweep.
# In a larger state, a few hundred remade cuts leave most directions without a slope. That matters where many are lakes.
_LARGEST_STATE, _FEW_LAKES = 20, 10
_UNEVEN_ROUNDS = 2  # Their sweeps look further ahead than any lake remembers.
_YEARS_BETWEEN_SWEEPS = 3  # The paths go on for so long, to visit new states.
_SWEEPS_TO_A_RESTART = 3  # Some paths restart this often, so that the case's own start and odd states stay covered.
_SCATTERED = 1  # So many of a sweep's new states lie anywhere, for runs that the policy's own paths are unlike.


def has_many_lakes(horizon: Horizon) -> bool:
    size = horizon.layout.size - len(horizon.layout.units["allowance"])
    return size > _LARGEST_STATE and len(horizon.basin.lakes) > _FEW_LAKES


@dataclass(frozen=True, eq=False)
class LiftedScheme(CycleScheme):
    effort: Effort = LIFTED_EFFORT

    def _years_measured(self, round_: int) -> int:
        """Its sweeps find their own states, so the measure needs only enough for the gap."""
        return 1

    def _gap(self, residuals: Array, stored: Array, *, rise: float, discount: float) -> Gap:
        """A lifted cut can lie too high as well as too low, so errors of both signs count and none cancels another."""
        errors = residuals.copy()
        errors[-1] -= discount * rise  # The last month ends on cuts that look a year further ahead.
        cost = yearly_gap(residuals, stored, rise=rise, discount=discount).cost
        return Gap.sampled(cost, np.abs(errors).sum(axis=0).mean(axis=0), months=len(residuals))

    def _swept(
        self, progress: Cycle, chain: Chain, ranges: list[StateRange], most: int, rng: np.random.Generator
    ) -> Swept:
        first, paths = chain.timeline.settles, self.effort.paths
        graph, states = chain.graph(first, progress.cuts, None, self.workers), list(progress.states)
        trial_points, ends, end_nodes = progress.trial_points, progress.ends, progress.end_nodes
        for sweep in range(most):
            if sweep:
                ends = paths.restarted(ends, ranges[0], rng) if sweep % _SWEEPS_TO_A_RESTART == 1 else ends
                cuts, draws = (
                    [each.aligned() for each in graph.cuts],
                    paths.draws(rng, chain.year * _YEARS_BETWEEN_SWEEPS),
                )
                simulation = chain.simulate(first, cuts, None, (ends, end_nodes), draws)
                trial_points = [
                    np.concatenate(simulation.states[month : -1 : chain.year]) for month in range(chain.year)
                ]
                ends, end_nodes = simulation.states[-1], simulation.nodes[-1]
            for month, within in reversed(list(enumerate(ranges))):
                new = rng.permutation(trial_points[month])[: paths.size]
                new[:_SCATTERED] = within.scattered(new[:_SCATTERED], rng)
                states[month] = np.concatenate([states[month], new])[-self.effort.states :]
                rise = _add_cuts(graph, month, within, new, states[month], progress.rounds < _UNEVEN_ROUNDS)
            lowest = graph.cuts[0].values(ranges[0].table()).min()
            for each in graph.cuts:  # All are shifted alike, or the cost to go would drown its differences in rounding.
                each.assign(lowered(each.aligned(), lowest))
        return Swept(graph, states, ends, end_nodes, most, rise, has_settled=progress.rounds >= _UNEVEN_ROUNDS)


def _add_cuts(graph: Graph, month: int, within: StateRange, new: Array, recent: Array, is_uneven: bool) -> float:
    """Makes cuts at the `new` states, and lifts the month's old cuts to stand beside them. Returns the lift.

    In the first rounds the cost to go rises most where lakes are low, and any lift but the least rise would put old
    cuts above the truth. Later it rises evenly but for noise, which is smallest where lakes are full. The least rise
    would then sink sound cuts, and the policy would swing from round to round.
    """
    anchors, old = within.table()[::2], graph.cuts[month]
    made = graph.cuts_at(month, within.emptiest_first(np.concatenate([anchors, new])))
    rises = heights(made.cuts, anchors).max(axis=1) - old.values(anchors)
    lift = float(rises.min() if is_uneven else rises[:, len(anchors) // 2 :].mean())
    old.assign(lowered(old.aligned(), -lift))
    the_highest_at(lambda _: within.with_table(recent))(month, old, made)
    return lift
