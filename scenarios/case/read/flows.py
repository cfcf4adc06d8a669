"""Reads the record, the ensembles and the past forecasts that a case points to, and puts their volumes in its place."""

import logging
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.case.draft import Draft
from scenarios.case.schema import FlowFile, Inflows, RecordSource
from scenarios.case.schema.quantities import VOLUME, factor
from scenarios.errors import InputError, suggest
from scenarios.records.cells.reading import Reading
from scenarios.records.gauges.record import Record, describe_gaps, read_record
from scenarios.records.gauges.to_months import DAYS_APART
from scenarios.records.gauges.traces import split_traces, statistics_among
from scenarios.records.gauges.volumes import daily_volumes, monthly_volumes
from scenarios.records.tables.shelf import Account, Shelf
from scenarios.records.tables.values import Step, ValueTable, read_value_table
from scenarios.records.units.headings import doubts_about, split_heading
from scenarios.time_grid import TimeGrid, first_days

log = logging.getLogger("hydroroll")
_OF_A_FILE = ("unit", "column", "site")
_NO_TABLES = (".md", ".pdf", ".png", ".json", ".toml", ".ini", ".db")


class _Flows(NamedTuple):
    """A file's flows in the case's unit."""

    record: Record
    by_month: Array  # [month, site]
    by_part: Array | None  # [part, site], where the case's steps and the record are both shorter than months


def attach_record(case: Draft, shelf: Shelf, of_series: list[str]) -> None:
    """Replaces [record] by each reservoir's monthly volumes. The file's columns `of_series` need feed none."""
    table = case.table("record")
    if not case.has("record") or not _is_to_be_read(case, table, "volumes", "the file that holds the record"):
        return
    source = RecordSource.model_validate(table.data)
    sites = list(dict.fromkeys(site for weights in source.sites.values() for site in weights))
    if not (read := _read(case, table, shelf.path(source.file or ""), source, sites or None)):
        return
    record, values, parts = read
    shelf.record_days = DAYS_APART[record.frequency]
    shelf.accounts.append(_account(record, source, "record"))
    if not sites:
        sites, reservoirs = record.sites, {name.casefold(): name for name in case.element_names("reservoirs")}
        fed = {
            site: reservoirs.get(split_heading(site)[0].casefold(), reservoirs.get(site.casefold())) for site in sites
        }
        source = source.model_copy(update={"sites": {name: {site: 1.0} for site, name in fed.items() if name}})
        if not source.sites:
            table.report("sites", 'is missing. Say which site feeds each reservoir: sites.RESERVOIR = "SITE".')
            return
        taken = {split_heading(column)[0].casefold() for column in of_series}
        spare = [site for site, name in fed.items() if not name and split_heading(site)[0].casefold() not in taken]
        if unused := ", ".join(map(repr, spare)):
            case.warn("record", f"no reservoir is named like the sites {unused}, so they feed none. See `sites`.")
    case.data["record"] = _volumes(record.first, dict(zip(sites, values.T, strict=True)), source)
    if parts is not None:
        case.data["record"]["parts"] = _by_reservoir(dict(zip(sites, parts.T, strict=True)), source)
    for option, warning in source.idle_options(record.used).items():
        table.warn(option, warning)
    if source.fill and not np.isnan(record.means).any():
        table.warn("fill", "has no effect: the record has no gaps.")


def _is_to_be_read(case: Draft, table: Draft, written_out: str, what: str) -> bool:
    """Tells whether a table points to a file and has no problem, after reporting what such a table needs."""
    table.refer("sites", "reservoir", table.names_in("sites"), case.element_names("reservoirs"))
    if table.data.get(written_out) or (written_out == "volumes" and table.has(written_out)):
        if table.has("file"):
            table.report("file", f"{written_out} is given too. Keep one of the two.")
        return False
    table.require("file", f"Name {what}.")
    table.require("unit", 'State the unit of its flows, such as "m3/s" or "hm3".')
    return not table.problems.touches(*table.place)


