"""A city takes no more than its demand."""

import numpy as np

from scenarios.case.basin import Basin
from scenarios.case.limits import Limits
from simulator.run.elements.rules import Rule, on_decision
from simulator.run.settlement import Settlement


def rules(basin: Basin, limits: Limits) -> dict[str, Rule]:
    return {
        "withdrawals": on_decision(basin.withdrawals),
        "delivered": Rule(lambda x: x.delivered, len(basin.cities), upper=limits.city_demand),
    }


def cut_back(month: Settlement) -> None:
    basin, demand, taken = month.basin, month.limits.city_demand, month.vector[month.basin.withdrawals]
    month.clip(basin.withdrawals, "city", [city for city, _ in basin.intakes], "a withdrawal", 0.0, 1e100)
    delivered = np.bincount(basin.intake_city, taken, len(basin.cities))
    for city in np.flatnonzero(delivered > demand):
        month.note("city", basin.cities[city], "withdrawals exceed the demand", delivered[city] - demand[city])
        taken[basin.intake_city == city] *= demand[city] / delivered[city]
