"""A plant's output follows from its turbined water and its head."""

import numpy as np

from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin
from simulator.run.elements.rules import Rule
from simulator.run.settlement import Excess, Settlement


def rules(basin: Basin, limits: Limits) -> dict[str, Rule]:
    return {"energy": Rule(lambda x: x.energy, np.full(len(basin.reservoirs), np.inf))}


def cut_back(month: Settlement) -> None:
    basin = month.basin
    month.energy = basin.energy(month.limits, month.vector[basin.turbined], month.now.storage.array, month.storage)
    for plant, energy in (month.relaxed.energy if month.relaxed else {}).items():
        beyond = float(energy - month.energy[plant])
        month.violations.append(Excess("reservoir", basin.reservoirs[plant], "relaxed_energy", beyond))
        month.energy[plant] = energy
