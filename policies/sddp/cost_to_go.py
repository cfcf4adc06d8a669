"""The expected cost from a stage on, as the highest of many cuts. All in scaled units.

A cut is a row of a constant and then a slope for each number of the state. There is a set of them for each node,
which under Markov levels is last month's level. Other models have one node.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from policies.solvers.cuts import Cuts
from scenarios.arrays import Array


class NewCuts(NamedTuple):
    """A cut at each of some states, for each of some nodes."""

    states: Array
    nodes: list[int]
    cuts: Array  # [node, state]

    @property
    def values(self) -> Array:
        """Returns each cut's height at its own state, as [node, state]."""
        return np.asarray(self.cuts[..., 0] + (self.cuts[..., 1:] * self.states).sum(axis=-1))


class CostToGo:
    def __init__(self, by_node: Iterable[Array]) -> None:
        self.by_node = [Cuts(cuts) for cuts in by_node]

    @classmethod
    def above(cls, least: float, nodes: int, size: int) -> "CostToGo":
        return cls(Cuts.above(least, size).coefficients for _ in range(nodes))

    @property
    def is_complete(self) -> bool:
        return all(map(len, self.by_node))

    def arrays(self) -> list[Array]:
        return [cuts.coefficients for cuts in self.by_node]

    def aligned(self) -> Array:
        """Returns the cuts as [node, cut], which needs all nodes' cuts to have been made together.

        Only then can nodes be mixed.
        """
        return np.array(self.arrays())

    def values(self, states: Array) -> Array:
        """Returns the cost to go as [node, state]."""
        return np.array([cuts.value(states) for cuts in self.by_node])

    def value(self, states: Array, nodes: Array) -> Array:
        """Returns the cost to go at each state, under that state's own node."""
        return np.asarray(self.values(states)[nodes, np.arange(len(states))])

    def mixed(self, shares: Array) -> "CostToGo":
        """Returns the cost to go of new nodes, each of which is a mix of these."""
        return CostToGo(np.tensordot(shares, self.aligned(), 1))

    def assign(self, by_node: Iterable[Array]) -> None:
        for cuts, coefficients in zip(self.by_node, by_node, strict=True):
            cuts.coefficients = coefficients


def heights(cuts: Array, states: Array) -> Array:
    """Returns the heights of aligned cuts, as [node, cut, state]."""
    return np.asarray(cuts[..., :1] + cuts[..., 1:] @ states.T)


def lowered(cuts: Array, by: Array | float) -> Array:
    return np.concatenate([(cuts[..., 0] - by)[..., None], cuts[..., 1:]], axis=-1)
