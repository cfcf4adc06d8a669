"""A lower approximation of a cost-to-go: the highest of many cuts."""

import numpy as np

from scenarios.arrays import Array


class Cuts:
    """Each row of `coefficients` is a constant, then a slope per state. The first is zero, as no cost is negative."""

    def __init__(self, size: int, coefficients: Array | None = None) -> None:
        self.coefficients = np.zeros((1, size + 1)) if coefficients is None else coefficients

    def __len__(self) -> int:
        return len(self.coefficients)

    def heights(self, states: Array) -> Array:
        """[state, cut]"""
        return np.asarray(states.dot(self.coefficients[:, 1:].T) + self.coefficients[:, 0])

    def value(self, state: Array) -> float:
        return float(self.heights(state).max())

    def add(self, state: Array, value: float, slope: Array) -> None:
        self.coefficients = np.concatenate((self.coefficients, [[value - slope @ state, *slope]]))
