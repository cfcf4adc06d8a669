"""Reads the files that a case points to, and puts their numbers in its place."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.case.basin_checks import KINDS
from scenarios.case.draft import Draft
from scenarios.case.schema import FlowFile, Inflows, RecordSource
from scenarios.errors import InputError
from scenarios.records.case_tables import read_elevations, read_values
from scenarios.records.reading import Reading
from scenarios.records.record import Record, describe_gaps, read_record
from scenarios.records.traces import split_traces
from scenarios.records.volumes import monthly_volumes
from scenarios.validation import Place, Problems

log = logging.getLogger("hydroroll")
_BY_NAME = (
    "flows_to",
    "spills_to",
    "returns_to",
    "levels",
)  # their keys are names, and a reservoir may be called "file"
_NO_TABLES = (".md", ".pdf", ".png", ".json", ".toml", ".ini", ".db")

Remark = tuple[str, str]  # a key, and a warning about it


class TableSource(Reading):
    file: str
    column: str | None = None


def attach_tables(problems: Problems, folder: Path) -> None:
    """Replace each { file = ..., column = ... } by its twelve values, its dated ones, or its table of elevations."""

    def visit(node: Any, place: Place, element: str) -> None:
        items = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
        for key, value in items:
            if isinstance(value, dict) and "file" in value and key not in _BY_NAME:
                own = Problems("", value)
                source = own.validate(TableSource)
                try:
                    own.raise_any()
                    assert source is not None
                    path = _beside(folder, source.file)
                    if key == "elevations":
                        node[key] = read_elevations(path, source)
                    else:
                        node[key] = read_values(path, source.column, element, source, yearly=place[0] == "quotas")
                except InputError as error:
                    for problem in error.problems:
                        problems.add((*place, key), problem.lstrip(": "))
            else:
                visit(value, (*place, key), str(value.get("name", element)) if isinstance(value, dict) else element)

    for table in (*KINDS, "penalties"):
        visit(problems.data.get(table), (table,), "")


def attach_record(case: Draft, folder: Path) -> list[Remark]:
    """Replace [record] by each reservoir's monthly volumes, in the case's own unit."""
    table = case.get("record")
    if not table or "file" not in table:
        return []
    source, draft = RecordSource.model_validate(table), case.table("record")
    sites = list(dict.fromkeys(site for weights in source.sites.values() for site in weights))
    if not (read := _read(case, draft, _beside(folder, source.file or ""), source, sites)):
        return []
    record, values, remarks = read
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
    path = _beside(folder, source.file or "")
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


def _beside(folder: Path, name: str) -> Path:
    return folder / Path(name.replace("\\", "/")).expanduser()


def _filled(values: Array) -> Array:
    filled = values.copy()
    for month in range(12):
        same = filled[month::12]
        known = ~np.isnan(same)
        with np.errstate(invalid="ignore"):
            same[:] = np.where(known, same, np.nansum(same, axis=0) / known.sum(axis=0))
    return filled
