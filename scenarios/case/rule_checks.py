"""Checks of [rules]."""

from itertools import pairwise

from scenarios.case.draft import Draft, repeated
from scenarios.case.value_checks import storage_of
from scenarios.case.values import is_elevation


def check_rules(case: Draft) -> None:
    rules, cities = case.table("rules"), case.element_names("cities")
    reservoirs = {str(item.data.get("name")): item for item in case.tables("reservoirs")}
    rules.refer("priorities", "city", rules.names_in("priorities"), cities)
    rules.refer("releases", "reservoir", rules.names_in("releases"), list(reservoirs))
    for name in repeated(rules.element_names("restrictions")):
        rules.report("restrictions", f"the name '{name}' is a duplicate. Give each a name of its own.")
    for level in rules.tables("restrictions"):
        watched = level.names_in("reservoirs")
        level.refer("reservoirs", "reservoir", watched, list(reservoirs))
        level.refer("cuts", "city", level.names_in("cuts"), cities)
        for city, cut in (level.get("cuts") or {}).items():
            if isinstance(cut, dict) and len(cut) != 1:
                level.table("cuts").report(
                    city, "needs one amount. Write a share such as 0.1, or { per_year = volume }."
                )
        if is_elevation(below := level.get("below")) and level.get("reservoirs"):
            if len(watched) > 1:
                level.report("below", "several reservoirs have no one elevation. Give their total storage.")
            else:
                storage_of(below, reservoirs[watched[0]], level, "below")
    for name in filter(reservoirs.__contains__, rules.names_in("releases")):
        release = rules.table("releases").table(name)
        storages = [
            storage_of(level, reservoirs[name], release, "by_storage") if is_elevation(level) else level
            for level, _ in release.get("by_storage") or ()
        ]
        if None not in storages and any(low >= high for low, high in pairwise(storages)):
            release.report("by_storage", "must rise. List [storage, release] by rising storage.")
