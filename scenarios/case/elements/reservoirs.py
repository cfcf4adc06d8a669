"""Reservoirs, with their plants."""

from collections.abc import Iterator
from itertools import pairwise
from math import ceil

import numpy as np

from scenarios.arrays import Array
from scenarios.case.draft import Draft
from scenarios.case.elements import outlets, ponds
from scenarios.case.elements.checks import check_monthly_cost, check_order, require_bus
from scenarios.case.elements.kind import ElementKind, Whole
from scenarios.case.elements.year import Year
from scenarios.case.network.elevations import surface_line
from scenarios.case.network.transit import Reach
from scenarios.case.schema import Case, Evaporation, Reservoir
from scenarios.case.schema.values import LARGEST_NUMBER
from scenarios.time_grid import Spread
from scenarios.validation import Remark

ROUTES = ("flows_to", "spills_to")  # Water leaves a reservoir by these keys.
_MOST_EVAPORATED = 0.99  # of the storage, in a month
_POOR_LINE = 0.15  # of the largest area


def _check(reservoir: Draft, case: Draft) -> None:
    _check_storage(reservoir)
    _check_travel(reservoir, case.element_names("reservoirs"))
    outlets.check(reservoir)
    _check_plant(reservoir, case)
    for key in filter(reservoir.has, ROUTES):
        reservoir.sums_to_one(key, "shares", list((reservoir.get(key) or {}).values()))
    check_order(reservoir, "min_release", "release_max")
    check_monthly_cost(reservoir, "below_min_release")
    for key, penalty in (("target", "below_target"), ("min_release", "below_min_release")):
        if reservoir.has(key) and not reservoir.has(penalty):
            case.table("penalties").require(penalty, f"A reservoir has a {key}, so give its cost per unit.")


def _check_travel(reservoir: Draft, names: list[str]) -> None:
    months, amounts = ceil(reservoir.get("travel_months") or 0), reservoir.get("in_transit")
    if months:
        reservoir.require("flows_to", "travel_months needs the reservoir that the water travels to.")
        if f"{reservoir.get('name')} in transit 1" in names:
            reservoir.report("name", "with ' in transit 1' is another reservoir's. Rename that one.")
    elif np.any(amounts):
        reservoir.require("travel_months", "in_transit needs the time that the water takes.")
    if months and isinstance(amounts, list) and len(amounts) != months:
        reservoir.report("in_transit", f"has {len(amounts)} values. Give the total, or {months}, by month of arrival.")


def _check_storage(reservoir: Draft) -> None:
    if reservoir.get("run_of_river"):
        for key in ("initial", "min", "max", "target"):
            if np.any(reservoir.get(key, 0)):
                reservoir.report(key, "a run-of-river plant stores nothing. Remove this key.")
        return
    if reservoir.has("pondage"):
        reservoir.report("pondage", "a lake shifts what lies between its min and max. Remove this key.")
    for key in ("initial", "max"):
        reservoir.require(key, "Add it, or set run_of_river = true.")
    check_order(reservoir, "min", "max", Spread.AT_END)
    check_order(reservoir, "target", "max", Spread.AT_END)
    initial, low, high = (
        reservoir.monthly(key, default, Spread.AT_END)
        for key, default in (("initial", None), ("min", 0), ("max", None))
    )
    if initial is not None and high is not None and initial[0] > high[:24].max():
        reservoir.report("initial", f"{initial[0]:g} is above max ({high[:24].max():g}). Start within the bounds.")
    if initial is not None and low is not None and initial[0] < low.min():
        reservoir.report("initial", f"{initial[0]:g} is below min ({low.min():g}). Start within the bounds.")
    rate = reservoir.table("evaporation").monthly("rate", spread=Spread.MEAN)
    if rate is not None and np.abs(rate).max() >= 1:
        reservoir.table("evaporation").report("rate", "is a share of storage per month. Write less than 1.")


def _check_plant(reservoir: Draft, case: Draft) -> None:
    curve, head = reservoir.get("turbine_curve"), reservoir.get("head_factor")
    generates = curve or (
        np.any(reservoir.get("efficiency", 0)) and np.any(reservoir.get("turbine_max", reservoir.get("capacity", 0)))
    )
    if generates and case.element_names("buses"):
        require_bus(reservoir, case)
    if curve:
        if reservoir.has("efficiency"):
            reservoir.report("efficiency", "turbine_curve already gives the output. Remove one of the two.")
        steps = np.diff([(0, 0), *curve] if tuple(curve[0]) != (0, 0) else curve, axis=0)
        if not len(steps) or (steps[:, 0] <= 0).any() or (steps[:, 1] < 0).any():
            reservoir.report("turbine_curve", "must rise from [0, 0]. List [flow, energy] by rising flow.")
        elif (np.diff(slopes := steps[:, 1] / steps[:, 0]) > 1e-9 * slopes.max()).any():
            reservoir.report("turbine_curve", "is not concave. Let each segment be no steeper than the last.")
    if head and any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise(head)):
        reservoir.report("head_factor", "must rise. List [storage, factor] by rising storage.")


