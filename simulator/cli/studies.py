"""The commands that run policies over inflow paths."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

import simulator
from scenarios.case.read.overrides import parse_value
from scenarios.errors import InputError
from simulator.cli.options import (
    Baseline,
    Case,
    Cluster,
    CutBack,
    Details,
    Jobs,
    Json,
    OnePolicy,
    Out,
    Policies,
    Runs,
    Seed,
    Set,
    Threshold,
    Until,
    Years,
    keywords,
    show,
)

_searching = partial(Option, rich_help_panel="Search and rare events")


def compare(
    case: Case = "yellow-river",
    policy: Policies = None,
    runs: Runs = None,
    years: Years = 1,
    seed: Seed = 0,
    until: Until = None,
    variants: Annotated[Path | None, Option(metavar="FILE")] = None,
    baseline: Baseline = None,
    failure_threshold: Threshold = None,
    settings: Set = None,
    cut_back: CutBack = False,
    out: Out = None,
    details: Details = False,
    as_json: Json = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> None:
    show(simulator.compare(**keywords(locals(), "details"), keep_ledger=False), as_json, out, details)


def simulate(
    case: Case,
    policy: Policies = None,
    levels: Annotated[str | None, Option(metavar="A,B,...")] = None,
    inflows: Annotated[Path | None, Option(metavar="FILE")] = None,
    run: Annotated[int | None, Option(metavar="K")] = None,
    years: Years = 1,
    seed: Seed = 0,
    inflow_scale: Annotated[float, Option(metavar="X")] = 1.0,
    baseline: Baseline = None,
    failure_threshold: Threshold = None,
    settings: Set = None,
    cut_back: CutBack = False,
    out: Out = None,
    as_json: Json = False,
    jobs: Jobs = None,
) -> None:
    """The default policy is nsddp."""
    show(simulator.simulate(**keywords(locals() | {"policy": policy or ["nsddp"]})), as_json, out)


def stress(
    case: Case,
    policy: Policies = None,
    events: Annotated[Path | None, Option(metavar="FILE")] = None,
    suite: Annotated[bool, Option("--suite")] = False,
    only: Annotated[list[str] | None, Option(metavar="EVENT", help="Repeat it for several.")] = None,
    search: Annotated[bool, _searching("--search")] = False,
    regret: Annotated[
        bool, _searching("--regret", help="Search for the most regret against foresight instead.")
    ] = False,
    min_probability: Annotated[float, _searching(metavar="P")] = 0.0,
    exceeds: Annotated[str | None, _searching(metavar="MEASURE=X")] = None,
    runs: Annotated[int, _searching(metavar="N")] = 2000,
    years: Annotated[int, _searching(metavar="Y")] = 1,
    months: Annotated[int | None, _searching(metavar="M")] = None,
    seed: Seed = 0,
    failure_threshold: Threshold = None,
    settings: Set = None,
    cut_back: CutBack = False,
    out: Out = None,
    as_json: Json = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> None:
    arguments: dict[str, Any] = keywords(locals(), "regret")
    arguments |= {
        "suite": suite or None,
        "only": only or (),
        "search": "regret" if regret else "cost" if search else None,
        "exceeds": None if exceeds is None else _threshold(exceeds),
    }
    show(simulator.stress(**arguments, paths_to=out or Path()), as_json, out)


def _threshold(text: str) -> tuple[str, float]:
    measure, _, value = text.partition("=")
    try:
        return measure.strip(), float(value)
    except ValueError:
        raise InputError(f"--exceeds {text}: write MEASURE=NUMBER, such as cost=680000.") from None


def sweep(
    case: Case,
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY=VALUES", help="Write KEY=A,B,C or KEY=FIRST:LAST:COUNT, as in quotas.basin.limit=6000:8000:5."
        ),
    ],
    policy: Policies = None,
    runs: Runs = None,
    years: Years = 1,
    seed: Seed = 0,
    until: Until = None,
    failure_threshold: Threshold = None,
    settings: Set = None,
    cut_back: CutBack = False,
    out: Out = None,
    as_json: Json = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> None:
    show(simulator.sweep(**keywords(locals(), "vary"), vary=_axes(vary), keep_ledger=False), as_json, out)


def _axes(texts: list[str]) -> dict[str, list[Any]]:
    """KEY=A,B,C or KEY=FIRST:LAST:COUNT."""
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


def tune(
    case: Case,
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY=LOW:HIGH",
            help="Repeat it for several, as in --vary policy.trigger=0:1 --vary policy.curve=0:1.",
        ),
    ],
    policy: OnePolicy = "rule-curve",
    worst: Annotated[str | None, Option(metavar="10%")] = None,
    runs: Annotated[int, Option(metavar="N")] = 50,
    years: Years = 1,
    seed: Seed = 0,
    evaluations: Annotated[int, Option(metavar="N")] = 400,
    settings: Set = None,
    cut_back: CutBack = False,
    as_json: Json = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> None:
    arguments, ranges = keywords(locals(), "vary"), {}
    for text in vary:
        key, _, ends = map(str.strip, text.partition("="))
        if key in ranges:
            raise InputError(f"--vary {text}: the key is given twice. Remove one.")
        ranges[key] = tuple(map(parse_value, ends.split(":")))
    show(simulator.tune(**arguments, vary=ranges), as_json)
