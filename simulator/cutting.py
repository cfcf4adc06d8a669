"""Cuts a decision back to what the river, the grid and the quotas allow, and says what had to give."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array
from simulator.decision import Decision, RelaxedDecision, from_vector, to_vector
from simulator.observation import Observation

ROUNDING = 1e-6  # relative to the month's largest amount of water, or of energy


class Excess(NamedTuple):
    kind: str
    name: str
    what: str
    amount: float


@dataclass
class Settled:
    vector: Array
    storage: Array
    energy: Array
    excesses: list[Excess] = field(default_factory=list)  # by the policy, beyond rounding
    violations: list[Excess] = field(default_factory=list)  # by nature; `what` is a ledger variable


def make_feasible(now: Observation, decision: Decision) -> Decision:
    """The decision cut back to what is possible: spill goes first, then turbined water, then withdrawals."""
    return from_vector(now.basin, settle(now, decision).vector)


def settle(now: Observation, decision: Decision) -> Settled:
    cutter = _Cutter(now, decision)
    cutter.respect_bounds()
    cutter.respect_demands_and_quotas()
    cutter.route_water()
    cutter.balance_buses()
    return cutter.result


class _Cutter:
    def __init__(self, now: Observation, decision: Decision) -> None:
        self.now, self.basin, self.limits = now, now.basin, now.limits
        self.vector = to_vector(now.basin, now.limits, decision)
        self.overflows = decision.spilled is None
        self.relaxed = decision if isinstance(decision, RelaxedDecision) else None
        self.result = Settled(self.vector, *np.zeros((2, len(now.storage))))
        sizes = (now.storage.array, np.abs(now.inflow.array), self.limits.city_demand, [1e-3])
        self.water_rounding = ROUNDING * np.concatenate(sizes).max()
        power = np.concatenate((self.limits.bus_demand, self.limits.thermal_min)).max(initial=1e-3)
        self.energy_rounding = max(ROUNDING * power, self.water_rounding * self.limits.efficiency.max())

    def note(self, kind: str, name: str, what: str, amount: float) -> None:
        rounding = self.energy_rounding if kind in ("thermal", "line", "bus") else self.water_rounding
        if not amount <= rounding:
            self.result.excesses.append(Excess(kind, name, what, float(amount)))

    def respect_bounds(self) -> None:
        basin, limits = self.basin, self.limits
        cities = [city for city, _ in basin.intakes]
        for part, kind, names, noun, lower, upper in (
            (basin.turbined, "reservoir", basin.reservoirs, "turbined water", 0.0, limits.turbine_max),
            (basin.spilled, "reservoir", basin.reservoirs, "spill", 0.0, 1e100),
            (basin.withdrawals, "city", cities, "a withdrawal", 0.0, 1e100),
            (basin.thermal, "thermal", basin.thermals, "output", limits.thermal_min, limits.thermal_max),
            (basin.flows, "line", basin.lines, "flow", 0.0, limits.line_max),
        ):
            asked = self.vector[part]
            allowed = np.minimum(np.fmax(asked, lower), upper)
            for index in np.flatnonzero(asked != allowed):
                side = "above its maximum" if asked[index] > allowed[index] else "below its minimum"
                what = f"{noun} is {'not a number' if np.isnan(asked[index]) else side}"
                self.note(kind, names[index], what, abs(asked[index] - allowed[index]))
            asked[:] = allowed

    def respect_demands_and_quotas(self) -> None:
        basin, taken = self.basin, self.vector[self.basin.withdrawals]
        delivered = np.bincount(basin.intake_city, taken, len(basin.cities))
        for city in np.flatnonzero(delivered > self.limits.city_demand):
            demand = self.limits.city_demand[city]
            self.note("city", basin.cities[city], "withdrawals exceed the demand", delivered[city] - demand)
            taken[basin.intake_city == city] *= demand / delivered[city]
        for quota, left in enumerate(self.now.quota_left.array):
            covered = basin.quota_cities[quota, basin.intake_city] > 0
            if (use := taken[covered].sum()) > left:
                self.note("quota", basin.quotas[quota], "withdrawals exceed what is left", use - left)
                taken[covered] *= left / use

    def route_water(self) -> None:
        basin, limits, relaxed = self.basin, self.limits, self.relaxed
        turbined, spilled = self.vector[basin.turbined], self.vector[basin.spilled]
        taken = self.vector[basin.withdrawals]
        # Evaporation follows the mean storage, so each unit left at the end needs a little more water.
        per_unit_kept = 1 + limits.evaporation_rate / 2
        water = self.now.storage.array * (2 - per_unit_kept) + self.now.inflow.array - limits.evaporation_base
        unmet = relaxed.unmet_loss if relaxed else np.zeros(len(water))
        floor = relaxed.floor if relaxed else limits.storage_min
        release_max = relaxed.release_max if relaxed else limits.release_max
        for index in basin.downstream_order:
            name, here = basin.reservoirs[index], basin.intake_source == index
            held = water[index] + unmet[index]
            withdrawn = taken[here].sum()
            most = max(held - floor[index] * per_unit_kept[index], 0.0)
            least = held - limits.storage_max[index] * per_unit_kept[index] - withdrawn
            release = turbined[index] + spilled[index]
            if release > (allowed := max(release_max[index], least)):
                self.note("reservoir", name, "the release is above release_max", release - allowed)
                release = allowed
            if release + withdrawn > most:
                self.note("reservoir", name, "storage would end below its minimum", release + withdrawn - most)
                release = max(most - withdrawn, 0.0)
                if withdrawn > most:
                    taken[here] *= most / withdrawn
                    withdrawn = most
            elif release < least:
                if not self.overflows:
                    self.note("reservoir", name, "storage would end above its maximum", least - release)
                release = least
            turbined[index] = min(turbined[index], release)
            spilled[index] = release - turbined[index]
            water += basin.routing[:, index] * release + basin.returns[:, basin.intake_city[here]] @ taken[here]
            left = held - release - withdrawn
            storage = min(max(left, 0.0) / per_unit_kept[index], limits.storage_max[index])
            broken = {
                "below_min": limits.storage_min[index] - storage,
                "unmet_loss": unmet[index] + max(-left, 0.0),
                "above_release_max": release - limits.release_max[index],
            }
            for variable, amount in broken.items():
                if amount > self.water_rounding / 1000:
                    self.result.violations.append(Excess("reservoir", name, variable, float(amount)))
                elif variable == "below_min":
                    storage = max(storage, limits.storage_min[index])
            self.result.storage[index] = storage

    def balance_buses(self) -> None:
        basin, result = self.basin, self.result
        result.energy = basin.energy(self.limits, self.vector[basin.turbined], self.now.storage.array, result.storage)
        for plant, energy in (self.relaxed.energy if self.relaxed else {}).items():
            result.energy[plant] = energy
        flows, count = self.vector[basin.flows], len(basin.buses)
        if not flows.any():
            return
        made = basin.plant_bus @ result.energy + np.bincount(basin.thermal_bus, self.vector[basin.thermal], count)
        # Cutting one bus's exports can starve the next, so repeat until all hold.
        for attempt in range(100 * count):
            exports = np.bincount(basin.line_from, flows, count)
            supply = made + np.bincount(basin.line_to, flows, count)
            lacking = np.flatnonzero(exports > supply * (1 + 1e-12))
            if not len(lacking):
                return
            for bus in lacking:
                if attempt == 0:
                    self.note("bus", basin.buses[bus], "exports exceed the supply", exports[bus] - supply[bus])
                flows[basin.line_from == bus] *= supply[bus] / exports[bus]
        flows[:] = 0
