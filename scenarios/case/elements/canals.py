"""Canals and pumps."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Array
from scenarios.case.draft import Draft
from scenarios.case.elements.checks import check_ends, check_monthly_cost, check_order, require_bus
from scenarios.case.elements.kind import ElementKind, Whole
from scenarios.case.elements.year import Year
from scenarios.case.network.arbitrage import cheapest_direction
from scenarios.case.network.limits import Limits
from scenarios.case.network.river import River
from scenarios.validation import Remark


def _check(canal: Draft, case: Draft) -> None:
    check_ends(canal, "canal", "reservoir")
    if np.any(canal.get("energy", 0)):
        require_bus(canal, case)
    check_order(canal, "min", "max")
    check_monthly_cost(canal, "below_min")
    if np.any(canal.get("min", 0)) and not canal.has("below_min"):
        case.table("penalties").require("below_min_release", "A canal has a min, so give its cost per unit.")
    if canal.get("name") in case.element_names("reservoirs"):
        canal.report("name", "is a reservoir's too. Give the canal a name of its own.")


def _limits(year: Year) -> dict[str, Array]:
    return {"canal_min_cost": year.costs_of_lacking(canal.below_min for canal in year.case.canals)}


def _idle(whole: Whole) -> Iterator[Remark]:
    for canal in whole.case.canals:
        if canal.bus and not canal.energy:
            yield f"canals.{canal.name}.bus", "the canal takes no energy"
        if canal.below_min and not np.any(canal.min):
            yield f"canals.{canal.name}.below_min", "the canal has no min, unless an event gives it one"


def _doubts(whole: Whole) -> Iterator[Remark]:
    for loop in dict.fromkeys(" and ".join(_free_energy_loop(whole.river, limits)) for limits in whole.months):
        if loop:
            gain = f"water that goes round through {loop} makes more energy than lifting it takes"
            remedy = "Check the pump's energy against the turbine's output at its highest head"
            yield "canals", f"{gain}, and planners will use that. {remedy}."


def _free_energy_loop(river: River, limits: Limits) -> list[str]:
    """The plants and canals of a round trip that makes more energy than it takes, at the highest head."""
    if not river.canal_in_a_loop.any():
        return []
    water = np.hstack([river.ways[part].balance for part in ("turbined", "spilled", "transfers")])
    taken = np.concatenate([-river.best_yield(limits.efficiency), 0 * limits.efficiency, limits.canal_energy])
    is_open = np.concatenate([limits.turbine_max, limits.release_max, limits.canal_max]) > 0
    direction, names = cheapest_direction(taken, water, is_open), [*river.reservoirs, *river.reservoirs, *river.canals]
    return [] if direction is None else list(dict.fromkeys(names[at] for at in np.flatnonzero(direction)))


KIND = ElementKind(
    table="canals", noun="canal", most=1000, check=_check, computed_limits=_limits, idle=_idle, doubts=_doubts
)
