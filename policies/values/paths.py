"""The paths that training simulates side by side: their kinds, their draws, and where they start."""

from typing import NamedTuple

import numpy as np

from policies.values.chain import StateRange
from scenarios.arrays import Array

_DRY_POWER = 1.6  # of a uniform draw, which moves its median to the driest third


class ForwardPaths(NamedTuple):
    """The first half are ordinary, and the gap is measured on them. The others find states that those seldom reach."""

    size: int

    @property
    def ordinary(self) -> slice:
        return slice(self.size // 2)

    @property
    def from_empty(self) -> int:
        return self.size // 2

    @property
    def restarting(self) -> slice:
        return slice(self.size // 2, None, 2)

    def draws(self, rng: np.random.Generator, months: int) -> Array:
        """The last three eighths of the paths are drier."""
        uniform = rng.random((months, self.size))
        uniform[:, 5 * self.size // 8 :] **= _DRY_POWER
        return uniform

    def restarted(self, states: Array, within: StateRange, rng: np.random.Generator) -> Array:
        """Restarts a quarter of the other paths anywhere, and a quarter as the case starts. One starts empty."""
        starts, anywhere = states.copy(), slice(self.size // 2, None, 4)
        starts[anywhere] = within.scattered(starts[anywhere], rng)
        starts[self.size // 2 + 2 :: 4] = within.usual
        starts[self.from_empty] = within.low
        return starts
