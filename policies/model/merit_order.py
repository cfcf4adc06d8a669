"""A bus by itself: its thermal units and shortage tiers, taken from the cheapest on."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin

_SERVE_FIRST = 1e-12  # the share by which a shortage counts more expensive than a unit of the same cost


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
        amounts = np.clip(np.divide(price - linear, 2 * quadratic, flat, where=quadratic > 0), low, high)
        self._supply = np.maximum.accumulate(amounts.sum(axis=1))
        self._corners = np.hstack([amounts[:, : len(units)], price])  # each unit's output, and then the price
        self._widths, self._rises = np.maximum(np.diff(self._supply), 1e-200), np.diff(self._corners, axis=0)

    def meet(self, hydro: Array) -> tuple[Array, Array]:
        """Returns for each run the amounts at `positions` of the decision, and the price."""
        lacking, supply = self._need - hydro, self._supply
        below = supply[1:-1].searchsorted(lacking)
        share = np.minimum(np.maximum((lacking - supply[below]) / self._widths[below], 0), 1)
        met = self._corners[below] + share[:, None] * self._rises[below]
        return met[:, :-1], met[:, -1]
