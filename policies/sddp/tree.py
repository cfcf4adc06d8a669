"""The closer-the-more tree: the near months branch, and the rest take their conditional mean."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Array, month_after
from scenarios.inflows.lattice import Lattice


@dataclass(frozen=True, eq=False)
class Layer:
    """One branching month, or the whole tail.

    Branch k's inflows are `offset[k] + gain[k] × the inflow before the layer`, as [month, reservoir]. Under
    Markov levels, the node after branch k is k; otherwise there is one node.
    """

    offset: Array
    gain: Array
    chances: Array  # [node before, branch]
    markov: bool

    @property
    def months(self) -> int:
        return int(self.offset.shape[1])

    def node_after(self, branch: Array) -> Array:
        return branch * self.markov


def layers(lattice: Lattice, month: int, horizon: int, branches: tuple[int | None, ...]) -> list[Layer]:
    """What follows `month` in its window. `branches` has a count for each near month; None means all."""
    result = []
    mix = np.eye(lattice.nodes(month))  # how much of each Markov level a node stands for
    for ahead, count in enumerate(branches, 1):
        merged, next_mix = lattice.reduced(month_after(month, ahead), count)
        chances = merged.probability[None] if merged.transition is None else mix @ merged.transition
        gain = np.zeros_like(merged.offset) if merged.gain is None else merged.gain
        result.append(Layer(merged.offset[:, None], gain[:, None], chances, lattice.markov))
        mix = next_mix if lattice.markov else mix
    if rest := horizon - 1 - len(branches):
        last = month_after(month, len(branches))
        means = [lattice.expectation(last, row if lattice.markov else None, rest) for row in mix]
        offsets, gains = map(np.array, zip(*means, strict=True))
        result.append(Layer(offsets, gains, np.eye(len(mix)), lattice.markov))
    return result


def count_nodes(tree: list[Layer]) -> int:
    total = width = 1
    for layer in tree:
        width *= int((layer.chances > 0).sum(axis=1).max())
        total += width * layer.months
    return total
