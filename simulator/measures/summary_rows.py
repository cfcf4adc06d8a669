"""The rows of a comparison's main table."""

from collections.abc import Callable
from typing import Any

import numpy as np

from simulator.ledger.books import COST_PARTS
from simulator.measures.findings import Findings
from simulator.measures.reasons import part_name
from simulator.measures.wording import NONE, dusted, number, percent, with_share, with_unit


def summary_rows(study: Findings) -> list[list[str]]:
    summary, case, rows = study.summary, study.case, list[list[str]]()
    units, sampled = case.units, study.manifest.runs > 1
    cost = summary["total_cost"].abs().max()
    water = summary[["outflow", "final_storage", "water_shortage"]].max(axis=None)

    def add(label: str, values: Any, show: Callable[[Any], str] = number, when: Any = True, beside: float = 0) -> None:
        """A study by an earlier release lacks some of the figures."""
        if when and not (isinstance(values, str) and values not in summary):
            rows.append([label, *map(show, dusted(summary[values] if isinstance(values, str) else values, beside))])

    add(with_unit("Total cost", units.cost), "total_cost", beside=cost)
    add(
        "  95% interval",
        summary["ci95_high"] - summary["total_cost"],
        lambda x: f"±{number(x)}",
        not study.no_interval,
        cost,
    )
    add("  operating cost", "operating_cost", beside=cost)
    for part in COST_PARTS:
        add(f"    {part_name(part)}", part, when=part in summary and dusted(summary[part], cost).any(), beside=cost)
    add("  storage charge", "storage_charge", beside=cost)
    add("Mean of the worst 5%", "worst_5_percent", when=sampled, beside=cost)
    if study.bounds:
        bound = summary.loc[study.bounds[0], "total_cost"]
        add("Gap to foresight", "gap_to_foresight", lambda gap: with_share(gap, bound) if gap else NONE, beside=cost)
    for what, unit, exists in (
        ("water", units.water, case.cities),
        ("power", units.energy, study.basin.peak_bus_demand.any()),
    ):
        add(f"{what.capitalize()} demand delivered", f"{what}_delivered_share", percent, exists)
        if what == ("water" if case.cities else "power"):  # whose deepest shortage the runs hold
            worst = 1 - study.runs.groupby("policy")["deepest_shortage"].max()[study.policies]
            add("  in the worst month", worst, percent, exists and f"{what}_delivered_share" in summary)
        add("  months that fail", f"{what}_failed_share", percent, exists)
        add(with_unit(f"  {what} shortage", unit), f"{what}_shortage", when=exists)
    if study.manifest.failure_threshold is None:
        add("Months without any shortage", "reliability", percent)
        add("Resilience (recovers)", "resilience", percent)
        add("Vulnerability (depth)", "vulnerability", percent)
    add("Fairness (1 is even)", "fairness", lambda x: NONE if np.isnan(x) else f"{x:.3f}", len(case.cities) > 1)
    for quota in case.quotas:
        limit = 0 if isinstance(quota.limit, dict) or quota.limit > 1e15 else quota.limit
        add(f"Quota {quota.name}, per year", f"quota_use.{quota.name}", lambda use, q=limit: with_share(use, q))  # type: ignore[misc]
    add(
        with_unit("Hydropower", units.energy),
        "hydropower",
        when="hydropower" in summary and summary["hydropower"].any(),
    )
    for label, column in (("Spill", "spill"), ("Outflow", "outflow"), ("Final storage", "final_storage")):
        add(with_unit(label, units.water), column, beside=water)
    add(with_unit("Lowest storage", units.water), "lowest_storage", beside=water)
    add(
        "  in the worst run",
        study.runs.groupby("policy")["lowest_storage"].min()[study.policies],
        when=sampled,
        beside=water,
    )
    return rows
