"""Reads the files that a case points to, and puts their numbers in its place."""

import logging
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.case.conversion import ELEVATION, POWER, VOLUME, YEARLY_VOLUME, Kind, Measured, factor
from scenarios.case.draft import Draft
from scenarios.case.elements import KINDS
from scenarios.case.elements.kind import Remark
from scenarios.case.elevations import area_factor
from scenarios.case.measured_keys import measured_values, units_and_blocks
from scenarios.case.schema import FlowFile, Inflows, RecordSource, TableSource
from scenarios.errors import InputError
from scenarios.files import beside
from scenarios.records.case_tables import read_elevations, read_values
from scenarios.records.quantities import parse_measure, split_heading
from scenarios.records.reading import Reading
from scenarios.records.record import Record, describe_gaps, read_record
from scenarios.records.tables import NoSuchColumn
from scenarios.records.traces import split_traces
from scenarios.records.volumes import monthly_volumes
from scenarios.validation import Place, Problems

log = logging.getLogger("hydroroll")
_NO_TABLES = (".md", ".pdf", ".png", ".json", ".toml", ".ini", ".db")


def attach_tables(problems: Problems, folder: Path) -> list[Remark]:
    """Replace each { file = ..., column = ... } by its twelve values, its dated ones, or its table of elevations."""
    data, remarks = problems.data, list[Remark]()
    units, blocks = units_and_blocks(data)

    def attach(holder: Any, key: Any, place: Place, read: Callable[[TableSource], Any]) -> None:
        if isinstance(holder[key], dict) and "file" not in holder[key]:  # by block, by date, or with growth
            for part in holder[key]:
                attach(holder[key], part, (*place, part), read)
        elif isinstance(holder[key], dict):
            own = Problems("", holder[key])
            source = own.validate(TableSource)
            try:
                own.raise_any()
                holder[key] = read(source)  # type: ignore[arg-type]
            except InputError as error:
                for problem in error.problems:
                    problems.add(place, problem.lstrip(": "))

    for at, item in enumerate(data["reservoirs"] if isinstance(data.get("reservoirs"), list) else ()):
        if isinstance(item, dict) and "elevations" in item:
            place: Place = ("reservoirs", at, "elevations")
            attach(item, "elevations", place, partial(_elevations, folder, units, problems.describe(place), remarks))
        if isinstance(item, dict) and isinstance(item.get("evaporation"), dict) and "rate" in item["evaporation"]:
            read = partial(_values, folder, str(item.get("name")), VOLUME, ())
            attach(item["evaporation"], "rate", ("reservoirs", at, "evaporation", "rate"), read)
    for holder, key, place, kind in list(measured_values(data)):
        element = data[place[0]][place[1]] if place[0] in KINDS else {}
        is_whole = isinstance(holder[key], dict) and "file" in holder[key] and kind is POWER
        attach(
            holder, key, place, partial(_values, folder, str(element.get("name", "")), kind, tuple(blocks) * is_whole)
        )
    return remarks


def _values(folder: Path, element: str, kind: Kind, blocks: tuple[str, ...], source: TableSource) -> Any:
    if by_block := _values_by_block(folder, element, kind, blocks, source):
        return by_block
    values = read_values(beside(folder, source.file), source.column, element, source, yearly=kind is YEARLY_VOLUME)
    unit = source.unit or values.unit
    is_rate = bool(unit and (measure := parse_measure(unit)) and measure.powers.time)
    numbers = values.sums if kind.seconds is not None and not is_rate else values.means
    return Measured(numbers, unit, noticed=not source.unit) if unit else numbers


def _values_by_block(
    folder: Path, element: str, kind: Kind, blocks: tuple[str, ...], source: TableSource
) -> dict[str, Any]:
    """From a column for each block, headed as "NAME peak" or "peak". Empty if the table has no such columns."""
    named = f"{source.column or element} "
    for prefix in [named] if source.column else [named, ""]:
        found = {}
        for block in blocks:
            with suppress(NoSuchColumn):
                found[block] = _values(folder, element, kind, (), source.model_copy(update={"column": prefix + block}))
        if not found:
            continue
        if lacking := [block for block in blocks if block not in found]:
            path = beside(folder, source.file)
            raise InputError(f"{path}: there is no column '{prefix}{lacking[0]}'. Give each load block one.")
        return found
    return {}


def _elevations(folder: Path, units: Mapping[str, Any], key: str, remarks: list[Remark], source: TableSource) -> Any:
    rows, stated = read_elevations(beside(folder, source.file), source)
    for column, unit in enumerate(stated):
        try:
            # Elevations and areas are only compared with one another, so without a unit of the case's any will do.
            if unit and column == 0 and units.get("elevation"):
                rows[:, column] *= factor(unit, ELEVATION, units)
            elif unit and column == 1:
                rows[:, column] *= factor(unit, VOLUME, units)
            elif unit and column == 2 and units.get("area"):
                rows[:, column] *= area_factor(unit, str(units["area"]))
        except InputError as error:
            remarks.append((key, f"the table states '{unit}', but its numbers were taken as they are, since {error}"))
    return rows.tolist()


