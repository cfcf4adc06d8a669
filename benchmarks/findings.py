"""What the methods achieve. These take too long for the tests, but need no clock."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.basins import replayed
from benchmarks.tools import SEEDS, Surroundings, against, spread
from hydroroll import audit, compare, load_case, reproduce, stress, values
from scenarios.inflows.build import inflow_model
from scenarios.starter import write_starter

_WEI = Path(__file__).resolve().with_name("wei-river.toml")


def audits(_: Surroundings) -> Iterator[str]:
    answer = audit("yellow-river", states=96)
    data = answer.to_dict()
    yield f"{answer.finding} {against(data['ratio'], 0.05, True)}"
    yield ", ".join(
        f"{month}: {each['loss']:.1f} of {each['deterministic_loss']:.0f}" for month, each in data["by_month"].items()
    )


def the_paper(_: Surroundings) -> Iterator[str]:
    for row, difference in reproduce().tables["table_1"]["difference"].items():
        yield f"Table I, {row} year: {difference:+.1%}; target within 3%"


def risk_aversion(_: Surroundings) -> Iterator[str]:
    result = compare("yellow-river", ["nsddp:cvar_weight=0.5,cvar_share=0.1", "nsddp"], runs=2000, keep_ledger=False)
    for label, row in result.summary.iterrows():
        figures = (f"{name} {row[name]:,.0f}" for name in ("total_cost", "operating_cost", "worst_5_percent"))
        yield f"{label}: {', '.join(figures)}"
    yield result.differences["sentence"][0]


def persistence(_: Surroundings) -> Iterator[str]:
    case = write_starter(Path("starter"))[0]
    policies = ["nsddp", "nsddp:persistence=false"]
    yield compare(case, policies, runs=400, years=5, keep_ledger=False).finding


def wei_river(surroundings: Surroundings) -> Iterator[str]:
    policies = ["foresight", "nsddp", "nsddp:persistence=false", "deterministic", "rule-curve", "myopic"]
    result = compare(
        _WEI, policies, years=23, overrides={"record.file": str(surroundings.shared("records/wei-river.csv"))}
    )
    yield ", ".join(f"{label} {cost:,.0f}" for label, cost in result.summary["total_cost"].items())


def the_colorado(surroundings: Surroundings) -> Iterator[str]:
    folder = surroundings.shared("basins/colorado")
    case, planners = replayed(folder, [1906, 1999], [2000, 2020]), [f"long-run:seed={seed}" for seed in SEEDS]
    for test, years, runs, model, period in (
        ("replay", 21, None, "historical", [2000, 2020]),
        ("fitted", 25, 40, "auto", [1906, 1999]),
        ("drier", 25, 40, "auto", [1988, 2020]),
    ):
        policies = {"rule": f"{folder}/guidelines.py:Guidelines"} | {each: each for each in planners}
        overrides = {"inflows": {"model": model, "period": period}}
        summary = compare(case, policies, runs=runs, years=years, overrides=overrides, keep_ledger=False).summary
        costs = summary["total_cost"] / 1000
        saving = spread(list(1 - costs[planners] / costs["rule"]), ".1%")
        yield f"{test}: the rule {costs['rule']:,.0f}, long-run {spread(list(costs[planners]))}, saving {saving}"
    tables = (values(case, each, as_rules=True).to_dict()["rules"] for each in planners)
    zones = [compare(case, "rule-curve", years=21, overrides={"rules": each}).summary["total_cost"] for each in tables]
    yield f"values --as-rules in the replay: {spread([each.item() / 1000 for each in zones])}"


def long_run_on_the_yellow_river(_: Surroundings) -> Iterator[str]:
    costs = compare("yellow-river", ["long-run", "nsddp"], runs=30, years=10, keep_ledger=False).summary["total_cost"]
    ours, theirs = costs["long-run"], costs["nsddp"]
    yield f"{ours:,.0f} against {theirs:,.0f}: {ours / theirs - 1:+.3%}; target at most +0.05%"


def search_and_rare_events(_: Surroundings) -> Iterator[str]:
    model, runs = inflow_model(load_case("yellow-river")), 10_000
    costs, lattice = compare("yellow-river", "nsddp", runs=runs, keep_ledger=False).runs["total_cost"], model.lattice()
    paths = (model.sample(0, run, 1, 12) for run in range(runs))
    levels = [
        [np.abs(lattice[month].offset - row).sum(axis=1).argmin() for month, row in enumerate(path, 1)]
        for path in paths
    ]
    chances = np.exp(lattice.log_probability(1, np.array(levels)))
    for least in (0, 1e-8, 1e-7, 1e-6):
        start, found = time.perf_counter(), stress("yellow-river", "nsddp", search="cost", min_probability=least)
        worst, random = found.worst["total_cost"]["nsddp"], costs[chances >= least].max()
        took = time.perf_counter() - start
        yield f"at least {least:g}: {worst:,.0f} in {took:.0f} s, random {random:,.0f}; {against(worst / random, 1)}"
    for threshold in (600_000, 640_000, 652_000):
        row = stress("yellow-river", "nsddp", exceeds=("cost", threshold)).chances.iloc[0]
        yield (
            f"cost above {threshold:,}: {row['probability']:.2e} ({row['ci95'][0]:.2e} to {row['ci95'][1]:.2e}) in "
            f"{row['runs']:,} runs, and {(costs > threshold).sum()} of {runs:,} plain ones; "
            f"runs saved: {against(row['plain_runs'] / row['runs'], 10)}"
        )


ALL = [
    the_colorado,
    long_run_on_the_yellow_river,
    audits,
    the_paper,
    risk_aversion,
    persistence,
    wei_river,
    search_and_rare_events,
]
