"""Units that burn fuel."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case import conversion as of
from scenarios.case.draft import Draft
from scenarios.case.elements.checks import check_connection, check_order
from scenarios.case.elements.kind import ElementKind
from scenarios.case.elements.year import Year


def _check(thermal: Draft, case: Draft) -> None:
    check_order(thermal, "min", "max")
    check_connection(thermal, case.element_names("buses"))


def _limits(year: Year) -> dict[str, Array]:
    units, hours = year.case.thermals, year.grid.hours
    most = year.by_block((unit.max for unit in units), hours)
    return {
        "thermal_min": np.minimum(year.by_block((unit.min for unit in units), hours), most),
        "thermal_max": most,
        "thermal_cost": year.costs_by_block([unit.cost for unit in units]),
    }


KIND = ElementKind(
    table="thermals",
    noun="thermal",
    most=5000,
    measures={"min": of.POWER, "max": of.POWER, "cost": of.ENERGY_COST},
    check=_check,
    limits=_limits,
    changeable={"max": "thermal_max"},
    follows_series={"cost.linear": "thermal_cost"},
    outage_cuts=("thermal_max", "thermal_min"),
    idle=lambda whole: whole.feeding_nothing("thermals", "max", whole.grid.thermal_bus),
    on_the_grid=True,
)
