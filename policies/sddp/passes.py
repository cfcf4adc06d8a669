"""The passes of SDDP (Pereira and Pinto, 1991) over a graph of stages. All in scaled units.

A window's tree, a run's dated months and the year that repeats are all such graphs.

1. The forward pass follows the cuts along some paths.
2. The backward pass makes cuts at the states of those paths, from the last stage to the first.
3. A Bellman residual is how far a cut made anew lies above the stored ones. Following the cuts costs what they predict
   plus, in expectation, the sum of the residuals on the way. So those measure the gap with far less noise than costs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np

from policies.sddp.cost_to_go import CostToGo, NewCuts
from policies.sddp.cut_selection import CutSelection, all_that_rise
from policies.sddp.risk import Risk
from policies.sddp.stage import Stage
from scenarios.arrays import Array
from simulator.run.contract import Workers

_SOLVES_AT_ONCE = 400  # that a worker gets: fewer are not worth sending, and more leave workers idle
_SIDE_BY_SIDE = (
    16  # states in a pass over the whole tree: more share the overhead, but fewer gain from the others' cuts
)
_EXPLORING = (
    0.1  # the share of draws by plain probabilities, so that branches which CVaR gives no weight are visited too
)


@dataclass(eq=False)
class Graph:
    """`cuts[k]` is the cost from stage k on, and `end` that after the last. In a cycle, `end` is `cuts[0]`."""

    stages: Sequence[Stage]
    cuts: Sequence[CostToGo]
    end: CostToGo | None
    risk: Risk
    discount: float
    workers: Workers | None = None  # among which the solves at many states are shared
    fallbacks_elsewhere: int = 0

    def after(self, at: int) -> CostToGo | None:
        return self.cuts[at + 1] if at + 1 < len(self.cuts) else self.end

    @property
    def fallbacks(self) -> int:
        return self.fallbacks_elsewhere + sum(stage.fallbacks for stage in self.stages)

    def cuts_at(self, at: int, states: Array, node: int | None = None, inexact: bool = False) -> NewCuts:
        """Makes cuts for that node and any with the same branches, or else for all nodes."""
        stage, later = self.stages[at], self.after(at)
        if self.workers is None:
            return (stage.inexact_cuts_at if inexact else stage.cuts_at)(states, node, later, self.risk)
        # An even number of parts that does not depend on the workers, or the bits would.
        parts = np.array_split(
            states, min(2 * ceil(len(states) * len(stage.order) / (2 * _SOLVES_AT_ONCE)), len(states))
        )
        calls = [partial(_cuts_elsewhere, stage.fresh(), part, node, later, self.risk) for part in parts]
        made, fallbacks = zip(*self.workers(calls), strict=True)
        self.fallbacks_elsewhere += sum(fallbacks)
        return NewCuts(states, made[0].nodes, np.concatenate([each.cuts for each in made], axis=1))

    def residuals(self, at: int, states: Array, nodes: Array) -> Array:
        values = np.empty(len(states))
        for node in np.unique(nodes).tolist():
            new = self.cuts_at(at, states[nodes == node], node)
            values[nodes == node] = new.values[new.nodes.index(node)]
        return np.asarray(values - self.cuts[at].value(states, nodes))

    def by_branch(self, at: int, states: Array) -> Array:
        """Returns the cost from a stage on, as [state, branch]."""
        stage = self.stages[at]
        values = np.empty((len(states), len(stage.order)))
        values[:, stage.order] = stage.solve_all(states, None, self.after(at)).value.reshape(values.shape)
        return values

    def luck(self, at: int, states: Array, nodes: Array, branches: Array) -> Array:
        """Returns how much more each state's own branch costs than all its branches do by the risk measure."""
        values = self.by_branch(at, states)
        weights = self.risk.weights(self.stages[at].layer.probabilities[nodes], values)
        return np.asarray(values[np.arange(len(states)), branches] - (weights * values).sum(axis=1))


def _cuts_elsewhere(
    stage: Stage, states: Array, node: int | None, later: CostToGo | None, risk: Risk
) -> tuple[NewCuts, int]:
    return stage.cuts_at(states, node, later, risk), stage.fallbacks


class ForwardSimulation(NamedTuple):
    """Each is by stage and then by path. States and nodes are those before each stage, and after the last."""

    states: Array
    nodes: Array
    branches: Array
    costs: Array
    values: Array  # the costs, and the cost to go after them
    slopes: Array  # of the value, by the state before the stage
    watched: Array