def attach_ensemble(case: Draft, model: Draft, shelf: Shelf) -> None:
    """Replaces an ensemble's `file` by its `traces`."""
    what = "the table of traces, or a folder with a file for each"
    if model.get("model") != "ensemble" or not _is_to_be_read(case, model, "traces", what):
        return
    source, traces, used = Inflows.model_validate(model.data), dict[str, Any](), set[str]()
    path = shelf.path(source.file or "")
    in_folder = (file for file in path.glob("[!.~]*") if file.is_file() and file.suffix.lower() not in _NO_TABLES)
    files = sorted(in_folder, key=_by_number) if path.is_dir() else [path]
    sites = list(dict.fromkeys(site for weights in source.sites.values() for site in weights))
    for file in files:
        if not (read := _read(case, model, file, source, None)):
            return
        (record, values, parts), name = read, file.stem if path.is_dir() else ""
        split = partial(
            split_traces,
            record,
            sites=sites or case.element_names("reservoirs"),
            name=name,
            all_needed=bool(source.sites),
        )
        try:
            found, in_parts = split(values), {} if parts is None else split(parts)
        except InputError as error:
            model.report("sites", f"{file}: {error}")
            return
        if statistics := statistics_among(found):
            model.warn(
                "file", f"{file}: {', '.join(statistics)} are statistics of the other traces, and were left out."
            )
        shelf.accounts += [_account(record, source, case.problems.describe(model.place))] * (file == files[0])
        for name in (name for name in found if name not in statistics):
            traces[name] = _trace(record.first, found[name], in_parts.get(name), source, case.time_grid())
        used |= record.used
    if not traces:
        model.report("file", f"{path}: holds no files. Put a file for each trace in it.")
    for option, warning in source.idle_options(used).items():
        model.warn(option, warning)
    for key in FlowFile.model_fields:
        model.data.pop(key, None)
    model.data["traces"] = traces


def _trace(
    first: int, series: dict[str, Array], parts: dict[str, Array] | None, source: FlowFile, grid: TimeGrid
) -> dict[str, Any]:
    """Returns one trace's volumes, without the months before and after it that only other traces have."""
    known = np.flatnonzero(~np.isnan(list(series.values())).all(axis=0))
    start, stop = (known[0], known[-1] + 1) if len(known) else (0, 1)
    source = source if source.sites else source.model_copy(update={"sites": {site: {site: 1.0} for site in series}})
    trace = _volumes(first + start, {site: each[start:stop] for site, each in series.items()}, source)
    if parts:
        own = slice(*(len(grid.real_part_days(first, months)) - 1 for months in (start, stop)))
        trace["parts"] = _by_reservoir({site: each[own] for site, each in parts.items()}, source)
    return trace


def attach_past_forecasts(case: Draft, forecast: Draft, shelf: Shelf) -> None:
    """Replaces a forecast's `file` by its `past`."""
    reading = Reading(**{key: forecast.data[key] for key in Reading.model_fields if forecast.get(key)})
    if not (file := forecast.get("file")):
        for option in (*reading.options(), *filter(forecast.has, _OF_A_FILE)) if not forecast.has("file") else ():
            forecast.warn(option, "has no effect: it applies to a `file` of past forecasts.")
        return
    try:
        table, name = shelf.once(read_value_table, file, reading), str(forecast.get("name"))
        column = _at_the_site(table, forecast.get("site")).column(forecast.get("column"), name)
        if table.step is not Step.DATE or table.is_undated:
            raise table.grid.error(None, "has no dates of issue. Give each forecast its year and month.")
        unit = forecast.get("unit") or table.unit(column)
        values = table.numbers(column) * (factor(unit, VOLUME, case.table("units").data) if unit else 1.0)
    except InputError as error:
        forecast.report("file", str(error))
        return
    unused = () if forecast.get("unit") else doubts_about(column.names[0], [name], unit, None)
    for warning in (*table.warnings, *table.grid.warnings, *(f"{table.grid.path}: {each}" for each in unused)):
        forecast.warn("file", warning)
    for option, warning in reading.idle_options(table.grid.used).items():
        forecast.warn(option, warning)
    dated = sorted(zip(column.days, values.tolist(), strict=True))  # so that a month's latest holds
    forecast.data["past"] = {month_label(12 * year + month - 1): value for (year, month, _), value in dated}
    first, last = min(forecast.data["past"]), max(forecast.data["past"])
    which = "the last issue of each month is used" * (len(dated) > len(forecast.data["past"]))
    shelf.accounts.append(
        Account(file, f"forecasts.{name}", f"{len(dated):,} issues", unit or "", f"{first} to {last}", which)
    )
    for key in ("file", *_OF_A_FILE, *Reading.model_fields):
        forecast.data.pop(key, None)


