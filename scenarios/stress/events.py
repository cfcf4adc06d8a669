"""A stress event is one path of inflows with what changes along it. Users write their own in an event file."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from scenarios.arrays import MONTH_NAMES, Array, month_after
from scenarios.case.draft import Draft, repeated
from scenarios.case.network.limits import Change
from scenarios.case.schema.quantities import as_measured
from scenarios.case.schema.values import Amount, Name, Number, number, unlimited
from scenarios.case.system.basin import Basin
from scenarios.errors import InputError, suggest
from scenarios.files import read_toml
from scenarios.inflows.lattice.lattice import Lattice
from scenarios.inflows.models.model import InflowModel
from scenarios.inflows.paths import level_inflow
from scenarios.inflows.steps import evenly
from scenarios.records.cells.months import month_of
from scenarios.validation import Problems, Table

NORMAL = "normal years"  # the baseline that every stress test adds
_AMOUNTS = ("scale", "value", "level", "growth")


@dataclass(frozen=True, eq=False)
class Event:
    name: str
    description: str
    inflows: Array  # a path, which may have exogenous variables too
    ends: int  # the first step after the stress itself
    changes: tuple[Change, ...] = ()
    storage: Array | None = None

    def by_steps(self, basin: Basin) -> "Event":
        """Returns an event that was made by months, on the case's time grid."""
        path = evenly(basin.time_grid, basin.start_month, self.inflows, len(basin.reservoirs))
        changes = tuple(each for change in self.changes for each in _by_steps(change, basin))
        return replace(self, inflows=path, ends=basin.steps_in(self.ends), changes=changes)


def _by_steps(change: Change, basin: Basin) -> Iterator[Change]:
    """A week in which a change starts or ends has it for its share. Inflow levels go by whole steps."""
    assert change.steps is not None
    first, stop = basin.steps_in(change.start), basin.steps_in(change.start + change.steps)
    if isinstance(change.value, tuple):
        yield replace(change, start=first, steps=stop - first)
        return
    first = max(first - 1, 0)
    span = basin.time_grid.span(basin.start_period - 1 + first, stop + 1 - first)
    months = np.maximum(span.months - (basin.start_month - 1), 0)
    shares = span.mean(1.0 * ((months >= change.start) & (months < change.start + change.steps))).round(12)
    for share, steps in groupby(shares.tolist()):
        count = len(list(steps))
        if share:
            yield replace(change, start=first, steps=count, share=share)
        first += count


def mean_path(lattice: Lattice, period: int, steps: int) -> Array:
    return np.array([lattice.mean[lattice.after(period, step) - 1] for step in range(steps)])


def _month(value: Any) -> int:
    if (month := month_of(value)) is None:
        remedy = suggest(value, MONTH_NAMES) if isinstance(value, str) else "Write its name, or 1 to 12."
        raise ValueError(f"{value!r} is not a month. {remedy}".rstrip(".?"))
    return month


def _value(value: Any) -> float | str:
    return value if isinstance(value, str) and as_measured(value) else number(unlimited(value))


class ChangeTable(Table):
    what: str
    scale: Amount | None = None
    value: Annotated[Any, PlainValidator(_value)] | None = None
    level: str | int | None = None
    growth: Annotated[Number, Field(gt=-1, le=10)] | None = None
    start: Annotated[int, BeforeValidator(_month)] | None = None
    year: Annotated[int, Field(ge=1)] = 1
    months: Annotated[int, Field(ge=1)] | None = None
    announced: bool | None = None


class EventTable(Table):
    name: Name
    years: Annotated[int, Field(ge=1, le=100)] = 3
    announced: bool = False
    changes: Annotated[list[ChangeTable], Field(min_length=1, max_length=500)]


class EventFile(Table):
    format: Literal[1] = 1
    events: Annotated[list[EventTable], Field(min_length=1, max_length=500)]


def load_events(source: Mapping[str, Any] | str | os.PathLike[str], basin: Basin, model: InflowModel) -> list[Event]:
    data = dict(source) if isinstance(source, Mapping) else read_toml(Path(source))
    problems = Problems("events" if isinstance(source, Mapping) else source, data)
    problems.validate(EventFile)
    file = Draft(problems, (), data)
    events = []
    for event in file.tables("events"):
        months = 12 * int(event.get("years", 3) or 100)
        changes = [
            change for table in event.tables("changes") for change in _changes(table, event, months, basin, model)
        ]
        ends = max((min(change.start + (change.steps or months), months) for change in changes), default=0)
        path = mean_path(model.monthly.lattice(persistence=False), basin.start_month, months)
        what = f"mean inflows, with changes to {', '.join(dict.fromkeys(change.key for change in changes))}"
        events.append(own := Event(event.get("name"), what, path, ends, tuple(changes)).by_steps(basin))
        try:
            for step in range(len(own.inflows) if basin.markets else 0):
                basin.limits_at(step, [change for change in own.changes if change.covers(step)])
        except InputError as error:
            when = basin.time_grid.describe(basin.period_of(step))
            event.report("changes", f"in {when} of year {step // basin.steps_a_year + 1}, {error}")
    for name in repeated([NORMAL, *file.element_names("events")]):
        file.report("events", f"the name '{name}' is taken. Give each event a name of its own.")
    problems.raise_any()
    return events


def _changes(table: Draft, event: Draft, length: int, basin: Basin, model: InflowModel) -> list[Change]:
    key, where = table.get("what"), None
    try:
        where = basin.locate(Change(key, scale=1.0))[1] if key is not None else None
    except InputError as error:
        table.report("what", str(error))
    try:
        if (level := table.get("level")) is not None:
            level_inflow(model, basin.start_month, level)
    except InputError as error:
        table.report("level", str(error))
    given = [name for name in _AMOUNTS if table.has(name)]
    if len(given) != 1:
        table.report("scale", f"give exactly one of {', '.join(_AMOUNTS)}.")
    if where is None or table.problems.touches(*table.place):
        return []
    spec = ChangeTable.model_validate(table.data)
    start = 12 * (spec.year - 1) + ((spec.start or basin.start_month) - basin.start_month) % 12
    stop = min(start + (spec.months or length), length)
    announced = bool(event.get("announced") if spec.announced is None else spec.announced)
    try:
        if start >= length:
            raise InputError(f"it starts in year {spec.year}, after the event's end. Raise the event's years.")
        if spec.growth is not None:
            return [Change(key, 1 + spec.growth, None, step, stop - step, announced) for step in range(start, stop, 12)]
        if spec.level is None:
            change = Change(key, spec.scale, spec.value, start, stop - start, announced)
            basin.locate(change)
            return [change]
        if not key.endswith(".inflow"):
            raise InputError("only an inflow has levels. Give a scale or a value.")
        inflows = (level_inflow(model, month_after(basin.start_month, step), spec.level) for step in range(start, stop))
        return [
            Change(key, None, tuple(np.take(inflow, where).tolist()), step, 1, announced)
            for step, inflow in enumerate(inflows, start)
        ]
    except InputError as error:
        table.report("year" if start >= length else given[0], str(error))
        return []
