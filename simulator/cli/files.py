"""The commands that read or write files and run no policy."""

import json
import logging
import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import simulator
from scenarios.case.overrides import parse_overrides
from scenarios.errors import InputError
from scenarios.records.record import read_record
from scenarios.spreadsheet import csv_text
from scenarios.starter import write_starter
from simulator.cli import options
from simulator.cli.options import Case, Json, Set, StudyFolder, show
from simulator.errors import log

_DOUBT = "Where a file is ambiguous"


def new(folder: Annotated[Path, Argument(metavar="DIR", help="Where to write it.")], as_json: Json = False) -> None:
    """Write a small commented case, with a synthetic record, to start from."""
    files = [str(file) for file in write_starter(folder)]
    advice = f"Wrote {', '.join(files)}.\nNext: hydroroll compare {shlex.quote(files[0])}"
    print(json.dumps({"files": files}) if as_json else advice, file=options.results)


def check(case: Case, settings: Set = None, as_json: Json = False) -> None:
    """List every problem in a case, or summarise it and set its inflow model beside the record."""
    log.setLevel(logging.INFO)  # here, how the record was read is part of the answer
    show(simulator.check(case, overrides=parse_overrides(settings)), as_json)


def record(
    file: Annotated[Path, Argument(metavar="FILE", help="CSV, TSV, USGS RDB, xlsx or Parquet.")],
    site: Annotated[
        list[str] | None, Option(metavar="NAME", help="Show only this site. Repeat it for several.")
    ] = None,
    total: Annotated[bool, Option("--sum", help="Sum daily or weekly values, instead of averaging them.")] = False,
    as_json: Json = False,
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="The sheet of a workbook.", rich_help_panel=_DOUBT)
    ] = None,
    dates: Annotated[
        str | None, Option(metavar="ORDER", help="day-first or month-first.", rich_help_panel=_DOUBT)
    ] = None,
    decimal: Annotated[
        str | None, Option(metavar="MARK", help="The decimal mark: . or ,", rich_help_panel=_DOUBT)
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Such as gbk or latin-1.", rich_help_panel=_DOUBT)
    ] = None,
    missing: Annotated[
        list[str] | None,
        Option(metavar="CODE", help="What marks a gap, such as -999; or none.", rich_help_panel=_DOUBT),
    ] = None,
    century: Annotated[
        int | None, Option(metavar="1900", help="Of the first two-digit year.", rich_help_panel=_DOUBT)
    ] = None,
    year_label: Annotated[
        str | None,
        Option(
            metavar="WHICH", help="Whether a water year is named after its start or its end.", rich_help_panel=_DOUBT
        ),
    ] = None,
    weeks: Annotated[
        str, Option(metavar="WHICH", help="Whether weeks are starting or ending on their date.", rich_help_panel=_DOUBT)
    ] = "starting",
) -> None:
    """Show a gauge record as it was understood: complete months, as CSV.

    The period, gaps and anything skipped go to standard error.
    """
    read = read_record(
        file,
        site,
        sheet=sheet,
        dates=dates,
        decimal=decimal,
        encoding=encoding,
        missing=missing or None,
        century=century,
        year_label=year_label,
        weeks=weeks,
    )
    for line in read.describe():
        print(f"{file}: {line}", file=sys.stderr)
    frame = read.frame(total)
    if as_json:
        sites = frame.astype(object).where(frame.notna(), None).to_dict("list")
        print(json.dumps({"months": list(frame.index), "sites": sites, "notes": read.describe()}), file=options.results)
    else:
        print(",".join(["month", *map(csv_text, read.sites)]), file=options.results)
        frame.to_csv(options.results, header=False, float_format="%.15g", lineterminator="\n")


def export(folder: StudyFolder) -> None:
    """Write a study's ledger as CSV to standard output."""
    from simulator.ledger.export import write_csv
    from simulator.results.study import sound_parts
    from simulator.studies.folder import read_manifest

    manifest = read_manifest(folder)
    parts = sound_parts(folder, manifest)
    if not parts.batches():
        raise InputError(f"{folder}: holds no finished runs yet. Run its command again to resume.")
    if not manifest["finished"]:
        log.warning("%s: the study is not finished, so some runs are missing.", folder)
    scenarios, policies = list(manifest["scenarios"]), list(manifest["policies"])
    order = {name: at for at, name in enumerate(scenarios)}
    batches = sorted(parts.batches(), key=lambda b: (order.get(b.scenario, len(order)), policies.index(b.policy)))
    write_csv(((batch, parts.table(batch)) for batch in batches), options.results.buffer)


def report(folder: StudyFolder, as_json: Json = False) -> None:
    """Rebuild a study's report.html."""
    path = simulator.load_study(folder).report(folder / "report.html")
    print(json.dumps({"report": str(path)}) if as_json else path, file=options.results)
