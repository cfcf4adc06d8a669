"""Rules on a river whose water takes time to arrive.

1. The rules release for today's demands, as if the water arrived at once.
2. Below each slow reach, cities and turbines then get what has really arrived, be it less or more than that.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from policies.rules.river import ratio
from scenarios.arrays import Array, times
from scenarios.case.network.limits import Limits
from simulator.run.decision import Decision, from_vector, to_vector
from simulator.run.observation import Moment, Observations


def without_travel(now: Observations) -> Observations:
    moment = Moment(
        now.basin, now.step, now.period, _at_once(now.limits.usual).under(now.exogenous), now.announced, now.start
    )
    storages = now.storages_so_far * ~now.basin.is_reach
    return Observations(moment, storages, now.inflows_so_far, now.quota_used, now.quota_carried, now.forecasts_so_far)


@lru_cache(maxsize=2000)
def _at_once(limits: Limits) -> Limits:
    return replace(limits, storage_max=np.where(limits.delay > 0, 0.0, limits.storage_max), delay=0 * limits.delay)


def with_real_arrivals(now: Observations, planned: Decision, wanted: Array, rank: Array, curve: Array) -> Decision:
    """Settles a decision that was made without travel times on the water that is really there.

    At each reservoir the minimum flow comes first, then the planned withdrawals by `rank`, and then the planned
    release. Water beyond the plan goes to cities that still lack what they `wanted`, and above the `curve` to the
    turbines.
    """
    basin, limits, kept = now.basin, now.limits, 1 + now.limits.evaporation_rate / 2
    amounts = to_vector(basin, limits, planned, len(now))
    turbined, spilled, taken = (amounts[:, part] for part in (basin.turbined, basin.spilled, basin.withdrawals))
    own = now.storage * (2 - kept) + now.inflow - limits.evaporation_base - limits.storage_min * kept
    own = own + times(amounts[:, basin.transfers], basin.ways["transfers"].balance.T)
    of_city, room = np.eye(len(basin.cities))[basin.intake_city], (limits.storage_max - limits.storage_min) * kept

    def arriving() -> Array:
        rivers = times(turbined, basin.routing.T) + times(spilled, basin.spill_routing.T)
        return np.asarray(rivers + times(taken, basin.ways["withdrawals"].arrivals.T))

    def serve(intakes: Array, asked: Array, water: Array) -> Array:
        """Adds to these intakes' withdrawals, and returns how much water that takes."""
        given = asked * np.clip(ratio(water[:, None], asked.sum(axis=1, keepdims=True)), 0, 1)
        for rates, ration in zip(basin.quota_use[:, basin.withdrawals], now.quota_ration.T, strict=True):
            left = np.maximum(ration[:, None] - times(taken, rates[:, None]), 0)
            given *= np.where(rates[intakes] > 0, np.minimum(ratio(left, times(given, rates[intakes, None])), 1), 1)
        taken[:, intakes] += given
        return np.asarray(given.sum(axis=1))

    assumed, is_below = arriving(), basin.drains_to[basin.is_reach].any(axis=0)
    for at in (at for at in basin.downstream_order if is_below[at]):
        arrived, here = arriving()[:, at], basin.intake_source == at
        if basin.is_reach[at]:
            spilled[:, at] = now.storage[:, at] + (1 - limits.delay[at]) * arrived
            continue
        water, plan = np.maximum(own[:, at] + arrived, 0), taken.copy()
        ranks = [np.flatnonzero(here & (rank[basin.intake_city] == each)) for each in np.unique(rank)]
        release, taken[:, here] = np.minimum(water, limits.min_release[at]), 0.0
        water = water - release
        for intakes in ranks:
            water = water - serve(intakes, plan[:, intakes], water)
        more = np.clip(turbined[:, at] + spilled[:, at] - release, 0, np.maximum(water, 0))
        release, water = release + more, water - more
        surplus = np.clip(arrived - assumed[:, at], 0, np.maximum(water, 0))
        for intakes in ranks:
            used = serve(intakes, np.maximum(wanted - times(taken, of_city), 0)[:, basin.intake_city[intakes]], surplus)
            water, surplus = water - used, surplus - used
        most = limits.turbine_max[..., at]
        for_power = np.clip(np.minimum(surplus, water - curve[at]), 0, np.maximum(most - release, 0))
        release = release + np.maximum(for_power, water - room[at])
        turbined[:, at] = np.minimum(release, most)
        spilled[:, at] = release - turbined[:, at]
    return replace(from_vector(basin, amounts), thermal=None, fallbacks=planned.fallbacks, mended=planned.mended)
