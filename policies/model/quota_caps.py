"""The real quotas over a whole run whose limits are known."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from policies.model import quotas
from policies.model.month import Month
from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin
from simulator.run.observation import Observation

_MOST_COMBINATIONS = 1024  # each takes a solve of the whole run, and each cut within a year doubles them


class Cap(NamedTuple):
    """The use from month `start` until `stop` is at most `most`, plus what was carried over unless it is `barred`."""

    quota: int
    start: int
    stop: int
    most: float
    ends_a_year: bool
    barred: bool = False


def ways_to_keep_the_quotas(basin: Basin, now: Observation, limits: Sequence[Limits]) -> Iterator[tuple[Cap, ...]]:
    """Yields one set of caps, or several where a limit changes within its year.

    A cut below what is already used only forbids further use. So while a limit holds, either the year's use
    so far stays within it or nothing is used, and the bound takes the cheapest combination.
    """
    choices, spent = [], now.quota_used.array - now.quota_carried.array - now.limits.quota_must_run_before
    spared = np.array([basin.must_run_use(month.usual) - basin.must_run_use(month) for month in limits])  # by outages
    for quota, year_starts in enumerate(basin.quota_periods):
        year, start, used = 0, 0, float(spent[quota])
        demand = np.array([basin.wanted_of_quotas(month.extremes[-1])[quota] for month in limits])
        plenty = (
            4
            * max(basin.steps_a_year * demand.max(), basin.yearly_quota_demand[quota])
            / max(basin.carry_share[quota] or 1, 0.01)
        )
        for stop, month in enumerate(limits, 1):
            limit, renews = month.quota_free[quota], basin.time_grid.after(now.period, stop) == year_starts
            if renews or stop == len(limits) or limits[stop].quota_free[quota] != limit:
                lacking = max(np.take(month.quota_must_run - month.quota_limit, quota), 0)
                left = limit - lacking - used + spared[year:stop, quota].sum()
                ways = [Cap(quota, year, stop, float(np.clip(left, 0, plenty)), renews)]
                could_pass = used + demand[year:start].sum() > limit
                if could_pass and any(earlier.quota_free[quota] > limit for earlier in limits[year:start]):
                    ways.append(Cap(quota, start, stop, 0.0, renews, barred=True))
                choices.append(ways)
                start = stop
            if renews:
                year, used = stop, 0.0
    if prod(map(len, choices)) > _MOST_COMBINATIONS:
        raise ValueError("quotas are cut within their year more than ten times. Start the cuts with the quota's year")
    return product(*choices)


def add_caps(months: Sequence[Month], caps: Sequence[Cap], left: Array) -> None:
    """`left` has a column for what remains of each quota at the end, or is empty."""
    builder, basin, carried = months[0].builder, months[0].basin, dict[int, Array]()
    for quota, start, stop, most, ends_a_year, barred in caps:
        unit = months[0].scales.quota[[quota]]
        row = builder.rows(unit, upper=most)
        if not basin.covers_releases[quota]:  # Such a one is the law, of which a bound is free.
            quotas.add_use(row, months[start:stop], quota)
        if quota in carried and not barred:
            builder.add(row, carried[quota], -1.0)
        if stop == len(months):
            builder.add(row, left[quota : quota + 1])
        elif ends_a_year and basin.carry_share[quota]:
            builder.add(row, unused := builder.columns(unit))
            carried[quota] = quotas.carried_from(months[0], quota, unused)
