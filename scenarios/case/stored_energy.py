"""Stored water as energy: what it would make on its way to the sea, at full head."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.case.basin import Basin


class WaterEnergy(NamedTuple):
    """By reservoir."""

    per_unit: Array
    bus: Array  # among the case's buses: that of the first plant on the way, or -1


@lru_cache(maxsize=4)
def water_energy(basin: Basin) -> WaterEnergy:
    """Each unit takes the way that makes most, through canals too, but not through pumps."""
    efficiency = np.max([limits.efficiency * (limits.turbine_max > 0) for limits in basin.known_months], axis=0)
    has_plant = np.any([limits.turbine_max for limits in basin.known_months], axis=0) & basin.plant_bus.any(axis=0)
    own, pumps = basin.best_yield(efficiency) * has_plant, basin.pump_bus.any(axis=0) | basin.canal_in_a_loop
    energy, bus = np.zeros(len(own)), np.full(len(own), -1)
    for index in basin.downstream_order[::-1] * (1 + len(basin.canals)):  # a canal may lead to any earlier one
        ways = [basin.spill_routing[:, index], *basin.canal_arrivals.T[(basin.canal_from == index) & ~pumps]]
        best = max(ways, key=lambda shares: shares @ energy)
        energy[index], bus[index] = best @ energy, bus[(best * energy).argmax()] if best @ energy else -1
        if own[index] and (turbined := own[index] + basin.routing[:, index] @ energy) >= energy[index]:
            energy[index], bus[index] = turbined, basin.plant_bus[:, index].argmax() // len(basin.hours)
    return WaterEnergy(energy, bus)
