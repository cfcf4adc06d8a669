"""Cities, and any other user of water."""

from collections.abc import Iterator

import numpy as np

from scenarios.case.draft import SUM_TOLERANCE, Draft
from scenarios.case.elements.kind import ElementKind, Whole
from scenarios.validation import Remark


def _check(city: Draft, case: Draft) -> None:
    if sum((city.get("returns_to") or {}).values()) > 1 + SUM_TOLERANCE:
        city.report("returns_to", "returns more than the city takes. Make the shares sum to 1 or less.")


def _idle(whole: Whole) -> Iterator[Remark]:
    for city in whole.case.cities:
        if np.any(city.demand) and not (np.any(city.shortage_cost.linear) or np.any(city.shortage_cost.quadratic)):
            yield f"cities.{city.name}.demand", "its shortage costs nothing, so no planner serves it"
        for to, share in city.returns_to.items():
            if not share:
                yield f"cities.{city.name}.returns_to.{to}", "its share is 0"


KIND = ElementKind(table="cities", noun="city", most=2000, check=_check, idle=_idle)
