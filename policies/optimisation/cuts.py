"""A lower approximation of a cost-to-go: the highest of many planes."""

import numpy as np

from scenarios.arrays import Array


class Cuts:
    """Each row of `planes` is a constant, then a slope per state. The first is zero, as no cost is negative."""

    def __init__(self, size: int, planes: Array | None = None) -> None:
        self.planes = np.zeros((1, size + 1)) if planes is None else planes

    def __len__(self) -> int:
        return len(self.planes)

    def heights(self, states: Array) -> Array:
        """[state, cut]"""
        return np.asarray(states.dot(self.planes[:, 1:].T) + self.planes[:, 0])

    def value(self, state: Array) -> float:
        return float(self.heights(state).max())

    def add(self, state: Array, value: float, slope: Array) -> None:
        self.planes = np.concatenate((self.planes, [[value - slope @ state, *slope]]))
