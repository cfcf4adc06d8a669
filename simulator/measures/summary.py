"""From runs to the figures of each policy, and of each pair."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from simulator.ledger.books import COST_PARTS
from simulator.measures.statistics import Margin, PairedDifference, worst_mean
from simulator.measures.violations import what_it_broke
from simulator.measures.wording import RunCosts

_COUNTS = (
    "breaches_of_the_law",
    "fallbacks",
    "violations",
    "cut_backs",
    "avoidable_violations",
    "relaxed_months",
    "mended_months",
)
_MEANS = (
    "operating_cost",
    "storage_charge",
    *COST_PARTS,
    "water_shortage",
    "power_shortage",
    "fairness",
    "outflow",
    "final_storage",
    "hydropower",
    "spill",
    "missed_minimum_flow",
    "relaxed_energy",
    "relaxed_worth",
    "lowest_storage",
    "final_stored_energy",
    "lowest_stored_energy",
)


def summarise(runs: Mapping[str, pd.DataFrame], months: int, bound: str | None, margin_of: Margin) -> pd.DataFrame:
    rows = {}
    for label, frame in runs.items():
        costs = frame["total_cost"].to_numpy()
        mean, margin = costs.mean(), margin_of(costs)
        short, chances = frame["months_short"].sum(), frame["chances_to_recover"].sum()
        rows[label] = {
            "runs": len(frame),
            "total_cost": mean,
            "ci95_low": mean - margin,
            "ci95_high": mean + margin,
            "worst_5_percent": worst_mean(costs),
            "gap_to_foresight": mean - runs[bound]["total_cost"].mean() if bound else np.nan,
            **{
                name: frame[name].mean()
                for name in (*_MEANS, *(name for name in frame if name.startswith("quota_use.")))
                if name in frame
            },
            "reliability": 1 - short / (months * len(frame)),
            "resilience": frame["recoveries"].sum() / chances if chances else np.nan,
            "vulnerability": frame["summed_shortage_share"].sum() / short if short else 0.0,
            **{name: frame[name].sum() for name in _COUNTS if name in frame},
        }
        for what in ("water", "power") if "water_demand" in frame else ():
            demand = frame[f"{what}_demand"].sum() or np.nan
            rows[label][f"{what}_delivered_share"] = 1 - frame[f"{what}_shortage"].sum() / demand
            rows[label][f"{what}_failed_share"] = frame[f"failed_{what}_months"].mean() / months + 0 * demand
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")


def paired_differences(
    runs: Mapping[str, pd.DataFrame], margin_of: Margin, said: RunCosts, given_path: bool = False
) -> pd.DataFrame:
    """Returns each policy's cost less each other's, run by run. On one `given_path` there is no sampling error."""
    rows = []
    for pair in combinations(runs, 2):
        ours, theirs = (runs[label]["total_cost"].to_numpy() for label in pair)
        difference = PairedDifference.of(ours, theirs, (lambda _: 0.0) if given_path else margin_of)
        cheaper, other = pair[:: -1 if difference.mean > 0 else 1]
        if difference.is_nothing:
            sentence = f"{pair[0]} and {pair[1]} cost the same, and can't be told apart."
        else:
            saving = said.with_share(abs(difference.mean), max(ours.mean(), theirs.mean()))
            has_interval = not (given_path or np.isnan(difference.margin))
            sentence = _sentence(cheaper, other, saving, difference, said if has_interval else None)
            if what_it_broke(runs[cheaper]) and not what_it_broke(runs[other]):
                sentence += f" But it breaks bounds that {other} keeps."
        rows.append((*pair, difference.mean, *difference.interval, difference.is_clear, sentence))
    return pd.DataFrame(rows, columns=["policy", "baseline", "mean", "ci95_low", "ci95_high", "clear", "sentence"])


def _sentence(cheaper: str, other: str, saving: str, difference: PairedDifference, said: RunCosts | None) -> str:
    """Given the way in which costs are `said`, the sentence has the saving's interval."""
    if said is None:
        return f"{cheaper} costs {saving} less than {other}."
    size, margin = abs(difference.mean), difference.margin
    interval = f"95% interval {said.between(size - margin, size + margin)}"
    if difference.is_clear:
        return f"{cheaper} costs {saving} less than {other} ({interval})."
    return (
        f"{cheaper} and {other} can't be told apart: {cheaper} costs {saving} less, but its {interval} includes zero."
    )


def policies_as_data(summary: pd.DataFrame) -> dict[str, Any]:
    data = {}
    for label, row in summary.to_dict("index").items():
        quotas = {name.removeprefix("quota_use."): row.pop(name) for name in list(row) if name.startswith("quota_use.")}
        data[label] = _with_interval(row) | {"quota_use": quotas}
    return data


def differences_as_data(differences: pd.DataFrame) -> list[dict[str, Any]]:
    return [_with_interval(row) for row in differences.to_dict("records")]


def _with_interval(row: dict[str, Any]) -> dict[str, Any]:
    interval = [row.pop("ci95_low"), row.pop("ci95_high")]
    return row | {"ci95": interval}
