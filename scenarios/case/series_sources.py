"""Reads the series that a case's values follow, and puts their monthly values in the case's own units."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.case import conversion as of
from scenarios.case.conversion import Kind, Measured, as_measured, factor
from scenarios.case.elements import KINDS
from scenarios.case.elements.kind import Remark
from scenarios.case.measured_keys import measured_values, seasons_in, series_measure, units_and_blocks
from scenarios.case.schema import Series
from scenarios.case.values import is_by_block, is_series, spelled_out
from scenarios.errors import InputError, suggest
from scenarios.files import beside
from scenarios.records.headings import split_heading, unit_of, unknown_unit
from scenarios.records.reading import Reading
from scenarios.records.record import Record, describe_gaps, read_record
from scenarios.records.tables import Account, Shelf
from scenarios.records.units import parse_measure
from scenarios.validation import Place, Problems

_MAY_FOLLOW = ", ".join(f"{table}.NAME.{key}" for table, kind in KINDS.items() for key in kind.follows_series)
_KIND_OF = {"power": of.POWER, "energy": of.POWER, "water": of.FLOW, "price": of.ENERGY_PRICE}


def series_uses(data: dict[str, Any]) -> Iterator[tuple[Any, Any, Place, Kind]]:
    """Each value that follows a series, as `measured_values` gives it. It may be one load block's."""
    for holder, key, place, kind in list(measured_values(data)):
        if is_series(holder[key]):
            yield holder, key, place, kind
        elif is_by_block(value := holder[key]):
            yield from ((value, block, (*place, block), kind) for block in value if is_series(value[block]))


def attach_series(problems: Problems, folder: Path, shelf: Shelf) -> tuple[list[Remark], list[str]]:
    """Gives warnings, and the columns of the gauge record that hold series."""
    data, remarks, columns = problems.data, list[Remark](), list[str]()
    record = data["record"] if isinstance(data.get("record"), dict) else {}
    units, blocks = units_and_blocks(data)
    for holder, key, place, _ in list(series_uses(data)):
        holder[key] = spelled_out(holder[key], blocks if place[-1] not in blocks else ())
    by_level, used = _given_by_level(data), [holder[key]["series"] for holder, key, _, _ in series_uses(data)]
    if not (by_level or used or data.get("series")) or not isinstance(defined := data.setdefault("series", {}), dict):
        return [], []
    for name in [*by_level, *used * bool(record.get("file"))]:
        defined.setdefault(name, {})
    for name, table in defined.items():
        own = Problems("", table)
        if not isinstance(table, dict) or not (source := own.validate(Series)) or source.values:
            continue  # the schema names what is wrong with it
        try:
            if source.file or name not in by_level:
                read = _read(name, source, record, folder)
                defined[name] = _as_a_series(name, source, read, units, remarks)
                shelf.accounts.append(_account(name, source.file or record["file"], defined[name]))
                columns += read.sites * (source.file in (None, record.get("file")))
            elif (unit := by_level[name]) and unit != "%":
                table["measures"] = series_measure(unit)[0]
        except InputError as error:
            problems.add(("series", name), str(error))
    for holder, key, place, kind in list(series_uses(data)):
        if problem := _misuse(holder[key], place, kind, defined):
            problems.add(place, problem)
    return remarks, columns


def _given_by_level(data: dict[str, Any]) -> dict[str, str | None]:
    """The series that seasons give, each with a unit that is stated for it."""
    found: dict[str, str | None] = {}
    for _, season, _ in seasons_in(data):
        for name, levels in season["series"].items() if isinstance(season.get("series"), dict) else ():
            stated = filter(None, map(as_measured, [levels, *(levels if isinstance(levels, list) else ())]))
            found[name] = found.get(name) or next((each.unit for each in stated), None)
    return found


