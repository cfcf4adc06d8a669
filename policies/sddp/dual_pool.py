"""Reuses dual solutions. Each bounds a stage's value from below for any state and inflow, however many cuts follow."""

import numpy as np

from scenarios.arrays import Array

_KEPT = 2000  # older ones seldom give the best bound, and each slows the search for it


class DualPool:
    """The latest dual solutions of a stage, each as a linear bound on its value."""

    def __init__(self, size: int) -> None:
        self._constants, self._slopes = np.zeros(_KEPT), np.zeros((_KEPT, size))
        self._count = 0

    def __len__(self) -> int:
        """How many it has ever been given."""
        return self._count

    def add(self, parameters: Array, values: Array, slopes: Array) -> None:
        places = (self._count + np.arange(len(values))) % _KEPT
        self._constants[places], self._slopes[places] = values - np.vecdot(slopes, parameters), slopes
        self._count += len(values)

    def highest(self, parameters: Array) -> tuple[Array, Array]:
        """Returns the best bound and its slopes for each row of parameters."""
        heights = parameters @ self._slopes[: self._count].T + self._constants[: self._count]
        best = heights.argmax(axis=1)
        return heights[np.arange(len(best)), best], self._slopes[best]
