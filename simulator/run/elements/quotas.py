"""The users of a quota take no more than what is left of it."""

import numpy as np
from scipy import sparse

from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits
from simulator.run.elements import cities
from simulator.run.elements.booking import Booked, Executed
from simulator.run.elements.rules import Rule
from simulator.run.settlement import Settlement


def _sizes(basin: Basin, limits: Limits) -> Array:
    of_cities = basin.quota_cities @ cities.sizes(basin, limits)
    return np.asarray(
        of_cities if basin.quotas_cover_only_cities else of_cities + basin.wanted_of_quotas(limits) + 1e-9
    )


def rules(basin: Basin, limits: Limits) -> dict[str, Rule]:
    use = sparse.csr_array(basin.quota_use)
    return {"used": Rule(lambda x: x.used + use @ x.decision, _sizes(basin, limits), -np.inf, limits.quota_limit)}


def cut_back(month: Settlement, part: slice | None = None) -> None:
    """The water comes first. The grid then calls with its `part` of the decision, and gets what remains."""
    basin, amounts = month.basin, month.vector[part or slice(month.basin.water_size)]
    for quota, (left, rates) in enumerate(zip(month.now.quota_left.array, basin.quota_use, strict=True)):
        if part:
            left = max(left - rates[: basin.water_size] @ month.vector[: basin.water_size], 0.0)
        rates = rates[part or slice(basin.water_size)]
        if (use := (rates * amounts)[rates > 0].sum()) > left:
            what = f"{'its use exceeds' if part else 'withdrawals exceed'} what is left"
            month.note("quota", basin.quotas[quota], what, use - left, 12 * _sizes(basin, month.limits)[quota])
            amounts[rates > 0] *= left / use


def used_after(month: Settlement) -> Array:
    before, covered = month.now.quota_used.array, month.basin.quota_use.any(axis=0)
    use = month.basin.quota_use[:, covered] @ month.vector[covered]
    return np.asarray(
        np.minimum(before + use, np.maximum(month.limits.quota_limit + month.now.quota_carried.array, before))
    )


def booked(months: Executed) -> Booked:
    basin, entries = months.basin, {"used": months.used, "limit": months.limit("quota_limit")}
    if basin.carry_share.any() or basin.initial_carried.any():
        entries["carried"] = months.observed("quota_carried")
    return Booked({("quota", basin.quotas): entries})
