"""The closer-the-more tree: the near months branch, and the rest take their conditional mean."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Array
from scenarios.inflows.lattice.lattice import Lattice


@dataclass(frozen=True, eq=False)
class Layer:
    """A layer of the tree is one branching month, or the whole tail.

    Branch k brings `offset[k] + gain[k] @ the inflow memory before the layer`: each month's inflows, and then the
    memory after them. Its row of `exogenous` has each month's too. Without Markov levels there is one node.
    """

    months: int
    offset: Array
    gain: Array
    exogenous: Array
    probabilities: Array  # [node before, branch]
    levels: Array  # [node after, Markov level]: how much of each level a node stands for
    node_after: Array  # by branch

    def split(self, outcomes: Array) -> tuple[Array, Array]:
        """Splits outcomes into the inflows of all the layer's months, and the memory after them."""
        inflows = self.offset.shape[1] - self.gain.shape[2]
        return outcomes[..., :inflows], outcomes[..., inflows:]


def layers(lattice: Lattice, period: int, horizon: int, branches: tuple[int | None, ...]) -> list[Layer]:
    """What follows `period` in its window. `branches` counts the inflow's in each near month; None means all."""
    result, levels = [], np.eye(lattice.nodes(period))
    for ahead, count in enumerate(branches, 1):
        own = lattice.after(period, ahead)
        merged, mix = lattice.reduced(own, count and count * lattice.copies)
        probabilities = merged.probability[None] if merged.transition is None else levels @ merged.transition
        levels, node_after = _distinct(mix @ lattice[own].to_nodes if lattice.markov else np.ones((len(mix), 1)))
        result.append(Layer(1, *lattice.outcomes(merged), merged.exogenous_values, probabilities, levels, node_after))
    if rest := horizon - 1 - len(branches):
        means = [lattice.expectation(lattice.after(period, len(branches)), row, rest) for row in levels]
        offsets, gains, exogenous, at_the_end = map(np.array, zip(*means, strict=True))
        result.append(
            Layer(
                months=rest,
                offset=offsets,
                gain=gains,
                exogenous=exogenous,
                probabilities=np.eye(len(levels)),
                levels=at_the_end,
                node_after=np.arange(len(levels)),
            )
        )
    return result


def _distinct(rows: Array) -> tuple[Array, Array]:
    """The rows that differ, in their order, and which of those each one is."""
    _, first, which = np.unique(rows.round(12), axis=0, return_index=True, return_inverse=True)
    return rows[np.sort(first)], first.argsort().argsort()[which.ravel()]


def count_nodes(tree: list[Layer]) -> int:
    total = width = 1
    for layer in tree:
        width *= int((layer.probabilities > 0).sum(axis=1).max())
        total += width * layer.months
    return total
