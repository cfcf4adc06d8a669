"""A layer of the tree with its problems, and the cuts that stand for it in the layer before. All in scaled units."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from policies.model.block import Block
from policies.model.state import StateLayout
from policies.sddp.dual_pool import DualPool
from policies.sddp.risk import Risk
from policies.sddp.tree import Layer
from policies.solvers.cuts import Cuts
from policies.solvers.problem import Answers, Problem
from policies.solvers.program import Program
from scenarios.arrays import Array

_WORTH_A_CUT = 1e-9  # of the cost to go: a cut that rises less above the others is rounding
_STEEPEST = 10  # times a unit's ceiling, as one allowance can serve that many years
_MANY_BRANCHES = 16  # with more, solving them all for each cut costs more than inexact cuts lose
_GOLDEN = (5**0.5 - 1) / 2  # steps of it spread evenly, so every branch gets its turn


@dataclass(slots=True)
class Outcomes:
    """One row per branch."""

    value: Array  # the stage's cost plus its cuts' cost to go
    proven: Array  # the lower bound on it that the duals give
    slope: Array  # by the incoming state
    state: Array
    to_go: Array
    x: Array


@dataclass(frozen=True, eq=False)
class Branching:
    """A layer's program, and its parameters in each branch. It holds no basin, so it travels cheaply to a worker."""

    layer: Layer
    layout: StateLayout
    program: Program
    state: Array | None  # the columns that it hands on
    offset: Array  # branch k has the parameters offset[k] + gain[k] @ memory, after the opening ones
    gain: Array
    steepest: Array  # by state before the memory: no unit is worth more
    order: Array  # the branches from the driest on, neighbours together

    @classmethod
    def of(cls, layer: Layer, block: Block, layout: StateLayout) -> "Branching":
        scales, memory_unit = block.months[0].scales, layout.unit[layout.memory]
        reservoirs, unit = len(scales.flow), block.program.parameter_unit[len(layout.opening) :]
        is_water = layout.carried < reservoirs
        ceilings = np.where(is_water, scales.ceilings.violation, scales.ceilings.quota)
        return cls(
            layer=layer,
            layout=layout,
            program=block.program,
            state=block.state,
            offset=layer.offset[:, : len(unit)] / unit,  # without the memory after it, if no state is handed on
            gain=layer.gain[:, : len(unit)] * memory_unit / unit[:, None],
            steepest=_STEEPEST * ceilings * layout.unit[: len(is_water)] / scales.cost,
            order=_neighbours_together(layer.offset[:, :reservoirs] + layer.gain[:, :reservoirs] @ memory_unit),
        )

    def parameters(self, states: Array, branches: Array) -> Array:
        layout, opening = self.layout, len(self.layout.opening)
        parameters = np.empty((len(branches), opening + self.offset.shape[1]))
        parameters[:, :opening], parameters[:, opening:] = layout.opening, self.offset[branches]
        parameters[:, layout.carried] = states[..., : len(layout.carried)]
        if self.gain.shape[2]:
            parameters[:, opening:] += (self.gain[branches] @ states[..., layout.memory, None])[..., 0]
        return parameters

    def by_state(self, slopes: Array, branches: Array) -> Array:
        """From slopes by parameter. With no water or quota left any dual is optimal, however steep, so it is capped."""
        own: Array = np.maximum(slopes[:, self.layout.carried], -self.steepest)
        if not self.gain.shape[2]:
            return own
        return np.hstack([own, (slopes[:, None, len(self.layout.opening) :] @ self.gain[branches])[:, 0]])

    def state_in(self, x: Array) -> Array:
        """Within its bounds, or the solver's rounding could leave the next stage without a solution."""
        if self.state is None:
            return x[:, :0]
        return np.asarray(
            np.minimum(np.maximum(x[:, self.state], self.program.lower[self.state]), self.program.upper[self.state])
        )