def _at_the_site(table: ValueTable, site: str | None) -> ValueTable:
    if site is None:
        return table
    if not (own := [each for each in table.columns if site.casefold() in map(str.casefold, each.names + each.parts)]):
        known = [(each.parts or each.names)[0] for each in table.columns]
        raise table.grid.error(None, f"has no site '{site}'. {suggest(site, list(dict.fromkeys(known)))}")
    return replace(table, columns=[replace(each, names=[*each.names, *each.parts]) for each in own])


def _account(record: Record, source: FlowFile, used_for: str) -> Account:
    dates, sites = (month_label(record.first + at) for at in (0, len(record.means) - 1)), len(record.sites)
    means = np.nanmean(record.means, axis=0)
    largest = f"{record.sites[means.argmax()]}, the largest of {sites}, has" if sites > 1 else "it has"
    total = f"{largest} a mean of {means.max():,.5g} {source.unit}"
    rows = f"{len(record.means):,} months"
    return Account(source.file or "", used_for, rows, source.unit or "", " to ".join(dates), total)


def _by_number(file: Path) -> list[Any]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", file.name))]


def _read(case: Draft, table: Draft, path: Path, source: FlowFile, sites: list[str] | None) -> _Flows | None:
    key = "file"
    try:
        record = read_record(path, sites, **source.options())
        key = "unit"
        values, warnings = monthly_volumes(record, source.unit or "", case.table("units").get("water", "") or "")
    except InputError as error:
        for problem in error.problems:
            table.report(key, problem)
        return None
    for note in record.notes:
        log.info("%s: %s", path, note)
    if sites and (gaps := np.isnan(values.sum(axis=1))).any():
        fate = "filled with monthly means" if source.fill else "not filled"
        log.warning("%s: gaps: %s", path, describe_gaps(record.first, gaps, fate))
    for key, said in (("file", record.warnings), ("unit", warnings)):
        for warning in said:
            table.warn(key, warning)
    if not (record.daily and (grid := case.time_grid()).divides_months):
        return _Flows(record, values, None)
    if (apart := DAYS_APART[record.frequency]) > np.median(grid.days):
        table.warn(
            "file", f"its values are {apart} days apart, so they hide what varies from one {grid.noun} to the next."
        )
    by_day = daily_volumes(record, source.unit or "", case.table("units").get("water", "") or "")
    edges = grid.real_part_days(record.first, len(values)) - first_days(np.array(record.first))
    # A leap day can put a week's day just beyond the record. It is like its neighbour.
    by_day = by_day.take(np.arange(edges[0], edges[-1]), axis=0, mode="clip")
    return _Flows(record, values, np.add.reduceat(by_day, edges[:-1] - edges[0]))


def _volumes(first: int, series: dict[str, Array], source: FlowFile) -> dict[str, Any]:
    table: dict[str, Any] = {"first_month": month_label(first), "volumes": _by_reservoir(series, source)}
    gaps = {
        name: [at for at, x in enumerate(own) if x is None] for name, own in table["volumes"].items() if None in own
    }
    if source.fill and gaps:
        table |= {
            "volumes": _by_reservoir({site: _filled(own) for site, own in series.items()}, source),
            "filled": gaps,
        }
    return table


def _by_reservoir(series: dict[str, Array], source: FlowFile) -> dict[str, list[float | None]]:
    nothing = np.zeros(len(next(iter(series.values()))))
    volumes = {
        name: sum((series[site] * weight for site, weight in weights.items()), nothing)
        for name, weights in source.sites.items()
    }
    return {name: [None if np.isnan(value) else value for value in each.tolist()] for name, each in volumes.items()}


def _filled(values: Array) -> Array:
    filled = values.copy()
    for month in range(12):
        same = filled[month::12]
        known = ~np.isnan(same)
        with np.errstate(invalid="ignore"):
            same[:] = np.where(known, same, np.nansum(same, axis=0) / known.sum(axis=0))
    return filled
