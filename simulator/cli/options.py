"""How each argument of a command's function is typed on the command line.

A command's options, their order, their defaults and their help all come from its function in `simulator.commands`.
This table only adds what a signature cannot say: the flag, where it is not the argument's name, and how to type it.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from typer import Argument, Option

from scenarios.case.read.overrides import parse_overrides, parse_value
from scenarios.errors import InputError

StudyFolder = Annotated[Path, Argument(metavar="DIR")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Details = Annotated[bool, Option("--details", help="Print every table, load blocks too, instead of one screen.")]
Excel = Annotated[bool, Option("--excel", help="Start the CSV with the mark by which Excel knows UTF-8.")]

_SEVERAL, _WHERE = "Repeat it for several.", "Where it runs"


class Typed(NamedTuple):
    kind: Any  # as Typer reads it
    metavar: str | None = None
    flag: str | None = None
    help: str | None = None
    panel: str | None = None
    parse: Callable[[Any], Any] = lambda typed: typed  # This gives what the function takes.

    def annotation(self, name: str) -> Any:
        if name == "case":
            return Annotated[self.kind, Argument(metavar=self.metavar)]
        flag = self.flag or "--" + name.replace("_", "-")
        return Annotated[self.kind, Option(flag, metavar=self.metavar, help=self.help, rich_help_panel=self.panel)]


def _threshold(text: str) -> tuple[str, float]:
    measure, _, value = text.partition("=")
    try:
        return measure.strip(), float(value)
    except ValueError:
        raise InputError(f"--exceeds {text}: write MEASURE=NUMBER, such as cost=680000.") from None


def _axes(texts: list[str]) -> dict[str, list[Any]]:
    """Reads KEY=A,B,C or KEY=FIRST:LAST:COUNT."""
    axes: dict[str, list[Any]] = {}
    for text in texts:
        key, _, listed = map(str.strip, text.partition("="))
        ends = [parse_value(part) for part in listed.split(":")]
        is_range = len(ends) == 3 and all(isinstance(end, int | float) for end in ends) and ends[2] in range(2, 10_000)
        if not key or not listed or key in axes or (len(ends) > 1 and not is_range):
            raise InputError(f"--vary {text}: write KEY=A,B,C or KEY=FIRST:LAST:COUNT, and each key once.")
        if is_range:
            steps = [float(f"{value:.12g}") for value in np.linspace(ends[0], ends[1], int(ends[2]))]
            axes[key] = [int(value) if value.is_integer() else value for value in steps]
        else:
            axes[key] = [parse_value(part) for part in listed.split(",")]
    return axes


def _ranges(texts: list[str]) -> dict[str, tuple[Any, ...]]:
    """Reads KEY=LOW:HIGH."""
    ranges = {}
    for text in texts:
        key, _, ends = map(str.strip, text.partition("="))
        if key in ranges:
            raise InputError(f"--vary {text}: the key is given twice. Remove one.")
        ranges[key] = tuple(map(parse_value, ends.split(":")))
    return ranges


ONLY_IN_PYTHON = ("processes", "keep_ledger", "paths_to", "progress")
# By the argument's name, or by "command.argument" where commands differ.
TYPED = {
    "case": Typed(str, "CASE"),
    "policy": Typed(str, "SPEC"),
    "policies": Typed(list[str], "SPEC", "--policy", _SEVERAL),
    "overrides": Typed(list[str], "KEY=VALUE", "--set", parse=parse_overrides),
    **dict.fromkeys(("out", "previous"), Typed(Path, "DIR")),
    "jobs": Typed(int, "J", panel=_WHERE),
    "cluster": Typed(str, "tcp://HOST:PORT", panel=_WHERE),
    **dict.fromkeys(("state", "save", "variants", "inflows", "events"), Typed(Path, "FILE")),
    **dict.fromkeys(("runs", "states", "zones", "evaluations"), Typed(int, "N")),
    **dict.fromkeys(("baseline", "against"), Typed(str, "SPEC")),
    **dict.fromkeys(("failure_threshold", "worst"), Typed(str, "10%")),
    **dict.fromkeys(("cut_back", "as_rules", "suite", "in_sample"), Typed(bool)),
    "years": Typed(int, "Y"),
    "months": Typed(int, "M"),
    "first_year": Typed(int, "1991", "--from"),
    "last_year": Typed(int, "2020", "--to"),
    "refit_every": Typed(int, "YEARS"),
    **dict.fromkeys(("show", "minimise", "maximise"), Typed(list[str], "NAME", help=_SEVERAL)),
    "subject_to": Typed(list[str], "NAME<=0.05", help=_SEVERAL),
    "year": Typed(int, "2035"),
    "seed": Typed(int, "S"),
    "run": Typed(int, "K"),
    "until": Typed(str, "0.05%"),
    "levels": Typed(str, "A,B,..."),
    "inflow_scale": Typed(float, "X"),
    "only": Typed(list[str], "EVENT", help=_SEVERAL),
    "reservoirs": Typed(list[str], "NAME", "--reservoir", _SEVERAL),
    "per": Typed(str, "water|MWh"),
    "sweep.vary": Typed(
        list[str],
        "KEY=VALUES",
        help="Write KEY=A,B,C or KEY=FIRST:LAST:COUNT, as in quotas.basin.limit=6000:8000:5.",
        parse=_axes,
    ),
    "tune.vary": Typed(
        list[str],
        "KEY=LOW:HIGH",
        help="Repeat it for several, as in --vary policy.trigger=0:1 --vary policy.curve=0:1.",
        parse=_ranges,
    ),
}
TYPED["backtest.vary"] = TYPED["tune.vary"]
SEARCHING = "Search and rare events"
TYPED |= {f"stress.{name}": TYPED[name]._replace(panel=SEARCHING) for name in ("runs", "years", "months")}
TYPED["stress.min_probability"] = Typed(float, "P", panel=SEARCHING)
TYPED["stress.exceeds"] = Typed(str, "MEASURE=X", panel=SEARCHING, parse=_threshold)
