"""The arguments and options that several commands share, and how results are printed.

An option's help is that of the function's argument with the same name. A `help` here only adds how to type it.
"""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

from typer import Argument, Option

from scenarios.case.read.overrides import parse_overrides

if TYPE_CHECKING:
    from simulator.results.answer import Result

_WHERE = "Where it runs"


Case = Annotated[str, Argument(metavar="CASE")]
StudyFolder = Annotated[Path, Argument(metavar="DIR")]
OnePolicy = Annotated[str, Option("--policy", metavar="SPEC")]
Policies = Annotated[list[str] | None, Option("--policy", metavar="SPEC", help="Repeat it for several.")]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Details = Annotated[bool, Option("--details", help="Print every table, load blocks too, instead of one screen.")]
Excel = Annotated[bool, Option("--excel", help="Start the CSV with the mark by which Excel knows UTF-8.")]
Runs = Annotated[int | None, Option(metavar="N")]
Years = Annotated[int, Option(metavar="Y")]
Seed = Annotated[int, Option(metavar="S")]
Until = Annotated[str | None, Option(metavar="0.05%")]
CutBack = Annotated[bool, Option("--cut-back")]
Baseline = Annotated[str | None, Option(metavar="SPEC")]
Threshold = Annotated[str | None, Option(metavar="10%")]
Out = Annotated[Path | None, Option(metavar="DIR")]
Jobs = Annotated[int | None, Option(metavar="J", rich_help_panel=_WHERE)]
Cluster = Annotated[str | None, Option(metavar="tcp://HOST:PORT", rich_help_panel=_WHERE)]

# While a command runs, whatever a user's policy prints goes to standard error, and only results go here.
results: TextIO = sys.stdout
owns_process = False


def keywords(arguments: dict[str, Any], *own: str) -> dict[str, Any]:
    """A command's arguments as its function takes them, without those that the command handles on its `own`."""
    passed = {key: value for key, value in arguments.items() if key not in ("settings", "as_json", "policy", *own)}
    policies = {"policies" if isinstance(policy, list) else "policy": policy} if (policy := arguments["policy"]) else {}
    return passed | policies | {"overrides": parse_overrides(arguments["settings"]), "progress": True}


def start_csv(for_excel: bool) -> None:
    print("\ufeff" * for_excel, end="", file=results, flush=True)


def show(result: "Result", as_json: bool, out: Path | None = None, details: bool = False) -> None:
    if as_json:
        print(json.dumps(result.to_dict(), indent=2, allow_nan=False), file=results, flush=True)
    else:
        print(result.details() if details else result, file=results, flush=True)
    if out:
        print(f"Report: {out / 'report.html'}", file=sys.stderr)
