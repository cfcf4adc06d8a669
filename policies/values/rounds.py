"""What the rounds of both parts of the training share: their paths, and the measure of what a round has gained."""

from typing import NamedTuple

import numpy as np

from policies.values.chain import Walk, heights
from scenarios.arrays import Array

PATHS = 32  # walked side by side. Each gives a state to cut at, and a sample of a round's gain
# Paths that are left alone, that restart anywhere, that restart as the case does, and that are drawn drier.
ORDINARY, ANYWHERE, AFRESH, DRY = slice(14), slice(14, None, 4), slice(15, None, 4), slice(18, None)
_DRY_POWER = 1.6  # of a uniform draw, which moves its median to the driest third
_NEGLIGIBLE_COST = 1e-6  # of a month, in scaled units: a saving is no share of less than this


class Gain(NamedTuple):
    """The share of the cost that a round's cuts save on those before it, with half its 95% interval."""

    share: float
    margin: float

    def is_clear(self, tolerance: float) -> bool:
        return self.share > tolerance + self.margin

    def is_surely_within(self, tolerance: float) -> bool:
        return abs(self.share) + self.margin <= tolerance

    def __str__(self) -> str:
        return f"{self.share:.2%} ± {self.margin:.2%}"


def draws(rng: np.random.Generator, months: int) -> Array:
    uniform = rng.random((months, PATHS))
    uniform[:, DRY] **= _DRY_POWER
    return uniform


def gain(discount: float, end_cuts: Array, walk: Walk, before: Walk) -> Gain:
    """Both walks are on the same paths, and their end states are valued alike."""
    weights = discount ** np.arange(len(walk.costs) + 1)

    def total(each: Walk) -> Array:
        ends = heights(end_cuts, each.states[-1]).max(axis=1)[each.nodes[-1], np.arange(PATHS)]
        return np.asarray(weights[:-1] @ each.costs + weights[-1] * ends)

    saved = total(before) - total(walk)
    cost = max((weights[:-1] @ np.abs(walk.costs)).mean(), len(walk.costs) * _NEGLIGIBLE_COST)
    return Gain(float(saved.mean() / cost), float(2 * saved.std(ddof=1) / np.sqrt(PATHS) / cost))
