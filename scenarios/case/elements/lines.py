"""The links between buses."""

from scenarios.arrays import Array
from scenarios.case import conversion as of
from scenarios.case.elements.checks import check_ends
from scenarios.case.elements.kind import ElementKind
from scenarios.case.elements.year import Year


def _limits(year: Year) -> dict[str, Array]:
    return {
        "line_max": year.by_block((line.max for line in year.case.lines), year.grid.hours),
        "line_cost": year.by_block(line.cost for line in year.case.lines),
    }


KIND = ElementKind(
    table="lines",
    noun="line",
    most=5000,
    measures={"max": of.POWER, "cost": of.ENERGY_PRICE},
    check=lambda line, case: check_ends(line, "line", "bus", case.element_names("buses")),
    limits=_limits,
    changeable={"max": "line_max"},
    idle=lambda whole: whole.feeding_nothing("lines", "max", whole.grid.line_to),
    on_the_grid=True,
)
