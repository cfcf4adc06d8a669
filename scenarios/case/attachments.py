"""Reads the records and ensembles that a case points to, and puts their volumes in its place."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.case.draft import Draft
from scenarios.case.elements.kind import Remark
from scenarios.case.schema import FlowFile, Inflows, RecordSource
from scenarios.errors import InputError
from scenarios.files import beside
from scenarios.records.headings import split_heading
from scenarios.records.reading import Reading
from scenarios.records.record import Record, describe_gaps, read_record
from scenarios.records.tables import Account, Shelf
from scenarios.records.traces import split_traces, statistics_among
from scenarios.records.volumes import monthly_volumes

log = logging.getLogger("hydroroll")
_NO_TABLES = (".md", ".pdf", ".png", ".json", ".toml", ".ini", ".db")


def attach_record(case: Draft, folder: Path, shelf: Shelf, of_series: list[str]) -> list[Remark]:
    """Replace [record] by each reservoir's monthly volumes, in the case's own unit. Some columns are `of_series`."""
    table = case.get("record")
    if not table or "file" not in table:
        return []
    source, draft = RecordSource.model_validate(table), case.table("record")
    sites = list(dict.fromkeys(site for weights in source.sites.values() for site in weights))
    if not (read := _read(case, draft, beside(folder, source.file or ""), source, sites or None)):
        return []
    record, values, remarks = read
    shelf.accounts.append(_account(record, source, "record"))
    if not sites:
        sites, reservoirs = record.sites, {name.casefold(): name for name in case.element_names("reservoirs")}
        fed = {
            site: reservoirs.get(split_heading(site)[0].casefold(), reservoirs.get(site.casefold())) for site in sites
        }
        source = source.model_copy(update={"sites": {name: {site: 1.0} for site, name in fed.items() if name}})
        if not source.sites:
            draft.report("sites", 'is missing. Say which site feeds each reservoir: sites.RESERVOIR = "SITE".')
            return []
        taken = {split_heading(column)[0].casefold() for column in of_series}
        spare = [site for site, name in fed.items() if not name and split_heading(site)[0].casefold() not in taken]
        if unused := ", ".join(map(repr, spare)):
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
        "first_month": "the file's own dates count" * (f"dated from {source.first_month}" not in str(record.notes)),
    }
    return remarks + [(f"record.{key}", f"has no effect: {why}.") for key, why in idle.items() if why and key in table]


def attach_ensemble(case: Draft, model: Draft, folder: Path, shelf: Shelf) -> list[Remark]:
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
        if statistics := statistics_among(found):
            left_out = f"{file}: {', '.join(statistics)} are statistics of the other traces, and were left out."
            remarks.append((".".join(map(str, (*model.place, "file"))), left_out))
            found = {name: series for name, series in found.items() if name not in statistics}
        shelf.accounts += [_account(record, source, ".".join(map(str, model.place)))] * (file == files[0])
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


def _account(record: Record, source: FlowFile, used_for: str) -> Account:
    dates, sites = (month_label(record.first + at) for at in (0, len(record.means) - 1)), len(record.sites)
    means = np.nanmean(record.means, axis=0)
    largest = f"{record.sites[means.argmax()]}, the largest of {sites}, has" if sites > 1 else "it has"
    total = f"{largest} a mean of {means.max():,.5g} {source.unit}"
    rows = f"{len(record.means):,} months"
    return Account(source.file or "", used_for, rows, source.unit or "", " to ".join(dates), total)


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
