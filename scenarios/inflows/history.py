"""A record as the models use it: monthly volumes per reservoir, or values per series."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from scenarios.arrays import Array, month_label
from scenarios.case.network.transit import reservoir_names
from scenarios.case.schema import Case, Volumes
from scenarios.errors import InputError


@dataclass(frozen=True, eq=False)
class History:
    first: int  # months since January of the year 0
    values: Array  # [month, reservoir]; NaN in a gap
    parts: Array | None = None  # [month, slot, reservoir], of a record that is finer than months. Spare slots are 0.

    @classmethod
    def of(
        cls, case: Case, period: tuple[int, int] | None = None, scale: ArrayLike = 1.0, source: Volumes | None = None
    ) -> "History":
        """Returns the history of the case's record, or of another `source`. `scale` is one factor or twelve."""
        source = source or case.record
        assert source and source.volumes and source.first_month
        year, month = map(int, source.first_month.split("-"))
        first, volumes = year * 12 + month - 1, source.volumes
        count = len(next(iter(volumes.values())))
        values = np.array([volumes.get(name, [0.0] * count) for name in reservoir_names(case)], float).T
        factors = np.broadcast_to(scale, 12)[(first + np.arange(count)) % 12, None]
        values, parts = values * factors, _parts(case, source, first, count)
        parts = None if parts is None else parts * factors[..., None]
        if period is None:
            return cls(first, values, parts)
        if period[0] < year or period[1] > (first + count - 1) // 12:
            raise InputError(
                f"the period {period[0]} to {period[1]} reaches beyond the record, which runs from "
                f"{month_label(first)} to {month_label(first + count - 1)}. Choose years within it."
            )
        start = max(period[0] * 12, first)
        return cls(first, values, parts).some(slice(start - first, period[1] * 12 + 12 - first))

    @cached_property
    def complete(self) -> Array:
        return np.asarray(~np.isnan(self.values).any(axis=1))

    def some(self, rows: Array | slice) -> "History":
        """Returns these months in a row, dated by the first."""
        return History(int(self.dates[rows][0]), self.values[rows], None if self.parts is None else self.parts[rows])

    def at(self, dates: Array) -> Array:
        """NaN in the months that it does not reach."""
        rows, gap = dates - self.first, np.full((1, self.values.shape[1]), np.nan)
        return np.vstack([self.values, gap])[np.where((rows >= 0) & (rows < len(self.values)), rows, -1)]

    @property
    def dates(self) -> Array:
        return self.first + np.arange(len(self.values))

    def rows(self, month: int, after_a_value: bool = False) -> Array:
        """Where a calendar month has values, and on request the month before it too."""
        rows = np.arange((month - 1 - self.first) % 12, len(self.values), 12)
        rows = rows[self.complete[rows]]
        return np.asarray(rows[(rows > 0) & self.complete[rows - 1]] if after_a_value else rows)

    def starts(self, months: int, month: int | None = None) -> Array:
        """Where `months` months without a gap begin, in any calendar month or in the given one."""
        gaps = np.concatenate([[0], np.cumsum(~self.complete)])
        starts = np.flatnonzero(gaps[months:] == gaps[: max(len(gaps) - months, 0)])
        return starts if month is None else starts[(starts + self.first) % 12 == month - 1]

    def driest(self, months: int) -> int | None:
        """Where the driest stretch of that many months begins."""
        starts = self.starts(months)
        totals = np.concatenate([[0], np.nansum(self.values, axis=1).cumsum()])
        return int(starts[(totals[starts + months] - totals[starts]).argmin()]) if len(starts) else None

    def require_years(self, years: int, purpose: str, instead: str = "") -> None:
        """Refuses a record that is too short. `instead` names a model that needs fewer years."""
        other = f', or model = "{instead}"' if instead else ""
        for month in range(1, 13):
            if (found := len(self.rows(month))) < years:
                raise InputError(
                    f"{purpose}: each month is needed {years} times, and the record has month {month} "
                    f"{found} times. Use a longer period{other}."
                )


def _parts(case: Case, source: Volumes, first: int, months: int) -> Array | None:
    """A stored case may have the parts of another step, which are of no use."""
    grid = case.time_grid
    month, part = np.nonzero((first + np.arange(months))[:, None] % 12 == grid.part_month)
    if not (grid.divides_months and source.parts) or any(len(each) != len(part) for each in source.parts.values()):
        return None
    names = reservoir_names(case)
    parts = np.zeros((months, grid.part_slot.max() + 1, len(names)))
    parts[month, grid.part_slot[part]] = np.array(
        [source.parts.get(name, [0.0] * len(part)) for name in names], float
    ).T
    return parts
