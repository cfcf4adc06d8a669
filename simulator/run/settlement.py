"""A decision on its way through the referee's elements, each of which cuts it back to what is possible."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scenarios.arrays import Array
from simulator.run.decision import Decision, RelaxedDecision
from simulator.run.observation import Observation

ROUNDING = 1e-6  # of the size of the element concerned
VIOLATIONS = ("below_min", "above_release_max")  # of a reservoir
ABOVE_LIMIT = "above_limit"  # the violation of a quota


class Excess(NamedTuple):
    kind: str
    name: str
    what: str
    amount: float


class Settlement:
    def __init__(self, now: Observation, vector: Array, decision: Decision) -> None:
        self.now, self.basin, self.limits = now, now.basin, now.limits
        self.vector = vector.copy()
        self.overflows, self.runs_evenly = decision.spilled is None, decision.by_block is None
        # Of the amounts that reservoirs take to arrive before their source is settled: their size, and their rounding.
        self.counted_on, self.noise = np.zeros((2, len(vector)))
        self.relaxed = decision if isinstance(decision, RelaxedDecision) else None
        self.storage, self.energy = np.zeros((2, len(now.storage)))
        self.excesses: list[Excess] = []  # by the policy, beyond rounding
        self.violations: list[Excess] = []  # `what` is a ledger variable

    def cut_too_late(self) -> Array:
        """The amounts that were cut after a reservoir had counted on them."""
        return np.asarray((self.noise > 0) & (self.counted_on - self.vector > self.noise))

    def note(self, kind: str, name: str, what: str, amount: float, size: float) -> None:
        if not amount <= ROUNDING * size:
            self.excesses.append(Excess(kind, name, what, float(amount)))

    def clip(
        self,
        part: slice,
        kind: str,
        names: Sequence[str],
        noun: str,
        *,
        size: Array,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = 1e100,
    ) -> None:
        asked = self.vector[part]
        allowed = np.minimum(np.fmax(asked, lower), upper)
        for index in np.flatnonzero(asked != allowed).tolist():
            side = "above its maximum" if asked[index] > allowed[index] else "below its minimum"
            what = f"{noun} is {'not a number' if np.isnan(asked[index]) else side}"
            self.note(kind, names[index], what, abs(asked[index] - allowed[index]), size[index])
        asked[:] = allowed
