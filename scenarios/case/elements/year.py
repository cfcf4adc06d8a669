"""Spells a case's values out over the steps of one year of the run."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.network.grid import Grid
from scenarios.case.network.river import River
from scenarios.case.schema import Case, Cost
from scenarios.case.schema.values import LARGEST_NUMBER, is_by_block, is_series
from scenarios.case.schema.years import values_in
from scenarios.time_grid import Spread


class Year:
    """Each table that it gives is [step of the run's year, ...]."""

    def __init__(self, case: Case, river: River, grid: Grid, year: int) -> None:
        self.case, self.river, self.grid, self.start_year = case, river, grid, case.start_year or 0
        self.start = 12 * self.start_year + case.start_month - 1  # the run's first month
        self.count = case.time_grid.count
        self.span = case.time_grid.span(case.time_grid.serial(self.start + 12 * year), self.count)
        days, self.lengths = self.span.days[:, None] * 1.0, self.span.lengths[:, None]
        self.cycles = {"day": days, "week": days / 7, "month": self.lengths}[case.block_cycle]  # of the load blocks

    def at(self, value: Any, spread: Spread, default: float = 0.0) -> Array:
        return values_in(default if value is None else value, self.span, self.start_year, spread)

    def by_step(self, values: Iterable[Any], spread: Spread, default: float = 0.0) -> Array:
        return np.array([self.at(value, spread, default) for value in values]).reshape(-1, self.count).T

    def by_block(self, values: Iterable[Any], spread: Spread, shares: Array | None = None) -> Array:
        """A value that is not given by block gets `shares` of it in each. By default an amount goes by the hours."""
        grid, rows = self.grid, []
        if shares is None:
            shares = grid.hours if spread is Spread.AMOUNT else np.ones(len(grid.hours))
        for value in values:
            if is_by_block(value):
                for block, hours in zip(grid.blocks, grid.hours, strict=True):
                    is_a_power = is_series(own := value[block]) and self.case.series[own["series"]].measures == "power"
                    rows.append(self.at(own, spread) * (hours if is_a_power else 1.0))  # such a series is for all hours
            else:
                whole = self.at(value, spread)
                rows += [np.where(whole < LARGEST_NUMBER, whole * share, whole) for share in shares]
        return np.array(rows).reshape(-1, self.count).T

    def costs_by_block(self, costs: Sequence[Cost]) -> Array:
        """An even month costs the same with blocks as without."""
        linear = self.by_block((cost.linear for cost in costs), Spread.MEAN)
        return self._terms(linear, self.by_block((cost.quadratic for cost in costs), Spread.MEAN, 1 / self.grid.hours))

    def costs_of_lacking(self, own: Iterable[Cost | None]) -> Array:
        """Returns the costs of lacking a minimum flow: its own, or else the case's."""
        usual = Cost.model_construct(linear=self.case.penalties.below_min_release, quadratic=0.0)
        return self.costs([cost or usual for cost in own])

    def costs(self, costs: Sequence[Cost]) -> Array:
        linear = self.by_step((cost.linear for cost in costs), Spread.MEAN)
        return self._terms(linear, self.by_step((cost.quadratic for cost in costs), Spread.MEAN))

    def _terms(self, linear: Array, quadratic: Array) -> Array:
        """A quadratic term is stated on a month's amount, so that an even month costs the same in any steps."""
        return np.stack([linear, quadratic / self.lengths], axis=1)

    def penalties(self) -> dict[str, Array]:
        defaults = {"below_target": 0.0, "below_min_release": 0.0, "below_min": np.nan, "above_release_max": np.nan}
        prices = {key: self.at(getattr(self.case.penalties, key), Spread.MEAN, own) for key, own in defaults.items()}
        return prices | {"below_min": prices["below_min"] * self.span.lengths}  # It is for each month below.