def forward(
    graph: Graph, states: Array, nodes: Array, draws: Array, by_risk: bool = False, watch: Array | None = None
) -> ForwardSimulation:
    """All paths side by side, for a stage for each row of `draws`, which are uniform and low where dry.

    With `by_risk`, branches are drawn as the risk measure weighs them. The forward simulation keeps the columns to
    `watch`.
    """
    trial_points, seen = [(states, nodes)], []
    for step, quantiles in enumerate(draws):
        at = step % len(graph.stages)
        stage, later = graph.stages[at], graph.after(at)
        probabilities = stage.layer.probabilities[nodes]
        if by_risk and graph.risk.weight:
            weights = graph.risk.weights(probabilities, graph.by_branch(at, states))
            probabilities = (1 - _EXPLORING) * weights + _EXPLORING * probabilities
        branches = stage.drawn(probabilities, quantiles)
        outcomes = stage.solve(states, branches, later)
        states, nodes = outcomes.state, stage.layer.node_after[branches]
        nodes = nodes if stage.mixes is None else stage.mixes[nodes].argmax(axis=1)
        trial_points.append((states, nodes))
        watched = outcomes.x[:, :0] if watch is None else outcomes.x[:, watch]
        cost = outcomes.value - graph.discount * outcomes.to_go
        seen.append((branches, cost, outcomes.value, outcomes.slope, watched))
    return ForwardSimulation(
        *map(np.array, zip(*trial_points, strict=True)), *(np.array([row[k] for row in seen]) for k in range(5))
    )


def backward(
    graph: Graph,
    states: Sequence[Array],
    select: CutSelection,
    nodes: Sequence[Array | int] | None = None,
    inexact: bool = False,
) -> list[Array]:
    """Cuts at each stage's states, for their own nodes or for all. Gives how far the cuts rose there, as [node, state].

    Stages for which there are no states are left as they are.
    """

    def cut(at: int, states: Array, node: int | None) -> Array:
        old, new = graph.cuts[at], graph.cuts_at(at, states, node, inexact)
        rise = new.values - np.array([old.by_node[each].value(new.states) for each in new.nodes])
        select(at, old, new)
        return np.asarray(rise if node is None else rise[new.nodes.index(node)])

    def cut_by_node(at: int, own: Array) -> Array:
        rise = np.empty((1, len(own)))
        for node in sorted(set(own.tolist())):
            rise[0, own == node] = cut(at, states[at][own == node], node)
        return rise

    return [
        cut(at, states[at], None) if nodes is None else cut_by_node(at, np.broadcast_to(nodes[at], len(states[at])))
        for at in reversed(range(len(states)))
    ][::-1]


def sampled_pass(
    graph: Graph, states: Array, nodes: Array | int, rng: np.random.Generator, inexact: bool = True
) -> float:
    """Makes a forward pass down a random path from one state or from each of several, and a backward pass along them.

    Gives a rough estimate of the gap: too high, or if `inexact` perhaps too low.
    """
    states, nodes = np.atleast_2d(states), np.atleast_1d(nodes)
    simulation = forward(graph, states, nodes, rng.random((len(graph.stages) - 1, len(states))), by_risk=True)
    rises = backward(graph, list(simulation.states), all_that_rise(), list(simulation.nodes), inexact)
    return float(sum(np.maximum(rise, 0).mean() * graph.discount ** (at + 1) for at, rise in enumerate(rises)))


def sampled_gaps(graph: Graph, states: Array, nodes: Array, rng: np.random.Generator) -> Array:
    """Returns the discounted sum of the Bellman residuals along a random path from each state.

    Its mean is the gap at that state.
    """
    simulation = forward(graph, states, nodes, rng.random((len(graph.stages) - 1, len(states))), by_risk=True)
    residuals = [
        graph.residuals(at, *point) for at, point in enumerate(zip(simulation.states, simulation.nodes, strict=True))
    ]
    return np.asarray(graph.discount ** np.arange(1, len(residuals) + 1) @ np.maximum(residuals, 0))


def whole_pass(graph: Graph, states: Array, node: int, at: int = 0) -> Array:
    """Goes down every path of the tree, and adds cuts on the way back.

    Gives the exact discounted cost of following the cuts.
    """
    stage, risk = graph.stages[at], graph.risk
    branches, outcomes = stage.reachable(node), stage.solve_all(states, node, graph.after(at))
    costs = outcomes.value
    if at + 1 == len(graph.stages):
        new = stage.cuts_from(states, node, outcomes.proven, outcomes.slope, risk)
    else:
        costs, nodes = costs - graph.discount * outcomes.to_go, np.tile(stage.layer.node_after[branches], len(states))
        for after in np.unique(nodes).tolist():
            rows = np.flatnonzero(nodes == after)
            for some in np.array_split(rows, ceil(len(rows) / _SIDE_BY_SIDE)):
                costs[some] += whole_pass(graph, outcomes.state[some], after, at + 1)
        new = graph.cuts_at(at, states, node)
    all_that_rise()(at, graph.cuts[at], new)
    costs = costs.reshape(len(states), -1)
    return np.asarray(
        graph.discount * (risk.weights(stage.layer.probabilities[node, branches], costs) * costs).sum(axis=1)
    )
