"""Stored water as energy: what it would make on its way to the sea, at full head."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin


class WaterEnergy(NamedTuple):
    """The energy that stored water can make, by reservoir."""

    per_unit: Array
    bus: Array  # among the case's buses: that of the first plant on the way, or -1


def water_energy(basin: Basin, step: int | None = None) -> WaterEnergy:
    """With the plants that there are in a step of the run, or without one with all that there ever are.

    A plant that only rests for some months is there.
    """
    if step is None or not basin.changes_over_years:
        return _along_the_river(basin, _yields(basin, basin.known_months).tobytes())
    year = range(basin.steps_a_year)
    before, after = ([basin.limits_at(max(step + way * ahead, 0)) for ahead in year] for way in (-1, 1))
    return _along_the_river(basin, np.minimum(_yields(basin, before), _yields(basin, after)).tobytes())


def _yields(basin: Basin, months: Sequence[Limits]) -> Array:
    efficiency = np.max([limits.efficiency * (limits.turbine_max > 0) for limits in months], axis=0)
    has_plant = np.any([limits.turbine_max for limits in months], axis=0) & basin.plant_bus.any(axis=0)
    return np.asarray(basin.best_yield(efficiency) * has_plant)


@lru_cache(maxsize=100)
def _along_the_river(basin: Basin, yields: bytes) -> WaterEnergy:
    """Each unit takes the way that makes most, but not through a pump or round a loop."""
    own, (sources, arrivals) = np.frombuffer(yields), _ways_past_the_turbines(basin)
    energy, bus = np.zeros(len(own)), np.full(len(own), -1)
    for index in basin.upstream_sweeps:
        best = max(arrivals[sources == index], key=lambda shares: shares @ energy)
        energy[index], bus[index] = best @ energy, bus[(best * energy).argmax()] if best @ energy else -1
        if own[index] and (turbined := own[index] + basin.routing[:, index] @ energy) >= energy[index]:
            energy[index], bus[index] = turbined, basin.plant_bus[:, index].argmax() // len(basin.hours)
    return WaterEnergy(energy, bus)


def _ways_past_the_turbines(basin: Basin) -> tuple[Array, Array]:
    """The source of each, and the shares that arrive at each reservoir."""
    spill, moved = basin.ways["spilled"], basin.ways["transfers"]
    is_pumped = np.any([basin.most_pumping(limits) for limits in basin.known_months], axis=0)
    is_free = ~is_pumped & ~basin.drains_to[moved.destination, moved.source]
    return np.append(spill.source, moved.source[is_free]), np.vstack([spill.arrivals.T, moved.arrivals.T[is_free]])
