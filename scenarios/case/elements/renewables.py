"""Wind and solar."""

from scenarios.arrays import Array
from scenarios.case import conversion as of
from scenarios.case.elements.checks import check_connection
from scenarios.case.elements.kind import ElementKind
from scenarios.case.elements.year import Year


def _limits(year: Year) -> dict[str, Array]:
    return {"renewable_output": year.by_block((item.output for item in year.case.renewables), year.grid.hours)}


KIND = ElementKind(
    table="renewables",
    noun="renewable",
    most=5000,
    measures={"output": of.POWER},
    check=lambda item, case: check_connection(item, case.element_names("buses")),
    limits=_limits,
    changeable={"output": "renewable_output"},
    follows_series={"output": "renewable_output"},
    idle=lambda whole: whole.feeding_nothing("renewables", "output", whole.grid.renewable_bus),
    on_the_grid=True,
)
