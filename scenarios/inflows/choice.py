"""The autoregressions that a record can be given, and `auto`: the simplest of which it is an ordinary sample."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from scenarios.arrays import Array
from scenarios.cache import Cache
from scenarios.case.schema import Case, Inflows
from scenarios.case.system.basin import Basin
from scenarios.case.system.stored_energy import water_energy
from scenarios.errors import InputError
from scenarios.inflows.extension import record_for
from scenarios.inflows.history import History
from scenarios.inflows.models.annual import fit_annual_autoregression
from scenarios.inflows.models.autoregression import fit_autoregression
from scenarios.inflows.models.droughts import ORDINARY, SYNTHETIC_RECORDS, PercentileRanks
from scenarios.inflows.models.model import InflowModel
from scenarios.inflows.models.regional import fit_regional

AUTOREGRESSIONS = ("par", "par-annual", "par-regional")  # from the simplest on
_FAULTS = {"annual_spread": ("years that vary more", "years that vary less")}
_FAULTS |= {"annual_lag_1": ("years that follow one another more", "years that follow one another less")}
_KEPT = Cache["Candidates"](capacity=4)  # a command builds the same model several times


class Weighing(NamedTuple):
    """How much a unit of inflow counts at each site, when droughts are judged."""

    weights: Array
    by_energy: bool

    @classmethod
    def of(cls, basin: Basin) -> "Weighing":
        """Weighs sites by what a drought hurts: the energy that the water makes in a power system, and elsewhere its
        volume.
        """
        energy = water_energy(basin).per_unit
        return cls(energy, True) if energy.any() and not basin.cities else cls(np.ones(len(energy)), False)


class ModelChoice(NamedTuple):
    name: str
    reason: str


class Totals(Protocol):
    """A model, or a lattice of one, that can draw the monthly totals of many paths."""

    def totals(self, count: int, month: int, months: int, weights: Array) -> Array: ...


@dataclass(eq=False)
class Candidates:
    """Each is fitted, and set beside the record, when it is first asked for."""

    record: History
    weights: Array
    arriving: Array

    def __post_init__(self) -> None:
        self._models, self._percentiles = Cache[InflowModel](), Cache[PercentileRanks]()

    def model(self, name: str) -> InflowModel:
        def fit() -> InflowModel:
            if name == "par-regional":
                return fit_regional(self.record, self.weights, self.arriving)
            return fit_autoregression(self.record) if name == "par" else fit_annual_autoregression(self.record)

        return self._models.get(name, fit)

    def percentiles(self, name: str) -> PercentileRanks:
        return self._percentiles.get(name, lambda: self.among(self.model(name)))

    def among(self, model: Totals) -> PercentileRanks:
        """Returns the record's percentile ranks among the records that any model or lattice draws."""
        month, months = self.record.first % 12 + 1, len(self.record.values)
        return PercentileRanks.of(
            self.record, self.weights, model.totals(SYNTHETIC_RECORDS, month, months, self.weights)
        )

    @cached_property
    def choice(self) -> ModelChoice:
        refused: list[str] = []
        for name in AUTOREGRESSIONS:
            try:
                percentiles = self.percentiles(name)
            except InputError:
                if not refused:
                    raise
                return ModelChoice(self._least_odd(refused), "the record is too short for a model with a longer memory")
            if percentiles.distance_from_the_median <= ORDINARY:
                simpler = "".join(f"; '{each}' makes {_fault(self.percentiles(each))}" for each in refused)
                return ModelChoice(name, f"it is the simplest of which the record is an ordinary sample{simpler}")
            refused.append(name)
        nearest = self._least_odd(refused)
        return ModelChoice(
            nearest, f"it comes nearest to the record, though it makes {_fault(self.percentiles(nearest))}"
        )

    def _least_odd(self, names: list[str]) -> str:
        return min(names, key=lambda name: self.percentiles(name).distance_from_the_median)


def _fault(percentiles: PercentileRanks) -> str:
    key, rank = max(percentiles.ranks.items(), key=lambda item: abs(item[1] - 0.5))
    months = key.removeprefix("driest_")
    too_high, too_low = _FAULTS.get(key) or (
        f"milder droughts of {months} months",
        f"worse droughts of {months} months",
    )
    return too_high if rank < 0.5 else too_low


def candidates_for(case: Case, table: Inflows) -> Candidates:
    record, basin = record_for(case, table), Basin(case)
    weights = Weighing.of(basin).weights
    key = (record.first, record.values.tobytes(), weights.tobytes(), basin.arriving.tobytes())
    return _KEPT.get(key, lambda: Candidates(record, weights, basin.arriving))
