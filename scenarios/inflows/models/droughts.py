"""The figures by which a model's droughts are judged, and where a record stands among synthetic ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.arrays import Array
from scenarios.inflows.history import History

DROUGHTS = (12, 36, 60, 120)  # months
JUDGED = ("annual_spread", "annual_lag_1", *(f"driest_{months}" for months in DROUGHTS))
SYNTHETIC_RECORDS = 400
FEWEST_YEARS = 10  # for the figures of whole years
# The middle share of a model's records within which the real one counts as ordinary. It is narrower than the 95% at
# which `check` warns, so that a choice of model does not rest on the luck of the draws.
ORDINARY = 0.9
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class PercentileRanks:
    """A record's weighted total beside those of synthetic records with the same months, as [record, month]."""

    record: History
    real: Array
    synthetic: Array

    @classmethod
    def of(cls, record: History, weights: Array, synthetic: Array) -> "PercentileRanks":
        real = (record.values * weights).sum(axis=1)[None]
        return cls(record, real, np.where(np.isnan(real), np.nan, synthetic))

    @cached_property
    def of_record(self) -> dict[str, float]:
        return {key: float(values[0]) for key, values in _figures(self.record, self.real).items()}

    @cached_property
    def of_model(self) -> dict[str, Array]:
        return _figures(self.record, self.synthetic)

    @cached_property
    def ranks(self) -> dict[str, float]:
        """Returns for each figure the share of the synthetic records that lie below the real one. A tie counts half."""
        ranks = {}
        for key, real in self.of_record.items():
            apart = self.of_model[key] - real
            ranks[key] = float(np.mean(np.where(np.abs(apart) <= _ROUNDING * (1 + abs(real)), 0.5, apart < 0)))
        return ranks

    def driest_start(self, months: int) -> int:
        """Where the record's driest stretch of that many months begins."""
        starts, sums = self.record.starts(months), np.append(0, np.nan_to_num(self.real[0]).cumsum())
        return int(starts[(sums[starts + months] - sums[starts]).argmin()])

    @property
    def distance_from_the_median(self) -> float:
        """The narrowest middle share of the synthetic records that holds the real one in every figure."""
        return max((abs(2 * rank - 1) for rank in self.ranks.values()), default=0.0)


def _figures(record: History, totals: Array) -> dict[str, Array]:
    figures, sums = {}, np.pad(np.nan_to_num(totals).cumsum(axis=1), ((0, 0), (1, 0)))
    if len(januaries := record.starts(12, 1)) >= FEWEST_YEARS:
        years = sums[:, januaries + 12] - sums[:, januaries]
        figures["annual_spread"] = years.std(axis=1, ddof=1)
        if len(paired := np.flatnonzero(np.diff(januaries) == 12)) > 2:
            figures["annual_lag_1"] = correlations(years[:, paired], years[:, paired + 1])
    for months in DROUGHTS:
        if len(starts := record.starts(months)):
            figures[f"driest_{months}"] = (sums[:, starts + months] - sums[:, starts]).min(axis=1)
    return figures


def correlations(first: Array, second: Array) -> Array:
    """Returns the correlation of each row of the one with that row of the other."""
    first, second = (each - each.mean(axis=1, keepdims=True) for each in (first, second))
    return np.asarray(
        (first * second).sum(axis=1) / np.maximum(np.sqrt((first**2).sum(1) * (second**2).sum(1)), 1e-300)
    )
