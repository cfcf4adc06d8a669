"""Checks and executes a decision. It shares no code with the planners, so each catches the other's slips."""

from typing import Any

import numpy as np
from scipy import sparse

from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits
from simulator.run.decision import PARTS, Decision, RelaxedDecision, from_vector, to_vector
from simulator.run.elements import cities, power, quotas, reservoirs
from simulator.run.elements.rules import Inputs
from simulator.run.observation import Observation
from simulator.run.settlement import Excess, Settlement

_ELEMENTS = (cities, quotas, reservoirs, power)  # each cuts back what those before it have left
_ROW = (*PARTS, "storage", "energy", "used")
_NOISE = 1e-11  # of an element's size; below it a value is simply moved onto its bound
_NOTHING: list[Excess] = []


class ImpossibleDecision(Exception):
    """A decision that breaks the physics or a quota."""


class Referee:
    """`execute` gives one row per month: the decision, then storage, energy and quota use at its end."""

    def __init__(self, basin: Basin, cut_back: bool = False) -> None:
        self.basin = basin
        self.cut_back = cut_back
        first, count = basin.decision_size, len(basin.reservoirs)
        self.storage = slice(first, first + count)
        self.energy = slice(first + count, first + 2 * count)
        self.used = slice(first + 2 * count, first + 2 * count + len(basin.quotas))
        self._linear = not (basin.turbine_curves or basin.head_factors)
        self._rules: dict[Limits, tuple[Any, Array, Array, Array]] = {}
        self._effects: dict[bytes, Any] = {}

    def execute(self, now: Observation, decision: Decision) -> tuple[Array, list[Excess]]:
        """The month's row, and what the ledger must note of it."""
        if self._linear and type(decision) is not RelaxedDecision:
            # Most decisions are sound, and one product shows it.
            effects, lower, upper, per_noise = self._rules.get(now.limits) or self._make_rules(now.limits)
            vector = to_vector(self.basin, now.limits, decision)
            gained = now.inflow.array - now.limits.evaporation_base
            row = effects.dot(np.concatenate((vector, now.storage.array, gained, now.quota_used.array)))
            within = np.minimum(np.maximum(row, lower), upper)
            row -= within
            row *= per_noise
            if row.dot(row) <= 1:
                return within[: self.used.stop], _NOTHING
        return self._execute_with_care(now, decision)

    def _execute_with_care(self, now: Observation, decision: Decision) -> tuple[Array, list[Excess]]:
        settled = settle(now, decision)
        if settled.excesses and not self.cut_back:
            raise ImpossibleDecision(
                "; ".join(
                    f"{kind} {name}: {what}" + (f" by {amount:.6g}" if np.isfinite(amount) else "")
                    for kind, name, what, amount in settled.excesses
                )
            )
        used = quotas.used_after(settled)
        cuts = [excess._replace(what="cut_back") for excess in settled.excesses]
        cuts += [Excess("system", "system", "relaxed", 1)] * bool(settled.relaxed)
        return np.concatenate((settled.vector, settled.storage, settled.energy, used)), cuts + settled.violations

    def _make_rules(self, limits: Limits) -> tuple[Any, Array, Array, Array]:
        basin = self.basin
        named = {name: rule for element in _ELEMENTS for name, rule in element.rules(basin, limits).items()}
        rules = [named.pop(name) for name in _ROW] + list(named.values())
        lower = np.concatenate([np.full(len(rule.size), rule.lower, float) for rule in rules])
        upper = np.concatenate([np.full(len(rule.size), rule.upper, float) for rule in rules])
        physics = limits.evaporation_rate.tobytes() + limits.efficiency.tobytes()
        if physics not in self._effects:
            inputs = Inputs(basin)
            effects = sparse.vstack([rule.effect(inputs) for rule in rules], format="csr")
            self._effects[physics] = effects.toarray() if effects.shape[0] < 200 else effects
        if len(self._rules) > 500:
            self._rules.clear()
        size = np.concatenate([rule.size for rule in rules])
        self._rules[limits] = (self._effects[physics], lower, upper, 1 / (_NOISE * np.maximum(size, 1e-9)))
        return self._rules[limits]


def make_feasible(now: Observation, decision: Decision) -> Decision:
    """The decision cut back to what is possible: spill goes first, then turbined water, then withdrawals."""
    return from_vector(now.basin, settle(now, decision).vector)


def settle(now: Observation, decision: Decision) -> Settlement:
    month = Settlement(now, decision)
    for element in _ELEMENTS:
        element.cut_back(month)
    return month
