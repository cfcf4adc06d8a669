"""The links between buses."""

from collections.abc import Iterator

import numpy as np

from scenarios.case.elements.checks import check_ends
from scenarios.case.elements.kind import ElementKind, Whole
from scenarios.validation import Remark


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
    check=lambda line, case: check_ends(line, "line", "bus"),
    idle=lambda whole: whole.feeding_nothing("lines", "max", whole.grid.line_to),
    doubts=_doubts,
    on_the_grid=True,
)
