"""The commands that read or write files and run no policy."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import simulator
from scenarios.case.read.json_schema import schema_text
from scenarios.records.cells.reading import Reading
from scenarios.records.gauges.record import read_record
from scenarios.spreadsheet import csv_text
from scenarios.starter import write_starter
from simulator.cli import streams
from simulator.cli.options import Excel, Json, StudyFolder
from simulator.shell import command_line


def _doubt(metavar: str) -> Any:
    return Option(metavar=metavar, rich_help_panel="Where a file is ambiguous")


def new(
    folder: Annotated[Path, Argument(metavar="DIR")],
    kind: Annotated[
        str, Option(metavar="water|power", help="A river with cities and a quota, or a power system in tables.")
    ] = "water",
    as_json: Json = False,
) -> None:
    """Write a small commented case, with a synthetic record, to start from."""
    files = [str(file) for file in write_starter(folder, kind)]
    advice = f"Wrote {', '.join(files)}.\nNext: hydroroll compare {command_line(files[:1])}"
    print(json.dumps({"files": files}) if as_json else advice, file=streams.results)


def schema() -> None:
    """Print the JSON Schema of a case, with which an editor can complete and explain its keys."""
    print(schema_text(), end="", file=streams.results)


def record(
    file: Annotated[Path, Argument(metavar="FILE")],
    site: Annotated[list[str] | None, Option(metavar="NAME", help="Repeat it for several.")] = None,
    total: Annotated[
        bool, Option("--sum", help="Sum the values within each month, instead of averaging them.")
    ] = False,
    as_json: Json = False,
    excel: Excel = False,
    sheet: Annotated[str | None, _doubt("NAME")] = None,
    dates: Annotated[str | None, _doubt("ORDER")] = None,
    decimal: Annotated[str | None, _doubt("MARK")] = None,
    encoding: Annotated[str | None, _doubt("NAME")] = None,
    missing: Annotated[list[str] | None, _doubt("CODE")] = None,
    century: Annotated[int | None, _doubt("1900")] = None,
    year_label: Annotated[str | None, _doubt("WHICH")] = None,
    year_begins: Annotated[int | None, _doubt("MONTH")] = None,
    weeks: Annotated[str | None, _doubt("WHICH")] = None,
    times: Annotated[str | None, _doubt("WHICH")] = None,
    numbered: Annotated[str | None, _doubt("WHAT")] = None,
    first_month: Annotated[str | None, _doubt("YYYY-MM")] = None,
) -> None:
    """Show a gauge record as it was understood: complete months, as CSV.

    The period, gaps and anything skipped go to standard error.
    """
    doubts = {key: value for key, value in locals().items() if key in Reading.model_fields and value != []}
    read = read_record(file, site, **doubts)
    idle = Reading(**doubts).idle_options(read.used)
    for line in (*read.describe(), *(f"--{name.replace('_', '-')} {why}" for name, why in idle.items())):
        print(f"{file}: {line}", file=sys.stderr)
    frame = read.frame(total)
    if as_json:
        sites = frame.astype(object).where(frame.notna(), None).to_dict("list")
        print(json.dumps({"months": list(frame.index), "sites": sites, "notes": read.describe()}), file=streams.results)
    else:
        streams.start_csv(excel)
        print(",".join(["month", *map(csv_text, read.sites)]), file=streams.results)
        frame.to_csv(streams.results, header=False, float_format="%.15g", lineterminator="\n")


def export(folder: StudyFolder, excel: Excel = False) -> None:
    """Write the ledger of a study or an outlook as CSV to standard output."""
    from simulator.commands.export import export_ledger  # pyarrow is slow to import

    streams.start_csv(excel)
    export_ledger(folder, streams.results.buffer)


def report(folder: StudyFolder, as_json: Json = False) -> None:
    """Rebuild a study's report.html."""
    path = simulator.load_study(folder).report(folder / "report.html")
    print(json.dumps({"report": str(path)}) if as_json else path, file=streams.results)
