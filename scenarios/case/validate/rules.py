"""Checks of [rules]."""

from itertools import pairwise
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.draft import Draft, repeated
from scenarios.case.read.elevations import storage_of
from scenarios.case.schema.values import is_elevation, is_share
from scenarios.time_grid import FINEST, MONTHLY, Spread

_PRICES = ("water_price", "energy_price")


def check_rules(case: Draft) -> None:
    rules, cities = case.table("rules"), case.element_names("cities")
    reservoirs = {str(item.data.get("name")): item for item in case.tables("reservoirs")}
    flows = [name for name, item in reservoirs.items() if item.has("min_release")]
    flows += [str(item.data.get("name")) for item in case.tables("canals") if item.has("min")]
    rules.refer("priorities", "city or minimum flow" if flows else "city", rules.names_in("priorities"), cities + flows)
    for name in (name for name in cities if rules.table("priorities").get(name) == "priced"):
        rules.table("priorities").report(name, 'only a minimum flow can be "priced". Give the city a number.')
    rules.refer("releases", "reservoir", rules.names_in("releases"), list(reservoirs))
    for kind in ("restrictions", "zones"):
        for name in repeated(rules.element_names(kind)):
            rules.report(kind, f"the name '{name}' is a duplicate. Give each a name of its own.")
    for restriction in rules.tables("restrictions"):
        _check_restriction(restriction, reservoirs, cities)
    for zones in rules.tables("zones"):
        _check_zones(zones, reservoirs)
    for name in filter(reservoirs.__contains__, rules.names_in("releases")):
        release = rules.table("releases").table(name)
        storages = [
            storage_of(level, reservoirs[name], release, "by_storage") if is_elevation(level) else level
            for level, _ in release.get("by_storage") or ()
        ]
        if None not in storages and any(low >= high for low, high in pairwise(storages)):
            release.report("by_storage", "must rise. List [storage, release] by rising storage.")


def _check_restriction(restriction: Draft, reservoirs: dict[str, Draft], cities: list[str]) -> None:
    restriction.refer("reservoirs", "reservoir", restriction.names_in("reservoirs"), list(reservoirs))
    restriction.refer("cuts", "city", restriction.names_in("cuts"), cities)
    for city, cut in (restriction.get("cuts") or {}).items():
        if isinstance(cut, dict) and len(cut) != 1:
            restriction.table("cuts").report(
                city, "needs one amount. Write a share such as 0.1, or { per_year = volume }."
            )
    if watched := [reservoirs[name] for name in restriction.get("reservoirs") or ()]:
        starts, ends = (_storage(restriction, key, watched) for key in ("below", "lifted_above"))
        if _falls(starts, ends):
            restriction.report("lifted_above", "is less than `below` in some month. Raise it, or remove it.")


def _check_zones(zones: Draft, reservoirs: dict[str, Draft]) -> None:
    zones.refer("reservoirs", "reservoir", zones.names_in("reservoirs"), list(reservoirs))
    if zones.problems.touches(*zones.place):
        return
    lakes = [name for name, item in reservoirs.items() if np.any(item.monthly("max", 0, Spread.AT_END))]
    for name in (name for name in zones.names_in("reservoirs") if reservoirs[name].get("run_of_river")):
        zones.report("reservoirs", f"'{name}' stores no water, so it has no zones. Remove it.")
    members, levels = [reservoirs[name] for name in zones.names_in("reservoirs") or lakes], zones.tables("levels")
    groups = [members] if zones.get("together", True) else [[member] for member in members]
    kinds = [key for key in _PRICES if any(level.has(key) for level in levels)]
    if len(kinds) > 1:
        zones.report("levels", "has both water_price and energy_price. Use one of the two for all of these zones.")
    if "energy_price" in kinds and not any(
        item.has("efficiency") or item.has("turbine_curve") for item in reservoirs.values()
    ):
        zones.report("levels", "has an energy_price, but no plant makes energy. Use water_price.")
    for level in levels[:-1]:
        level.require("up_to", "Only the last zone may go up to the top.")
    for level in levels if "energy_price" in kinds and len(groups[0]) > 1 else ():
        if level.has("up_to") and not is_share(level.get("up_to")):
            level.report("up_to", 'these zones divide the group\'s stored energy. Give a share of it, as "30%".')
    for group in filter(None, groups):
        tops = [_storage(level, "up_to", group) for level in levels]
        for level, below, above in zip(levels[1:], tops, tops[1:], strict=False):
            if _falls(below, above):
                level.report("up_to", "is below the zone before it in some month. List the zones from the bottom up.")
    for lower, upper in pairwise(levels):
        _check_order(lower, upper, kinds)


def _check_order(lower: Draft, upper: Draft, prices: list[str]) -> None:
    """A zone's water can only be reached through that of the zones above it."""
    if _falls(lower.get("priority"), upper.get("priority")):
        upper.report(
            "priority",
            f"must open the zone to all who may draw on the one below. Write {lower.get('priority'):g} or more.",
        )
    for key in prices:
        if lower.has(key):
            upper.require(key, "The zone below has a price, so this one needs one too.")
            if _falls(upper.get(key), lower.get(key)):
                upper.report(
                    key, "is above that of the zone below in some month. Fuller lakes must not be more expensive."
                )


def _storage(table: Draft, key: str, reservoirs: list[Draft]) -> Array | None:
    """Returns the storage in each month of the first year, where it is known."""
    if (level := table.get(key)) is None:
        return None
    if is_elevation(level):
        if len(reservoirs) > 1:
            table.report(key, "several reservoirs have no one elevation. Give their total storage.")
            return None
        level = storage_of(level, reservoirs[0], table, key)
    elif is_share(level):
        bounds = [[item.monthly(key, 0, Spread.AT_END) for key in ("min", "max")] for item in reservoirs]
        if any(each is None for pair in bounds for each in pair):
            return None
        low, high = np.sum(np.array(bounds), axis=0)[:, :12]
        level = low + MONTHLY.year_of(level["share"], Spread.AT_END) * (high - low)
    return None if level is None else MONTHLY.year_of(level, Spread.AT_END)


def _falls(first: Any, second: Any) -> bool:
    if first is None or second is None:
        return False
    return bool((FINEST.by_part(second, Spread.AT_END) < FINEST.by_part(first, Spread.AT_END)).any())
