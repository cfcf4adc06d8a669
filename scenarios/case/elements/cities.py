"""Cities, and any other user of water."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Array
from scenarios.case import conversion as of
from scenarios.case.draft import SUM_TOLERANCE, Draft
from scenarios.case.elements.kind import ElementKind, Remark, Whole
from scenarios.case.elements.year import Year


def _check(city: Draft, case: Draft) -> None:
    if sum((city.get("returns_to") or {}).values()) > 1 + SUM_TOLERANCE:
        city.report("returns_to", "returns more than the city takes. Make the shares sum to 1 or less.")
    for key in ("sources", "returns_to"):
        city.refer(key, "reservoir", city.names_in(key), case.element_names("reservoirs"))


def _limits(year: Year) -> dict[str, Array]:
    return {
        "city_demand": year.by_month(city.demand for city in year.case.cities),
        "city_cost": year.costs([city.shortage_cost for city in year.case.cities]),
    }


def _idle(whole: Whole) -> Iterator[Remark]:
    for city in whole.case.cities:
        if np.any(city.demand) and not (np.any(city.shortage_cost.linear) or np.any(city.shortage_cost.quadratic)):
            yield f"cities.{city.name}.demand", "its shortage costs nothing, so no planner serves it"
        for to, share in city.returns_to.items():
            if not share:
                yield f"cities.{city.name}.returns_to.{to}", "its share is 0"


KIND = ElementKind(
    table="cities",
    noun="city",
    most=2000,
    measures={"demand": of.FLOW, "shortage_cost": of.WATER_COST},
    check=_check,
    limits=_limits,
    changeable={"demand": "city_demand"},
    follows_series={"demand": "city_demand"},
    idle=_idle,
)
