"""The findings of `stress`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import MONTH_NAMES, month_after
from scenarios.case.basin import Basin
from scenarios.stress.event_file import NORMAL
from simulator.ledger.books import Books
from simulator.ledger.totals import shortage_share
from simulator.measures.findings import Findings
from simulator.measures.tables import Section, plain
from simulator.measures.violations import breaking_sentences
from simulator.measures.wording import NONE, counted, duration, number, percent
from simulator.store.manifest import ScenarioEntry

_RECOVERED_STORAGE = 0.05  # of the usable storage, below that of normal years
_RECOVERED_SHORTAGE = 0.01  # of demand, above that of normal years
_FROM_RUNS = (
    "total_cost",
    "operating_cost",
    "storage_charge",
    "deepest_shortage",
    "longest_shortage",
    "lowest_storage",
)


class StressFindings(Findings):
    @property
    def events(self) -> dict[str, ScenarioEntry]:
        return {name: self.manifest.scenarios[name] for name in self.manifest.shown if name != NORMAL}

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each event and policy. `quota_ran_out` is a month of the run, counted from 1."""
        basin, rows = Basin(self.case), []
        usable = max(
            (basin.limits(month).storage_max - basin.limits(month).storage_min).sum() for month in range(1, 13)
        )
        normal = {label: self.one_run(NORMAL, label, 0) for label in self.policies if self.events}
        for name, facts in self.events.items():
            runs = {label: frame.iloc[0] for label, frame in self.runs_in(name).items()}
            for label, run in runs.items():
                books = self.one_run(name, label, 0)
                used, limit = books.of("quota", "used")[0], books.of("quota", "limit")[0]
                spent = np.flatnonzero((used >= limit * (1 - 1e-6)).any(axis=1))
                rows.append(
                    {"event": name, "policy": label}
                    | {key: run[key] for key in _FROM_RUNS}
                    | {
                        "regret": run["total_cost"] - runs[self.bounds[0]]["total_cost"],
                        "quota_ran_out": spent[0] + 1 if len(spent) else np.nan,
                        "months_to_recover": _months_to_recover(books, normal[label], facts.ends, usable),
                    }
                )
        columns = ["event", "policy", *_FROM_RUNS, "regret", "quota_ran_out", "months_to_recover"]
        return pd.DataFrame(rows, columns=columns).set_index(["event", "policy"])

    @property
    def worst(self) -> pd.DataFrame:
        """For each policy, the worst sequence that the search found."""
        found = pd.DataFrame.from_dict(self.manifest.findings.get("worst", {}), orient="index")
        return found.drop(columns="inflows", errors="ignore").rename_axis("policy")

    @property
    def chances(self) -> pd.DataFrame:
        """For each policy, the chance of passing the threshold."""
        return pd.DataFrame.from_dict(self.manifest.findings.get("chances", {}), orient="index").rename_axis("policy")

    @property
    def finding(self) -> str:
        sentences = []
        events = [name for name, facts in self.events.items() if not facts.searched]
        if events and self.real:
            runs = dict(iter(self.runs[self.runs["scenario"].isin(events)].groupby("policy")))
            regrets, eligible = self.summary["regret"].unstack().loc[events, self.real], self.eligible(runs)
            regret, costs = regrets[eligible], self.summary["total_cost"].unstack().loc[events, eligible]
            best = regret.max().idxmin()
            cheapest = int((costs[best] <= costs.min(axis=1) + 1e-7 * costs[best].abs()).sum())
            sentences.append(
                f"{best}'s largest regret against foresight is {number(regret[best].max())}, in "
                f"'{regret[best].idxmax()}'."
            )
            if len(eligible) > 1:
                second = regret.max().drop(best).idxmin()
                sentences[0] = (
                    f"{best} holds up best. {sentences[0]} Next is {second}, with {number(regret[second].max())}. "
                    f"{best} is the cheapest in {cheapest} of {counted(len(events), 'event')}."
                )
            passed_over = [
                label for label in self.real if label not in eligible and regrets[label].max() <= regret[best].max()
            ]
            sentences[0] += breaking_sentences(runs, [best, *passed_over], passed_over)
        for label, row in self.worst.iterrows():
            sentences.append(
                f"The worst found for {label} costs {number(row['total_cost'])}, with a regret of "
                f"{number(row['regret'])}."
            )
        for label, row in self.chances.iterrows():
            sentences.append(f"Under {label}, {self._threshold} {_chance(row)}.")
        return " ".join(sentences) or "Only the lower bound was run."

    @property
    def _threshold(self) -> str:
        assert self.manifest.exceeds
        measure, threshold = self.manifest.exceeds
        return f"{measure.replace('_', ' ')} passes {number(threshold)}"

    def to_dict(self) -> dict[str, Any]:
        events: dict[str, Any] = {}
        for (name, label), row in self.summary.to_dict("index").items():
            events.setdefault(name, {})[label] = row
        data = {"case": self.case.name, "finding": self.finding, "events": events, "notes": self.warnings()}
        found = {
            key: frame.to_dict("index")
            for key, frame in (("worst", self.worst), ("chances", self.chances))
            if len(frame)
        }
        return dict(plain(data | found))

    def tables(self) -> list[Section]:
        sections = [self._event_table()] if len(self.summary) else []
        if len(self.worst):
            sections.append(
                Section("Worst found", notes=[_searched(label, row) for label, row in self.worst.iterrows()])
            )
        if len(self.chances):
            rows = [
                [
                    label,
                    number(row["probability"], 3),
                    f"{number(row['ci95'][0], 3)} to {number(row['ci95'][1], 3)}",
                    f"{row['runs']:,}",
                    number(row["plain_runs"], 2),
                ]
                for label, row in self.chances.iterrows()
            ]
            header = ["Policy", "Chance", "95% interval", "Runs", "Plain runs for the same interval"]
            sections.append(Section(f"The chance that {self._threshold}", header, rows))
        return sections

    def _event_table(self) -> Section:
        rows, last = [], None
        for (name, label), row in self.summary.iterrows():
            facts, month, recovery = self.events[name], row["quota_ran_out"], row["months_to_recover"]
            ran_out = (
                NONE
                if np.isnan(month)
                else f"{MONTH_NAMES[month_after(self.case.start_month, int(month) - 1) - 1]} "
                f"y{int(month - 1) // 12 + 1}"
            )
            recovered = (
                NONE
                if facts.ends >= facts.months
                else f">{facts.months - facts.ends}"
                if np.isnan(recovery)
                else number(recovery)
            )
            costs = [number(row["total_cost"]), NONE if label in self.bounds else number(row["regret"])]
            shortage = [percent(row["deepest_shortage"]), number(row["longest_shortage"])]
            rows.append(
                [
                    name if name != last else "",
                    label,
                    *costs,
                    *shortage,
                    number(row["lowest_storage"]),
                    ran_out,
                    recovered,
                ]
            )
            last = name
        header = [
            "Event",
            "Policy",
            "Total\ncost",
            "Regret",
            "Deepest\nshortage",
            "Months\nshort",
            "Lowest\nstorage",
            "Quota\nran out",
            "Months to\nrecover",
        ]
        notes = [f"{name} ({duration(facts.months)}): {facts.description}." for name, facts in self.events.items()]
        notes.append(
            "Months short is the longest unbroken spell. Events differ in length, so compare costs within one."
        )
        if all(row[-1] == NONE for row in rows):
            header, rows = header[:-1], [row[:-1] for row in rows]
        return Section(f"{self.case.name}: events by policy", header, rows, notes, labels=2)


