"""What a few numbers of memory say of one calendar month's inflows at many sites.

1. Each region's total is regressed on the memory, with no negative slope. That gives the region's predictor.
2. Each site is regressed on its region's predictor, with neither slope nor intercept negative.
3. A site's noise is its inflow over what was expected, scaled so that the site keeps its mean and its spread.

Inflows are measured from their floor, so none is ever expected below it.
"""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Array
from scenarios.inflows.lattice.memory import Memory

_MOST_CARRIED = 0.98  # of a site's mean, so that the model forgets in the end
_REFITS = 10  # each hands what the last one's bounds cut off to the sites that still have room
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Regression:
    """A site's inflow is noise × (intercept + slope × the predictor of its region)."""

    mix: Array  # [region, memory]: the predictors
    intercept: Array
    slope: Array
    noise: Array  # [sample, site]


def regress(
    memory: Array, inflows: Array, mean: Array, regions: Memory, annual_share: float = 1.0, steepness: float = 1.0
) -> Regression:
    """`memory` is [sample, number]: each region's last month, and then running means, which keep `lasting_share`.

    The fitted slopes are multiplied by `steepness`.
    """
    mix = np.array([_mix(memory, total, len(regions.weights), annual_share) for total in regions.weights @ inflows.T])
    predictors = (memory @ mix.T)[:, regions.component]
    steepest = _MOST_CARRIED * mean / np.maximum(predictors.mean(axis=0), _TINY)
    steepest = np.minimum(steepest, inflows.std(axis=0) / np.maximum(predictors.std(axis=0), _TINY))
    slope = slopes_within(predictors, steepness * inflows, steepest, regions)
    intercept = mean - slope * predictors.mean(axis=0)
    return Regression(mix, intercept, slope, _noise(inflows, intercept + slope * predictors))


def _mix(memory: Array, total: Array, last_months: int, annual_share: float) -> Array:
    from scipy.optimize import nnls  # slow to import

    causes, effect = memory - memory.mean(axis=0), total - total.mean()
    annual = annual_share * nnls(causes, effect)[0][last_months:]
    return np.append(nnls(causes[:, :last_months], effect - causes[:, last_months:] @ annual)[0], annual)


def slopes_within(predictors: Array, inflows: Array, steepest: Array, regions: Memory) -> Array:
    """Returns each site's slope on its own predictor, from 0 to `steepest`.

    These bounds must not change how persistent a region is, so its other sites make up for them.
    """
    in_region, apart = regions.weights[regions.component].T, predictors - predictors.mean(axis=0)
    fitted = (apart * inflows).sum(axis=0) / np.maximum((apart**2).sum(axis=0), _TINY)
    slope = np.maximum(fitted, 0)
    for _ in range(_REFITS):
        slope = np.minimum(slope * np.maximum(fitted @ in_region, 0) / np.maximum(slope @ in_region, _TINY), steepest)
    return np.asarray(slope)


def _noise(inflows: Array, expected: Array) -> Array:
    noise = np.divide(inflows, expected, np.ones(inflows.shape), where=expected > 0)
    apart = noise / np.maximum(noise.mean(axis=0), _TINY) - 1
    wanted = np.maximum(inflows.var(axis=0) - expected.var(axis=0), 0) / np.maximum((expected**2).mean(axis=0), _TINY)
    widest = 1 / np.maximum(-apart.min(axis=0), _TINY)  # beyond it the driest sample would fall through the floor
    return np.asarray(1 + apart * np.minimum(np.sqrt(wanted) / np.maximum(apart.std(axis=0), 1e-12), widest))
