"""Sizes that cannot be meant, which a wrong unit nearly always explains."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from scenarios.records.units.parser import Powers, parse_measure
from scenarios.validation import Remark

_FAR_BEYOND = 50  # times
_SMALLEST_LAKE = 100.0  # m³
_LEAST_SHARE_OF_THE_FLOW = 1e-7  # in a year, for a lake of a case without units: a few seconds of it
_HIGHEST_YIELD = 3e7  # J/m³, that of 3,000 m of head
_CHECK = "Check the units."


def implausible_sizes(basin: Basin, mean_inflow: Array) -> Iterator[Remark]:
    """`mean_inflow` is [month, reservoir]."""
    year, flow = basin.usual_months(), np.maximum(basin.arriving @ mean_inflow.sum(axis=0), 0)
    room, efficiency, turbines = (
        np.max([getattr(m, key) for m in year], axis=0) for key in ("storage_max", "efficiency", "turbine_max")
    )
    water = np.maximum(mean_inflow, 0).sum() + basin.initial_storage.sum()
    hydro = basin.best_yield(efficiency) @ np.minimum(12 * turbines, water)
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
