"""Nested mean–CVaR, as a change of each branching's probabilities."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Array


@dataclass(frozen=True)
class Risk:
    """(1 − weight) × the mean + weight × the mean of the worst `share` of outcomes."""

    weight: float = 0.0
    share: float = 0.1

    def weights(self, probabilities: Array, costs: Array) -> Array:
        """The probabilities under which the plain mean of `costs` is this measure, along the last axis."""
        if not self.weight:
            return probabilities
        probabilities, costs = np.broadcast_arrays(probabilities, costs)
        worst_first = np.argsort(-costs, axis=-1, kind="stable")
        reached = np.minimum(np.take_along_axis(probabilities, worst_first, -1).cumsum(axis=-1), self.share)
        tail = np.empty(probabilities.shape)
        np.put_along_axis(tail, worst_first, np.diff(reached, axis=-1, prepend=0) / self.share, -1)
        return np.asarray((1 - self.weight) * probabilities + self.weight * tail)
