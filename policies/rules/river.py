"""Serves priorities on a plain river, where water only runs down, so that no program is needed.

Minimum flows and release tables come first. Then each rank of cities takes what its own reservoirs hold, and calls
for the rest from the nearest ones above. Last, the turbines take what is above the curves.
"""

from collections.abc import Sequence

import numpy as np

from scenarios.arrays import Array, times
from scenarios.case.system.basin import Basin
from simulator.run.decision import Decision
from simulator.run.observation import Observations


def ratio(top: Array, bottom: Array) -> Array:
    return np.asarray(np.divide(top, bottom, np.ones(top.shape), where=bottom > 0))


def returns_to_a_senior(basin: Basin, rank: Array) -> bool:
    """Whether a city's return flow can serve one that ranks before it. Serving ranks in turn would miss that."""
    reached = (basin.returns.T @ basin.drains_to > 0)[:, basin.intake_source]  # [city, intake]
    return bool((reached & (rank[:, None] > rank[basin.intake_city])).any())


class RiverAllocation:
    def __init__(self, basin: Basin, tiers: Sequence[Array], rank: Array, ruled: Array) -> None:
        """`tiers` marks the reservoirs with no dam above them, then one, and so on. `ruled` have a release table."""
        self._tiers, self._ruled, at = tiers, ruled, basin.reservoirs.index
        self._ranks = [rank == each for each in np.unique(rank)]
        self._downwards = [at(name) for here in tiers for name in sorted(np.array(basin.reservoirs, object)[here])]
        self._donors = [_donors(basin, index) for index in range(len(basin.reservoirs))]
        self._of_intake = np.eye(len(basin.reservoirs))[basin.intake_source]

    def decide_all(self, now: Observations, wanted: Array, due: Array, curve: Array) -> Decision:
        basin, limits, kept = now.basin, now.limits, 1 + now.limits.evaporation_rate / 2
        water = now.storage * (2 - kept) + now.inflow - limits.evaporation_base - limits.storage_min * kept
        wanted = self._rationed(now, wanted)
        release, taken = np.zeros(water.shape), np.zeros((len(now), len(basin.intakes)))

        def let_go(amounts: Array) -> None:
            turbined = np.clip(limits.turbine_max - release, 0, amounts)
            release[:] += amounts
            water[:] += times(turbined, basin.routing.T) + times(amounts - turbined, basin.spill_routing.T) - amounts

        def call_for(index: int, amount: Array) -> None:
            """Calls water from the nearest reservoirs above, each of which gives the same share of what it has."""
            for donors, arriving, through in self._donors[index]:
                if not ((lacking := amount - water[:, index]) > 0).any():
                    return
                spare = water[:, donors].clip(0)
                given = spare * np.clip(ratio(lacking[:, None], times(spare, arriving)), 0, 1)
                let_go(times(given, through))

        local = times(wanted[:, basin.intake_city], self._of_intake)
        for here in self._tiers:
            for index in self._downwards:
                if here[index] and limits.min_release[index]:
                    call_for(index, limits.min_release[index])
            let_go(np.clip(np.maximum(np.minimum(due, water - local), limits.min_release), 0, water.clip(0)) * here)
        for rank in self._ranks:
            for calls in (False, True):  # a city first takes what its own reservoirs hold
                for index in self._downwards:
                    if len(intakes := np.flatnonzero((basin.intake_source == index) & rank[basin.intake_city])):
                        cities = basin.intake_city[intakes]
                        asked = times(wanted[:, cities], np.ones((len(cities), 1)))
                        if calls:
                            call_for(index, asked[:, 0])
                        given = wanted[:, cities] * np.clip(ratio(water[:, [index]], asked), 0, 1)
                        taken[:, intakes] += given
                        wanted[:, cities] -= given
                        water += times(given, basin.returns[:, cities].T - self._of_intake[intakes])
        room = (limits.storage_max - limits.storage_min) * kept
        for here in self._tiers:
            for_power = np.clip(water - curve, 0, np.maximum(limits.turbine_max - release, 0))
            aimed = np.where(self._ruled, np.clip(due - release, 0, water.clip(0)), for_power)
            let_go(np.maximum(np.minimum(aimed, limits.release_max - release), water - room).clip(0) * here)
        turbined = np.minimum(release, limits.turbine_max)
        return Decision(turbined=turbined, spilled=release - turbined, withdrawals=taken)

    def _rationed(self, now: Observations, wanted: Array) -> Array:
        """A quota's ration for the month goes to the first in priority first."""
        for cities, left in zip(now.basin.quota_cities > 0, now.quota_ration.T, strict=True):
            for rank in self._ranks:
                asked = times(wanted, (cities & rank)[:, None] * 1.0)
                wanted = np.where(cities & rank, wanted * np.clip(ratio(left[:, None], asked), 0, 1), wanted)
                left = left - asked[:, 0]
        return wanted


def _donors(basin: Basin, index: int) -> list[tuple[Array, Array, Array]]:
    """Returns by distance upstream the reservoirs, the share of a release that arrives, and the releases on its way."""
    routes = np.where(basin.routing.any(axis=0), basin.routing, basin.spill_routing)
    distance = np.full(len(basin.reservoirs), -1)
    distance[index] = 0
    for above in reversed(basin.downstream_order):
        if above != index and (below := distance[routes[:, above] > 0]).max(initial=-1) >= 0:
            distance[above] = below.max() + 1
    passed = np.linalg.inv(np.eye(len(distance)) - routes.T * (distance > 0)) * (distance > 0)
    rings = (np.flatnonzero(distance == each) for each in range(1, distance.max() + 1))
    return [(ring, passed[ring] @ routes[[index]].T, passed[ring]) for ring in rings]
