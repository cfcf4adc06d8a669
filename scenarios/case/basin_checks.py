"""Checks of the basin that span several keys or elements."""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from scenarios.case.draft import SUM_TOLERANCE, Draft, repeated
from scenarios.case.schema import Tier

KINDS = ("reservoirs", "cities", "quotas", "buses", "thermals", "lines")


def check_basin(case: Draft) -> None:
    names = {kind: case.element_names(kind) for kind in KINDS}
    _check_loops(case)
    for reservoir in case.tables("reservoirs"):
        _check_storage(reservoir)
        _check_plant(reservoir, names["buses"])
        shares = reservoir.get("flows_to", {})
        reservoir.refer("flows_to", "reservoir", reservoir.names_in("flows_to"), names["reservoirs"])
        reservoir.sums_to_one("flows_to", "shares", shares and list(shares.values()))
        _check_order(reservoir, "min_release", "release_max")
        for key, penalty in (("target", "below_target"), ("min_release", "below_min_release")):
            if reservoir.has(key):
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
        ends = {key: line.get(key) for key in ("from", "to")}
        for key, end in ends.items():
            line.refer(key, "bus", [end] if end is not None else [], names["buses"])
        if ends["to"] is not None and ends["from"] == ends["to"]:
            line.report("to", "the line ends where it starts. Name another bus.")
    for kind in KINDS:
        for name in repeated(names[kind]):
            case.report(kind, f"the name '{name}' is a duplicate. Give each a name of its own.")


def _check_order(element: Draft, lower: str, upper: str) -> None:
    low, high = element.monthly(lower), element.monthly(upper)
    if low is not None and high is not None and (low > high).any():
        at = int(np.argmax(low > high))
        when = "" if (low > high).all() else f" in month {at + 1}"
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
    initial, low, high = reservoir.get("initial"), reservoir.monthly("min", 0), reservoir.monthly("max")
    if initial is not None and high is not None and initial > high.max():
        reservoir.report("initial", f"{initial:g} is above max ({high.max():g}). Start within the bounds.")
    if initial is not None and low is not None and initial < low.min():
        reservoir.report("initial", f"{initial:g} is below min ({low.min():g}). Start within the bounds.")
    rate = reservoir.table("evaporation").monthly("rate")
    if rate is not None and rate.max() >= 1:
        reservoir.table("evaporation").report("rate", "is a share of storage per month. Write less than 1.")


def _check_plant(reservoir: Draft, buses: list[str]) -> None:
    curve, head = reservoir.get("turbine_curve"), reservoir.get("head_factor")
    generates = curve or (np.any(reservoir.get("efficiency", 0)) and np.any(reservoir.get("turbine_max", 0)))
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
    starts, used, limit = quota.get("year_starts", 1), quota.get("used"), quota.get("limit")
    if None not in (starts, start_month) and starts != start_month:
        quota.require("used", f"The run starts in month {start_month}, inside the quota year, so give it.")
    if used is not None and limit is not None and used > limit:
        quota.report("used", f"{used:g} is above the limit ({limit:g}). Lower it, or raise the limit.")


def _check_bus(bus: Draft) -> None:
    demand = bus.monthly("demand", 0)
    if bus.has("shortage_cost") and bus.has("shortage_tiers"):
        bus.report("shortage_tiers", "shortage_cost is given too. Keep one of the two.")
    elif demand is not None and demand.any() and not bus.data.get("shortage_tiers"):
        bus.require("shortage_cost", "A bus with demand needs shortage_cost or shortage_tiers.")
    if not bus.get("shortage_tiers") or demand is None:
        return
    tiers = [Tier.model_validate(tier.data) for tier in bus.tables("shortage_tiers")]
    costs = [(tier.share, np.array(tier.cost.linear), np.array(tier.cost.quadratic)) for tier in tiers]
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
        below.setdefault(str(reservoir.data.get("name")), set()).update(reservoir.names_in("flows_to"))
    loops = _take_loops(below)
    for city in case.tables("cities"):
        for source in city.names_in("sources"):
            below.setdefault(source, set()).update(city.names_in("returns_to"))
    for key, found in (("flows_to", loops), ("returns_to", _take_loops(below))):
        for loop in found:
            message = f"water runs in a loop: {' -> '.join(loop)}. Let it flow downstream only."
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
