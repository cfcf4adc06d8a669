"""From a case's values to the limits of one year's months."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.elevations import surface_line
from scenarios.case.grid import Grid, tiers_of
from scenarios.case.river import River
from scenarios.case.schema import Case, Cost, Evaporation
from scenarios.case.values import LARGEST_NUMBER, is_by_block
from scenarios.case.years import values_at

_MOST_EVAPORATED = 0.99  # of the storage, in a month


class YearOfLimits:
    """Each table is [month of the run's year, ...], under the name of its field in Limits."""

    def __init__(self, case: Case, river: River, grid: Grid, year: int) -> None:
        self._case, self._river, self._grid, self._start_year = case, river, grid, case.start_year or 0
        self._first = 12 * self._start_year + case.start_month - 1
        self._months = self._first + 12 * year + np.arange(12)
        self.tables = self._water() | self._power() | self._penalties()

    def _at(self, value: Any, default: float = 0.0) -> Array:
        return values_at(default if value is None else value, self._months, self._start_year)

    def _by_month(self, values: Iterable[Any], default: float = 0.0) -> Array:
        return np.array([self._at(value, default) for value in values]).reshape(-1, 12).T

    def _by_block(self, values: Iterable[Any], shares: Array | float = 1.0) -> Array:
        """A value that is not given by block gets `shares` of it in each."""
        grid, rows = self._grid, []
        for value in values:
            if is_by_block(value):
                rows += [self._at(value[block]) for block in grid.blocks]
            else:
                whole = self._at(value)
                rows += [np.where(whole < LARGEST_NUMBER, whole * s, whole) for s in shares * np.ones(len(grid.hours))]
        return np.array(rows).reshape(-1, 12).T

    def _costs_by_block(self, costs: Sequence[Cost]) -> Array:
        """An even month costs the same with blocks as without."""
        quadratic = self._by_block((cost.quadratic for cost in costs), 1 / self._grid.hours)
        return np.stack([self._by_block(cost.linear for cost in costs), quadratic], axis=1)

    def _costs_of_lacking(self, own: Iterable[Cost | None]) -> Array:
        """Of a minimum flow: its own, or else the case's."""
        usual = Cost.model_construct(linear=self._case.penalties.below_min_release, quadratic=0.0)
        costs = [cost or usual for cost in own]
        return np.stack([self._by_month(c.linear for c in costs), self._by_month(c.quadratic for c in costs)], axis=1)

    def _water(self) -> dict[str, Array]:
        case, by_month, reservoirs = self._case, self._by_month, self._case.reservoirs
        high = by_month(item.max for item in reservoirs)
        low = np.minimum(by_month(item.min for item in reservoirs), high)
        turbines = [
            np.minimum(self._at(item.turbine_max, np.inf), item.turbine_curve[-1][0])
            if item.turbine_curve
            else self._at(item.turbine_max, 0.0 if item.capacity is None else LARGEST_NUMBER)
            for item in reservoirs
        ]
        capacity, efficiency = (
            by_month((item.capacity for item in reservoirs), LARGEST_NUMBER),
            by_month(item.efficiency for item in reservoirs),
        )
        evaporation = [item.evaporation or Evaporation() for item in reservoirs]
        base, rate, depth = (by_month(getattr(item, key) for item in evaporation) for key in ("base", "rate", "depth"))
        for index in np.flatnonzero(depth.any(axis=0)):
            level, rise, _ = surface_line(reservoirs[index], case.units, low[:, index].min(), high[:, index].max())
            base[:, index] += depth[:, index] * level
            rate[:, index] += depth[:, index] * rise
        costs = [city.shortage_cost for city in case.cities]
        # A quota's year has the limit of its first month.
        starts = [np.maximum(self._months - (self._months + 1 - q.year_starts) % 12, self._first) for q in case.quotas]
        limits = [values_at(q.limit, start, self._start_year) for q, start in zip(case.quotas, starts, strict=True)]
        capped = np.array([item.release_max is not None for item in reservoirs])
        return {
            "storage_min": low,
            "storage_max": high,
            "turbine_max": np.minimum(np.array(turbines).T, self._river.flow_at(capacity, efficiency)),
            "stated_turbine_max": np.array(turbines).T,
            "capacity": capacity,
            "min_release_cost": self._costs_of_lacking(item.below_min_release for item in reservoirs),
            "canal_min_cost": self._costs_of_lacking(canal.below_min for canal in case.canals),
            **{
                key: by_month(getattr(item, key) for item in reservoirs)
                for key in ("target", "efficiency", "min_release", "spill_cost", "end_value")
            },
            "release_max": np.where(capped, by_month(item.release_max for item in reservoirs), np.inf),
            "evaporation_base": base,
            "evaporation_rate": np.where(depth == 0, rate, np.clip(rate, -_MOST_EVAPORATED, _MOST_EVAPORATED)),
            "inflow_scale": np.ones(low.shape),
            "inflow_added": np.zeros(low.shape),
            "city_demand": by_month(city.demand for city in case.cities),
            "city_cost": np.stack([by_month(c.linear for c in costs), by_month(c.quadratic for c in costs)], axis=1),
            "quota_limit": np.array(limits).reshape(-1, 12).T,
            **{
                f"canal_{key}": by_month(getattr(c, key) for c in case.canals)
                for key in ("min", "max", "cost", "energy")
            },
        }

    def _power(self) -> dict[str, Array]:
        case, by_block, hours, markets = self._case, self._by_block, self._grid.hours, self._case.markets
        tiers = [  # by bus, then block, then tier
            self._costs_by_block([tier.cost for tier in each]).reshape(12, 2, len(each), len(hours)).swapaxes(2, 3)
            for each in map(tiers_of, case.buses)
            if each
        ]
        most = by_block((unit.max for unit in case.thermals), hours)
        buying = (0.0 if m.buy_price is None else LARGEST_NUMBER if m.buy_max is None else m.buy_max for m in markets)
        selling = (
            0.0 if m.sell_price is None else LARGEST_NUMBER if m.sell_max is None else m.sell_max for m in markets
        )
        return {
            "bus_demand": by_block((bus.demand for bus in case.buses), hours),
            "tier_cost": np.concatenate([np.zeros((12, 2, 0)), *(each.reshape(12, 2, -1) for each in tiers)], axis=2),
            "thermal_min": np.minimum(by_block((unit.min for unit in case.thermals), hours), most),
            "thermal_max": most,
            "thermal_cost": self._costs_by_block([unit.cost for unit in case.thermals]),
            "line_max": by_block((line.max for line in case.lines), hours),
            "line_cost": by_block(line.cost for line in case.lines),
            "renewable_output": by_block((item.output for item in case.renewables), hours),
            "buy_max": by_block(buying, hours),
            "buy_price": by_block(market.buy_price for market in markets),
            "sell_max": by_block(selling, hours),
            "sell_price": by_block(market.sell_price for market in markets),
        }

    def _penalties(self) -> dict[str, Array]:
        defaults = {"below_target": 0.0, "below_min_release": 0.0, "below_min": np.nan, "above_release_max": np.nan}
        return {key: self._at(getattr(self._case.penalties, key), default) for key, default in defaults.items()}
