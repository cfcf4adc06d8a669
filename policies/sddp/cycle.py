"""Twelve months in a cycle, December's cost-to-go being January's cuts. All in scaled units.

A sweep goes from December back to January and remakes each month's cuts at all of its states, so it looks one
year further than the last. Adding to old cuts instead would fail, as each sweep lifts the whole function.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from policies.model.block import Block, Outlook, build_block
from policies.model.month import Month
from policies.model.plants import typical_planes
from policies.model.reservoirs import planned_leeway
from policies.model.ties import TiePrices, TieRule, release_least
from policies.sddp.horizon import Horizon
from policies.sddp.risk import Risk
from policies.sddp.stage import Stage
from policies.sddp.tree import Layer, layers
from policies.solvers.cuts import Cuts
from scenarios.arrays import Array
from simulator.run.contract import Workers

_SOLVES_AT_ONCE = 400  # that a worker gets

CycleCuts = list[Array]  # [month - 1][level, cut]: the cost-to-go after that month


class Paths(NamedTuple):
    """Runs on the lattice, from the end of a December."""

    state: Array  # [path, state]
    node: Array
    draws: Array  # [step, path], uniform; low is dry


class Walk(NamedTuple):
    states: Array  # [step, path, state], after each month
    nodes: Array
    costs: Array  # [step, path]
    points: Array  # [step, path, reservoir, (turbined water, mean storage)]


@dataclass(frozen=True, eq=False)
class Step:
    """From the end of one month through the next. Small, so that it travels cheaply to a worker."""

    layer: Layer
    block: Block

    def stage(self, later: Array) -> Stage:
        cuts = [Cuts(later.shape[2] - 1, node) for node in np.tensordot(self.layer.levels, later, 1)]
        return Stage(self.layer, self.block, [], cuts)


class Cycle:
    """`horizon` has one branching month after the first."""

    def __init__(self, horizon: Horizon, points: Array) -> None:
        self.horizon, self.points = horizon, points
        self.steps = [self._step(month, None) for month in range(1, 13)]  # by the month that they start after
        self._executed = [self._step(month, _plain_ties) for month in range(1, 13)]
        self.fallbacks = 0

    def _step(self, month: int, ties: TieRule | None) -> Step:
        horizon, basin, following = self.horizon, self.horizon.basin, month % 12 + 1
        limits = basin.limits(following)
        outlook = Outlook(
            limits,
            planned_leeway(
                basin, horizon.scales, limits, horizon.at_risk, False, reserve=horizon.reserves[following - 1]
            ),
            np.where(basin.year_starts == following, 1.0, np.nan),
            typical_planes(basin, limits, self.points[following - 1]),
        )
        block = build_block(basin, horizon.scales, [outlook], ties=ties, memory=horizon.memory_unit)
        return Step(layers(horizon.lattice, month, 2, horizon.branches)[0], block)

    def sweep(self, cuts: CycleCuts, states: Sequence[Array], workers: Workers) -> CycleCuts:
        cuts = list(cuts)
        for index in reversed(range(12)):
            step, here = self.steps[index], states[index]
            parts = 2 * -(-len(here) * len(step.layer.offset) // (2 * _SOLVES_AT_ONCE))
            calls = [
                partial(_cuts_at, step, cuts[(index + 1) % 12], part, self.horizon.risk)
                for part in np.array_split(here, parts)
            ]
            made, fallbacks = zip(*workers(calls), strict=True)
            cuts[index] = _highest_somewhere(np.concatenate(made, axis=1), here)
            self.fallbacks += sum(fallbacks)
        return cuts

    def walk(self, cuts: CycleCuts, paths: Paths) -> Walk:
        """Follow the cuts, all paths side by side."""
        stages = [step.stage(cuts[(index + 1) % 12]) for index, step in enumerate(self._executed)]
        state, node, rows = paths.state, paths.node, []
        count, discount = len(self.horizon.basin.reservoirs), self.horizon.basin.discount
        for number, draws in enumerate(paths.draws):
            block, stage = self._executed[(number - 1) % 12].block, stages[(number - 1) % 12]
            layer, month = stage.layer, block.months[0]
            driest_first = np.argsort(
                (layer.offset + layer.gain @ self._memory(number))[:, :count].sum(axis=1), kind="stable"
            )
            edges = layer.chances[node][:, driest_first].cumsum(axis=1)
            branch = driest_first[(edges[:, :-1] <= draws[:, None]).sum(axis=1)]
            outcomes = stage.solve(state, branch)
            storage = (state + outcomes.state)[:, :count] / 2 * month.scales.storage
            point = np.stack([outcomes.x[:, month.turbined] * month.scales.flow, storage], axis=2)
            cost = block.real_cost(outcomes.x, outcomes.value) - discount * outcomes.to_go
            state, node = outcomes.state, layer.levels[layer.node_after(branch)].argmax(axis=1)
            rows.append((state, node, cost, point))
        return Walk(*map(np.array, zip(*rows, strict=True)))

    def _memory(self, number: int) -> Array:
        return self.horizon.lattice.mean_memory((number - 1) % 12 + 1)


def _plain_ties(month: Month) -> TiePrices:
    prices = release_least(month)
    return prices._replace(quadratic=0 * prices.quadratic)


def _cuts_at(step: Step, later: Array, states: Array, risk: Risk) -> tuple[Array, int]:
    """[level, state]: a cut at each state for each level."""
    stage = step.stage(later)
    branches = stage.branches
    outcomes = stage.solve(states.repeat(len(branches), axis=0), np.tile(branches, len(states)))
    proven, slope = outcomes.proven.reshape(len(states), -1), outcomes.slope.reshape(len(states), len(branches), -1)
    weights = risk.weights(
        np.broadcast_to(step.layer.chances[:, None, branches], (len(step.layer.chances), *proven.shape)), proven
    )
    slopes = (weights[..., None] * slope).sum(axis=2)
    constants = (weights * proven).sum(axis=2) - (slopes * states).sum(axis=2)
    return np.concatenate([constants[..., None], slopes], axis=2), sum(problem.fallbacks for problem in stage.problems)


def heights(cuts: Array, states: Array) -> Array:
    """[level, cut, state]"""
    return np.asarray(cuts[..., :1] + cuts[..., 1:] @ states.T)


def _highest_somewhere(cuts: Array, states: Array) -> Array:
    """Linear costs make the same cut many times over. The first of each is kept."""
    levels = heights(cuts, states)
    top = levels.max(axis=1, keepdims=True)
    return np.asarray(cuts[:, np.unique((levels >= top - 1e-9 * (1 + np.abs(top))).argmax(axis=1))])
