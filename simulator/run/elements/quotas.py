"""The cities under a quota take no more than what is left of it."""

import numpy as np
from scipy import sparse

from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits
from simulator.run.elements import cities
from simulator.run.elements.booking import Booked, Executed
from simulator.run.elements.rules import Rule
from simulator.run.settlement import Settlement


def rules(basin: Basin, limits: Limits) -> dict[str, Rule]:
    covers = sparse.csr_array(basin.quota_cities)
    return {
        "used": Rule(
            lambda x: x.used + covers @ x.delivered, covers @ cities.sizes(basin, limits), -np.inf, limits.quota_limit
        )
    }


def cut_back(month: Settlement) -> None:
    basin, taken = month.basin, month.vector[month.basin.withdrawals]
    for quota, left in enumerate(month.now.quota_left.array):
        covered = basin.quota_cities[quota, basin.intake_city] > 0
        if (use := taken[covered].sum()) > left:
            size = 12 * basin.quota_cities[quota] @ cities.sizes(basin, month.limits)
            month.note("quota", basin.quotas[quota], "withdrawals exceed what is left", use - left, size)
            taken[covered] *= left / use


def used_after(month: Settlement) -> Array:
    basin, before = month.basin, month.now.quota_used.array
    use = basin.quota_cities[:, basin.intake_city] @ month.vector[basin.withdrawals]
    return np.asarray(
        np.minimum(before + use, np.maximum(month.limits.quota_limit + month.now.quota_carried.array, before))
    )


def booked(months: Executed) -> Booked:
    basin, entries = months.basin, {"used": months.used, "limit": months.limit("quota_limit")}
    if basin.carry_share.any() or basin.initial_carried.any():
        entries["carried"] = months.observed("quota_carried")
    return Booked({("quota", basin.quotas): entries})
