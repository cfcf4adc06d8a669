"""The findings of `compare` and `simulate`."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simulator.ledger.books import COST_PARTS
from simulator.measures.findings import Findings
from simulator.measures.summary import differences_as_data, paired_differences, policies_as_data, summarise
from simulator.measures.tables import Section, plain
from simulator.measures.violations import breaking_sentences
from simulator.measures.wording import NONE, duration, number, percent, with_share, with_unit


class ComparisonFindings(Findings):
    @property
    def _given_path(self) -> bool:
        return self.manifest.study == "simulate"

    @property
    def _months(self) -> int:
        return self.manifest.scenarios[""].months

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each policy."""
        bound = next(iter(self.bounds), None)
        return summarise(self.runs_in(""), self._months, bound, self.manifest.any_time)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """A row for each pair: policy minus baseline on the same paths, and whether that is `clear` of zero."""
        return paired_differences(self.runs_in(""), self.manifest.any_time, self._given_path)

    @property
    def finding(self) -> str:
        runs, costs = self.runs_in(""), self.summary["total_cost"]
        ranked = self.summary.loc[self.eligible(runs)].sort_values("total_cost", kind="stable")
        best = ranked.index[0]
        passed_over = [label for label in self.real if label not in ranked.index and costs[label] <= costs[best]]
        return self._ranking(ranked) + breaking_sentences(runs, [best, *passed_over], passed_over)

    def _ranking(self, ranked: pd.DataFrame) -> str:
        best, cost = ranked.index[0], ranked.iloc[0]
        if len(ranked) == 1:
            interval = f" (95% interval {number(cost['ci95_low'])} to {number(cost['ci95_high'])})"
            return f"{best} costs {number(cost['total_cost'])}{f' on average{interval}' if cost['runs'] > 1 else ''}."
        pairs, second = self.differences, ranked.index[1]
        pair = pairs[pairs["policy"].isin([best, second]) & pairs["baseline"].isin([best, second])].iloc[0]
        text = f"{best} is the cheapest policy. " if pair["clear"] else "No policy is clearly the cheapest. "
        text += pair["sentence"]
        if cost["runs"] > 1 and (tail := ranked["worst_5_percent"].iloc[1] - cost["worst_5_percent"]):
            amount = with_share(abs(tail), ranked["worst_5_percent"].iloc[1])
            text += f" The worst 5% of runs cost {amount} {'less' if tail > 0 else 'more'} under {best}."
        return str(text)

    def to_dict(self) -> dict[str, Any]:
        manifest = self.manifest
        data = {"case": self.case.name, "runs": manifest.runs, "months": self._months, "seed": manifest.seed}
        data |= {
            "finding": self.finding,
            "policies": policies_as_data(self.summary),
            "differences": differences_as_data(self.differences),
            "notes": self.warnings(),
        }
        return dict(plain(data | manifest.findings))

    def tables(self) -> list[Section]:
        manifest = self.manifest
        title = f"{self.case.name}: one path of {duration(self._months)}"
        sections = [self._month_by_month("", label, 0, label) for label in self.policies] if self._given_path else []
        if not self._given_path:
            title = f"{self.case.name}: means of {self._size()}"
        notes = [
            f"{label} knows the future: it is no policy, but a lower bound on those that keep the bounds."
            for label in self.bounds[:1]
        ]
        sections.append(Section(title, ["", *self.policies], self._rows(), notes))
        sentences = [
            *self.differences["sentence"],
            *([manifest.findings["until"]["stopped"]] if "until" in manifest.findings else []),
        ]
        if sentences:
            sections.append(Section("Pair by pair, on the same inflows", notes=sentences))
        return sections

    def _rows(self) -> list[list[str]]:
        summary, case = self.summary, self.case
        units, sampled = case.units, summary["runs"].max() > 1
        rows: list[list[str]] = []

        def add(label: str, values: Any, show: Callable[[Any], str] = number, when: Any = True) -> None:
            if when:
                rows.append([label, *map(show, summary[values] if isinstance(values, str) else values)])

        add(with_unit("Total cost", units.cost), "total_cost")
        add("  95% interval", summary["ci95_high"] - summary["total_cost"], lambda x: f"±{number(x)}", sampled)
        add("  operating cost", "operating_cost")
        for part in COST_PARTS:
            name = part.removesuffix("_cost").replace("_", " ").replace("penalty", "penalties")
            add(f"    {name}", part, when=part in summary and summary[part].any())
        add("  storage charge", "storage_charge")
        add("Mean of the worst 5%", "worst_5_percent", when=sampled)
        if self.bounds:
            bound = summary.loc[self.bounds[0], "total_cost"]
            add("Gap to foresight", "gap_to_foresight", lambda gap: with_share(gap, bound) if gap else NONE)
        add(with_unit("Water shortage", units.water), "water_shortage", when=case.cities)
        add(with_unit("Power shortage", units.energy), "power_shortage", when=case.buses)
        add("Reliability (months met)", "reliability", percent)
        add("Resilience (recovers)", "resilience", percent)
        add("Vulnerability (depth)", "vulnerability", percent)
        add("Fairness (1 is even)", "fairness", lambda x: NONE if np.isnan(x) else f"{x:.3f}", len(case.cities) > 1)
        for quota in case.quotas:
            add(
                f"Quota {quota.name}, per year",
                summary[f"quota_use.{quota.name}"].map(lambda use, q=quota: with_share(use, q.limit)),
                str,
            )
        add(with_unit("Outflow", units.water), "outflow")
        add(with_unit("Final storage", units.water), "final_storage")
        return rows
