"""Units that burn fuel."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case.elements.checks import check_order
from scenarios.case.elements.kind import ElementKind
from scenarios.case.elements.year import Year
from scenarios.time_grid import Spread


def _limits(year: Year) -> dict[str, Array]:
    units = year.case.thermals
    most = year.by_block((unit.max for unit in units), Spread.AMOUNT)
    least = np.minimum(year.by_block((unit.min for unit in units), Spread.AMOUNT), most)
    return {"thermal_min": least, "thermal_max": most}


KIND = ElementKind(
    table="thermals",
    noun="thermal",
    most=5000,
    check=lambda thermal, case: check_order(thermal, "min", "max"),
    computed_limits=_limits,
    idle=lambda whole: whole.feeding_nothing("thermals", "max", whole.grid.thermal_bus),
    on_the_grid=True,
)
