"""Batteries, which move energy between the load blocks of a cycle."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Array
from scenarios.case.elements.kind import ElementKind, Whole
from scenarios.case.elements.year import Year
from scenarios.case.schema.values import LARGEST_NUMBER
from scenarios.time_grid import Spread
from scenarios.validation import Remark


def _limits(year: Year) -> dict[str, Array]:
    energy = year.by_step((item.energy for item in year.case.batteries), Spread.MEAN)
    return {"battery_energy": np.minimum(energy * year.cycles, LARGEST_NUMBER)}


def _idle(whole: Whole) -> Iterator[Remark]:
    for item in whole.case.batteries if len(whole.case.blocks) < 2 and not whole.case.profiles else ():
        yield f"batteries.{item.name}", "a battery moves energy between load blocks, and the case has no two"


KIND = ElementKind(table="batteries", noun="battery", most=1000, computed_limits=_limits, idle=_idle, on_the_grid=True)
