"""A lower approximation of a cost to go: the highest of many cuts."""

import numpy as np

from scenarios.arrays import Array


class Cuts:
    """Each row of `coefficients` is a constant, then a slope per state."""

    def __init__(self, coefficients: Array) -> None:
        self.coefficients = coefficients

    @classmethod
    def above(cls, least: float, size: int) -> "Cuts":
        """Returns the one cut of a cost to go that is known to be at least this.

        If nothing is known, there is no cut yet.
        """
        return cls(np.array([[least, *[0.0] * size]] if least > -np.inf else np.zeros((0, size + 1))))

    def __len__(self) -> int:
        return len(self.coefficients)

    def value(self, states: Array) -> Array:
        """Returns the highest cut at one state, or at each of several."""
        heights = states.dot(self.coefficients[:, 1:].T) + self.coefficients[:, 0]
        return np.asarray(heights.max(axis=-1, initial=-np.inf))

    def add(self, cuts: Array) -> None:
        self.coefficients = np.vstack((self.coefficients, cuts))
