"""Follows a case's [rules]: restrictions, releases by storage, and priorities. Arrays have a row for each run."""

from collections.abc import Sequence

import numpy as np

from scenarios.arrays import Array, times
from scenarios.case.basin import Basin
from scenarios.case.elevations import storage_at
from scenarios.case.schema import Rules
from simulator.run.decision import Decision
from simulator.run.observation import Observations


def ratio(top: Array, bottom: Array) -> Array:
    return np.asarray(np.divide(top, bottom, np.ones(top.shape), where=bottom > 0))


def transfers(now: Observations, water: Array, wanted: Array, rule: Array) -> tuple[Array, Array]:
    """What each canal moves, and the water after that.

    It fills its end for the cities there, and with water above its own rule curve also up to the end's curve.
    """
    basin, moved = now.basin, np.zeros((len(now), len(now.basin.canals)))
    if not basin.canals:
        return moved, water
    shares = (
        np.eye(len(basin.reservoirs))[basin.intake_source] / np.bincount(basin.intake_city)[basin.intake_city, None]
    )
    for canal in np.argsort(basin.canals).tolist():
        spare = water - times(wanted[:, basin.intake_city], shares) - now.limits.min_release
        start, end, arrives = basin.canal_from[canal], basin.canal_to[canal], basin.canal_arrivals[:, canal].sum()
        needed = np.minimum(spare[:, start], -spare[:, end] / arrives)
        useful = np.minimum(spare[:, start] - rule[start], (rule[end] - spare[:, end]) / arrives)
        moved[:, canal] = np.clip(np.maximum(needed, useful), 0, now.limits.canal_max[canal])
        water = water + moved[:, [canal]] * (basin.canal_arrivals[:, canal] - (np.arange(water.shape[1]) == start))
    return moved, water


class OperatingRules:
    def __init__(self, basin: Basin, tiers: Sequence[Array]) -> None:
        """`tiers` marks the reservoirs that have no dam above them, then one, and so on."""
        rules, self._tiers = basin.case.rules or Rules(), tiers
        items, at = {item.name: item for item in basin.case.reservoirs}, basin.reservoirs.index
        self._restrictions: list[tuple[Array, float, int | None, Array, Array]] = []
        for level in rules.restrictions:
            cuts = np.zeros((2, len(basin.cities)))
            for city, cut in level.cuts.items():
                cuts[:, basin.cities.index(city)] = cut.share or 0.0, cut.per_year or 0.0
            watched = np.isin(basin.reservoirs, level.reservoirs)[:, None] * 1.0
            self._restrictions.append(
                (watched, storage_at(items[level.reservoirs[0]], level.below), level.judged_in, cuts[0], cuts[1])
            )
        self._releases = [
            (
                at(name),
                np.array([storage_at(items[name], level) for level, _ in release.by_storage]),
                np.array([np.broadcast_to(amount, 12) for _, amount in release.by_storage]),
                release,
            )
            for name, release in rules.releases.items()
        ]
        self._ruled = np.isin(basin.reservoirs, list(rules.releases))
        rank = np.array([rules.priorities.get(city, np.inf) for city in basin.cities])
        self._ranks = [rank == each for each in np.unique(rank)]
        self._downwards = [at(name) for here in tiers for name in sorted(np.array(basin.reservoirs, object)[here])]
        self._donors = [_donors(basin, index) for index in range(len(basin.reservoirs))]
        self._of_intake = np.eye(len(basin.reservoirs))[basin.intake_source]

    def decide_all(self, now: Observations, rule: Array) -> Decision:
        basin, limits, kept = now.basin, now.limits, 1 + now.limits.evaporation_rate / 2
        water = now.storage * (2 - kept) + now.inflow - limits.evaporation_base - limits.storage_min * kept
        wanted = self._rationed(now, limits.city_demand * (1 - self._cuts(now)))
        moved, water = transfers(now, water, wanted, rule)
        release, taken, due = np.zeros(water.shape), np.zeros((len(now), len(basin.intakes))), self._due(now)

        def let_go(amounts: Array) -> None:
            turbined = np.clip(limits.turbine_max - release, 0, amounts)
            release[:] += amounts
            water[:] += times(turbined, basin.routing.T) + times(amounts - turbined, basin.spill_routing.T) - amounts

        def call_for(index: int, amount: Array) -> None:
            """From the nearest reservoirs above, each giving the same share of what it has."""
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
            for_power = np.clip(water - rule, 0, np.maximum(limits.turbine_max - release, 0))
            aimed = np.where(self._ruled, np.clip(due - release, 0, water.clip(0)), for_power)
            let_go(np.maximum(np.minimum(aimed, limits.release_max - release), water - room).clip(0) * here)
        turbined = np.minimum(release, limits.turbine_max)
        return Decision(turbined=turbined, spilled=release - turbined, withdrawals=taken, transfers=moved)

    def _cuts(self, now: Observations) -> Array:
        """Each city's deepest cut among the restrictions in force, as a share."""
        basin, cuts = now.basin, np.zeros((len(now), len(now.basin.cities)))
        for watched, below, judged_in, share, per_year in self._restrictions:
            if per_year.any():
                first = basin.step_of(now.month, now.step // 12) - (now.month - (judged_in or 1)) % 12
                year = np.sum([basin.limits_at(max(first, 0) + ahead).city_demand for ahead in range(12)], axis=0)
                share = np.minimum(share + per_year / np.maximum(year, 1e-300), 1)
            cuts = np.maximum(cuts, (times(_judged(now, judged_in), watched) <= below) * share)
        return cuts

    def _rationed(self, now: Observations, wanted: Array) -> Array:
        """A quota's ration for the month goes to the first in priority first."""
        for cities, left in zip(now.basin.quota_cities > 0, now.quota_ration.T, strict=True):
            for rank in self._ranks:
                asked = times(wanted, (cities & rank)[:, None] * 1.0)
                wanted = np.where(cities & rank, wanted * np.clip(ratio(left[:, None], asked), 0, 1), wanted)
                left = left - asked[:, 0]
        return wanted

    def _due(self, now: Observations) -> Array:
        due = np.zeros(now.storage.shape)
        for index, storages, amounts, release in self._releases:
            storage, amounts = _judged(now, release.judged_in)[:, index], amounts[:, now.month - 1]
            step = np.maximum(np.searchsorted(storages, storage, "right") - 1, 0)
            due[:, index] = amounts[step] if release.steps else np.interp(storage, storages, amounts)
        return due


def _judged(now: Observations, month: int | None) -> Array:
    """The storage at the start of the latest such month, or of the run."""
    return now.storages_so_far[:, -min(1 + (now.month - (month or now.month)) % 12, now.storages_so_far.shape[1])]


def _donors(basin: Basin, index: int) -> list[tuple[Array, Array, Array]]:
    """By distance upstream: the reservoirs, the share of a release that arrives, and the releases on its way."""
    routes = np.where(basin.routing.any(axis=0), basin.routing, basin.spill_routing)
    distance = np.full(len(basin.reservoirs), -1)
    distance[index] = 0
    for above in reversed(basin.downstream_order):
        if above != index and (below := distance[routes[:, above] > 0]).max(initial=-1) >= 0:
            distance[above] = below.max() + 1
    passed = np.linalg.inv(np.eye(len(distance)) - routes.T * (distance > 0)) * (distance > 0)
    rings = (np.flatnonzero(distance == each) for each in range(1, distance.max() + 1))
    return [(ring, passed[ring] @ routes[[index]].T, passed[ring]) for ring in rings]
