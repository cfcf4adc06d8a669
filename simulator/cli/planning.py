"""The commands that work with one policy's plans."""

from pathlib import Path
from typing import Annotated

from typer import Option

import simulator
from scenarios.case.overrides import parse_overrides
from scenarios.spreadsheet import csv_text
from simulator.cli import options
from simulator.cli.options import Case, Cluster, Excel, Jobs, Json, OnePolicy, Seed, Set, keywords, show

_YearsOfGrowth = Annotated[int | None, Option(metavar="Y", help="How long growth goes on: 30 years.")]


def plan(
    case: Case,
    state: Annotated[Path, Option(metavar="FILE", help="The month, storage, inflow and quota used so far, as TOML.")],
    policy: OnePolicy = "nsddp",
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Decide this month from a given state, with water values and quota prices."""
    show(simulator.plan(case, state, policy, overrides=parse_overrides(settings), progress=True), as_json)


def train(
    case: Case,
    save: Annotated[
        Path, Option(metavar="FILE", help="Where to write it. Other commands take it as --policy FILE.")
    ] = Path("policy.json"),
    policy: OnePolicy = "nsddp",
    years: _YearsOfGrowth = None,
    settings: Set = None,
    as_json: Json = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> None:
    """Train a policy and save it."""
    show(simulator.train(**keywords(locals())), as_json)


def values(
    case: Case,
    policy: OnePolicy = "long-run",
    year: Annotated[int | None, Option(metavar="2035", help="Whose values to show, in a case that changes.")] = None,
    years: _YearsOfGrowth = None,
    reservoirs: Annotated[list[str] | None, Option("--reservoir", metavar="NAME")] = None,
    per: Annotated[str | None, Option(metavar="UNIT")] = None,
    as_rules: Annotated[bool, Option("--as-rules")] = False,
    zones: Annotated[int | None, Option(metavar="N")] = None,
    as_csv: Annotated[bool, Option("--csv", help="Print a row for each element, month and level.")] = False,
    excel: Excel = False,
    settings: Set = None,
    as_json: Json = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> None:
    """Show the long-run worth of a unit of water by reservoir, month and storage, and of a unit of quota."""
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
    states: Annotated[int, Option(metavar="N", help="How many of the policy's decisions to judge.")] = 12,
    against: Annotated[
        str, Option(metavar="SPEC", help="The tree, as in exact:near=2. By default the policy's own.")
    ] = "exact",
    seed: Seed = 0,
    settings: Set = None,
    as_json: Json = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> None:
    """Measure what a policy's decisions lose against the exact optimum."""
    show(simulator.audit(**keywords(locals())), as_json)


def reproduce(as_json: Json = False, jobs: Jobs = None) -> None:
    """Rerun the study of Wang and Chen (2014), with their values beside ours."""
    show(simulator.reproduce(jobs=jobs, progress=True), as_json)
