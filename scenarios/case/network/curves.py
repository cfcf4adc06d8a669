"""Curves of straight pieces, each as its x and its y."""

import numpy as np

from scenarios.arrays import Array


def concave_hull(curve: Array, lowest: float, highest: float) -> tuple[Array, Array]:
    """The corners of the lowest concave curve above it, between two values of x."""
    x = np.unique(np.clip([lowest, *curve[0]], lowest, max(highest, lowest)))
    y = np.interp(x, *curve)
    while len(x) > 2 and len(dents := np.flatnonzero(np.diff(np.diff(y) / np.diff(x)) >= 0)):
        x, y = np.delete(x, dents[0] + 1), np.delete(y, dents[0] + 1)
    return x, y


def lines(x: Array, y: Array) -> Array:
    """Rows of (slope, constant). One point gives a level line."""
    slopes = np.diff(y) / np.diff(x) if len(x) > 1 else np.zeros(1)
    return np.column_stack([slopes, y[: len(slopes)] - slopes * x[: len(slopes)]])
