"""Spells a case's values out over the months of one year of the run."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.grid import Grid
from scenarios.case.network.river import River
from scenarios.case.schema import Case, Cost
from scenarios.case.schema.quantities import MONTH_SECONDS
from scenarios.case.schema.values import LARGEST_NUMBER, is_by_block, is_series
from scenarios.case.schema.years import values_at


class Year:
    """Each table that it gives is [month of the run's year, ...]. Months count from January of the year 0."""

    def __init__(self, case: Case, river: River, grid: Grid, year: int) -> None:
        self.case, self.river, self.grid, self.start_year = case, river, grid, case.start_year or 0
        self.start = 12 * self.start_year + case.start_month - 1  # of the run
        self.months = self.start + 12 * year + np.arange(12)
        days = MONTH_SECONDS[self.months % 12, None] / 86400
        self.cycles = {"day": days, "week": days / 7, "month": days / days}[case.block_cycle]  # of the load blocks

    def at(self, value: Any, default: float = 0.0) -> Array:
        return values_at(default if value is None else value, self.months, self.start_year)

    def by_month(self, values: Iterable[Any], default: float = 0.0) -> Array:
        return np.array([self.at(value, default) for value in values]).reshape(-1, 12).T

    def by_block(self, values: Iterable[Any], shares: Array | float = 1.0) -> Array:
        """A value that is not given by block gets `shares` of it in each."""
        grid, rows = self.grid, []
        for value in values:
            if is_by_block(value):
                for block, hours in zip(grid.blocks, grid.hours, strict=True):
                    is_a_power = is_series(own := value[block]) and self.case.series[own["series"]].measures == "power"
                    rows.append(self.at(own) * (hours if is_a_power else 1.0))  # such a series is for all hours
            else:
                whole = self.at(value)
                rows += [np.where(whole < LARGEST_NUMBER, whole * s, whole) for s in shares * np.ones(len(grid.hours))]
        return np.array(rows).reshape(-1, 12).T

    def costs_by_block(self, costs: Sequence[Cost]) -> Array:
        """An even month costs the same with blocks as without."""
        quadratic = self.by_block((cost.quadratic for cost in costs), 1 / self.grid.hours)
        return np.stack([self.by_block(cost.linear for cost in costs), quadratic], axis=1)

    def costs_of_lacking(self, own: Iterable[Cost | None]) -> Array:
        """Returns the costs of lacking a minimum flow: its own, or else the case's."""
        usual = Cost.model_construct(linear=self.case.penalties.below_min_release, quadratic=0.0)
        return self.costs([cost or usual for cost in own])

    def costs(self, costs: Sequence[Cost]) -> Array:
        return np.stack([self.by_month(c.linear for c in costs), self.by_month(c.quadratic for c in costs)], axis=1)

    def penalties(self) -> dict[str, Array]:
        defaults = {"below_target": 0.0, "below_min_release": 0.0, "below_min": np.nan, "above_release_max": np.nan}
        return {key: self.at(getattr(self.case.penalties, key), default) for key, default in defaults.items()}
