"""A battery gives back its share of what it takes, within its power and within its energy in each cycle."""

import numpy as np
from scipy import sparse

from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin
from simulator.run.elements.rules import Inputs, Rule, gather
from simulator.run.settlement import Settlement


def rules(basin: Basin, limits: Limits, size: Array) -> dict[str, Rule]:
    """`size` is by bus."""
    size, whole = size[basin.battery_bus], gather(basin.battery_owner, len(basin.battery_efficiency))

    def unreturned(x: Inputs) -> sparse.csr_array:
        kept = sparse.diags_array(basin.battery_efficiency) @ whole @ x.decision[basin.charged]
        return kept - whole @ x.decision[basin.discharged]

    return {
        "battery_power": Rule(
            lambda x: x.decision[basin.charged] + x.decision[basin.discharged], size, upper=limits.battery_power
        ),
        "battery_energy": Rule(
            lambda x: whole @ x.decision[basin.discharged], whole @ size, upper=limits.battery_energy
        ),
        "unreturned": Rule(unreturned, whole @ size, upper=0.0),
    }


def cut_back(month: Settlement, size: Array) -> None:
    basin, limits, owner = month.basin, month.limits, month.basin.battery_owner
    charged, discharged, size = month.vector[basin.charged], month.vector[basin.discharged], size[basin.battery_bus]
    for at in np.flatnonzero((working := charged + discharged) > limits.battery_power).tolist():
        month.note(
            "battery", basin.batteries[at], "it exceeds its power", working[at] - limits.battery_power[at], size[at]
        )
        charged[at], discharged[at] = np.array([charged[at], discharged[at]]) * limits.battery_power[at] / working[at]
    stored, given = np.bincount(owner, charged) * basin.battery_efficiency, np.bincount(owner, discharged)
    both = np.minimum(np.minimum(stored, given), limits.battery_energy)
    for at, item in enumerate(basin.case.batteries):
        what = "it gives more than it holds" if given[at] > both[at] else "it takes more than it gives back"
        month.note("battery", item.name, what, max(given[at], stored[at]) - both[at], size[owner == at].sum())
    charged *= np.divide(both, stored, np.ones(len(both)), where=stored > 0)[owner]
    discharged *= np.divide(both, given, np.ones(len(both)), where=given > 0)[owner]
