"""The closer-the-more tree: the near months branch, and the rest take their conditional mean."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Array, month_after
from scenarios.inflows.lattice import Lattice


@dataclass(frozen=True, eq=False)
class Layer:
    """One branching month, or the whole tail.

    Branch k brings `offset[k] + gain[k] @ the inflow memory before the layer`: each month's inflows, and then the
    memory after them. Under Markov levels, the node after branch k is k; otherwise there is one node.
    """

    months: int
    offset: Array
    gain: Array
    chances: Array  # [node before, branch]
    levels: Array  # [node after, Markov level]: how much of each level a node stands for
    markov: bool

    def node_after(self, branch: Array) -> Array:
        return branch * self.markov

    def split(self, outcomes: Array) -> tuple[Array, Array]:
        """Into the inflows of all its months, and the memory after them."""
        inflows = self.offset.shape[1] - self.gain.shape[2]
        return outcomes[..., :inflows], outcomes[..., inflows:]


def layers(lattice: Lattice, month: int, horizon: int, branches: tuple[int | None, ...]) -> list[Layer]:
    """What follows `month` in its window. `branches` has a count for each near month; None means all."""
    result, markov = [], lattice.markov
    mix = np.eye(lattice.nodes(month))
    for ahead, count in enumerate(branches, 1):
        merged, next_mix = lattice.reduced(month_after(month, ahead), count)
        chances = merged.probability[None] if merged.transition is None else mix @ merged.transition
        mix = next_mix if markov else mix
        result.append(Layer(1, *lattice.outcomes(merged), chances, mix, markov))
    if rest := horizon - 1 - len(branches):
        last = month_after(month, len(branches))
        means = [lattice.expectation(last, row if markov else None, rest) for row in mix]
        offsets, gains, levels = map(np.array, zip(*means, strict=True))
        result.append(Layer(rest, offsets, gains, np.eye(len(mix)), levels if markov else mix, markov))
    return result


def count_nodes(tree: list[Layer]) -> int:
    total = width = 1
    for layer in tree:
        width *= int((layer.chances > 0).sum(axis=1).max())
        total += width * layer.months
    return total
