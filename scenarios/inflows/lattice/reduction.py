"""Scenario reduction: merge similar inflows into few branches, keeping the mean."""

import numpy as np
from scipy import sparse

from scenarios.arrays import Array

_MANY = 32  # groups: beyond them, points move only after the last split, or that would take seconds


def cluster(points: Array, weights: Array, count: int) -> Array:
    """A [point, group] membership matrix, wettest group first.

    Weighted k-means without random starts: split the group with the most spread, then let points move.
    """
    group, with_ones = np.zeros(len(points), int), np.column_stack([points, np.ones(len(points))])
    for new in range(1, count):
        deviation = points - _centres(points, weights, group)[group]
        spread = np.bincount(group, weights * (deviation**2).sum(axis=1))
        widest = group == spread.argmax()
        axis = np.linalg.svd(deviation[widest] * np.sqrt(weights[widest, None]), full_matrices=False)[2][0]
        axis = axis * np.sign(axis[np.abs(axis).round(9).argmax()])  # Its sign is up to the library and the processor.
        moved = widest & (deviation @ axis > 0)
        if not 0 < moved.sum() < widest.sum():
            break
        group[moved] = new
        for _ in range(30 * (new < _MANY or new == count - 1)):
            centres = _centres(points, weights, group)
            nearest = (with_ones @ np.vstack([-2 * centres.T, (centres**2).sum(axis=1)])).argmin(axis=1)
            if (nearest == group).all() or np.count_nonzero(np.bincount(nearest)) <= new:
                break
            group = nearest
    wettest_first = np.argsort(-_centres(points, weights, group).sum(axis=1), kind="stable")
    member: Array = (group[:, None] == wettest_first).astype(float)
    return member


def _centres(points: Array, weights: Array, group: Array) -> Array:
    mix = sparse.csc_array((weights, group, np.arange(len(group) + 1)))
    centres: Array = mix @ points / np.bincount(group, weights)[:, None]
    return centres
