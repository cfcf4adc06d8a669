"""The commands that work with a policy's plans."""

from pathlib import Path
from typing import Annotated

from typer import Option

import simulator
from scenarios.case.read.overrides import parse_overrides
from scenarios.spreadsheet import csv_text
from simulator.cli import options
from simulator.cli.options import Case, Cluster, Details, Excel, Jobs, Json, OnePolicy, Seed, Set, keywords, show

_YearsOfGrowth = Annotated[int | None, Option(metavar="Y")]


def outlook(
    case: Case,
    state: Annotated[Path, Option(metavar="FILE")],
    policy: options.Policies = None,
    months: Annotated[int, Option(metavar="M")] = 24,
    runs: Annotated[int, Option(metavar="N")] = 200,
    seed: Seed = 0,
    settings: Set = None,
    cut_back: options.CutBack = False,
    out: options.Out = None,
    details: Details = False,
    as_json: Json = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> None:
    show(simulator.outlook(**keywords(locals(), "details")), as_json, out, details)


def plan(
    case: Case,
    state: Annotated[Path, Option(metavar="FILE")],
    policy: OnePolicy = "nsddp",
    settings: Set = None,
    details: Details = False,
    as_json: Json = False,
) -> None:
    answer = simulator.plan(case, state, policy, overrides=parse_overrides(settings), progress=True)
    show(answer, as_json, details=details)


def train(
    case: Case,
    save: Annotated[Path, Option(metavar="FILE")] = Path("policy.json"),
    policy: OnePolicy = "nsddp",
    years: _YearsOfGrowth = None,
    settings: Set = None,
    as_json: Json = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> None:
    show(simulator.train(**keywords(locals())), as_json)


def values(
    case: Case,
    policy: OnePolicy = "long-run",
    year: Annotated[int | None, Option(metavar="2035")] = None,
    years: _YearsOfGrowth = None,
    reservoirs: Annotated[
        list[str] | None, Option("--reservoir", metavar="NAME", help="Repeat it for several.")
    ] = None,
    per: Annotated[str | None, Option(metavar="water|MWh")] = None,
    as_rules: Annotated[bool, Option("--as-rules")] = False,
    zones: Annotated[int | None, Option(metavar="N")] = None,
    as_csv: Annotated[bool, Option("--csv", help="Print a row for each element, month and level.")] = False,
    excel: Excel = False,
    settings: Set = None,
    as_json: Json = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> None:
    answer = simulator.values(**keywords(locals(), "as_csv", "excel"))
    if not (as_csv or excel) or as_rules or zones:
        show(answer, as_json)
        return
    options.start_csv(excel)
    print("kind,name,month,share,amount,value", file=options.results)
    for kind, table in (("reservoir", "water"), ("quota", "quota")):
        for name, *figures in answer.tables[table].itertuples(index=False):
            print(kind, csv_text(name), *(f"{figure:.10g}" for figure in figures), sep=",", file=options.results)


def audit(
    case: Case,
    policy: OnePolicy = "nsddp",
    states: Annotated[int, Option(metavar="N")] = 12,
    against: Annotated[str, Option(metavar="SPEC")] = "exact",
    seed: Seed = 0,
    settings: Set = None,
    as_json: Json = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> None:
    show(simulator.audit(**keywords(locals())), as_json)


def reproduce(as_json: Json = False, jobs: Jobs = None) -> None:
    show(simulator.reproduce(jobs=jobs, progress=True), as_json)
