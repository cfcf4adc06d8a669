"""Checks and executes a decision. It shares no code with the planners, so each catches the other's slips."""

from typing import Any

import numpy as np
from scipy import sparse

from scenarios.arrays import Array
from scenarios.basin import Basin
from scenarios.limits import Limits
from simulator.cutting import Excess, settle
from simulator.decision import Decision, RelaxedDecision, to_vector
from simulator.observation import Observation

_NOISE = 1e-11  # relative; below it a value is simply moved onto its bound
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
        self._rules: dict[Limits, tuple[Any, Array, Array, float]] = {}
        self._effects: dict[bytes, Any] = {}

    def execute(self, now: Observation, decision: Decision) -> tuple[Array, list[Excess]]:
        """The month's row, and what the ledger must note of it."""
        if self._linear and type(decision) is not RelaxedDecision:
            # Most decisions are sound, and one product shows it.
            effects, lower, upper, noise = self._rules.get(now.limits) or self._make_rules(now.limits)
            vector = to_vector(self.basin, now.limits, decision)
            gained = now.inflow.array - now.limits.evaporation_base
            row = effects.dot(np.concatenate((vector, now.storage.array, gained, now.quota_used.array)))
            within = np.minimum(np.maximum(row, lower), upper)
            row -= within
            if row.dot(row) <= noise:
                return within[: self.used.stop], _NOTHING
        return self._execute_with_care(now, decision)

    def _execute_with_care(self, now: Observation, decision: Decision) -> tuple[Array, list[Excess]]:
        basin, settled = self.basin, settle(now, decision)
        if settled.excesses and not self.cut_back:
            raise ImpossibleDecision(
                "; ".join(
                    f"{kind} {name}: {what}" + (f" by {amount:.6g}" if np.isfinite(amount) else "")
                    for kind, name, what, amount in settled.excesses
                )
            )
        before = now.quota_used.array
        use = basin.quota_cities[:, basin.intake_city] @ settled.vector[basin.withdrawals]
        used = np.minimum(before + use, np.maximum(now.limits.quota_limit, before))
        cuts = [excess._replace(what="cut_back") for excess in settled.excesses]
        return np.concatenate((settled.vector, settled.storage, settled.energy, used)), cuts + settled.violations

    def _make_rules(self, limits: Limits) -> tuple[Any, Array, Array, float]:
        basin, count = self.basin, len(self.basin.reservoirs)
        bounds: list[tuple[int, Any, Any]] = [  # in the order of the effects' rows
            (count, 0, limits.turbine_max),
            (count, 0, np.inf),  # spill
            (len(basin.intakes), 0, np.inf),
            (len(basin.thermals), limits.thermal_min, limits.thermal_max),
            (len(basin.lines), 0, limits.line_max),
            (count, limits.storage_min, limits.storage_max),
            (count, 0, np.inf),  # energy
            (len(basin.quotas), 0, limits.quota_limit),
            (len(basin.cities), 0, limits.city_demand),
            (count, 0, limits.release_max),
            (len(basin.buses), 0, np.inf),  # supply
        ]
        lower, upper = (np.concatenate([np.full(each[0], each[side], float) for each in bounds]) for side in (1, 2))
        size = max(basin.initial_storage.max(), limits.city_demand.max(initial=0))
        if len(self._rules) > 500:
            self._rules.clear()
        physics = limits.evaporation_rate.tobytes() + limits.efficiency.tobytes()
        if physics not in self._effects:
            self._effects[physics] = self._make_effects(limits)
        self._rules[limits] = (self._effects[physics], lower, upper, (_NOISE * size) ** 2)
        return self._rules[limits]

    def _make_effects(self, limits: Limits) -> Any:
        """Everything that has a bound, as a linear function of (decision, storage, inflow, quota use)."""
        basin, count = self.basin, len(self.basin.reservoirs)
        inputs = sparse.eye_array(self.used.stop, format="csr")
        turbined, taken, flows = inputs[basin.turbined], inputs[basin.withdrawals], inputs[basin.flows]
        before, gained = inputs[self.storage], inputs[self.energy]
        release = turbined + inputs[basin.spilled]
        delivered = gather(basin.intake_city, len(basin.cities)) @ taken
        water = (
            sparse.diags_array(1 - limits.evaporation_rate / 2) @ before
            + gained
            + sparse.csr_array(basin.routing) @ release
            + sparse.csr_array(basin.returns) @ delivered
            - release
            - gather(basin.intake_source, count) @ taken
        )
        energy = sparse.diags_array(limits.efficiency) @ turbined
        buses = len(basin.buses)
        supply = (
            sparse.csr_array(basin.plant_bus) @ energy
            + gather(basin.thermal_bus, buses) @ inputs[basin.thermal]
            + (gather(basin.line_to, buses) - gather(basin.line_from, buses)) @ flows
        )
        storage = sparse.diags_array(1 / (1 + limits.evaporation_rate / 2)) @ water
        used = inputs[self.used] + sparse.csr_array(basin.quota_cities) @ delivered
        rows = [inputs[: basin.decision_size], storage, energy, used, delivered, release, supply]
        effects = sparse.vstack(rows, format="csr")
        return effects.toarray() if effects.shape[0] < 200 else effects


def gather(owners: Array, count: int) -> Any:
    """The sparse matrix that adds items up by their owner."""
    return sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))), (count, len(owners)))
