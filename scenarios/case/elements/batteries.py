"""Batteries, which move energy between the load blocks of a cycle."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Array
from scenarios.case import conversion as of
from scenarios.case.elements.checks import check_connection
from scenarios.case.elements.kind import ElementKind, Remark, Whole
from scenarios.case.elements.year import Year
from scenarios.case.values import LARGEST_NUMBER


def _limits(year: Year) -> dict[str, Array]:
    items = year.case.batteries
    return {
        "battery_power": year.by_block((item.power for item in items), year.grid.hours),
        "battery_energy": np.minimum(year.by_month(item.energy for item in items) * year.cycles, LARGEST_NUMBER),
    }


def _idle(whole: Whole) -> Iterator[Remark]:
    for item in whole.case.batteries if len(whole.case.blocks) < 2 else ():
        yield f"batteries.{item.name}", "a battery moves energy between load blocks, and the case has no two"


KIND = ElementKind(
    table="batteries",
    noun="battery",
    most=1000,
    measures={"power": of.POWER, "energy": of.ENERGY},
    check=lambda battery, case: check_connection(battery, case.element_names("buses")),
    limits=_limits,
    changeable={"power": "battery_power"},
    idle=_idle,
    on_the_grid=True,
)
