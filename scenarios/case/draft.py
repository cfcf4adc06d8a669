"""A tolerant view of a case that may not have passed the schema, so that later checks still run."""

from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.schema.values import is_a_curve, is_by_block, is_elevation
from scenarios.case.schema.years import values_at
from scenarios.time_grid import MONTHLY, STEP_NAMES, Spread, TimeGrid, grid_named
from scenarios.validation import Place, Problems

SUM_TOLERANCE = 1e-6
_YEARS_CHECKED = 40


class Draft:
    """A draft is one table of the file, as far as it has been read.

    A value that already has a problem reads as None.
    """

    def __init__(self, problems: Problems, place: Place, data: Any) -> None:
        self.problems = problems
        self.place = place
        self.data: dict[str, Any] = data if isinstance(data, dict) else {}

    def has(self, key: str) -> bool:
        return self.data.get(key) is not None

    def get(self, key: str, default: Any = None) -> Any:
        if self.problems.touches(*self.place, key):
            return None
        return self.data[key] if self.has(key) else default

    def monthly(self, key: str, default: float | None = None, spread: Spread = Spread.AMOUNT) -> Array | None:
        """Returns a key's value in each of `months()`. A value by load block is summed."""
        if (value := self.get(key, default)) is None or is_elevation(value) or is_a_curve(value):
            return None
        parts, months = value.values() if is_by_block(value) else [value], self.months()
        return np.asarray(sum(values_at(part, months, int(months[0]) // 12, spread) for part in parts))

    def months(self) -> Array:
        """The years that checks look at: one, or with a start_year some decades."""
        year = None if self.problems.touches("start_year") else self.problems.data.get("start_year")
        return 12 * (year or 0) + np.arange(12 * (_YEARS_CHECKED if year else 1))

    def time_grid(self) -> TimeGrid:
        """Returns the case's grid, or the months if its step is unknown."""
        return grid_named(step) if (step := self.problems.data.get("step")) in STEP_NAMES else MONTHLY

    def names_in(self, key: str) -> list[str]:
        """The names in a list, or the keys of a table, whatever else is wrong with it."""
        value = self.data.get(key)
        return [name for name in value if isinstance(name, str)] if isinstance(value, list | dict) else []

    def table(self, key: str) -> "Draft":
        return Draft(self.problems, (*self.place, key), self.data.get(key))

    def tables(self, key: str) -> list["Draft"]:
        items = self.data.get(key)
        if not isinstance(items, list):
            return []
        return [
            Draft(self.problems, (*self.place, key, index), item)
            for index, item in enumerate(items)
            if isinstance(item, dict)
        ]

    def inflow_models(self) -> list["Draft"]:
        """Returns [inflows], [belief] and each of [beliefs], as far as the case has them."""
        named = [self.table("beliefs").table(name) for name in self.names_in("beliefs")]
        return [*(self.table(key) for key in ("inflows", "belief") if self.has(key)), *named]

    def element_names(self, key: str) -> list[str]:
        items = self.data[key] if isinstance(self.data.get(key), list) else ()
        return [item["name"] for item in items if isinstance(item, dict) and isinstance(item.get("name"), str)]

    def report(self, key: str, message: str) -> None:
        self.problems.add((*self.place, key), message)

    def warn(self, key: str, message: str) -> None:
        self.problems.warn((*self.place, key), message)

    def require(self, key: str, reason: str) -> None:
        if not self.has(key) and not self.problems.touches(*self.place, key):
            self.report(key, f"is missing. {reason}")

    def refer(self, key: str, what: str, names: list[str], known: list[str]) -> None:
        for name in names:
            if name not in known:
                self.problems.unknown((*self.place, key), what, name, known)
        for name in repeated(names):
            self.report(key, f"lists '{name}' twice. Remove one.")

    def sums_to_one(self, key: str, what: str, values: Any) -> None:
        if values and abs(sum(values) - 1) > SUM_TOLERANCE:
            self.report(key, f"the {what} sum to {sum(values):.8g}. Make them sum to 1.")


def repeated(names: list[Any]) -> list[Any]:
    seen: set[Any] = set()
    twice = []
    for name in names:
        if name in seen and name not in twice:
            twice.append(name)
        seen.add(name)
    return twice
