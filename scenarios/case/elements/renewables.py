"""Wind and solar."""

from scenarios.case.elements.kind import ElementKind

KIND = ElementKind(
    table="renewables",
    noun="renewable",
    most=5000,
    idle=lambda whole: whole.feeding_nothing("renewables", "output", whole.grid.renewable_bus),
    on_the_grid=True,
)
