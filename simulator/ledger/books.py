"""The ledger of a batch of runs, in memory."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array

COST_PARTS = (
    "water_shortage_cost",
    "power_shortage_cost",
    "thermal_cost",
    "line_cost",
    "spill_cost",
    "penalty_cost",
    "canal_cost",
    "market_cost",
)


class Note(NamedTuple):
    """An entry that exists only in the months when it happened."""

    run: int
    step: int
    kind: str
    name: str
    variable: str
    value: float


@dataclass(frozen=True, eq=False)
class Books:
    first_run: int
    start_period: int
    columns: tuple[tuple[str, str, str], ...]  # kind, name, variable
    values: Array  # [run, step, column]
    notes: list[Note]
    first_step: int = 0  # of the case's run, for one that starts from a state

    @cached_property
    def _positions(self) -> dict[tuple[str, str], list[int]]:
        positions: dict[tuple[str, str], list[int]] = {}
        for index, (kind, _, variable) in enumerate(self.columns):
            positions.setdefault((kind, variable), []).append(index)
        return positions

    def of(self, kind: str, variable: str) -> Array:
        """Returns a variable of all elements of a kind, as [run, step, element]."""
        return np.take(self.values, np.array(self._positions.get((kind, variable), []), int), axis=2)

    def names(self, kind: str, variable: str) -> list[str]:
        return [self.columns[index][1] for index in self._positions.get((kind, variable), [])]

    def system(self, variable: str) -> Array:
        """Returns a variable of the whole system, as [run, step]."""
        return self.of("system", variable)[..., 0]
