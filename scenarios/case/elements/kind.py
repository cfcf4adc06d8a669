"""What a kind of element brings to loading."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.draft import Draft
from scenarios.case.elements.year import Year
from scenarios.case.grid import Grid
from scenarios.case.limits import Limits
from scenarios.case.river import River
from scenarios.case.schema import Case

Remark = tuple[str, str]  # a key, and a warning about it


@dataclass(frozen=True)
class Whole:
    """A sound case, for the checks that need all of it."""

    case: Case
    river: River
    grid: Grid
    months: Sequence[Limits]  # all that differ

    @cached_property
    def useful_buses(self) -> Array:
        """Whether energy at each bus can reach a demand, a market or a pump."""
        grid, useful = self.grid, np.zeros(len(self.grid.buses), bool)
        for limits in self.months:
            useful |= (limits.bus_demand > 0) | (grid.pump_bus @ grid.most_pumping(limits) > 0)
            useful[grid.market_bus[limits.sell_max > 0]] = True
        for _ in grid.buses:
            useful[grid.line_from[useful[grid.line_to]]] = True
        return useful

    def feeding_nothing(self, table: str, key: str, buses: Array) -> Iterator[Remark]:
        for name, at in zip(getattr(self.grid, table), buses, strict=True):
            if not self.useful_buses[at]:
                yield f"{table}.{name}.{key}", f"no demand can be reached from the bus '{self.grid.buses[at]}'"


def _nothing(whole: Whole) -> Iterable[Remark]:
    return ()


@dataclass(frozen=True)
class ElementKind:
    table: str  # its list in a case
    noun: str  # its kind in the ledger
    most: int  # that a case may have
    measures: Mapping[str, Any]  # by key: what it measures, or the same for the parts of its value
    check: Callable[[Draft, Draft], None]  # gets one element and the case, and reports what spans several keys
    limits: Callable[[Year], dict[str, Array]]  # its fields of Limits, each with a row for each month
    changeable: Mapping[str, str] = field(default_factory=dict)  # by a key that events may change: the field
    follows_series: Mapping[str, str] = field(default_factory=dict)  # likewise, by a key that may follow a series
    outage_cuts: Sequence[str] = ()  # the fields that an outage cuts
    idle: Callable[[Whole], Iterable[Remark]] = _nothing  # keys that have no effect, and why
    doubts: Callable[[Whole], Iterable[Remark]] = _nothing  # what is accepted, but may mislead
    on_the_grid: bool = False  # then it stands once for each load block
