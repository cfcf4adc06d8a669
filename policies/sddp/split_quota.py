"""What a window may use of each quota: in the rest of this quota year, and in those after it."""

from collections.abc import Sequence

import numpy as np

from scenarios.arrays import Array, month_after
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits


class SplitQuota:
    """Without `split`, later years get their whole limit, since what is left at the end has a value of its own.

    `renewal[month, quota]` is the share of the allowance granted if a year starts there, else NaN.
    """

    def __init__(self, basin: Basin, month: int, limits: Sequence[Limits], split: bool) -> None:
        months, left = len(limits), basin.months_left(month)
        beyond = [basin.limits(month_after(month, ahead)) for ahead in range(months, months + 12)]
        if basin.changes_over_years and months >= 12:
            beyond = list(limits[-12:])
        demand = np.array([basin.quota_cities @ each.city_demand for each in (*limits, *beyond)])
        self._ample = 2 * demand.sum(axis=0)
        stated = np.array([each.quota_limit for each in limits])
        self._by_use = split and months == 12
        self.renewal = np.full((months, len(left)), np.nan)
        for quota, first in enumerate(left):
            for start in range(first, months, 12):
                inside, whole = (
                    demand[start : min(start + 12, months), quota].sum(),
                    demand[start : start + 12, quota].sum(),
                )
                share = inside / whole if whole else min(months - start, 12) / 12
                self.renewal[start, quota] = share if split and not self._by_use else 1.0
        quotas = list(enumerate(left))
        # An announced cut binds at once, since quota that is used cannot be given back.
        self._limit = np.array([stated[:first, quota].min() for quota, first in quotas])
        self._later_limit = np.array([stated[min(first, months - 1), quota] for quota, first in quotas])
        self._demand_left = np.array([demand[:first, quota].sum() for quota, first in quotas])
        for quota, first in quotas if months > 12 else ():  # later years may differ in their limits
            if len(later := np.minimum(stated[first::12, quota], self._ample[quota])) and later.min() < later.max():
                self._later_limit[quota] = later.max()
                self.renewal[first::12, quota] *= later / later.max()

    def budgets(self, used: Array) -> tuple[Array, Array]:
        """What is left of this quota year, and the allowance of which later years get their share.

        `used` is less what was carried over.
        """
        left, allowance = np.maximum(self._limit - used, 0), self._later_limit + 0 * used
        if self._by_use:  # as much as this year's earlier months took, or could have taken without harm
            allowance = np.minimum(np.maximum(used, allowance - self._demand_left), allowance)
        return np.minimum(left, self._ample), np.minimum(allowance, self._ample)

    def limit_prices(self, used: Array, of_left: Array, of_allowance: Array) -> Array:
        follows = self._later_limit - self._demand_left >= used if self._by_use else True
        return np.asarray(of_left * (self._limit >= used) + of_allowance * follows)
