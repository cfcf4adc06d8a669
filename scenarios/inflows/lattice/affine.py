"""Turns a continuous inflow model into a few branches a month, each of which is affine in the inflow memory.

Every autoregression here, with or without forecasts, has one form:

    inflow = floor + noise × (intercept + slopes · (memory − its floor))

For a given noise that is affine in the memory, so SDDP's cuts stay valid, and yet the inflow is skewed and never falls
through its floor. A model gives a long sample of its noise, and its fitted terms. The steps are then the same for all:

1. Cluster the sample into a few branches (scenario reduction, in reduction.py).
2. Spread the branches until they have the sample's variance again.
3. Multiply the fitted terms by each branch's noise.
"""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.inflows.lattice.lattice import Branches
from scenarios.inflows.lattice.reduction import cluster

DEFAULT_BRANCHES = 6
_SPREADINGS = 3  # rounds in which branches are spread towards the right variance,
_POWERS = (0.8, 1.2)  # each by a power within these, so that none turns absurd
_TINY, _SMALL = 1e-300, 1e-12


class NoiseBranches(NamedTuple):
    """One month's noise, as a few outcomes with a mean of 1."""

    factors: Array  # [branch, site]
    probabilities: Array

    @classmethod
    def of(cls, noise: Array, mean: Array, count: int, worth: Array | None = None) -> "NoiseBranches":
        """Merges a sample of each site's noise into `count` branches.

        Merging loses variance, and plans would hedge too little. So each site's branches are spread to its own
        variance. Many sites move more alike in a few branches than they really do. Given their `worth`, the variance
        of the total is kept instead.
        """
        size = mean if worth is None else mean * worth
        # Grouped on logarithms, so that dry months are told apart as finely as floods.
        member = cluster(np.log(np.maximum(noise, 1e-6)) * size, np.ones(len(noise)), count)
        probabilities = member.mean(axis=0)
        factors = member.T @ noise / member.sum(axis=0)[:, None]
        factors /= np.maximum(probabilities @ factors, _TINY)
        for _ in range(_SPREADINGS):
            if worth is None:
                wanted, kept = noise.std(axis=0), np.sqrt(probabilities @ (factors - 1) ** 2)
            else:
                wanted, kept = (noise @ size).std(), np.sqrt(probabilities @ ((factors - 1) @ size) ** 2)
            factors **= np.clip(wanted / np.maximum(kept, 1e-9), *_POWERS)
            factors /= np.maximum(probabilities @ factors, _TINY)
        return cls(factors, probabilities)

    def around(self, floor: Array, expected: Array) -> Branches:
        """Returns the branches of inflows that are `expected` to lie so far above their floor, whatever came before."""
        return Branches(floor + self.factors * expected, self.probabilities)

    def affine(self, floor: Array, intercept: Array, slopes: Array, at_the_floor: Array) -> Branches:
        """Returns branches that follow the memory, where `at_the_floor` is what its floor times the slopes gives.

        `slopes` has one for each site, on that site's predictor, or a row for each site, on the whole memory.
        """
        gain = self.factors.reshape(*self.factors.shape, *[1] * (slopes.ndim - 1)) * slopes
        return Branches(floor + self.factors * (intercept - at_the_floor), self.probabilities, gain=gain)


class Regressed(NamedTuple):
    """The fitted terms of one period, with the noise's branches."""

    noise: NoiseBranches
    floor: Array
    intercept: Array
    slopes: Array  # [outcome, number of the memory]
    lowest: Array  # of the memory

    def branches(self) -> Branches:
        return self.noise.affine(self.floor, self.intercept, self.slopes, self.slopes @ self.lowest)


def regressed(
    known: Array,
    outcomes: Array,
    usual: Array,
    mean: Array,
    count: int,
    *,
    weights: Array | float = 1.0,
    powers: Array | float = 1.0,
    worth: Array | None = None,
) -> Regressed:
    """Fits each column of `outcomes` as noise × a positive mix of what is `known`. Both have a row for each sample.

    After the `usual` memory, the outcomes have their `mean`. They count by `weights` in choosing the branches, whose
    noise is then raised to `powers`.
    """
    from scipy.optimize import nnls  # slow to import

    lowest, floor = np.minimum(known.min(axis=0), 0), np.minimum(outcomes.min(axis=0), 0)
    above, outcomes = np.c_[np.ones(len(known)), known - lowest], outcomes - floor
    size = np.maximum(above.mean(axis=0), _SMALL)
    q, r = np.linalg.qr(above / size)
    mixes = np.array([nnls(r, own, maxiter=1000)[0] for own in outcomes.T @ q]) / size
    expected = above @ mixes.T
    noise = np.divide(outcomes, expected, np.ones(outcomes.shape), where=expected > _SMALL * expected.mean(axis=0))
    noise = noise.round(9)
    count = min(count, len(np.unique(noise, axis=0)))
    factors, probabilities = NoiseBranches.of(noise, (mean - floor) * weights, count, worth)
    factors = factors**powers / np.maximum(probabilities @ factors**powers, _SMALL)
    factors *= (mean - floor) / np.maximum(mixes @ np.append(1, usual - lowest), _SMALL)
    return Regressed(NoiseBranches(factors, probabilities), floor, mixes[:, 0], mixes[:, 1:], lowest)