class Stage:
    def __init__(self, branching: Branching, cuts: list[Cuts], later: list[Cuts]) -> None:
        """`cuts` has one entry per node before this stage, and `later` one per node after it."""
        self.layer, self.cuts, self._branching = branching.layer, cuts, branching
        program, order = branching.program, branching.order
        self.problems = [Problem(program, node, branching.state) for node in later] or [Problem(program)]
        self._reachable: list[Array] = [order[row[order] > 0] for row in self.layer.chances]
        many = len(order) > _MANY_BRANCHES and len(self.problems) == len(cuts) == 1
        self._dual_pool = DualPool(len(program.parameter_unit)) if many else None
        self._phase = 0.0

    @property
    def has_dual_pool(self) -> bool:
        return self._dual_pool is not None

    @property
    def fallbacks(self) -> int:
        return sum(problem.fallbacks for problem in self.problems)

    def reachable(self, node: int) -> Array:
        return self._reachable[node]

    def start_from(self, state: Array) -> None:
        """Let each solve that is `afresh` begin at the optimum of this state."""
        for problem in self.problems:
            problem.start_from(self._branching.parameters(state, self._branching.order[:1]))

    def solve(self, states: Array, branches: Array, afresh: bool = False) -> Outcomes:
        """From one state, or from one for each of `branches`."""
        solve, branching = Problem.solve_afresh if afresh else Problem.solve, self._branching
        parameters, nodes = branching.parameters(states, branches), self.layer.node_after(branches)
        if len(self.problems) == 1:
            answers = solve(self.problems[0], parameters)
        else:
            parts = [solve(self.problems[node], parameters[nodes == node]) for node in np.unique(nodes)]
            answers = Answers.joined(parts, np.argsort(np.argsort(nodes, kind="stable")))
        x, slopes, proven = answers.x, self.problems[0].slopes(answers), answers.value - answers.gap
        if self._dual_pool is not None:
            # Far from where it was found, a very steep dual solution would magnify its rounding error.
            sound = np.abs(slopes).max(axis=1) <= (branching.steepest.max(initial=0) or np.inf)
            self._dual_pool.add(parameters[sound], proven[sound], slopes[sound])
        to_go = np.zeros(len(x)) if branching.state is None else x[:, -1]
        return Outcomes(answers.value, proven, branching.by_state(slopes, branches), branching.state_in(x), to_go, x)

    def cuts_at(self, states: Array, risk: Risk) -> Array:
        """[node, state]: a cut at each state for each node before the stage."""
        branches = self._branching.order
        return _cuts(self.layer.chances[:, branches], risk, states, *self._all_branches(states, branches))

    def values(self, states: Array, node: int, risk: Risk) -> Array:
        branches = self.reachable(node)
        proven, _ = self._all_branches(states, branches)
        return np.asarray((risk.weights(self.layer.chances[node, branches], proven) * proven).sum(axis=1))

    def add_cut(self, state: Array, node: int, risk: Risk, outcomes: Outcomes | None = None) -> float:
        """Add cuts at `state`, and give how far `node`'s were too low there.

        `outcomes` are those of the node's reachable branches, if they are at hand.
        """
        outcomes = outcomes or self.solve(state, self.reachable(node))
        return self._add(state[None], node, risk, outcomes.proven[None], outcomes.slope[None], _WORTH_A_CUT)

    def add_cuts(self, states: Array, node: int, risk: Risk, worth: float) -> None:
        """At each state where that raises the cuts by a share of more than `worth`."""
        states = states[np.sort(np.unique(states.round(9), axis=0, return_index=True)[1])]
        self._add(states, node, risk, *self._all_branches(states, self.reachable(node)), worth)

    def add_inexact_cut(self, state: Array, node: int, risk: Risk) -> float:
        """Like `add_cut`, but of many branches only a few are solved, and earlier duals bound the rest.

        The cut is valid, but may be lower than it could be.
        """
        if self._dual_pool is None:
            return self.add_cut(state, node, risk)
        branches = self.reachable(node)
        count, self._phase = ceil(len(branches) ** 0.5 / 2), (self._phase + _GOLDEN) % 1
        self.solve(state, branches[((np.arange(count) + self._phase) * len(branches) / count).astype(int)])
        if self._dual_pool.is_empty:
            return self.add_cut(state, node, risk)
        proven, slopes = self._dual_pool.highest(self._branching.parameters(state, branches))
        slope = self._branching.by_state(slopes, branches)
        return self._add(state[None], node, risk, proven[None], slope[None], _WORTH_A_CUT)

    def _all_branches(self, states: Array, branches: Array) -> tuple[Array, Array]:
        """[state, branch]: the proven values and their slopes."""
        outcomes = self.solve(states.repeat(len(branches), axis=0), np.tile(branches, len(states)))
        shape = len(states), len(branches)
        return outcomes.proven.reshape(shape), outcomes.slope.reshape(*shape, outcomes.slope.shape[1])

    def _add(self, states: Array, node: int, risk: Risk, proven: Array, slopes: Array, worth: float) -> float:
        chances, shortfall = self.layer.chances[:, self.reachable(node)], 0.0
        # The same solves serve every node that can reach no other branches.
        served = np.flatnonzero(chances.sum(axis=1) > 1 - 1e-12).tolist() if len(chances) > 1 else [0]
        for other, cuts in zip(served, _cuts(chances[served], risk, states, proven, slopes), strict=True):
            for state, cut in zip(states, cuts, strict=True):
                value = float(cut[0] + cut[1:] @ state)
                rise = value - float(self.cuts[other].value(state))
                if rise > worth * (1 + abs(value)):
                    self.cuts[other].add(cut)
                if other == node:
                    shortfall = max(rise, shortfall)
        return shortfall


def _cuts(chances: Array, risk: Risk, states: Array, proven: Array, slopes: Array) -> Array:
    """[node, state]: the mean of the branches' values and slopes, under the weights of the risk measure."""
    weights = risk.weights(chances[:, None], proven)
    slope = (weights[..., None, :] @ slopes)[..., 0, :]
    constant = (weights * proven).sum(axis=2) - (slope * states).sum(axis=2)
    return np.concatenate([constant[..., None], slope], axis=2)


def _neighbours_together(inflows: Array) -> Array:
    """From the driest branch on to the nearest unvisited one, so that a basis changes little."""
    points = inflows / np.sqrt(np.maximum(inflows.std(axis=0), 1e-300))
    order, left = [int(inflows.sum(axis=1).argmin())], np.ones(len(inflows), bool)
    for _ in range(len(inflows) - 1):
        left[order[-1]] = False
        order.append(int(np.where(left, np.abs(points - points[order[-1]]).sum(axis=1), np.inf).argmin()))
    return np.array(order)
