"""The commands that run policies over inflow paths."""

from pathlib import Path
from typing import Annotated

from typer import Option

import simulator
from scenarios.case.overrides import parse_overrides
from scenarios.errors import InputError
from simulator.cli.options import Case, Cluster, CutBack, Jobs, Json, Out, Policies, Runs, Seed, Set, Until, Years, show

_SEARCH = "Search and rare events"


def compare(
    case: Case = "yellow-river",
    policy: Policies = None,
    runs: Runs = None,
    years: Years = 1,
    seed: Seed = 0,
    until: Until = None,
    settings: Set = None,
    cut_back: CutBack = False,
    out: Out = None,
    as_json: Json = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> None:
    """Compare policies by Monte Carlo, on shared inflow paths.

    By default: foresight, nsddp, deterministic and myopic.
    """
    from simulator.studies.compare import DEFAULT_POLICIES

    result = simulator.compare(
        case,
        policy or DEFAULT_POLICIES,
        runs=runs,
        years=years,
        seed=seed,
        until=until,
        overrides=parse_overrides(settings),
        cut_back=cut_back,
        out=out,
        keep_ledger=False,
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    show(result, as_json, out)


def simulate(
    case: Case,
    policy: Policies = None,
    levels: Annotated[
        str | None, Option(metavar="A,B,...", help="A level for each month, by name or number. One means a year of it.")
    ] = None,
    inflows: Annotated[
        Path | None, Option(metavar="FILE", help="A table with a row a month and a column for each reservoir.")
    ] = None,
    run: Annotated[
        int | None, Option(metavar="K", help="The path of a comparison's run K, under --seed and --years.")
    ] = None,
    years: Years = 1,
    seed: Seed = 0,
    inflow_scale: Annotated[float, Option(metavar="X", help="Multiply the inflows, without telling the policy.")] = 1.0,
    settings: Set = None,
    cut_back: CutBack = False,
    out: Out = None,
    as_json: Json = False,
    jobs: Jobs = None,
) -> None:
    """Run one inflow path, month by month.

    Give the path with --levels, --inflows or --run. The default policy is nsddp.
    """
    result = simulator.simulate(
        case,
        policy or "nsddp",
        levels=levels,
        inflows=inflows,
        run=run,
        years=years,
        seed=seed,
        inflow_scale=inflow_scale,
        overrides=parse_overrides(settings),
        cut_back=cut_back,
        out=out,
        jobs=jobs,
        progress=True,
    )
    show(result, as_json, out)


def stress(
    case: Case,
    policy: Policies = None,
    events: Annotated[Path | None, Option(metavar="FILE", help="Run your own events, from a TOML file.")] = None,
    suite: Annotated[
        bool, Option("--suite", help="Run the standard suite besides --events, --search or --exceeds.")
    ] = False,
    only: Annotated[
        list[str] | None, Option(metavar="EVENT", help="Run only this event. Repeat it for several.")
    ] = None,
    search: Annotated[
        bool,
        Option(
            "--search",
            help="Look for the inflow sequence that costs each policy most, and write it as CSV.",
            rich_help_panel=_SEARCH,
        ),
    ] = False,
    regret: Annotated[
        bool, Option("--regret", help="Search for the most regret against foresight instead.", rich_help_panel=_SEARCH)
    ] = False,
    min_probability: Annotated[
        float,
        Option(metavar="P", help="Search only sequences at least this likely, such as 1e-8.", rich_help_panel=_SEARCH),
    ] = 0.0,
    exceeds: Annotated[
        str | None,
        Option(
            metavar="MEASURE=X",
            help="Estimate the chance that cost, operating_cost, water_shortage or power_shortage passes X.",
            rich_help_panel=_SEARCH,
        ),
    ] = None,
    runs: Annotated[int, Option(metavar="N", help="Weighted runs for --exceeds.", rich_help_panel=_SEARCH)] = 2000,
    years: Annotated[int, Option(metavar="Y", help="Length of those paths in years.", rich_help_panel=_SEARCH)] = 1,
    months: Annotated[
        int | None, Option(metavar="M", help="Their length in months instead.", rich_help_panel=_SEARCH)
    ] = None,
    seed: Seed = 0,
    settings: Set = None,
    cut_back: CutBack = False,
    out: Out = None,
    as_json: Json = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> None:
    """Find the years that break a policy.

    By default: the standard suite of droughts, for nsddp, deterministic and myopic.
    """
    from simulator.studies.stress import DEFAULT_POLICIES

    result = simulator.stress(
        case,
        policy or DEFAULT_POLICIES,
        suite=suite or None,
        events=events,
        only=only or (),
        search="regret" if regret else "cost" if search else None,
        min_probability=min_probability,
        exceeds=None if exceeds is None else _threshold(exceeds),
        runs=runs,
        years=years,
        months=months,
        seed=seed,
        overrides=parse_overrides(settings),
        cut_back=cut_back,
        out=out,
        paths_to=out or Path(),
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    show(result, as_json, out)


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
            metavar="KEY=VALUES",
            help="KEY is a key of the case, inflow_scale or policy.OPTION. VALUES is A,B,C or FIRST:LAST:COUNT. Give "
            "it once or twice.",
        ),
    ],
    policy: Policies = None,
    runs: Runs = None,
    years: Years = 1,
    seed: Seed = 0,
    until: Until = None,
    settings: Set = None,
    cut_back: CutBack = False,
    out: Out = None,
    as_json: Json = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> None:
    """Repeat a comparison over one or two values, on shared paths.

    Shows where the ranking flips, and what a quota costs: --vary quotas.basin.limit=6000:8000:5
    """
    from simulator.studies.compare import DEFAULT_POLICIES
    from simulator.studies.sweep import parse_axes

    result = simulator.sweep(
        case,
        policy or DEFAULT_POLICIES,
        vary=parse_axes(vary),
        runs=runs,
        years=years,
        seed=seed,
        until=until,
        overrides=parse_overrides(settings),
        cut_back=cut_back,
        out=out,
        keep_ledger=False,
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    show(result, as_json, out)