def _months_to_recover(books: Books, normal: Books, ends: int, usable: float) -> float:
    """From the event's end until storage and supply are as good as under the same policy in normal years."""
    months = books.values.shape[1]
    storage, usual = (each.of("reservoir", "storage")[0, :months].sum(axis=1) for each in (books, normal))
    short, usually_short = (shortage_share(each)[0][0, :months] for each in (books, normal))
    good = (storage >= usual - _RECOVERED_STORAGE * usable - 1e-9) & (short <= usually_short + _RECOVERED_SHORTAGE)
    if ends < months and ends and good[ends - 1] and good[ends]:
        return 0.0
    return float(good[ends:].argmax() + 1) if good[ends:].any() else np.nan


def _searched(label: str, row: Any) -> str:
    how = f"all {row['tried']:,} allowed sequences" if row["exhaustive"] else f"{row['tried']:,} sequences"
    levels = f" Levels: {', '.join(map(str, row['levels']))}." if isinstance(row["levels"], list) else ""
    file = f" Path: {row['file']}" if isinstance(row.get("file"), str) else ""
    figures = f"cost {number(row['total_cost'])}, probability {row['probability']:.2g}"
    return f"{label}: {figures}, the worst of {how}.{levels}{file}"


def _chance(row: Any) -> str:
    if not row["probability"]:
        return f"in none of {row['runs']:,} runs that leaned towards it"
    low, high = row["ci95"]
    chance = f"{number(row['probability'], 2)}, or 1 in {number(1 / row['probability'], 2)}"
    return f"with a chance of {chance} (95% interval {number(low, 2)} to {number(high, 2)})"
