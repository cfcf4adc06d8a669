"""The links between buses."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Array
from scenarios.case import conversion as of
from scenarios.case.elements.checks import check_ends
from scenarios.case.elements.kind import ElementKind, Remark, Whole
from scenarios.case.elements.year import Year


def _limits(year: Year) -> dict[str, Array]:
    return {
        "line_max": year.by_block((line.max for line in year.case.lines), year.grid.hours),
        "line_cost": year.by_block(line.cost for line in year.case.lines),
    }


def _doubts(whole: Whole) -> Iterator[Remark]:
    grid = whole.grid
    if not (any(limits.pays_for_buying for limits in whole.months) and (grid.line_arrival < 1).any()):
        return
    leads = np.eye(len(grid.buses), dtype=bool)  # [from, to]
    for start, end in zip(grid.line_from, grid.line_to, strict=True):
        leads |= np.outer(leads[:, start], leads[end])
    for at in np.flatnonzero(leads[grid.line_to, grid.line_from] & (grid.line_arrival < 1))[:1]:
        yield (
            "lines",
            f"at a negative price, planners will send energy round a loop through {grid.lines[at]}, only to be paid "
            "for its losses. That earns too much. Set the loop's loss to 0, or lower buy_max to what can be used.",
        )


KIND = ElementKind(
    table="lines",
    noun="line",
    most=5000,
    measures={"max": of.POWER, "cost": of.ENERGY_PRICE},
    check=lambda line, case: check_ends(line, "line", "bus", case.element_names("buses")),
    limits=_limits,
    changeable={"max": "line_max"},
    outage_cuts=("line_max",),
    idle=lambda whole: whole.feeding_nothing("lines", "max", whole.grid.line_to),
    doubts=_doubts,
    on_the_grid=True,
)
