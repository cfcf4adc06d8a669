"""Checks and executes a decision. It shares no code with the planners, so each catches the other's slips."""

from dataclasses import replace
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np
from scipy import sparse

from scenarios.arrays import Array
from scenarios.cache import Cache
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import PARTS, Basin
from simulator.run.decision import COUNTS, Decision, RelaxedDecision, from_vector, to_vector
from simulator.run.elements import ALL, VARYING, WATER, ponds, power, quotas
from simulator.run.elements.rules import Inputs
from simulator.run.observation import Observation, Observations
from simulator.run.settlement import Excess, Settlement
from simulator.run.state import Layout

_NOISE = 1e-11  # of an element's size; below it a value is simply moved onto its bound
_MOST_PASSES = 60  # of settling a month again
_MONTHS_KEPT = 2000  # whose rules stay built

Notes = list[tuple[int, Excess]]  # each with its run
_Rules = tuple[Any, Array, Array, Array, dict[str, slice]]  # their effects, bounds, tolerances, and places by name


class ImpossibleDecision(Exception):
    """A decision that breaks the physics or a quota."""


class Referee:
    """`execute` gives a row for each run: the decision, then storage, energy and quota use at the month's end.

    With `water_only`, the grid is neither checked nor in the row.
    """

    def __init__(self, basin: Basin, cut_back: bool = False, water_only: bool = False) -> None:
        self.basin = basin
        self.cut_back = cut_back
        self._elements = WATER if water_only else ALL
        first, size = basin.water_size if water_only else basin.decision_size, len(basin.reservoirs)
        self.decision, self.storage = slice(first), slice(first, first + size)
        self.energy = slice(first + size, first + 2 * size)
        self.used = slice(first + 2 * size, first + 2 * size + len(basin.quotas))
        self._rules: Cache[_Rules] = Cache(_MONTHS_KEPT)
        self._effects: Cache[Any] = Cache()

    def execute(self, now: Observations, decision: Decision) -> tuple[Array, Notes]:
        """The month's rows, and what the ledger must note of them."""
        vectors, notes = to_vector(self.basin, now.limits, decision, len(now)), Notes()
        rows, sound = self._quick_check(now, vectors)
        if type(decision) is RelaxedDecision or (self.basin.machines and decision.by_block is None):
            sound &= power not in self._elements
        for run in np.flatnonzero(~sound).tolist() if not sound.all() else ():
            rows[run], own = self._execute_with_care(now[run], vectors[run], decision)
            notes += [(run, note) for note in own]
        return rows, notes

    def _quick_check(self, now: Observations, vectors: Array) -> tuple[Array, Array]:
        """Most decisions are sound, and one sparse product shows it. It treats each run by itself."""
        basin, limits = self.basin, now.limits
        effects, lower, upper, per_noise, places = self._rules.get(limits.usual, lambda: self._make_rules(limits.usual))
        if limits.varying:
            lower, upper = self._bounds_by_run(limits, lower, upper, places)
        water = (vectors, now.storage, now.inflow - limits.evaporation_base, now.quota_used - now.quota_carried)

        def levels(after: Array) -> Array:
            energy = basin.energy(limits, vectors[:, basin.turbined], now.storage, after)
            most = [np.minimum(basin.machine_max(limits, now.storage, after), 1e100)] if basin.machines else []
            return np.asarray((effects @ np.concatenate((*water, energy, *most), axis=1).T).T)

        with np.errstate(invalid="ignore", over="ignore"):
            reached = levels(now.storage)
            if basin.head_factors:
                reached = levels(reached[:, self.storage])
            within = np.minimum(np.maximum(reached, lower), upper)
            sound = (np.abs(reached - within) * per_noise).max(axis=1) <= 1
            if basin.outlet_storages:  # its rules hold only the lines above a curve
                most = basin.release_limit(limits, now.storage, reached[:, self.storage]) * (1 + _NOISE)
                sound &= (vectors[:, basin.turbined] + vectors[:, basin.spilled] <= most).all(axis=1)
            if limits.has_small_ponds and power in self._elements:
                beyond = ponds.beyond_their_ponds(basin, limits.usual, vectors, reached[:, self.energy])
                sound &= (beyond <= _NOISE).all(axis=1)
        rows = np.ascontiguousarray(within[:, : self.used.stop])
        rows[:, self.used] = np.maximum(rows[:, self.used] + now.quota_carried, 0)
        return rows, sound

    def _bounds_by_run(
        self, limits: Limits, lower: Array, upper: Array, places: dict[str, slice]
    ) -> tuple[Array, Array]:
        lower, upper = (np.tile(each, (len(limits.exogenous), 1)) for each in (lower, upper))
        for element, fields in VARYING.items():
            if element in self._elements and not fields.isdisjoint(limits.links):
                for name, rule in element.rules(self.basin, limits).items():
                    lower[:, places[name]], upper[:, places[name]] = rule.lower, rule.upper
        return lower, upper

    def _execute_with_care(self, now: Observation, vector: Array, decision: Decision) -> tuple[Array, list[Excess]]:
        settled = self._settle(now, vector, decision)
        if settled.excesses and not self.cut_back:
            raise ImpossibleDecision(
                "; ".join(
                    f"{kind} {name}: {what}" + (f" by {amount:.6g}" if np.isfinite(amount) else "")
                    for kind, name, what, amount in settled.excesses
                )
            )
        cuts = [excess._replace(what="cut_back") for excess in settled.excesses]
        cuts += [Excess("system", "system", "relaxed", 1)] * bool(settled.relaxed)
        parts = settled.vector[self.decision], settled.storage, settled.energy, quotas.used_after(settled)
        return np.concatenate(parts), cuts + settled.violations

    def _settle(self, now: Observation, vector: Array, decision: Decision) -> Settlement:
        """Where water is cut that a reservoir has counted on, the month is settled again."""
        excesses = list[Excess]()
        for attempt in count():
            month = Settlement(now, vector, decision)
            for element in self._elements:
                element.cut_back(month)
            excesses = excesses or month.excesses
            if not (cut := month.cut_too_late()).any():
                break
            vector = np.where(month.noise > 0, month.vector, vector)
            if attempt > _MOST_PASSES:  # round a loop, each pass may cut only a share
                vector[cut] = 0.0
        month.excesses = excesses
        return month

    def _make_rules(self, limits: Limits) -> _Rules:
        basin = self.basin
        named = {name: rule for element in self._elements for name, rule in element.rules(basin, limits).items()}
        first = [name for name in (*PARTS, "storage", "energy", "used") if name in named]
        named = {name: named[name] for name in first} | named
        rules, places = list(named.values()), Layout(**{name: rule.size for name, rule in named.items()}).at
        lower = np.concatenate([np.full(len(rule.size), rule.lower, float) for rule in rules])
        upper = np.concatenate([np.full(len(rule.size), rule.upper, float) for rule in rules])
        size = np.concatenate([rule.size for rule in rules])

        def effects() -> Any:
            inputs = Inputs(basin)
            return sparse.vstack([rule.effect(inputs) for rule in rules], format="csr")

        physics = limits.water_physics + basin.pumping(limits, np.ones(basin.decision_size)).tobytes()
        return self._effects.get(physics, effects), lower, upper, 1 / (_NOISE * np.maximum(size, 1e-9)), places


@lru_cache(maxsize=20)
def lenient_referee(basin: Basin, water_only: bool) -> Referee:
    return Referee(basin, True, water_only)


def make_feasible(now: Observation | Observations, decision: Decision) -> Decision:
    """The decision cut back to what is possible: spill goes first, then turbined water, transfers and withdrawals.

    Args:
        now: The Observation, or Observations, that the policy was given.
        decision: What the policy would like to do.
    """
    rows, _ = lenient_referee(now.basin, False).execute(
        now if isinstance(now, Observations) else Observations.of(now), decision
    )
    feasible = from_vector(now.basin, rows if isinstance(now, Observations) else rows[0])
    return replace(feasible, **{name: getattr(decision, name) for name in ("water_values", "prices", *COUNTS)})
