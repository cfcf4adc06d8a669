"""What every inflow model offers."""

from abc import ABC, abstractmethod

import numpy as np

from scenarios.arrays import Array
from scenarios.inflows.lattice import Lattice


class InflowModel(ABC):
    """Turns standard normal noise into monthly inflows. Low values in the noise's first column mean dry."""

    level_names: tuple[str, ...] | None = None
    noise_width = 1
    warm_up = 0  # months of noise that come before the path

    @abstractmethod
    def realise(self, month: int, noise: Array) -> Array:
        """The [step, reservoir] path that starts in `month`."""

    @abstractmethod
    def lattice(self, persistence: bool = True, branches: int | None = None) -> Lattice:
        """The model as planners see it. `branches` says how finely to divide a continuous one."""

    def noise(self, rng: np.random.Generator, months: int) -> Array:
        return rng.standard_normal((self.warm_up + months, self.noise_width))

    def sample(self, seed: int, run: int, month: int, months: int) -> Array:
        """Run `run`'s path. It depends on nothing else, and a longer one starts the same way."""
        return self.realise(month, self.noise(np.random.default_rng([seed, run]), months))

    def cells(self, month: int, noise: Array) -> tuple[Array, Array] | None:
        """For each value of the noise's first column, the span of quantiles that would give the same path.

        None where every value gives another path.
        """
        return None

    def most_runs(self, month: int, months: int) -> int | None:
        """How many different paths there are, for a model that replays a record."""
        return None
