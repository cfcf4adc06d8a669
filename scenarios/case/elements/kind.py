"""What a kind of element brings to loading."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from scenarios.arrays import Array
from scenarios.case.draft import Draft
from scenarios.case.elements.year import Year
from scenarios.case.network.grid import Grid
from scenarios.case.network.limits import Limits
from scenarios.case.network.river import River
from scenarios.case.schema import Case
from scenarios.case.schema.keys import EVENTS, OUTAGES, SERIES, ChangedBy, Key, keys_of
from scenarios.case.schema.quantities import Kind
from scenarios.validation import Remark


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
    """What loading needs of a kind of element beyond the declarations of its keys."""

    table: str  # its list in a case
    noun: str  # its kind in the ledger
    most: int  # A case may have so many.
    check: Callable[[Draft, Draft], None] = lambda element, case: None  # It reports what spans several keys.
    computed_limits: Callable[[Year], dict[str, Array]] = lambda year: {}  # These are no key's value as it stands.
    other_changes: Mapping[str, str] = field(default_factory=dict)  # Events may change these too, which are no keys.
    idle: Callable[[Whole], Iterable[Remark]] = _nothing  # It yields the keys that have no effect, and why.
    doubts: Callable[[Whole], Iterable[Remark]] = _nothing  # It yields what is accepted, but may mislead.
    on_the_grid: bool = False  # Such an element stands once for each load block.

    @cached_property
    def keys(self) -> Mapping[str, Key]:
        element = keys_of(Case)[self.table].table
        assert element
        return keys_of(element)

    @cached_property
    def changeable(self) -> Mapping[str, str]:
        """Returns the field of `Limits` for each key that events may change."""
        return {**self.other_changes, **self._changed_by(EVENTS)}

    @cached_property
    def follows_series(self) -> Mapping[str, str]:
        """Returns the field of `Limits` for each key, or term of a cost, that may follow a series."""
        return {name + ".linear" * self.keys[name].is_a_cost: to for name, to in self._changed_by(SERIES).items()}

    @cached_property
    def outage_cuts(self) -> Sequence[str]:
        """Returns the fields of `Limits` that an outage cuts."""
        return list(self._changed_by(OUTAGES).values())

    def _changed_by(self, cause: ChangedBy) -> dict[str, str]:
        return {name: str(key.declared.limit) for name, key in self.keys.items() if cause in key.declared.changed_by}

    def limits(self, year: Year) -> dict[str, Array]:
        """Returns its fields of `Limits`, each with a row for every step of the year."""
        tables = self.computed_limits(year)
        for key in self.keys.values():
            if (name := key.declared.limit) and name not in tables:
                values = [getattr(item, key.attribute) for item in getattr(year.case, self.table)]
                if key.is_a_cost:
                    tables[name] = year.costs_by_block(values) if self.on_the_grid else year.costs(values)
                else:
                    assert isinstance(key.declared.unit, Kind)
                    tables[name] = (year.by_block if self.on_the_grid else year.by_step)(
                        values, key.declared.unit.spread
                    )
        return tables
