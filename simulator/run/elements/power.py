"""Plants, thermal units and lines: no bus exports more than it has."""

from typing import Any

import numpy as np
from scipy import sparse

from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits
from simulator.run.elements.rules import Inputs, Rule, gather, on_decision
from simulator.run.settlement import Settlement


def _sizes(basin: Basin, limits: Limits) -> Array:
    """A bus without demand works for the others."""
    demand = np.maximum(basin.peak_bus_demand, limits.bus_demand)
    return np.asarray(np.where(demand > 0, demand, max(demand.max(initial=0), limits.thermal_min.max(initial=1e-3))))


def rules(basin: Basin, limits: Limits) -> dict[str, Rule]:
    buses, size = len(basin.buses), _sizes(basin, limits)

    def energy(x: Inputs) -> Any:
        return sparse.diags_array(limits.efficiency) @ x.decision[basin.turbined]

    def supply(x: Inputs) -> Any:
        imports = (gather(basin.line_to, buses) - gather(basin.line_from, buses)) @ x.decision[basin.flows]
        thermal = gather(basin.thermal_bus, buses) @ x.decision[basin.thermal]
        return sparse.csr_array(basin.plant_bus) @ energy(x) + thermal + imports

    return {
        "thermal": on_decision(basin.thermal, size[basin.thermal_bus], limits.thermal_min, limits.thermal_max),
        "flows": on_decision(basin.flows, size[basin.line_from], upper=limits.line_max),
        "energy": Rule(energy, size @ basin.plant_bus),
        "supply": Rule(supply, size),
    }


def cut_back(month: Settlement) -> None:
    basin, limits, size = month.basin, month.limits, _sizes(month.basin, month.limits)
    month.clip(
        basin.thermal,
        "thermal",
        basin.thermals,
        "output",
        limits.thermal_min,
        limits.thermal_max,
        size[basin.thermal_bus],
    )
    month.clip(basin.flows, "line", basin.lines, "flow", 0.0, limits.line_max, size[basin.line_from])
    month.energy = basin.energy(month.limits, month.vector[basin.turbined], month.now.storage.array, month.storage)
    for plant, energy in (month.relaxed.energy if month.relaxed else {}).items():
        month.energy[plant] = energy
    flows, count = month.vector[basin.flows], len(basin.buses)
    if not flows.any():
        return
    made = basin.plant_bus @ month.energy + np.bincount(basin.thermal_bus, month.vector[basin.thermal], count)
    # Cutting one bus's exports can starve the next, so repeat until all hold.
    for attempt in range(100 * count):
        exports = np.bincount(basin.line_from, flows, count)
        supply = made + np.bincount(basin.line_to, flows, count)
        lacking = np.flatnonzero(exports > supply * (1 + 1e-12))
        if not len(lacking):
            return
        for bus in lacking:
            if attempt == 0:
                month.note(
                    "bus",
                    basin.buses[bus],
                    "exports exceed the supply",
                    exports[bus] - supply[bus],
                    max(size[bus], exports[bus]),
                )
            flows[basin.line_from == bus] *= supply[bus] / exports[bus]
    flows[:] = 0
