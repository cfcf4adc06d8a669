"""A bus by itself: its thermal units and shortage tiers, taken from the cheapest on."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits

_SERVE_FIRST = 1e-12  # the share by which a shortage counts dearer than a unit of the same cost


class MeritOrder:
    """Between two corners of the supply curve, every amount and the price are linear in what the bus lacks."""

    def __init__(self, basin: Basin, limits: Limits, bus: int) -> None:
        units, tiers = np.flatnonzero(basin.thermal_bus == bus), np.flatnonzero(basin.tier_bus == bus)
        self.positions = basin.water_size + units
        self._need = limits.bus_demand[bus] - limits.renewable_output[basin.renewable_bus == bus].sum()
        linear, quadratic = np.hstack([limits.thermal_cost[:, units], limits.tier_cost[:, tiers] * (1 + _SERVE_FIRST)])
        low = np.pad(limits.thermal_min[units], (0, len(tiers)))
        high = np.append(limits.thermal_max[units], limits.bus_demand[bus] * basin.tier_share[tiers])
        high = np.clip(high, low, np.maximum(low, 2 * self._need))

        price = np.unique([0.0, *(linear + 2 * quadratic * low), *(linear + 2 * quadratic * high)]).repeat(2)[:, None]
        flat = np.where(np.where(np.arange(len(price))[:, None] % 2, price >= linear, price > linear), high, low)
        self._amounts = np.clip(np.divide(price - linear, 2 * quadratic, flat, where=quadratic > 0), low, high)
        self._supply, self._prices = np.maximum.accumulate(self._amounts.sum(axis=1)), price[:, 0]

    def meet(self, hydro: Array) -> tuple[Array, Array]:
        """For each run: the amounts at `positions` of the decision, and the price."""
        lacking, supply = self._need - hydro, self._supply
        above = np.searchsorted(supply, lacking).clip(1, len(supply) - 1)
        share = ((lacking - supply[above - 1]) / np.maximum(supply[above] - supply[above - 1], 1e-200)).clip(0, 1)
        low, high = (self._amounts[at, : len(self.positions)] for at in (above - 1, above))
        price = self._prices[above - 1] + share * (self._prices[above] - self._prices[above - 1])
        return low + share[:, None] * (high - low), price
