"""What a policy sees: the present, and never the inflows to come."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from scenarios.arrays import Array, month_after
from scenarios.case.basin import Basin
from scenarios.case.limits import Change, Limits
from scenarios.errors import suggest


class Values(Mapping[str, float]):
    """Numbers by name. `array` has them in the case's order."""

    __slots__ = ("_names", "array")

    def __init__(self, names: Sequence[str], array: Array) -> None:
        self._names = names
        self.array = array

    def __getitem__(self, name: str) -> float:
        if name not in self._names:
            raise KeyError(f"there is no '{name}'. {suggest(name, self._names)}")
        return float(self.array[self._names.index(name)])

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.array, dtype)

    def __repr__(self) -> str:
        return repr(dict(self))


class Observation:
    """The start of one month, once its inflow is known."""

    __slots__ = ("_earlier", "announced", "basin", "inflow", "limits", "month", "quota_used", "step", "storage")

    def __init__(
        self,
        basin: Basin,
        step: int,
        month: int,
        limits: Limits,
        storage: Array,
        inflow: Array,
        quota_used: Array,
        announced: Sequence[Change] = (),
        earlier_inflows: Array | None = None,
    ) -> None:
        self.basin = basin
        self.step = step
        self.month = month
        self.limits = limits
        self.storage = Values(basin.reservoirs, storage)
        self.inflow = Values(basin.reservoirs, inflow)
        self.quota_used = Values(basin.quotas, quota_used)
        self.announced = announced
        self._earlier = earlier_inflows

    @property
    def inflows_so_far(self) -> Array:
        """The run's inflows as [month, reservoir], this month's last."""
        return self.inflow.array[None] if self._earlier is None else np.vstack((self._earlier, self.inflow.array))

    @property
    def quota_left(self) -> Values:
        return Values(self.basin.quotas, np.maximum(self.limits.quota_limit - self.quota_used.array, 0))

    @property
    def quota_ration(self) -> Values:
        """This month's part of what is left of each quota, in proportion to the demand still to come."""
        basin = self.basin
        demand = basin.quota_cities @ self.limits.city_demand
        later = [
            basin.quota_demand(quota, month_after(self.month, 1), months - 1)
            for quota, months in enumerate(basin.months_left(self.month))
        ]
        return Values(basin.quotas, self.quota_left.array * (demand / np.maximum(demand + later, 1e-300)))

    @property
    def demand(self) -> Values:
        """Each city's demand this month."""
        return Values(self.basin.cities, self.limits.city_demand)

    def limits_ahead(self, months: int) -> Limits:
        """The limits expected so many months from now: the case's, with the announced changes."""
        if months == 0:
            return self.limits
        changes = [change for change in self.announced if change.covers(self.step + months)]
        return self.basin.limits(month_after(self.month, months), changes)
