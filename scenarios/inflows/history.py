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
        values = values * np.broadcast_to(scale, 12)[(first + np.arange(count)) % 12, None]
        if period is None:
            return cls(first, values)
        if period[0] < year or period[1] > (first + count - 1) // 12:
            raise InputError(
                f"the period {period[0]} to {period[1]} reaches beyond the record, which runs from "
                f"{month_label(first)} to {month_label(first + count - 1)}. Choose years within it."
            )
        start = max(period[0] * 12, first)
        return cls(start, values[start - first : period[1] * 12 + 12 - first])

    @cached_property
    def complete(self) -> Array:
        return np.asarray(~np.isnan(self.values).any(axis=1))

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
