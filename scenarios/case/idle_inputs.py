"""Input that is accepted but has no effect. A limit that is merely too large to bind is none: it means "no limit"."""

from collections.abc import Iterator

import numpy as np

from scenarios.case.basin import Basin
from scenarios.case.schema import Case, Inflows, Reservoir
from scenarios.records.reading import Reading

Idle = tuple[str, str]  # the key, and why it does nothing


def idle_inputs(case: Case) -> Iterator[Idle]:
    basin = Basin(case)
    useful = _buses_that_reach_demand(basin)
    for index, item in enumerate(case.reservoirs):
        feeds = bool(useful @ basin.plant_bus[:, index])
        yield from ((f"reservoirs.{item.name}.{key}", why) for key, why in _in_reservoir(case, item, feeds))
    yield from _in_penalties(case, basin)
    for city in case.cities:
        if np.any(city.demand) and not (np.any(city.shortage_cost.linear) or np.any(city.shortage_cost.quadratic)):
            yield f"cities.{city.name}.demand", "its shortage costs nothing, so no planner serves it"
        yield from (
            (f"cities.{city.name}.returns_to.{to}", "its share is 0")
            for to, share in city.returns_to.items()
            if not share
        )
    for quota, covered in zip(case.quotas, basin.quota_cities, strict=True):
        if not covered.any():
            yield f"quotas.{quota.name}.limit", "the quota covers no city"
        if quota.carry_over and not (quota.carry_over.share and quota.carry_over.cap):
            yield f"quotas.{quota.name}.carry_over", "its share or its cap is 0"
        if quota.used and quota.year_starts == case.start_month:
            yield f"quotas.{quota.name}.used", "the run starts with the quota's year, when its use returns to 0"
    for bus in case.buses:
        if not np.any(bus.demand) and (bus.shortage_cost or bus.shortage_tiers):
            key = "shortage_cost" if bus.shortage_cost else "shortage_tiers"
            yield f"buses.{bus.name}.{key}", "the bus has no demand, unless an event gives it some"
    for kind, key, buses in (
        ("thermals", "max", basin.thermal_bus),
        ("lines", "max", basin.line_to),
        ("renewables", "output", basin.renewable_bus),
    ):
        for name, at in zip(getattr(basin, kind), buses, strict=True):
            if not useful[at]:
                yield f"{kind}.{name}.{key}", f"no demand can be reached from the bus '{basin.buses[at]}'"
    yield from ((f"canals.{c.name}.bus", "the canal takes no energy") for c in case.canals if c.bus and not c.energy)
    if case.blocks and not case.buses:
        yield "blocks", "the case has no buses"
    for level in case.rules.restrictions if case.rules else ():
        if not any(cut.share or cut.per_year for cut in level.cuts.values()):
            yield f"rules.restrictions.{level.name}.cuts", "it cuts nothing"
    models = {"inflows": case.inflows, "belief": case.belief} | {f"beliefs.{n}": m for n, m in case.beliefs.items()}
    for name, model in models.items():
        yield from ((f"{name}.{key}", why) for key, why in (_in_model(name, model) if model else ()))
    if case.record:
        for key in sorted(case.record.model_fields_set & {*Reading.model_fields, "unit", "sites", "fill"}):
            yield f"record.{key}", "it applies to a file, and the record is given as volumes"


def _buses_that_reach_demand(basin: Basin) -> np.ndarray:
    useful = basin.peak_bus_demand > 0
    for limits in basin.known_months:
        useful[basin.market_bus[limits.sell_max > 0]] = True
        useful |= basin.pump_bus @ limits.canal_energy > 0
    for _ in basin.buses:
        useful[basin.line_from[useful[basin.line_to]]] = True
    return np.asarray(useful)


def _in_reservoir(case: Case, item: Reservoir, feeds_demand: bool) -> Iterator[Idle]:
    turbine, yields = (
        item.turbine_curve or np.any(item.capacity if item.turbine_max is None else item.turbine_max),
        item.turbine_curve or np.any(item.efficiency),
    )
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
    if not np.any(item.max):
        if np.any(item.end_value):
            yield "end_value", "the reservoir stores nothing"
        if item.evaporation and np.any(item.evaporation.rate):
            yield "evaporation.rate", "the reservoir stores nothing"
    elif np.any(item.end_value) and case.water_values == "computed":
        yield "end_value", 'water_values = "computed" gives the storage charge instead'
    yield from ((f"flows_to.{name}", "its share is 0") for name, share in item.flows_to.items() if not share)


def _in_penalties(case: Case, basin: Basin) -> Iterator[Idle]:
    year = basin.known_months
    for key, applies, why in (
        ("below_target", any((m.target > m.storage_min).any() for m in year), "a target above its min"),
        (
            "below_min_release",
            any(m.min_release.any() or m.canal_min.any() for m in year),
            "a min_release, unless an event gives it one",
        ),
        ("below_min", any(m.storage_min.any() for m in year), "a min"),
        ("above_release_max", any(item.release_max is not None for item in case.reservoirs), "a release_max"),
    ):
        if np.any(getattr(case.penalties, key) or 0) and not applies:
            yield f"penalties.{key}", f"no reservoir has {why}"


def _in_model(name: str, model: Inflows) -> Iterator[Idle]:
    if model.model == "markov" and model.seasons and not any(season.transitions for season in model.seasons):
        yield "model", "no season has transitions, so the months are independent"
    if model.block and name != "inflows":
        yield "block", "planners are given a model fitted to the record, never its blocks"
    for key in ("stride", "wrap"):
        if np.any(getattr(model, key) or 0) and name != "inflows":
            yield key, "it shapes the runs, and planners are given a model that is the same every year"
