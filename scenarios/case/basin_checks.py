"""Checks of the basin that span several keys or elements."""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np

from scenarios.arrays import month_label
from scenarios.case.draft import SUM_TOLERANCE, Draft, repeated
from scenarios.case.schema import Tier

KINDS = ("reservoirs", "cities", "quotas", "buses", "thermals", "lines", "canals", "renewables", "markets")
_ROUTES = ("flows_to", "spills_to")


def check_basin(case: Draft) -> None:
    names = {kind: case.element_names(kind) for kind in KINDS}
    _check_loops(case)
    for reservoir in case.tables("reservoirs"):
        _check_storage(reservoir)
        _check_plant(reservoir, names["buses"])
        for key in _ROUTES:
            reservoir.refer(key, "reservoir", reservoir.names_in(key), names["reservoirs"])
            reservoir.sums_to_one(key, "shares", list((reservoir.get(key) or {}).values()))
        _check_order(reservoir, "min_release", "release_max")
        for key, penalty in (("target", "below_target"), ("min_release", "below_min_release")):
            if reservoir.has(key) and not reservoir.has(penalty):
                case.table("penalties").require(penalty, f"A reservoir has a {key}, so give its cost per unit.")
    for city in case.tables("cities"):
        if sum((city.get("returns_to") or {}).values()) > 1 + SUM_TOLERANCE:
            city.report("returns_to", "returns more than the city takes. Make the shares sum to 1 or less.")
        for key in ("sources", "returns_to"):
            city.refer(key, "reservoir", city.names_in(key), names["reservoirs"])
    for quota in case.tables("quotas"):
        quota.refer("cities", "city", quota.names_in("cities"), names["cities"])
        _check_quota(quota, case.get("start_month", 1))
    for bus in case.tables("buses"):
        _check_bus(bus)
    for thermal in case.tables("thermals"):
        _check_order(thermal, "min", "max")
        _check_connection(thermal, names["buses"])
    for line in case.tables("lines"):
        _check_ends(line, "line", "bus", names["buses"])
    for canal in case.tables("canals"):
        _check_ends(canal, "canal", "reservoir", names["reservoirs"])
        if canal.has("bus") or np.any(canal.get("energy", 0)):
            _check_connection(canal, names["buses"])
        _check_order(canal, "min", "max")
        if np.any(canal.get("min", 0)) and not canal.has("below_min"):
            case.table("penalties").require("below_min_release", "A canal has a min, so give its cost per unit.")
        if canal.get("name") in names["reservoirs"]:
            canal.report("name", "is a reservoir's too. Give the canal a name of its own.")
    for element in (*case.tables("renewables"), *case.tables("markets")):
        _check_connection(element, names["buses"])
    for market in case.tables("markets"):
        _check_market(market)
    for kind in KINDS:
        for name in repeated(names[kind]):
            case.report(kind, f"the name '{name}' is a duplicate. Give each a name of its own.")


def _check_ends(link: Draft, kind: str, what: str, known: list[str]) -> None:
    ends = {key: link.get(key) for key in ("from", "to")}
    for key, end in ends.items():
        link.refer(key, what, [end] if end is not None else [], known)
    if ends["to"] is not None and ends["from"] == ends["to"]:
        link.report("to", f"the {kind} ends where it starts. Name another {what}.")


def _check_market(market: Draft) -> None:
    for side in ("buy", "sell"):
        if market.has(f"{side}_max"):
            market.require(f"{side}_price", f"{side}_max is given, so give the price.")
    if not market.has("sell_price"):
        market.require("buy_price", "Give buy_price, sell_price or both.")


def _check_order(element: Draft, lower: str, upper: str) -> None:
    low, high = element.monthly(lower), element.monthly(upper)
    if low is not None and high is not None and (low > high).any():
        at = int(np.argmax(low > high))
        when = f" in {month_label(element.months()[at])}" if len(low) > 12 else f" in month {at + 1}"
        when *= not (low > high).all()
        element.report(lower, f"{low[at]:g} is above {upper} ({high[at]:g}){when}. Lower it, or raise {upper}.")


def _check_storage(reservoir: Draft) -> None:
    if reservoir.get("run_of_river"):
        for key in ("initial", "min", "max", "target"):
            if np.any(reservoir.get(key, 0)):
                reservoir.report(key, "a run-of-river plant stores nothing. Remove this key.")
        return
    for key in ("initial", "max"):
        reservoir.require(key, "Add it, or set run_of_river = true.")
    _check_order(reservoir, "min", "max")
    _check_order(reservoir, "target", "max")
    initial, low, high = reservoir.monthly("initial"), reservoir.monthly("min", 0), reservoir.monthly("max")
    if initial is not None and high is not None and initial[0] > high[:24].max():
        reservoir.report("initial", f"{initial[0]:g} is above max ({high[:24].max():g}). Start within the bounds.")
    if initial is not None and low is not None and initial[0] < low.min():
        reservoir.report("initial", f"{initial[0]:g} is below min ({low.min():g}). Start within the bounds.")
    rate = reservoir.table("evaporation").monthly("rate")
    if rate is not None and np.abs(rate).max() >= 1:
        reservoir.table("evaporation").report("rate", "is a share of storage per month. Write less than 1.")


