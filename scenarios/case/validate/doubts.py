"""Warnings on input that is accepted but cannot be meant.

It has no effect, or it has a size that nearly always comes from a wrong unit. A limit that is merely too large to bind
is no such input.
"""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Array
from scenarios.case.elements import KINDS
from scenarios.case.elements.kind import Whole
from scenarios.case.schema import Inflows
from scenarios.case.system.basin import Basin
from scenarios.records.cells.reading import Reading
from scenarios.records.units.parser import Powers, parse_measure
from scenarios.validation import Remark

_FAR_BEYOND = 50  # times
_SMALLEST_LAKE = 100.0  # m³
_LEAST_SHARE_OF_THE_FLOW = 1e-7  # in a year, for a lake of a case without units: a few seconds of it
_HIGHEST_YIELD = 3e7  # J/m³, that of 3,000 m of head
_CHECK = "Check the units."


def idle_inputs(whole: Whole) -> Iterator[Remark]:
    """Each key, and why it does nothing."""
    case = whole.case
    for kind in KINDS.values():
        yield from kind.idle(whole)
    yield from _in_penalties(whole)
    if case.blocks and not case.buses:
        yield "blocks", "the case has no buses"
    for level in case.rules.restrictions if case.rules else ():
        if not any(cut.share or cut.per_year for cut in level.cuts.values()):
            yield f"rules.restrictions.{level.name}.cuts", "it cuts nothing"
    models = {"inflows": case.inflows, "belief": case.belief} | {f"beliefs.{n}": m for n, m in case.beliefs.items()}
    for name, model in models.items():
        yield from ((f"{name}.{key}", why) for key, why in (_in_model(name, model) if model else ()))
    if case.record:
        for key in sorted(
            case.record.model_fields_set & {*Reading.model_fields, "unit", "sites", "fill"} - {"first_month"}
        ):
            yield f"record.{key}", "it applies to a file, and the record is given as volumes"


def _in_penalties(whole: Whole) -> Iterator[Remark]:
    case, year = whole.case, whole.months
    minimum_flows = [getattr(limits, way.least) for limits in year for way in whole.river.ways.values() if way.least]
    for key, applies, why in (
        ("below_target", any((m.target > m.storage_min).any() for m in year), "a target above its min"),
        ("below_min_release", any(map(np.any, minimum_flows)), "a min_release, unless an event gives it one"),
        ("below_min", any(m.storage_min.any() for m in year), "a min"),
        ("above_release_max", any(item.release_max is not None for item in case.reservoirs), "a release_max"),
    ):
        if np.any(getattr(case.penalties, key) or 0) and not applies:
            yield f"penalties.{key}", f"no reservoir has {why}"


def _in_model(name: str, model: Inflows) -> Iterator[Remark]:
    if model.model == "markov" and model.seasons and not any(season.transitions for season in model.seasons):
        yield "model", "no season has transitions, so the months are independent"
    if model.block and name != "inflows":
        yield "block", "planners are given a model fitted to the record, never its blocks"
    for key in ("stride", "wrap"):
        if np.any(getattr(model, key) or 0) and name != "inflows":
            yield key, "it shapes the runs, and planners are given a model that is the same every year"


def implausible_sizes(basin: Basin, mean_inflow: Array) -> Iterator[Remark]:
    """`mean_inflow` is [month, reservoir]."""
    year, flow = basin.usual_months(), np.maximum(basin.arriving @ mean_inflow.sum(axis=0), 0)
    room, efficiency, turbines = (
        np.max([getattr(m, key) for m in year], axis=0) for key in ("storage_max", "efficiency", "turbine_max")
    )
    water = np.maximum(mean_inflow, 0).sum() + basin.initial_storage.sum()
    hydro = basin.best_yield(efficiency) @ np.minimum(len(year) * turbines, water)
    supply = hydro + sum(m.thermal_max.sum() + m.renewable_output.sum() + m.buy_max.sum() for m in year)
    for table, what, demand, there_is in (
        ("buses", "all that can supply it", sum(m.bus_demand.sum() for m in year), supply),
        ("cities", "its inflow and the initial storage", sum(m.city_demand.sum() for m in year), water),
    ):
        if demand > _FAR_BEYOND * there_is > 0:
            yield table, f"a year's demand is {demand / there_is:,.0f} times {what}. {_CHECK}"
    volume, energy = (parse_measure(unit) for unit in (basin.units.water, basin.units.energy))
    is_known = volume is not None and volume.powers == Powers(water=1)
    smallest = np.maximum(_SMALLEST_LAKE / volume.size if volume and is_known else 0, _LEAST_SHARE_OF_THE_FLOW * flow)
    for at in np.flatnonzero((room > 0) & (room < smallest) & (flow > room * _FAR_BEYOND))[:3]:
        yield (
            f"reservoirs.{basin.reservoirs[at]}.max",
            f"{room[at]:.3g} {basin.units.water} is next to nothing. {_CHECK}",
        )
    if volume and energy and is_known and energy.powers == Powers(energy=1):
        yields = basin.best_yield(efficiency) * (turbines > 0) * energy.size / volume.size
        for at in np.flatnonzero(yields > _HIGHEST_YIELD)[:3]:
            head = f"would take a head of {yields[at] / 9810:,.0f} m"
            yield f"reservoirs.{basin.reservoirs[at]}.efficiency", f"{head}. {_CHECK}"
