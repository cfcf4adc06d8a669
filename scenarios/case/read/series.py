"""Reads the series that a case's values follow, and puts their monthly values in the case's own units."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.case.draft import Draft
from scenarios.case.elements import KINDS
from scenarios.case.read.units import seasons_in
from scenarios.case.schema import Series
from scenarios.case.schema.quantities import Kind, Measured, as_measured, factor
from scenarios.case.schema.values import spelled_out
from scenarios.case.slots import SERIES_KINDS, Slot, series_measure, series_uses
from scenarios.case.system.hours import PROFILED, WITH_A_PROFILE
from scenarios.errors import InputError, suggest
from scenarios.records.cells.reading import Reading
from scenarios.records.gauges.record import Record, describe_gaps, read_record
from scenarios.records.tables.shelf import Account, Shelf
from scenarios.records.units.headings import doubts_about, split_heading, unit_of, unknown_unit
from scenarios.records.units.parser import parse_measure
from scenarios.validation import Problems

_MAY_FOLLOW = ", ".join(f"{table}.NAME.{key}" for table, kind in KINDS.items() for key in kind.follows_series)


def attach_series(case: Draft, shelf: Shelf) -> list[str]:
    """Replaces each series' `file` by its values. Returns the columns of the gauge record that hold series."""
    data, columns, record, blocks = case.data, list[str](), case.table("record").data, case.table("blocks").data
    for use in list(series_uses(data)):
        use.set(spelled_out(use.get(), blocks if use.place[-1] not in blocks else ()))
    by_level, used = _given_by_level(case), [use.get()["series"] for use in series_uses(data)]
    if not (by_level or used or data.get("series")) or not isinstance(defined := data.setdefault("series", {}), dict):
        return []
    for name in [*by_level, *used * bool(record.get("file"))]:
        defined.setdefault(name, {})
    for name, table in defined.items():
        if not isinstance(table, dict) or not (source := Problems("", table).validate(Series)):
            continue  # The schema names what is wrong with it.
        try:
            if not source.values and (source.file or name not in by_level):
                read = _read(name, source, record, shelf)
                defined[name] = _as_a_series(case, name, source, read)
                if read.frequency in WITH_A_PROFILE and any(_is_profiled(use, name) for use in series_uses(data)):
                    data.setdefault("profiles", {})[f"series.{name}"] = read.daily[0].profile()
                shelf.accounts.append(_account(name, source.file or record["file"], defined[name]))
                columns += read.sites * (source.file in (None, record.get("file")))
                continue
            for key in sorted(source.model_fields_set - {"values", "measures", "first_month", "file"}):
                case.problems.warn(("series", name, key), "has no effect: the series is not read from a file.")
            if not source.values and (unit := by_level[name]) and unit != "%":
                table["measures"] = series_measure(unit)
        except InputError as error:
            case.problems.add(("series", name), str(error))
    for use in series_uses(data):
        if problem := _misuse(use, defined):
            case.problems.add(use.place, problem)
    return columns


def _is_profiled(use: Slot, name: str) -> bool:
    return use.get()["series"] == name and (use.place[0], *use.place[2:]) in PROFILED


def _given_by_level(case: Draft) -> dict[str, str | None]:
    """Returns the series that seasons give, each with a unit that is stated for it."""
    found: dict[str, str | None] = {}
    for _, season in seasons_in(case):
        for name, levels in season.table("series").data.items():
            stated = filter(None, map(as_measured, [levels, *(levels if isinstance(levels, list) else ())]))
            found[name] = found.get(name) or next((each.unit for each in stated), None)
    return found


def _read(name: str, source: Series, record: dict[str, Any], shelf: Shelf) -> Record:
    if not isinstance(file := source.file or record.get("file"), str):
        raise InputError("has no values. Give its `file`, or its levels in each of [[inflows.seasons]].")
    options = {} if source.file else {key: record[key] for key in Reading.model_fields if key in record}
    options |= source.options()
    path, wanted = shelf.path(file), source.column or name
    with suppress(InputError):
        return read_record(path, [wanted], **options)
    columns = read_record(path, **options).sites
    alike = [column for column in columns if _bare(column) == _bare(wanted)]
    alike = alike or columns * bool(source.file and not source.column)
    return read_record(path, alike if len(alike) == 1 else [wanted], **options)