def _read(name: str, source: Series, record: dict[str, Any], folder: Path) -> Record:
    if not isinstance(file := source.file or record.get("file"), str):
        raise InputError("has no values. Give its `file`, or its levels in each of [[inflows.seasons]].")
    options = {} if source.file else {key: record[key] for key in Reading.model_fields if key in record}
    options |= source.model_dump(include=set(Reading.model_fields), exclude_defaults=True)
    path, wanted = beside(folder, file), source.column or name
    with suppress(InputError):
        return read_record(path, [wanted], **options)
    columns = read_record(path, **options).sites
    alike = [column for column in columns if _bare(column) == _bare(wanted)]
    alike = alike or columns * bool(source.file and not source.column)
    return read_record(path, alike if len(alike) == 1 else [wanted], **options)


def _bare(heading: str) -> str:
    """Without its unit."""
    return split_heading(heading)[0].removesuffix("(%)").strip().casefold()


def _as_a_series(
    name: str, source: Series, record: Record, units: Mapping[str, Any], remarks: list[Remark]
) -> dict[str, Any]:
    headings = record.headings[0]
    stated = next(filter(None, (unit_of(text) if "%" in text else split_heading(text)[1] for text in headings)), None)
    stated = stated or next(filter(None, map(unit_of, headings[1:])), None)
    if source.unit and stated and parse_measure(stated) != parse_measure(source.unit):
        remarks.append((f"series.{name}", f"the file states '{stated}', but the case says '{source.unit}'."))
    unit = source.unit or stated or next(filter(None, map(unknown_unit, headings)), None)
    if not unit and record.frequency != "monthly":
        mean = f"it has no unit, so each month is the mean of its {record.frequency} values, and not their sum"
        remarks.append((f"series.{name}", f'{mean}. Say which with `unit`, such as "MW", "MWh" or "1" for a share.'))
    values, measures = _converted(record, unit, units)
    lost = [note for note in record.notes if "taken as missing" in note]
    lost += [f"gaps: {describe_gaps(record.first, np.isnan(values))}"] if np.isnan(values).any() else []
    remarks += [(f"series.{name}", f"{'; '.join(lost)}.")] * bool(lost)
    for note in record.notes:
        logging.getLogger("hydroroll").info("series %s: %s", name, note)
    table = {"first_month": month_label(record.first), "values": [None if x != x else x for x in values.tolist()]}
    return table | ({"measures": measures} if measures else {})


def _converted(record: Record, unit: str | None, units: Mapping[str, Any]) -> tuple[Array, str | None]:
    if unit in (None, "1", "%"):
        return record.means[:, 0] / (100 if unit == "%" else 1), None
    assert unit
    (measures, kind), measure = series_measure(unit), parse_measure(unit)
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


def _misuse(value: dict[str, Any], place: Place, kind: Kind, defined: dict[str, Any]) -> str | None:
    name, key = value["series"], ".".join(map(str, place[2:])) + "."
    if place[0] not in KINDS or not any(key.startswith(f"{each}.") for each in KINDS[str(place[0])].follows_series):
        return f"cannot follow a series. These can: {_MAY_FOLLOW}."
    if name not in defined:
        return (
            f"there is no series '{name}'. Add [series.{name}] with its file. {suggest(name, defined) * bool(defined)}"
        )
    if not (measures := isinstance(defined[name], dict) and defined[name].get("measures")) or measures not in _KIND_OF:
        return None
    if _KIND_OF[measures] is not kind:
        return f"must be {kind.name}, but the series '{name}' is {_KIND_OF[measures].name}. Use another series."
    if _has_a_unit(value["factor"]):
        return f"the series '{name}' has a unit, so its factor can have none. Write a plain number."
    return None


def _has_a_unit(value: Any) -> bool:
    parts = (
        value.values() if isinstance(value, dict) and "file" not in value else value if isinstance(value, list) else ()
    )
    return isinstance(as_measured(value), Measured) or any(map(_has_a_unit, parts))
