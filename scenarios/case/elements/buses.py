"""The regions of the grid, with their demands and the tiers of their shortage."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.draft import Draft
from scenarios.case.elements.kind import ElementKind, Whole
from scenarios.case.elements.year import Year
from scenarios.case.network.grid import tiers_of
from scenarios.case.schema import Tier
from scenarios.time_grid import Spread
from scenarios.validation import Remark


def _check(bus: Draft, case: Draft) -> None:
    demand = bus.monthly("demand", 0)
    if bus.has("shortage_cost") and bus.has("shortage_tiers"):
        bus.report("shortage_tiers", "shortage_cost is given too. Keep one of the two.")
    elif demand is not None and demand.any() and not bus.data.get("shortage_tiers"):
        bus.require("shortage_cost", "A bus with demand needs shortage_cost or shortage_tiers.")
    if not bus.get("shortage_tiers") or demand is None:
        return
    tiers = [Tier.model_validate(tier.data) for tier in bus.tables("shortage_tiers")]
    terms = [Draft(bus.problems, ("terms",), dict(tier.cost)) for tier in tiers]
    costs: Any = [
        (t.share, *(c.monthly(term, spread=Spread.MEAN) for term in ("linear", "quadratic")))
        for t, c in zip(tiers, terms, strict=True)
    ]
    for number, ((share, linear, quadratic), (_, following, _)) in enumerate(pairwise(costs), 1):
        if (linear + 2 * quadratic * share * demand > following * (1 + 1e-9)).any():
            bus.report(
                "shortage_tiers",
                f"tier {number + 1} starts cheaper than tier {number} ends, so the cost is not convex. "
                "Order the tiers by rising cost.",
            )
    bus.sums_to_one("shortage_tiers", "shares", [tier.share for tier in tiers])


def _limits(year: Year) -> dict[str, Array]:
    buses, hours, costs = year.case.buses, year.grid.hours, [np.zeros((year.count, 2, 0))]
    for tiers in filter(None, map(tiers_of, buses)):
        by_tier = year.costs_by_block([tier.cost for tier in tiers]).reshape(year.count, 2, len(tiers), len(hours))
        costs.append(by_tier.swapaxes(2, 3).reshape(year.count, 2, -1))  # by block, then tier
    return {"tier_cost": np.concatenate(costs, 2)}


def _idle(whole: Whole) -> Iterator[Remark]:
    for bus in whole.case.buses:
        if not np.any(bus.demand) and (bus.shortage_cost or bus.shortage_tiers):
            key = "shortage_cost" if bus.shortage_cost else "shortage_tiers"
            yield f"buses.{bus.name}.{key}", "the bus has no demand, unless an event gives it some"


KIND = ElementKind(
    table="buses", noun="bus", most=500, check=_check, computed_limits=_limits, idle=_idle, on_the_grid=True
)
