"""The rows of a comparison's main table."""

from collections.abc import Callable
from typing import Any

import numpy as np

from simulator.ledger.books import COST_PARTS
from simulator.measures.findings import Findings
from simulator.measures.reasons import part_name
from simulator.measures.wording import NONE, dusted, number, percent, with_share, with_unit

_MOST_QUOTAS_IN_BRIEF = 2


def summary_rows(study: Findings, in_full: bool = True) -> list[list[str]]:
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
    add("  operating cost", "operating_cost", when=in_full, beside=cost)
    for part in COST_PARTS if in_full else ():
        add(f"    {part_name(part)}", part, when=part in summary and dusted(summary[part], cost).any(), beside=cost)
    add("  storage charge", "storage_charge", when=in_full, beside=cost)
    add("Mean of the worst 5%", "worst_5_percent", when=sampled, beside=cost)
    if study.bounds and in_full:
        bound = summary.loc[study.bounds[0], "total_cost"]
        add("Gap to foresight", "gap_to_foresight", lambda gap: with_share(gap, bound) if gap else NONE, beside=cost)
        relaxed = summary.loc[study.bounds[0]].get("relaxed_worth", 0)
        add(
            "  of which the relaxation's, about",
            "gap_to_foresight",
            lambda gap: number(min(gap, relaxed)) if gap else NONE,
            relaxed,
            cost,
        )
    for what, unit, exists in (
        ("water", units.water, case.cities),
        ("power", units.energy, study.basin.peak_bus_demand.any()),
    ):
        add(f"{what.capitalize()} demand delivered", f"{what}_delivered_share", percent, exists)
        if in_full and what == ("water" if case.cities else "power"):  # whose deepest shortage the runs hold
            worst = 1 - study.runs.groupby("policy")["deepest_shortage"].max()[study.policies]
            add(
                f"  in the worst {case.time_grid.noun}", worst, percent, exists and f"{what}_delivered_share" in summary
            )
        add(f"  {case.time_grid.noun}s that fail", f"{what}_failed_share", percent, exists)
        add(with_unit(f"  {what} shortage", unit), f"{what}_shortage", when=exists and in_full)
    if study.manifest.failure_threshold is None:
        add("Months without any shortage", "reliability", percent)
        add("Resilience (recovers)", "resilience", percent)
        add("Vulnerability (depth)", "vulnerability", percent)
    if in_full and len(case.cities) > 1:
        add("Fairness (1 is even)", "fairness", lambda x: NONE if np.isnan(x) else f"{x:.3f}")
    for quota in case.quotas[: None if in_full else _MOST_QUOTAS_IN_BRIEF]:
        limit = 0 if isinstance(quota.limit, dict) or quota.limit > 1e15 else quota.limit
        title = with_unit(f"Quota {quota.name}, per year", quota.unit or "")
        add(title, f"quota_use.{quota.name}", lambda use, q=limit: with_share(use, q))  # type: ignore[misc]
    if not in_full:
        add(with_unit("Spill", units.water), "spill", beside=water)
        if case.cities or "final_stored_energy" not in summary:
            add(with_unit("Final storage", units.water), "final_storage", beside=water)
        else:
            add(with_unit("Final stored energy", units.energy), "final_stored_energy")
        return rows
    add(with_unit("Final stored energy", units.energy), "final_stored_energy")
    add(with_unit("Lowest stored energy", units.energy), "lowest_stored_energy")
    add(
        with_unit("Hydropower", units.energy),
        "hydropower",
        when="hydropower" in summary and summary["hydropower"].any(),
    )
    missed = "missed_minimum_flow" in summary and summary["missed_minimum_flow"].any()
    add(with_unit("Minimum flows missed", units.water), "missed_minimum_flow", when=missed, beside=water)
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