def _limits(year: Year) -> dict[str, Array]:
    items, by_step = year.case.reservoirs, year.by_step
    high = by_step((item.max for item in items), Spread.AT_END)
    low = np.minimum(by_step((item.min for item in items), Spread.AT_END), high)
    tables = {
        key: by_step((getattr(item, key) for item in items), spread)
        for key, spread in (("efficiency", Spread.MEAN), ("end_value", Spread.AT_END))
    }
    capacity = by_step((item.capacity for item in items), Spread.AMOUNT, LARGEST_NUMBER)
    turbines = np.array([_stated_turbine_max(year, item) for item in items]).T
    through_turbines = np.minimum(turbines, year.river.flow_at(capacity, tables["efficiency"], year.span.lengths))
    for index in np.flatnonzero(year.river.is_reach):  # its water is worth what it will be where it arrives
        tables["end_value"][:, index] = tables["end_value"] @ year.river.routing[:, index]
    return {
        **tables,
        **outlets.limits(year),
        "shiftable": ponds.shiftable(year, high - low, through_turbines),
        "delay": by_step((item.delay if isinstance(item, Reach) else 0.0 for item in items), Spread.AT_END),
        **_evaporation(year, low, high),
        "storage_min": low,
        "storage_max": high,
        "turbine_max": through_turbines,
        "stated_turbine_max": turbines,
        "capacity": capacity,
        "min_release_cost": year.costs_of_lacking(item.below_min_release for item in items),
        "months": year.span.lengths,
        "inflow_scale": np.ones(low.shape),
        "inflow_added": np.zeros(low.shape),
    }


def _stated_turbine_max(year: Year, item: Reservoir) -> Array:
    if item.turbine_curve:
        end_of_the_curve = item.turbine_curve[-1][0] * year.span.lengths
        return np.asarray(np.minimum(year.at(item.turbine_max, Spread.AMOUNT, np.inf), end_of_the_curve))
    return year.at(item.turbine_max, Spread.AMOUNT, 0.0 if item.capacity is None else LARGEST_NUMBER)


def _evaporation(year: Year, low: Array, high: Array) -> dict[str, Array]:
    """A depth becomes a base and a rate, by a straight line of area against storage."""
    items = year.case.reservoirs
    losses = [item.evaporation or Evaporation() for item in items]
    base, depth = (year.by_step((getattr(loss, key) for loss in losses), Spread.AMOUNT) for key in ("base", "depth"))
    rate = year.by_step((loss.rate for loss in losses), Spread.MEAN) * year.lengths
    for index in np.flatnonzero(depth.any(axis=0)):
        level, rise, _ = surface_line(items[index], year.case.units, low[:, index].min(), high[:, index].max())
        base[:, index] += depth[:, index] * level
        rate[:, index] += depth[:, index] * rise
    within_bounds = np.clip(rate, -_MOST_EVAPORATED, _MOST_EVAPORATED)
    return {"evaporation_base": base, "evaporation_rate": np.where(depth == 0, rate, within_bounds)}


def _idle(whole: Whole) -> Iterator[Remark]:
    for index, item in enumerate(whole.case.reservoirs):
        feeds = bool(whole.useful_buses @ whole.grid.plant_bus[:, index])
        yield from ((f"reservoirs.{item.name}.{key}", why) for key, why in _idle_keys(whole.case, item, feeds))


def _idle_keys(case: Case, item: Reservoir, feeds_demand: bool) -> Iterator[Remark]:
    turbine = item.turbine_curve or np.any(item.capacity if item.turbine_max is None else item.turbine_max)
    yields = item.turbine_curve or np.any(item.efficiency)
    given = [
        key
        for key in ("efficiency", "turbine_curve", "head_factor", "tailwater", "power_pool", "bus")
        if getattr(item, key) not in (None, 0)
    ]
    if not turbine:
        yield from ((key, "the reservoir has no turbine. Give it turbine_max or capacity") for key in given)
    elif not yields:
        idle = given + ["capacity" if item.capacity else "turbine_max"] * (not np.any(item.spill_cost))
        yield from ((key, "the turbine yields no energy. Give it efficiency or turbine_curve") for key in idle)
    elif not feeds_demand:
        why = "no demand can be reached from its bus" if case.buses else "the case has no buses"
        yield given[0], f"the turbine feeds nothing, as {why}"
    if item.below_min_release and not np.any(item.min_release):
        yield "below_min_release", "the reservoir has no min_release, unless an event gives it one"
    if item.pondage is not None and not (case.blocks and yields):
        yield "pondage", "it takes a plant and load blocks"
    if not np.any(item.max):
        if np.any(item.end_value):
            yield "end_value", "the reservoir stores nothing"
        if item.evaporation and np.any(item.evaporation.rate):
            yield "evaporation.rate", "the reservoir stores nothing"
    elif np.any(item.end_value) and case.water_values == "computed":
        yield "end_value", 'water_values = "computed" gives the storage charge instead'
    yield from ((f"flows_to.{name}", "its share is 0") for name, share in item.flows_to.items() if not share)


def _doubts(whole: Whole) -> Iterator[Remark]:
    yield from outlets.doubts(whole)
    for index, item in enumerate(whole.case.reservoirs):
        if item.travel_months and item.in_transit is None:
            yield f"reservoirs.{item.name}.in_transit", "is not given, so runs start with a dry river. Give it, or 0."
        if item.evaporation and item.evaporation.depth:
            low = min(limits.storage_min[index] for limits in whole.months)
            high = max(limits.storage_max[index] for limits in whole.months)
            if (error := surface_line(item, whole.case.units, low, high)[2]) > _POOR_LINE:
                line = f"the area is taken as a straight line of storage, which is off by up to {error:.0%}"
                yield f"reservoirs.{item.name}.evaporation.depth", f"{line} of the largest area."


KIND = ElementKind(
    table="reservoirs",
    noun="reservoir",
    most=1000,
    check=_check,
    computed_limits=_limits,
    other_changes={"inflow": "inflow_added"},
    idle=_idle,
    doubts=_doubts,
)
