"""An order for many solves of one program in which each is like the one before, and so takes few pivots."""

import numpy as np

from policies.solvers.compiled import compiled
from scenarios.arrays import Array


def nearest_neighbour_tour(points: Array) -> Array:
    """Orders the points from the first on, always going to the nearest that is left."""
    centred, order = points - points.mean(axis=0), np.arange(len(points))
    _reorder(centred @ centred.T, order)
    return order


@compiled
def _reorder(products: Array, order: Array) -> None:
    for visited in range(1, len(order)):
        here, nearest, least = order[visited - 1], visited, np.inf
        for at in range(visited, len(order)):
            distance = products[order[at], order[at]] - 2 * products[here, order[at]]  # squared, less a constant
            if distance < least:
                nearest, least = at, distance
        order[visited], order[nearest] = order[nearest], order[visited]
