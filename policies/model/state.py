"""The state: what one month hands on to the next."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from policies.model.scales import Scales
from scenarios.arrays import Array
from scenarios.case.basin import Basin


@dataclass(frozen=True, eq=False)
class StateLayout:
    """The lakes' storage, each quota's remainder, the allowance for its later years, and the inflow memory.

    A block's first parameters, its opening ones, are every reservoir's storage, the remainders and the allowances.
    A reservoir that stores nothing is no state. Nor is the allowance, where the quotas' limits are known.
    """

    storage: slice
    quota_left: slice
    allowance: slice
    memory: slice
    unit: Array
    carried: Array  # for each state before the memory: its place among the opening parameters
    opening: Array  # those parameters, scaled, with the values of the ones that are no state

    @classmethod
    def of(cls, basin: Basin, scales: Scales, memory_unit: Array, with_allowance: bool) -> "StateLayout":
        reservoirs, quotas = len(basin.reservoirs), len(basin.quotas)
        units = [scales.storage[basin.lakes], scales.quota, scales.quota[: quotas * with_allowance], memory_unit]
        storage, left, allowance, memory = (slice(*ends) for ends in pairwise(accumulate(map(len, units), initial=0)))
        carried = np.append(basin.lakes, reservoirs + np.arange(quotas * (1 + with_allowance)))
        opening = np.concatenate([np.zeros(reservoirs + quotas), np.ones(quotas)])
        return cls(storage, left, allowance, memory, np.concatenate(units), carried, opening)

    @cached_property
    def size(self) -> int:
        return len(self.unit)