def attach_record(case: Draft, folder: Path) -> list[Remark]:
    """Replace [record] by each reservoir's monthly volumes, in the case's own unit."""
    table = case.get("record")
    if not table or "file" not in table:
        return []
    source, draft = RecordSource.model_validate(table), case.table("record")
    sites = list(dict.fromkeys(site for weights in source.sites.values() for site in weights))
    if not (read := _read(case, draft, beside(folder, source.file or ""), source, sites or None)):
        return []
    record, values, remarks = read
    if not sites:
        sites, reservoirs = record.sites, {name.casefold(): name for name in case.element_names("reservoirs")}
        fed = {
            site: reservoirs.get(split_heading(site)[0].casefold(), reservoirs.get(site.casefold())) for site in sites
        }
        source = source.model_copy(update={"sites": {name: {site: 1.0} for site, name in fed.items() if name}})
        if not source.sites:
            draft.report("sites", 'is missing. Say which site feeds each reservoir: sites.RESERVOIR = "SITE".')
            return []
        if unused := ", ".join(repr(site) for site, name in fed.items() if not name):
            remarks.append(
                ("record", f"no reservoir is named like the sites {unused}, so they feed none. See `sites`.")
            )
    case.data["record"] = _volumes(record.first, dict(zip(sites, values.T, strict=True)), source)
    binary = Path(source.file or "").suffix.lower() in (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", ".parquet")
    idle = {
        "sheet": "" if binary and not (source.file or "").lower().endswith(".parquet") else "the file is no workbook",
        "encoding": "the file is not text" * binary,
        "weeks": "the record is not weekly" * (record.frequency != "weekly"),
        "fill": "the record has no gaps" * (not np.isnan(record.means).any()),
        "first_month": "the file's own dates count",
    }
    return remarks + [(f"record.{key}", f"has no effect: {why}.") for key, why in idle.items() if why and key in table]


def attach_ensemble(case: Draft, model: Draft, folder: Path) -> list[Remark]:
    """Replace an ensemble's `file` by its `traces`."""
    if model.problems.touches(*model.place) or model.get("model") != "ensemble" or not model.has("file"):
        return []
    source, reservoirs = Inflows.model_validate(model.data), case.element_names("reservoirs")
    path = beside(folder, source.file or "")
    files = (
        sorted(
            (file for file in path.glob("[!.~]*") if file.is_file() and file.suffix.lower() not in _NO_TABLES),
            key=_by_number,
        )
        if path.is_dir()
        else [path]
    )
    sites = list(dict.fromkeys(site for weights in source.sites.values() for site in weights)) or reservoirs
    traces, remarks = {}, []
    for file in files:
        if not (read := _read(case, model, file, source, None)):
            return []
        record, values, more = read
        remarks += more
        try:
            found = split_traces(
                record, values, sites, file.stem if path.is_dir() else "", all_needed=bool(source.sites)
            )
        except InputError as error:
            model.report("sites", f"{file}: {error}")
            return []
        for name, series in found.items():
            weights = (
                source if source.sites else source.model_copy(update={"sites": {site: {site: 1.0} for site in series}})
            )
            known = np.flatnonzero(~np.isnan(list(series.values())).all(axis=0))
            span = slice(known[0], known[-1] + 1) if len(known) else slice(1)
            traces[name] = _volumes(
                record.first + (span.start or 0), {site: each[span] for site, each in series.items()}, weights
            )
    if not traces:
        model.report("file", f"{path}: holds no files. Put a file for each trace in it.")
    for key in FlowFile.model_fields:
        model.data.pop(key, None)
    model.data["traces"] = traces
    return list(dict.fromkeys(remarks))


def _by_number(file: Path) -> list[Any]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", file.name))]


def _read(
    case: Draft, table: Draft, path: Path, source: FlowFile, sites: list[str] | None
) -> tuple[Record, Array, list[Remark]] | None:
    key = "file"
    try:
        record = read_record(path, sites, **source.model_dump(include=set(Reading.model_fields)))
        key = "unit"
        values, warnings = monthly_volumes(record, source.unit or "", case.table("units").get("water", "") or "")
    except InputError as error:
        for problem in error.problems:
            table.report(key, problem)
        return None
    for note in record.notes:
        log.info("%s: %s", path, note)
    if sites and (gaps := np.isnan(values.sum(axis=1))).any():
        spans = describe_gaps(record.first, gaps)
        log.warning(
            "%s: gaps: %s", path, spans.replace("not filled", "filled with monthly means") if source.fill else spans
        )
    return record, values, [(".".join(map(str, (*table.place, "unit"))), warning) for warning in warnings]


def _volumes(first: int, series: dict[str, Array], source: FlowFile) -> dict[str, Any]:
    if source.fill:
        series = {site: _filled(values) for site, values in series.items()}
    nothing = np.zeros(len(next(iter(series.values()))))
    volumes = {
        name: sum((series[site] * weight for site, weight in weights.items()), nothing)
        for name, weights in source.sites.items()
    }
    return {
        "first_month": month_label(first),
        "volumes": {
            name: [None if np.isnan(value) else value for value in each.tolist()] for name, each in volumes.items()
        },
    }


def _filled(values: Array) -> Array:
    filled = values.copy()
    for month in range(12):
        same = filled[month::12]
        known = ~np.isnan(same)
        with np.errstate(invalid="ignore"):
            same[:] = np.where(known, same, np.nansum(same, axis=0) / known.sum(axis=0))
    return filled