def _check_plant(reservoir: Draft, buses: list[str]) -> None:
    curve, head = reservoir.get("turbine_curve"), reservoir.get("head_factor")
    generates = curve or (
        np.any(reservoir.get("efficiency", 0)) and np.any(reservoir.get("turbine_max", reservoir.get("capacity", 0)))
    )
    if reservoir.has("bus") or (generates and buses):
        _check_connection(reservoir, buses)
    if curve:
        if reservoir.has("efficiency"):
            reservoir.report("efficiency", "turbine_curve already gives the output. Remove one of the two.")
        steps = np.diff([(0, 0), *curve] if tuple(curve[0]) != (0, 0) else curve, axis=0)
        if not len(steps) or (steps[:, 0] <= 0).any() or (steps[:, 1] < 0).any():
            reservoir.report("turbine_curve", "must rise from [0, 0]. List [flow, energy] by rising flow.")
        elif (np.diff(slopes := steps[:, 1] / steps[:, 0]) > 1e-9 * slopes.max()).any():
            reservoir.report("turbine_curve", "is not concave. Let each stretch be no steeper than the last.")
    if head and any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise(head)):
        reservoir.report("head_factor", "must rise. List [storage, factor] by rising storage.")


def _check_connection(element: Draft, buses: list[str]) -> None:
    if (bus := element.get("bus")) is not None:
        element.refer("bus", "bus", [bus], buses)
    elif len(buses) != 1:
        element.require("bus", f"Name one of: {', '.join(buses)}." if buses else "Add a [[buses]] table.")


def _check_quota(quota: Draft, start_month: int | None) -> None:
    starts, used, limit = quota.get("year_starts", 1), quota.get("used"), quota.monthly("limit")
    if None not in (starts, start_month) and starts != start_month:
        quota.require("used", f"The run starts in month {start_month}, inside the quota year, so give it.")
    if used is not None and limit is not None and used > (most := limit[:12].max() + (quota.get("carried") or 0)):
        quota.report("used", f"{used:g} is above the limit ({most:g}). Lower it, or raise the limit.")


def _check_bus(bus: Draft) -> None:
    demand = bus.monthly("demand", 0)
    if bus.has("shortage_cost") and bus.has("shortage_tiers"):
        bus.report("shortage_tiers", "shortage_cost is given too. Keep one of the two.")
    elif demand is not None and demand.any() and not bus.data.get("shortage_tiers"):
        bus.require("shortage_cost", "A bus with demand needs shortage_cost or shortage_tiers.")
    if not bus.get("shortage_tiers") or demand is None:
        return
    tiers = [Tier.model_validate(tier.data) for tier in bus.tables("shortage_tiers")]
    terms = [Draft(bus.problems, ("terms",), dict(tier.cost)) for tier in tiers]
    costs: Any = [(t.share, c.monthly("linear"), c.monthly("quadratic")) for t, c in zip(tiers, terms, strict=True)]
    for number, ((share, linear, quadratic), (_, following, _)) in enumerate(pairwise(costs), 1):
        if (linear + 2 * quadratic * share * demand > following * (1 + 1e-9)).any():
            bus.report(
                "shortage_tiers",
                f"tier {number + 1} starts cheaper than tier {number} ends, so the cost is not convex. "
                "Order the tiers by rising cost.",
            )
    bus.sums_to_one("shortage_tiers", "shares", [tier.share for tier in tiers])


def _check_loops(case: Draft) -> None:
    below: dict[str, set[str]] = {}
    for reservoir in case.tables("reservoirs"):
        below.setdefault(str(reservoir.data.get("name")), set()).update(*map(reservoir.names_in, _ROUTES))
    loops = _take_loops(below)
    for city in case.tables("cities"):
        for source in city.names_in("sources"):
            below.setdefault(source, set()).update(city.names_in("returns_to"))
    for key, found in (("flows_to", loops), ("returns_to", _take_loops(below))):
        for loop in found:
            message = (
                f"water runs in a loop: {' -> '.join(loop)}. Let it flow downstream only; a pump is one of [[canals]]."
            )
            case.problems.add(("river", key), message)


def _take_loops(below: dict[str, set[str]]) -> list[list[str]]:
    """Every loop, each opened once found so that the next one shows."""
    loops: list[list[str]] = []
    while True:
        try:
            TopologicalSorter({name: sorted(after) for name, after in below.items()}).prepare()
        except CycleError as error:
            loop = error.args[1][::-1]
            loops.append(loop)
            below[loop[0]].discard(loop[1])
        else:
            return loops
