"""A city takes no more than its demand."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin
from simulator.run.elements.booking import Booked, Executed, cost_of, lacking, summed_by
from simulator.run.elements.rules import Rule, on_decision
from simulator.run.settlement import Settlement


def sizes(basin: Basin, limits: Limits) -> Array:
    return np.asarray(np.maximum(basin.peak_city_demand, limits.city_demand) + 1e-9)


def rules(basin: Basin, limits: Limits) -> dict[str, Rule]:
    size = sizes(basin, limits.usual)
    return {
        "withdrawals": on_decision(basin.withdrawals, size[basin.intake_city]),
        "delivered": Rule(lambda x: x.delivered, size, upper=limits.city_demand),
    }


def cut_back(month: Settlement) -> None:
    basin, demand, taken = month.basin, month.limits.city_demand, month.vector[month.basin.withdrawals]
    size, names = sizes(basin, month.limits), [city for city, _ in basin.intakes]
    month.clip(basin.withdrawals, "city", names, "a withdrawal", size=size[basin.intake_city])
    delivered = np.bincount(basin.intake_city, taken, len(basin.cities))
    for city in np.flatnonzero(delivered > demand):
        month.note(
            "city", basin.cities[city], "withdrawals exceed the demand", delivered[city] - demand[city], size[city]
        )
        taken[basin.intake_city == city] *= demand[city] / delivered[city]


def booked(months: Executed) -> Booked:
    basin, demand = months.basin, months.limit("city_demand")
    delivered = summed_by(basin.intake_city, len(basin.cities), months.decisions[:, basin.withdrawals])
    shortage = lacking(demand, delivered)
    return Booked(
        {("city", basin.cities): {"demand": demand, "delivered": delivered, "shortage": shortage}},
        {"water_shortage_cost": cost_of(months.limit("city_cost"), shortage)},
    )
