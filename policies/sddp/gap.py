"""How far a policy's cost may lie above the best, in the planners' own model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from scenarios.arrays import Array

NEGLIGIBLE = 1e-6  # in scaled units: what rounding leaves in a month when the cost itself is near zero


class Gap(NamedTuple):
    """A policy's cost and how far it lies above the lower bound, in scaled units."""

    cost: float  # of the policy
    excess: float  # over the lower bound
    margin: float = 0.0  # half the 95% interval of the excess
    negligible: float = NEGLIGIBLE

    @classmethod
    def sampled(cls, cost: float, excesses: Array, months: int = 1, confidence: float = 0.975) -> "Gap":
        """Estimates the gap from independent samples of the excess, each over so many `months`."""
        count = len(excesses)
        margin = stdtrit(count - 1, confidence) * excesses.std(ddof=1) / np.sqrt(count)
        return cls(float(cost), float(excesses.mean()), float(margin), months * NEGLIGIBLE)

    @classmethod
    def mean(cls, gaps: Sequence["Gap"], weights: Sequence[float] | None = None) -> "Gap":
        """Returns the mean of gaps that were measured independently."""
        shares = np.divide(weights or [1.0] * len(gaps), sum(weights or [len(gaps)]))
        cost, excess, margin, negligible = np.transpose(gaps) * shares
        return cls(float(cost.sum()), float(excess.sum()), float(np.linalg.norm(margin)), float(negligible.sum()))

    def _of_cost(self, excess: float) -> float:
        """Sales can make the cost zero or negative, and then the excess itself is the measure."""
        return max(excess - self.negligible, 0.0) / max(abs(self.cost), excess, self.negligible)

    @property
    def share(self) -> float:
        return self._of_cost(self.excess)

    @property
    def least(self) -> float:
        return self._of_cost(self.excess - self.margin)

    @property
    def most(self) -> float:
        return self._of_cost(self.excess + self.margin)