def _bare(heading: str) -> str:
    return split_heading(heading)[0].casefold()


def _as_a_series(case: Draft, name: str, source: Series, record: Record) -> dict[str, Any]:
    headings, warnings = record.headings[0], list(record.warnings)
    stated = next(filter(None, (*(split_heading(text)[1] for text in headings), *map(unit_of, headings[1:]))), None)
    if source.unit and stated and parse_measure(stated) != parse_measure(source.unit):
        warnings.append(f"the file states '{stated}', but the case says '{source.unit}'.")
    unit = source.unit or stated or next(filter(None, map(unknown_unit, headings)), None)
    if record.in_shares[0] and unit in (None, "%"):  # Cells that are shown as percentages hold shares already.
        unit = "1"
    if not unit and record.frequency != "monthly":
        mean = f"it has no unit, so each month is the mean of its {record.frequency} values, and not their sum"
        warnings.append(f'{mean}. Say which with `unit`, such as "MW", "MWh" or "1" for a share.')
    values, measures = _converted(record, unit, case.table("units").data)
    if not source.unit:
        rows_are = record.frequency if measures not in (None, "price") else None
        unused = doubts_about(record.sites[0], [name], unit if unit != "1" else None, rows_are)
        warnings += [f"{doubt} Give `unit` to settle it." for doubt in unused]
    lost = [
        *record.gap_notes,
        *[f"gaps: {describe_gaps(record.first, np.isnan(values))}"] * bool(np.isnan(values).any()),
    ]
    for warning in warnings + [f"{'; '.join(lost)}."] * bool(lost):
        case.problems.warn(("series", name), warning)
    for option, warning in source.idle_options(record.used).items():
        case.problems.warn(("series", name, option), warning)
    for note in record.notes:
        logging.getLogger("hydroroll").info("series %s: %s", name, note)
    table = {"first_month": month_label(record.first), "values": [None if x != x else x for x in values.tolist()]}
    return table | ({"measures": measures} if measures else {})


def _converted(record: Record, unit: str | None, units: Mapping[str, Any]) -> tuple[Array, str | None]:
    if unit in (None, "1", "%"):
        return record.means[:, 0] / (100 if unit == "%" else 1), None
    assert unit
    measures, measure = series_measure(unit), parse_measure(unit)
    kind = SERIES_KINDS[measures]
    adds_up = kind.seconds is not None and not (measure and measure.is_per_time)
    by_month = np.broadcast_to(factor(unit, kind, units), 12)[(record.first + np.arange(len(record.means))) % 12]
    return (record.sums if adds_up else record.means)[:, 0] * by_month, measures


def _account(name: str, file: str, table: dict[str, Any]) -> Account:
    values = np.array(table["values"], float)
    total = f"mean {np.nanmean(values):,.5g}, from {np.nanmin(values):,.5g} to {np.nanmax(values):,.5g}"
    units = "converted to the case's" if "measures" in table else "none"
    return Account(
        file, f"series.{name}", f"{np.isfinite(values).sum():,} months", units, f"from {table['first_month']}", total
    )


def _misuse(use: Slot, defined: dict[str, Any]) -> str | None:
    value, place, kind = use.get(), use.place, use.kind
    name, key = value["series"], ".".join(map(str, place[2:])) + "."
    if place[0] not in KINDS or not any(key.startswith(f"{each}.") for each in KINDS[str(place[0])].follows_series):
        return f"cannot follow a series. These can: {_MAY_FOLLOW}."
    if name not in defined:
        return (
            f"there is no series '{name}'. Add [series.{name}] with its file. {suggest(name, defined) * bool(defined)}"
        )
    if (
        not (measures := isinstance(defined[name], dict) and defined[name].get("measures"))
        or measures not in SERIES_KINDS
    ):
        return None
    if isinstance(kind, Kind) and SERIES_KINDS[measures] is not kind:
        return f"must be {kind.name}, but the series '{name}' is {SERIES_KINDS[measures].name}. Use another series."
    if _has_a_unit(value["factor"]):
        return f"the series '{name}' has a unit, so its factor can have none. Write a plain number."
    return None


def _has_a_unit(value: Any) -> bool:
    parts = (
        value.values() if isinstance(value, dict) and "file" not in value else value if isinstance(value, list) else ()
    )
    return isinstance(as_measured(value), Measured) or any(map(_has_a_unit, parts))
