"""The findings of `stress`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from scenarios.stress.events import NORMAL
from simulator.ledger.books import Books
from simulator.ledger.details import chance_of_shedding, failed, longest_spell
from simulator.ledger.totals import shortage_share
from simulator.measures.findings import Findings
from simulator.measures.tables import Section, plain
from simulator.measures.violations import breaking_sentences
from simulator.measures.wording import (
    DUST,
    NONE,
    chance,
    counted,
    duration,
    dusted,
    listed,
    money,
    number,
    percent,
    with_unit,
)
from simulator.store.manifest import ScenarioEntry

_RECOVERED_STORAGE = 0.05  # of the usable storage, below that of normal years
_RECOVERED_SHORTAGE = 0.01  # of demand, above that of normal years
_MOST_ROWS = 12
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
        basin, rows = self.basin, []
        in_months = basin.time_grid.in_months
        usable = max((m.storage_max - m.storage_min)[~basin.is_reach].sum() for m in basin.usual_months())
        normal = {label: self.one_run(NORMAL, label, 0) for label in self.policies if self.events}
        for name, facts in self.events.items():
            runs = {label: frame.iloc[0] for label, frame in self.runs_in(name).items()}
            for label, run in runs.items():
                books = self.one_run(name, label, 0)
                used, limit = books.of("quota", "used")[0], books.of("quota", "limit")[0]
                limit = limit + (books.of("quota", "carried")[0] if books.names("quota", "carried") else 0)
                spent = np.flatnonzero((used >= limit * (1 - 1e-6)).any(axis=1))
                failing = failed(np.ones(1), shortage_share(books)[0][0], self.thresholds[0 if basin.cities else 1])
                failing &= bool(basin.cities) | (chance_of_shedding(books)[0] > 0.5)
                rows.append(
                    {"event": name, "policy": label}
                    | {key: run[key] for key in _FROM_RUNS}
                    | {
                        "regret": dusted(
                            run["total_cost"] - runs[self.bounds[0]]["total_cost"], run["total_cost"] / 10
                        ),
                        "quota_ran_out": in_months(spent[0] + 1) if len(spent) else np.nan,
                        "months_to_recover": in_months(_steps_to_recover(books, normal[label], facts.ends, usable)),
                        "longest_failure": in_months(longest_spell(failing[None])[0]),
                        "months_without_quota": in_months(_steps_without_quota(books, basin)),
                        "months_until_supplied": in_months(
                            _steps_until_supplied(failing, facts.ends, basin.steps_a_year)
                        ),
                    }
                )
        columns = ["event", "policy", *_FROM_RUNS, "regret", "quota_ran_out", "months_to_recover"]
        columns += ["longest_failure", "months_without_quota", "months_until_supplied"]
        return pd.DataFrame(rows, columns=columns).set_index(["event", "policy"])

    @property
    def worst(self) -> pd.DataFrame:
        """Has the worst sequence that the search found for each policy."""
        found = pd.DataFrame.from_dict(self.manifest.findings.get("worst", {}), orient="index")
        return found.drop(columns="inflows", errors="ignore").rename_axis("policy")

    @property
    def chances(self) -> pd.DataFrame:
        """Has each policy's probability of passing the threshold."""
        return pd.DataFrame.from_dict(self.manifest.findings.get("chances", {}), orient="index").rename_axis("policy")

    @property
    def finding(self) -> str:
        sentences, unit = [], self.case.units.cost
        events = [name for name, facts in self.events.items() if not facts.searched]
        if events and self.real:
            runs = dict(iter(self.runs[self.runs["scenario"].isin(events)].groupby("policy")))
            regrets, eligible = self.summary["regret"].unstack().loc[events, self.real], self.eligible(runs)
            regret, costs = regrets[eligible], self.summary["total_cost"].unstack().loc[events, eligible]
            best = regret.max().idxmin()
            cheapest = int((costs[best] <= costs.min(axis=1) + 1e-7 * costs[best].abs()).sum())
            sentences.append(
                f"{best}'s largest regret against foresight is {money(regret[best].max(), unit)}, in "
                f"'{regret[best].idxmax()}'."
            )
            if len(eligible) > 1:
                second = regret.max().drop(best).idxmin()
                sentences[0] = (
                    f"{best} holds up best. {sentences[0]} Next is {second}, with "
                    f"{money(regret[second].max(), unit)}. {best} is the cheapest in {cheapest} of "
                    f"{counted(len(events), 'event')}."
                )
            passed_over = [
                label for label in self.real if label not in eligible and regrets[label].max() <= regret[best].max()
            ]
            sentences[0] += breaking_sentences(runs, [best, *passed_over], passed_over)
        for label, row in self.worst.iterrows():
            sentences.append(
                f"The worst found for {label} costs {money(row['total_cost'], unit)}, with a regret of "
                f"{money(row['regret'], unit)}."
            )
        for label, row in self.chances.iterrows():
            sentences.append(f"Under {label}, {self._exceeding} {_chance(row)}.")
        return " ".join(sentences) or "Only the lower bound was run."

    @property
    def _exceeding(self) -> str:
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
        sections = self._event_tables() if len(self.summary) else []
        if len(self.worst):
            sections.append(
                Section("Worst found", notes=[_searched(label, row) for label, row in self.worst.iterrows()])
            )
        if len(self.chances):
            rows = [
                [
                    label,
                    chance(row["probability"]),
                    " to ".join(map(chance, row["ci95"])),
                    f"{row['runs']:,}",
                    number(row["plain_runs"], 2),
                ]
                for label, row in self.chances.iterrows()
            ]
            header = ["Policy", "Chance", "95% interval", "Runs", "Plain runs for the same interval"]
            sections.append(Section(f"The chance that {self._exceeding}", header, rows))
        return sections

    def hardest(self) -> list[tuple[str, str]]:
        """Returns for each policy the events in which it has the most regret."""
        policies = self.real or self.policies
        regrets, each = (
            self.summary["regret"].unstack().loc[list(self.events), policies],
            max(_MOST_ROWS // len(policies), 2),
        )
        return [(event, label) for label in policies for event in regrets[label].nlargest(min(each, 3)).index]

    def answers(self) -> list[tuple[str, str]]:
        if self.summary.empty:
            return super().answers()
        rows = self.summary[self.summary.index.isin(self.real or self.policies, level="policy")]
        deepest, lines = rows["deepest_shortage"].groupby("event").min().nlargest(3), []
        if names := [f"{percent(share)} in '{event}'" for event, share in deepest.items() if share > DUST]:
            lines.append(
                (
                    "The worst events",
                    f"Whatever the policy, the worst {self.case.time_grid.noun} lacks {listed(names)}.",
                )
            )
        if (
            cut_off := rows["months_without_quota"]
            .groupby("policy", sort=False)
            .max()
            .loc[lambda months: months > 0]
            .to_dict()
        ):
            names = [f"{label} (up to {counted(round(months), 'month')})" for label, months in cut_off.items()]
            lines.append(("Left without quota", f"A spent quota leaves demand wholly unserved under {listed(names)}."))
        return lines + super().answers()

    def _event_tables(self) -> list[Section]:
        policies, unit, few = self.real or self.policies, self.case.units.cost, len(self.summary) <= _MOST_ROWS
        regrets, sections = self.summary["regret"].unstack(), []
        if not few:
            rows = [[name, *(number(regrets[label][name]) for label in policies)] for name in self.events]
            title = f"{self.case.name}: {with_unit('regret against foresight', unit)}"
            sections.append(Section(title, ["Event", *policies], rows, answered=True))
        header = ["Event", "Policy", with_unit("Total cost", unit), "Regret", "Deepest shortage", "Longest failure"]
        header += ["Lowest storage", *["Months without quota"] * bool(self.case.quotas), "Months until supplied"]
        rows = [self._row(*each) for each in (self.summary.index if few else self.hardest())]
        notes = [
            f"{self.what_fails} The longest failure is in months. "
            f"Supply is back once no {self.case.time_grid.noun} fails any more. Events "
            "differ in length, so compare within one."
        ]
        title = f"{self.case.name}: events by policy" if few else "Where each policy has the most regret"
        events = [f"{name} ({duration(facts.months)}): {facts.description}." for name, facts in self.events.items()]
        return [
            *sections,
            Section(title, header, rows, notes, labels=2),
            Section("The events", notes=events, folded=True),
        ]

    def _row(self, name: str, label: str) -> list[str]:
        row, facts = self.summary.loc[name, label], self.events[name]
        back = row["months_until_supplied"]
        return [
            name,
            label,
            number(row["total_cost"]),
            NONE if label in self.bounds else number(row["regret"]),
            percent(row["deepest_shortage"]),
            number(row["longest_failure"]),
            number(row["lowest_storage"]),
            *[number(row["months_without_quota"])] * bool(self.case.quotas),
            NONE if facts.ends >= self.basin.steps_in(facts.months) else "never" if np.isnan(back) else number(back),
        ]


def _steps_without_quota(books: Books, basin: Basin) -> int:
    """Counts the steps in which a quota was spent already, so that its cities got nothing.

    To spend it by the year's end is no fault.
    """
    demand, delivered = (books.of("city", variable)[0] @ basin.quota_cities.T for variable in ("demand", "delivered"))
    limit = books.of("quota", "limit")[0] + (books.of("quota", "carried")[0] if books.names("quota", "carried") else 0)
    spent = books.of("quota", "used")[0] >= limit * (1 - 1e-6)
    return int((spent & (demand > 0) & (delivered <= 1e-6 * demand)).any(axis=1).sum())


def _steps_until_supplied(failing: Array, ends: int, year: int) -> float:
    """Counts the steps from the event's end to the last one that fails.

    NaN if that is in the last year, as it may then recur.
    """
    later = np.flatnonzero(failing[ends:])
    if ends >= len(failing) or (
        len(later) and ends + later[-1] >= max(len(failing) - year, (ends + len(failing)) // 2)
    ):
        return np.nan
    return float(later[-1] + 1) if len(later) else 0.0


def _steps_to_recover(books: Books, normal: Books, ends: int, usable: float) -> float:
    """Counts the steps from the event's end until storage and supply are as good as under the same policy in normal
    years.
    """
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
    odds = f"{chance(row['probability'], 2)}, or 1 in {number(1 / row['probability'], 2)}"
    return f"with a chance of {odds} (95% interval {chance(low, 2)} to {chance(high, 2)})"
