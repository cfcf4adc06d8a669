"""Reads the files that a case points to, and puts their numbers in its place."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.case.draft import Draft
from scenarios.case.schema import RecordSource
from scenarios.errors import InputError
from scenarios.records.reading import Reading
from scenarios.records.record import describe_gaps, read_record
from scenarios.records.tables import read_monthly
from scenarios.records.units import monthly_volumes
from scenarios.validation import Place, Problems

log = logging.getLogger("hydroroll")
_BY_NAME = ("flows_to", "returns_to")  # their keys are names, and a reservoir may be called "file"


class TableSource(Reading):
    file: str
    column: str | None = None


def attach_tables(problems: Problems, folder: Path) -> None:
    """Replace each { file = ..., column = ... } by its twelve values."""

    def visit(node: Any, place: Place, element: str) -> None:
        items = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
        for key, value in items:
            if isinstance(value, dict) and "file" in value and key not in _BY_NAME:
                own = Problems("", value)
                source = own.validate(TableSource)
                try:
                    own.raise_any()
                    assert source is not None
                    node[key] = read_monthly(_beside(folder, source.file), source.column, element, source)
                except InputError as error:
                    for problem in error.problems:
                        problems.add((*place, key), problem.lstrip(": "))
            else:
                visit(value, (*place, key), str(value.get("name", element)) if isinstance(value, dict) else element)

    for table in ("reservoirs", "cities", "buses", "thermals", "lines", "penalties"):
        visit(problems.data.get(table), (table,), "")


def attach_record(case: Draft, folder: Path) -> list[tuple[str, str]]:
    """Replace [record] by each reservoir's monthly volumes, in the case's own unit. Gives its idle keys, and why."""
    table = case.get("record")
    if not table or "file" not in table:
        return []
    source, draft = RecordSource.model_validate(table), case.table("record")
    assert source.file and source.unit
    sites = list(dict.fromkeys(site for weights in source.sites.values() for site in weights))
    path, key = _beside(folder, source.file), "file"
    try:
        record = read_record(path, sites, **source.model_dump(include=set(Reading.model_fields)))
        key = "unit"
        values = monthly_volumes(record, source.unit, case.table("units").get("water", "") or "")
    except InputError as error:
        for problem in error.problems:
            draft.report(key, problem)
        return []
    for note in record.notes:
        log.info("%s: %s", path, note)
    if (gaps := np.isnan(values.sum(axis=1))).any():
        spans = describe_gaps(record.first, gaps)
        log.warning(
            "%s: gaps: %s", path, spans.replace("not filled", "filled with monthly means") if source.fill else spans
        )
    if source.fill:
        values = _filled(values)
    volumes = {
        reservoir: sum(
            (values[:, sites.index(site)] * weight for site, weight in weights.items()), np.zeros(len(values))
        )
        for reservoir, weights in source.sites.items()
    }
    case.data["record"] = {
        "first_month": month_label(record.first),
        "volumes": {name: np.where(np.isnan(series), None, series).tolist() for name, series in volumes.items()},  # type: ignore[call-overload]
    }
    binary = path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", ".parquet")
    idle = {
        "sheet": "" if binary and path.suffix.lower() != ".parquet" else "the file is no workbook",
        "encoding": "the file is not text" * binary,
        "weeks": "the record is not weekly" * (record.frequency != "weekly"),
        "fill": "the record has no gaps" * (not gaps.any()),
        "first_month": "the file's own dates count",
    }
    return [(f"record.{key}", why) for key, why in idle.items() if why and key in table]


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
