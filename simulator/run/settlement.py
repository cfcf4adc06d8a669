"""A decision on its way through the referee's elements, each of which cuts it back to what is possible."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simulator.run.decision import Decision, RelaxedDecision, to_vector
from simulator.run.observation import Observation

ROUNDING = 1e-6  # relative to the month's largest amount of water, or of energy


class Excess(NamedTuple):
    kind: str
    name: str
    what: str
    amount: float


class Settlement:
    def __init__(self, now: Observation, decision: Decision) -> None:
        self.now, self.basin, self.limits = now, now.basin, now.limits
        self.vector = to_vector(now.basin, now.limits, decision)
        self.overflows = decision.spilled is None
        self.relaxed = decision if isinstance(decision, RelaxedDecision) else None
        self.storage, self.energy = np.zeros((2, len(now.storage)))
        self.excesses: list[Excess] = []  # by the policy, beyond rounding
        self.violations: list[Excess] = []  # by nature; `what` is a ledger variable
        sizes = (now.storage.array, np.abs(now.inflow.array), self.limits.city_demand, [1e-3])
        self.water_rounding = ROUNDING * np.concatenate(sizes).max()
        power = np.concatenate((self.limits.bus_demand, self.limits.thermal_min)).max(initial=1e-3)
        self.energy_rounding = max(ROUNDING * power, self.water_rounding * self.limits.efficiency.max())

    def note(self, kind: str, name: str, what: str, amount: float) -> None:
        rounding = self.energy_rounding if kind in ("thermal", "line", "bus") else self.water_rounding
        if not amount <= rounding:
            self.excesses.append(Excess(kind, name, what, float(amount)))

    def clip(self, part: slice, kind: str, names: Sequence[str], noun: str, lower: ArrayLike, upper: ArrayLike) -> None:
        asked = self.vector[part]
        allowed = np.minimum(np.fmax(asked, lower), upper)
        for index in np.flatnonzero(asked != allowed).tolist():
            side = "above its maximum" if asked[index] > allowed[index] else "below its minimum"
            what = f"{noun} is {'not a number' if np.isnan(asked[index]) else side}"
            self.note(kind, names[index], what, abs(asked[index] - allowed[index]))
        asked[:] = allowed
