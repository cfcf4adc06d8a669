"""What a window may use of each quota: in the rest of this quota year, and in those after it."""

import numpy as np

from policies.window.horizon import WindowData
from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from simulator.run.timeline import SPARE_QUOTA


class SplitQuota:
    """A window that ends on targets has only a share of the quota year that it ends in.

    One that ends on long-run values has the whole limit, since what is left at the end has a value of its own.
    `renewal[month, quota]` is the share of the allowance granted if a year starts there, else NaN.
    """

    def __init__(self, basin: Basin, window_data: WindowData) -> None:
        months, splits, year = len(window_data.limits), window_data.end is None, basin.steps_a_year
        beyond = [basin.limits_in(window_data.period + ahead) for ahead in range(months, months + year)]
        if basin.changes_over_years and months >= year:
            beyond = list(window_data.limits[-year:])
        demand = np.array([basin.wanted_of_quotas(each) for each in (*window_data.limits, *beyond)])
        stated = np.array([each.quota_free for each in window_data.limits])
        self._ample = SPARE_QUOTA * demand.sum(axis=0)
        if window_data.end:
            self._ample = np.maximum(self._ample, window_data.end.ample_quota + demand[1:months].sum(axis=0))
        self._must_run_before = window_data.limits[0].quota_must_run_before
        self._by_use = splits and months == year  # the paper's rule
        self.renewal = np.full(stated.shape, np.nan)
        self._limit, self._later_limit, self._demand_left = np.zeros((3, len(basin.quotas)))
        for quota, left in enumerate(basin.steps_left(window_data.period)):
            # An announced cut binds at once, since quota that is used cannot be given back.
            self._limit[quota] = stated[:left, quota].min()
            if (
                window_data.end
                and left > months
                and window_data.end.quota_limit[quota] < window_data.end.ample_quota[quota]
            ):
                self._limit[quota] = min(self._limit[quota], window_data.end.quota_limit[quota])
            self._demand_left[quota] = demand[:left, quota].sum()
            self._later_limit[quota] = stated[min(left, months - 1), quota]
            for start in range(left, months, year):
                is_split = splits and not self._by_use
                self.renewal[start, quota] = (
                    _share_inside(demand[start : start + year, quota], months - start) if is_split else 1
                )
            later = np.minimum(stated[left::year, quota], self._ample[quota])
            if len(later) and later.min() < later.max():  # later years differ in their limits
                self._later_limit[quota] = later.max()
                self.renewal[left::year, quota] *= later / later.max()

    def budgets(self, used: Array) -> tuple[Array, Array]:
        """What is left of this quota year, and the allowance of which later years get their share.

        `used` is less what was carried over.
        """
        used = used - self._must_run_before
        left, allowance = np.maximum(self._limit - used, 0), self._later_limit + 0 * used
        if self._by_use:  # as much as this year's earlier months took, or could have taken without harm
            allowance = np.minimum(np.maximum(used, allowance - self._demand_left), allowance)
        return np.minimum(left, self._ample), np.minimum(allowance, self._ample)

    def limit_prices(self, used: Array, of_left: Array, of_allowance: Array) -> Array:
        """What a unit more of each limit saves, from what a unit more of each budget does."""
        used = used - self._must_run_before
        follows = self._later_limit - self._demand_left >= used if self._by_use else True
        return np.asarray(of_left * (self._limit >= used) + of_allowance * follows)


def _share_inside(demand: Array, months: int) -> float:
    """Returns the share of a quota year's demand that falls in its first months."""
    return float(demand[:months].sum() / demand.sum()) if demand.any() else min(months, len(demand)) / len(demand)
