"""What the methods achieve. These take too long for the tests, but need no clock."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.tools import Surroundings, against
from hydroroll import audit, compare, load_case, stress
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


ALL = [audits, risk_aversion, persistence, wei_river, search_and_rare_events]
