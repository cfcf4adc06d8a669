"""The users of a quota take no more than what is left of it."""

import numpy as np
from scipy import sparse

from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin
from simulator.run.elements import cities
from simulator.run.elements.booking import Booked, Executed
from simulator.run.elements.rules import Rule
from simulator.run.settlement import ABOVE_LIMIT, ROUNDING, Excess, Settlement


def _sizes(basin: Basin, limits: Limits) -> Array:
    of_cities = basin.quota_cities @ cities.sizes(basin, limits)
    return np.asarray(
        of_cities if basin.quotas_cover_only_cities else of_cities + basin.wanted_of_quotas(limits) + 1e-9
    )


def rules(basin: Basin, limits: Limits) -> dict[str, Rule]:
    use = sparse.csr_array(basin.quota_use)
    return {
        "used": Rule(
            lambda x: x.used + use @ x.decision,
            _sizes(basin, limits),
            -np.inf,
            np.where(basin.covers_releases, np.inf, limits.quota_limit),
        )
    }


def cut_back(month: Settlement, part: slice | None = None) -> None:
    """The water comes first. The grid then calls with its `part` of the decision, and gets what remains.

    Thermal units' minimum output is never cut. Where a quota cannot cover even that, the excess is a violation.
    """
    basin, now, amounts = month.basin, month.now, month.vector[part or slice(month.basin.water_size)]
    least, must_run = month.limits.thermal_min if part else 0 * amounts, basin.must_run_use(month.limits)
    remaining = np.maximum(month.limits.quota_limit + now.quota_carried.array - now.quota_used.array, 0)
    for quota, (left, rates) in enumerate(zip(np.maximum(remaining - must_run, 0), basin.quota_use, strict=True)):
        if basin.covers_releases[quota]:  # The law sees to it, as a full lake must overflow all the same.
            continue
        size = basin.steps_a_year * _sizes(basin, month.limits)[quota]
        if part:
            left = max(left - rates[: basin.water_size] @ month.vector[: basin.water_size], 0.0)
            if (excess := must_run[quota] - remaining[quota]) > ROUNDING * size:
                month.violations.append(Excess("quota", basin.quotas[quota], ABOVE_LIMIT, float(excess)))
        rates = rates[part or slice(basin.water_size)]
        if (use := (rates * (amounts - least))[rates > 0].sum()) > left:
            what = f"{'its use exceeds' if part else 'withdrawals exceed'} what is left"
            month.note("quota", basin.quotas[quota], what, use - left, size)
            amounts[rates > 0] = (least + (amounts - least) * (left / use))[rates > 0]


def used_after(month: Settlement) -> Array:
    before, covered = month.now.quota_used.array, month.basin.quota_use.any(axis=0)
    use = month.basin.quota_use[:, covered] @ month.vector[covered]
    most = np.maximum(
        month.limits.quota_limit + month.now.quota_carried.array, before + month.basin.must_run_use(month.limits)
    )
    return np.asarray(np.minimum(before + use, np.where(month.basin.covers_releases, np.inf, most)))


def booked(months: Executed) -> Booked:
    basin, entries = months.basin, {"used": months.used, "limit": months.limit("quota_limit")}
    if basin.carry_share.any() or basin.initial_carried.any():
        entries["carried"] = months.observed("quota_carried")
    return Booked({("quota", basin.quotas): entries})
