"""The months of a timeline as a chain of stages, with the two things that training does on it. All in scaled units.

Going backward, it makes the cuts after a month from those after the next. Going forward, it follows the cuts.
The cuts after a month are one array, [Markov level, cut].
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np

from policies.model.block import Block, build_block
from policies.model.first_month import months_kept
from policies.model.month import Month
from policies.model.state import StateLayout
from policies.model.ties import TiePrices, release_least
from policies.sddp.horizon import Horizon
from policies.sddp.risk import Risk
from policies.sddp.stage import Branching, Stage
from policies.sddp.tree import Layer, layers
from policies.solvers.cuts import Cuts
from scenarios.arrays import Array
from scenarios.cache import Cache
from simulator.run.contract import Workers

_SOLVES_AT_ONCE = 400  # that a worker gets: fewer are not worth sending, and more leave workers idle
_SAME_HEIGHT = 1e-9  # relative


class Paths(NamedTuple):
    """Runs on the lattice, from the end of the month before `first_step`."""

    first_step: int
    state: Array  # [path, state]
    node: Array
    draws: Array  # [month, path], uniform; low is dry


class Walk(NamedTuple):
    states: Array  # [month, path, state], after each month
    nodes: Array
    costs: Array  # [month, path]
    points: Array  # [path, month - 1, reservoir, (turbined water, mean storage)]: the mean of each calendar month


class Chain:
    """`horizon` has one branching month after the first. `points` are the plants' operating points."""

    def __init__(self, horizon: Horizon, points: Array) -> None:
        self.horizon, self.timeline, self.points = horizon, horizon.timeline, points
        memory_unit = horizon.layout.unit[horizon.layout.memory]
        self.layout = StateLayout.of(horizon.basin, horizon.scales, memory_unit, with_allowance=False)
        self._layers: Cache[Layer] = Cache()
        self._built: Cache[tuple[Block, Branching]] = Cache(months_kept(horizon.basin))
        self.fallbacks = 0

    def _month(self, step: int, executed: bool) -> tuple[Block, Branching]:
        """An `executed` month breaks ties as the policy will."""
        horizon, timeline = self.horizon, self.timeline
        basin, month, limits = horizon.basin, timeline.month(step), timeline.limits(step)
        limit, renews = timeline.quota_limit(step), basin.year_starts == month
        added = np.where(renews, 0.0, np.maximum(limit - timeline.quota_limit(step - 1), 0))

        def build() -> tuple[Block, Branching]:
            scales, risks = (
                horizon.scales.covering(basin, [limits]),
                horizon.at_risk | (limits.inflow_added < 0) | limits.evaporates,
            )
            renewal = np.where(renews, limit / scales.quota, np.nan)  # the allowance is one unit
            outlook = replace(
                horizon.outlook(month, limits, scales, risks, renewal, self.points[month - 1]), quota_added=added
            )
            block = build_block(basin, scales, [outlook], ties=_plain_ties if executed else None, hands_on=self.layout)
            layer = self._layers.get(
                month, lambda: layers(horizon.lattice, timeline.month(step - 1), 2, horizon.branches)[0]
            )
            return block, Branching.of(layer, block, self.layout)

        return self._built.get((month, limits, (limit * renews + added).tobytes(), executed), build)

    def cuts_after(self, step: int, states: Array, later: Array, workers: Workers) -> Array:
        """A cut at each state, given the cuts after the next month."""
        _, branching = self._month(step + 1, executed=False)
        # An even number of parts that does not depend on the workers, or the bits would.
        parts = min(2 * ceil(len(states) * len(branching.order) / (2 * _SOLVES_AT_ONCE)), len(states))
        calls = [partial(_cuts_at, branching, later, part, self.horizon.risk) for part in np.array_split(states, parts)]
        made, fallbacks = zip(*workers(calls), strict=True)
        self.fallbacks += sum(fallbacks)
        return np.concatenate(made, axis=1)

    def walk(self, cuts_after: Callable[[int], Array], paths: Paths) -> Walk:
        """Follow the cuts, all paths side by side."""
        basin, state, node, months = self.horizon.basin, paths.state, paths.node, []
        points, stages = np.zeros((len(state), 12, len(basin.reservoirs), 2)), Cache[Stage](capacity=12)
        for step, draws in enumerate(paths.draws, paths.first_step):
            block, branching = self._month(step, executed=True)
            stage = stages.get(self.timeline.position(step), partial(_stage, branching, cuts_after(step)))
            branch = self._drawn(stage.layer, step, node, draws)
            outcomes, month = stage.solve(state, branch), block.months[0]
            at = points[:, self.timeline.month(step) - 1]
            at[..., 0] += outcomes.x[:, month.turbined] * month.scales.flow
            at[:, basin.lakes, 1] += ((state + outcomes.state) / 2 * self.layout.unit)[:, self.layout.storage]
            cost = block.real_cost(outcomes.x, outcomes.value) - basin.discount * outcomes.to_go
            state, node = outcomes.state, stage.layer.levels[stage.layer.node_after(branch)].argmax(axis=1)
            months.append((state, node, cost))
        states, nodes, costs = map(np.array, zip(*months, strict=True))
        return Walk(states, nodes, costs, points * 12 / len(months))

    def _drawn(self, layer: Layer, step: int, node: Array, draws: Array) -> Array:
        usual = layer.offset + layer.gain @ self.horizon.lattice.mean_memory(self.timeline.month(step - 1))
        driest_first = np.argsort(usual[:, : len(self.horizon.basin.reservoirs)].sum(axis=1), kind="stable")
        edges = layer.chances[node][:, driest_first].cumsum(axis=1)
        return np.asarray(driest_first[(edges[:, :-1] <= draws[:, None]).sum(axis=1)])


def _plain_ties(month: Month) -> TiePrices:
    """Without their curvature, which would slow a walk and only makes its states unique."""
    prices = release_least(month)
    return prices._replace(quadratic=0 * prices.quadratic)


def _stage(branching: Branching, later: Array) -> Stage:
    return Stage(branching, [], list(map(Cuts, np.tensordot(branching.layer.levels, later, 1))))


def _cuts_at(branching: Branching, later: Array, states: Array, risk: Risk) -> tuple[Array, int]:
    stage = _stage(branching, later)
    return stage.cuts_at(states, risk), stage.fallbacks


def heights(cuts: Array, states: Array) -> Array:
    """[level, cut, state]"""
    return np.asarray(cuts[..., :1] + cuts[..., 1:] @ states.T)


def highest_somewhere(cuts: Array, states: Array) -> Array:
    """The cuts that count at any of the states. Linear costs make the same one many times, and the first is kept."""
    levels = heights(cuts, states)
    top = levels.max(axis=1, keepdims=True)
    return np.asarray(cuts[:, np.unique((levels >= top - _SAME_HEIGHT * (1 + np.abs(top))).argmax(axis=1))])


def lowered(cuts: Array, by: float) -> Array:
    return np.concatenate([cuts[..., :1] - by, cuts[..., 1:]], axis=2)
