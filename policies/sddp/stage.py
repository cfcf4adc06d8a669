"""A layer of the tree with its problems, and the cuts that stand for it in the layer before."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from policies.model.block import Block
from policies.model.scales import Scales
from policies.sddp.dual_pool import DualPool
from policies.sddp.risk import Risk
from policies.sddp.tree import Layer
from policies.solvers.cuts import Cuts
from policies.solvers.problem import Answers, Problem
from scenarios.arrays import Array

_WORTH_A_CUT = 1e-9
_STEEPEST = 10  # times a unit's worth, as one allowance can serve that many years
_MANY_BRANCHES = 16
_GOLDEN = (5**0.5 - 1) / 2  # steps of it spread evenly, so every branch gets its turn


@dataclass(slots=True)
class Outcomes:
    """One row per branch, in scaled units."""

    value: Array  # the stage's cost plus its cuts' cost-to-go
    proven: Array  # the lower bound on it that the duals give
    slope: Array  # by the incoming state
    state: Array
    to_go: Array
    x: Array


class Stage:
    def __init__(self, layer: Layer, block: Block, cuts: list[Cuts], later: list[Cuts]) -> None:
        """`cuts` has one entry per node before this stage, and `later` one per node after it."""
        self.layer = layer
        self.cuts = cuts
        self._block, scales = block, block.months[0].scales
        self.problems = [Problem(block.program, node, block.state) for node in later] or [Problem(block.program)]
        count, unit, memory = len(scales.flow), block.program.parameter_unit, layer.gain.shape[2]
        self.branches = _neighbours_together(
            layer.offset[:, :count] + layer.gain[:, :count] @ memory_unit(scales, memory)
        )
        self._reachable: list[Array] = [self.branches[row[self.branches] > 0] for row in layer.chances]
        self._own = own = count + 2 * len(scales.quota)
        given = len(unit) - own  # the memory after the stage is left out if no state is handed on
        self._offset = layer.offset[:, :given] / unit[own:]
        self._gain = layer.gain[:, :given] * memory_unit(scales, memory) / unit[own:, None]
        worth = np.where(np.arange(own) < count, scales.violation, scales.quota_worth)
        self._steepest = _STEEPEST * worth * unit[:own] / scales.cost
        many = len(self.branches) > _MANY_BRANCHES and len(self.problems) == len(cuts) == 1
        self._dual_pool = DualPool(len(block.program.parameter_unit)) if many else None
        self._phase = 0.0

    @property
    def has_dual_pool(self) -> bool:
        return self._dual_pool is not None

    def solve(self, states: Array, branches: Array, afresh: bool = False) -> Outcomes:
        """From one state, or from one for each of `branches`."""
        solve = Problem.solve_afresh if afresh else Problem.solve
        parameters, nodes = self._parameters(states, branches), self.layer.node_after(branches)
        if len(self.problems) == 1:
            answers = solve(self.problems[0], parameters)
        else:
            parts = [solve(self.problems[node], parameters[nodes == node]) for node in np.unique(nodes)]
            back = np.argsort(np.argsort(nodes, kind="stable"))
            answers = Answers(*(np.concatenate(each)[back] for each in zip(*map(Answers.parts, parts), strict=True)))
        x, slopes, proven = answers.x, self.problems[0].slopes(answers), answers.value - answers.gap
        if self._dual_pool is not None:
            # Far from where it was found, a very steep dual solution would magnify its rounding error.
            sound = np.abs(slopes).max(axis=1) <= self._steepest.max()
            self._dual_pool.add(parameters[sound], proven[sound], slopes[sound])
        slope = self._by_state(slopes, branches)
        if self._block.state is None:
            return Outcomes(answers.value, proven, slope, x[:, :0], np.zeros(len(x)), x)
        return Outcomes(answers.value, proven, slope, self._block.state_in(x), x[:, -1], x)

    def _parameters(self, states: Array, branches: Array) -> Array:
        own = self._own
        parameters = np.empty((len(branches), own + self._offset.shape[1]))
        parameters[:, :own], parameters[:, own:] = states[..., :own], self._offset[branches]
        if states.shape[-1] > own:
            parameters[:, own:] += (self._gain[branches] @ states[..., own:, None])[..., 0]
        return parameters

    def _by_state(self, slopes: Array, branches: Array) -> Array:
        # With no water or quota left, any dual is optimal, however large. A unit is never worth that much.
        slope: Array = np.maximum(slopes[:, : self._own], -self._steepest)
        if not self._gain.shape[2]:
            return slope
        return np.hstack([slope, (slopes[:, None, self._own :] @ self._gain[branches])[:, 0]])

    def reachable(self, node: int) -> Array:
        return self._reachable[node]

    def add_cut(self, state: Array, node: int, risk: Risk, outcomes: Outcomes | None = None) -> float:
        """Add cuts at `state`, and give how far `node`'s were too low there.

        `outcomes` are those of the node's reachable branches, if they are at hand.
        """
        branches = self.reachable(node)
        outcomes = outcomes or self.solve(state, branches)
        return self._cut(state, node, branches, risk, outcomes.proven, outcomes.slope)

    def _all_branches(self, states: Array, node: int) -> tuple[Array, Array, Array]:
        branches = self.reachable(node)
        outcomes = self.solve(states.repeat(len(branches), axis=0), np.tile(branches, len(states)))
        shape = len(states), len(branches)
        return branches, outcomes.proven.reshape(shape), outcomes.slope.reshape(*shape, -1)

    def add_cuts(self, states: Array, node: int, risk: Risk, worth: float) -> None:
        """At each state where that raises the cuts by a share of more than `worth`."""
        states = states[np.sort(np.unique(states.round(9), axis=0, return_index=True)[1])]
        branches, proven, slopes = self._all_branches(states, node)
        for state, values, slope in zip(states, proven, slopes, strict=True):
            self._cut(state, node, branches, risk, values, slope, worth)

    def values(self, states: Array, node: int, risk: Risk) -> Array:
        branches, proven, _ = self._all_branches(states, node)
        return np.asarray((risk.weights(self.layer.chances[node, branches], proven) * proven).sum(axis=1))

    def add_inexact_cut(self, state: Array, node: int, risk: Risk) -> float:
        """Like `add_cut`, but of many branches only a few are solved, and earlier duals bound the rest.

        The cut is valid, but may be lower than it could be.
        """
        if self._dual_pool is None:
            return self.add_cut(state, node, risk)
        branches = self.reachable(node)
        count = ceil(len(branches) ** 0.5 / 2)
        self._phase = (self._phase + _GOLDEN) % 1
        self.solve(state, branches[((np.arange(count) + self._phase) * len(branches) / count).astype(int)])
        proven, slopes = self._dual_pool.highest(self._parameters(state, branches))
        return self._cut(state, node, branches, risk, proven, self._by_state(slopes, branches))

    def _cut(
        self,
        state: Array,
        node: int,
        branches: Array,
        risk: Risk,
        proven: Array,
        slope: Array,
        worth: float = _WORTH_A_CUT,
    ) -> float:
        chances = self.layer.chances[:, branches]
        shortfall = 0.0
        # The same solves serve every node that can reach no other branches.
        for other in np.flatnonzero(chances.sum(axis=1) > 1 - 1e-12) if len(chances) > 1 else [0]:
            weights = risk.weights(chances[other], proven)
            value = float(weights @ proven)
            rise = value - self.cuts[other].value(state)
            if rise > worth * (1 + abs(value)):
                self.cuts[other].add(state, value, weights @ slope)
            if other == node:
                shortfall = max(rise, 0.0)
        return shortfall


def memory_unit(scales: Scales, size: int) -> Array:
    """Of the last inflows, and of the basin's running mean."""
    return np.append(scales.flow, scales.flow.max())[:size]


def _neighbours_together(inflows: Array) -> Array:
    """From the driest branch on to the nearest unvisited one, so that a simplex basis changes little."""
    size = np.maximum(inflows.std(axis=0), 1e-300)
    points = inflows / np.sqrt(size)
    order, left = [int(inflows.sum(axis=1).argmin())], np.ones(len(inflows), bool)
    for _ in range(len(inflows) - 1):
        left[order[-1]] = False
        order.append(int(np.where(left, np.abs(points - points[order[-1]]).sum(axis=1), np.inf).argmin()))
    return np.array(order)
