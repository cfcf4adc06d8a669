"""What every kind of study tells from its stored runs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Array, month_label
from scenarios.case.system.basin import Basin
from simulator.ledger.details import FAILURE_THRESHOLD, Thresholds, usual_threshold
from simulator.measures.fair_play import beaten_bounds, unequal_changes
from simulator.measures.labels import ShortLabels
from simulator.measures.statistics import half_width
from simulator.measures.tables import Section
from simulator.measures.training import LEFT_OUT, gap_sentence, is_large
from simulator.measures.violations import breakers, what_it_broke
from simulator.measures.wording import RunCosts, amount, counted, duration, dusted, number, percent
from simulator.run.law import law_of
from simulator.store.stored import StoredStudy

_COUNTS = [
    "breaches_of_the_law",
    "violations",
    "avoidable_violations",
    "relaxed_months",
    "cut_backs",
    "fallbacks",
    "mended_months",
]
_MOST_DOUBTS = 3


class Findings(StoredStudy, ABC):
    @property
    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """The figures of the printed table: a row for each policy, in each event or at each point of a sweep."""

    @property
    @abstractmethod
    def finding(self) -> str: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...

    @abstractmethod
    def tables(self) -> list[Section]: ...

    def in_full(self) -> list[Section]:
        warnings = self.warnings()
        return self.tables() + ([Section("Notes", notes=warnings)] if warnings else [])

    def in_brief(self) -> list[Section]:
        return self.in_full()

    def answers(self) -> list[tuple[str, str]]:
        """Returns questions that the finding leaves open, with answers of a line or a few, for the report's first
        screen.
        """
        trainings = {label: self.manifest.policies[label].training or {} for label in self.policies}
        gaps = [f"{label}: {gap_sentence(each)}" for label, each in trainings.items() if "gap" in each]
        near = [("How near the best", " ".join([*gaps, LEFT_OUT]))] * bool(gaps)
        return [*near, ("What to distrust", " ".join(self.doubts()))]

    def doubts(self) -> list[str]:
        lines = self.warnings(serious=True)
        lines = (
            [*lines[:_MOST_DOUBTS], f"{len(lines) - _MOST_DOUBTS} more are below."]
            if len(lines) > _MOST_DOUBTS
            else lines
        )
        return [*lines, "The figures hold only as far as the case's costs, demands and inflows do."]

    @cached_property
    def basin(self) -> Basin:
        return Basin(self.case)

    @cached_property
    def said(self) -> RunCosts:
        return RunCosts.of(self.case, self.manifest.scenarios[self.manifest.shown[0]].months)

    @cached_property
    def labels(self) -> ShortLabels:
        return ShortLabels({label: self.manifest.policies[label].spec for label in self.policies})

    @cached_property
    def overlapping(self) -> bool:
        return any(entry.calendar and entry.calendar.overlapping for entry in self.manifest.scenarios.values())

    @property
    def no_interval(self) -> str:
        """Why there is none, if so."""
        if self.manifest.runs == 1:
            return "One path gives no interval: other inflows may rank the policies otherwise."
        return "The runs overlap, so they give no interval." * self.overlapping

    @property
    def thresholds(self) -> Thresholds:
        water, power = self.manifest.failure_threshold, self.manifest.power_threshold
        water = usual_threshold(self.basin) if water is None else water
        return Thresholds(water, water if power is None else power)

    @property
    def what_fails(self) -> str:
        water, power = self.thresholds
        why = ", which allows for what the quotas leave uncovered" * (
            water == usual_threshold(self.basin) != FAILURE_THRESHOLD
        )
        of_water = f"more than {percent(water)} of the demand{' for water' * (water != power)} is missing{why}"
        has_both = water != power and bool(self.case.buses)
        ways = [of_water] * (bool(self.case.cities) or not has_both) + ["any load is shed"] * has_both
        return f"A {self.case.time_grid.noun} fails when {', or when '.join(ways)} (--failure-threshold)."

    def relaxation(self, scenario: str = "") -> str:
        """How much of the gap to the bound may be no real saving."""
        runs = self.runs_in(scenario)
        if not self.bounds or not runs[self.bounds[0]].get("relaxed_energy", np.zeros(1)).any():
            return ""
        bound, own = self.bounds[0], runs[self.bounds[0]]
        energy, worth = own["relaxed_energy"].mean(), own["relaxed_worth"].mean()
        gap = min((runs[label]["total_cost"].mean() for label in self.real), default=np.nan) - own["total_cost"].mean()
        share = f", or {percent(worth / gap) if worth < gap else 'all'} of its lead on the cheapest policy" * bool(
            gap > 0
        )
        return (
            f"{bound} counts on {amount(energy, self.case.units.energy, 3)} a run that its own flows do not make, as "
            f"it relaxes the head. At its own prices that is worth {self.said(worth)}{share}, and may be worth more."
        )

    def margin(self, values: Array) -> float:
        return half_width(values, self.manifest.any_time, not self.overlapping)

    def calendar_months(self, scenario: str, run: int | None) -> Array | None:
        """Returns the calendar months of a run, or with None of all runs, if they have dates.

        Counted from January of the year 0.
        """
        entry, case = self.manifest.scenarios[scenario], self.case
        if (dates := entry.calendar) and (run is not None or len(set(dates.starts[: self.manifest.runs])) == 1):
            return dates.months(run or 0, entry.months)
        return (
            None if case.start_year is None else 12 * case.start_year + case.start_month - 1 + np.arange(entry.months)
        )

    def year_name(self, year: int, run: int | None = None) -> str:
        """Names a year of the runs, which is counted from 1."""
        if (months := self.calendar_months("", run)) is None:
            return f"year {year}"
        first = int(months[12 * (year - 1)])
        return str(first // 12) if first % 12 == 0 else f"{first // 12}/{(first // 12 + 1) % 100:02}"

    def run_name(self, run: int) -> str:
        entry = self.manifest.scenarios[""]
        return entry.calendar.label(run, entry.months) if entry.calendar else f"run {run}"

    def _month_by_month(self, scenario: str, policy: str, run: int, title: str) -> Section:
        books = self.one_run(scenario, policy, run)
        columns = {
            heading: books.of(kind, variable)[0].sum(axis=1)
            for heading, kind, variable in (
                ("Inflow", "reservoir", "inflow"),
                ("Storage", "reservoir", "storage"),
                ("Delivered", "city", "delivered"),
                ("Water shortage", "city", "shortage"),
                ("Hydro output", "reservoir", "energy"),
                ("Thermal output", "thermal", "output"),
                ("Power shortage", "bus", "shortage"),
                ("Outflow", "system", "outflow"),
                ("Cost", "system", "cost"),
            )
            if books.names(kind, variable)
        }
        columns |= {
            f"{name} used": used
            for name, used in zip(books.names("quota", "used"), books.of("quota", "used")[0].T, strict=True)
        }
        dates, sizes = self.calendar_months(scenario, run), [np.abs(values).max() for values in columns.values()]
        grid, first, steps = self.case.time_grid, books.start_period, books.values.shape[1]
        labels = [grid.label(grid.after(first, step)) for step in range(steps)]
        labels = labels if dates is None else grid.date_labels(first, dates.tolist(), steps)
        rows = [
            [str(step), labels[step], *(number(dusted(x, size)) for x, size in zip(values, sizes, strict=True))]
            for step, values in enumerate(zip(*columns.values(), strict=True))
        ]
        return Section(title, ["Step", grid.noun.capitalize(), *columns], rows, labels=2, folded=True)

    def _size(self) -> str:
        """Says how large a Monte Carlo study is."""
        manifest = self.manifest
        entry, size = (
            manifest.scenarios[manifest.shown[0]],
            f"{counted(manifest.runs, 'run')} of {duration(12 * manifest.years)}",
        )
        if not (dates := entry.calendar):
            return f"{size}, seed {manifest.seed}"
        if manifest.runs == 1:
            return f"one run, {dates.label(0, entry.months)}"
        starts = dict.fromkeys(month_label(each(dates.starts[: manifest.runs])) for each in (min, max))
        return f"{size}, starting {' to '.join(starts)}"

    def eligible(self, runs: Mapping[str, pd.DataFrame]) -> list[str]:
        """The policies that may be named cheapest on these runs."""
        real = self.real or self.policies
        out = breakers(
            {label: runs[label] for label in real}, self.basin, self.manifest.scenarios[self.manifest.shown[0]].months
        )
        return [label for label in real if label not in out] or real

    def warnings(self, serious: bool = False) -> list[str]:
        """What a reader must know before trusting the numbers."""
        runs_by_scenario = [self.runs_in(name) for name in self.manifest.shown]
        unfair = [*unequal_changes(runs_by_scenario), *beaten_bounds(runs_by_scenario, self.bounds, self.real)]
        lines, small_gaps = [*unfair, *self.manifest.warnings], []
        if (law := law_of(self.basin)) and law.has_rules and not serious:
            lines.append(
                "Every policy keeps the binding rules in each step. But plans take later steps to be free of them, "
                "and a bound is free of them throughout."
            )
        for label, runs in self.runs.groupby("policy", sort=False):
            training, noun = self.manifest.policies[label].training or {}, self.case.time_grid.noun
            counts = runs.reindex(columns=_COUNTS, fill_value=0).sum()
            if not training.get("converged", True):
                lines.append(f"{label}: training stopped early: {training['stopped']}.")
            if (gap := gap_sentence(training)) and is_large(training):
                lines.append(f"{label}: {gap}")
            elif gap and not serious:
                small_gaps.append(f"{label}: {gap}")
            if broke := what_it_broke(runs):
                lines.append(f"{label}: broke bounds that could have been kept: {broke}.")
            if unlawful := counts["breaches_of_the_law"]:
                lines.append(
                    f"{label}: the law could not be kept {counted(unlawful, 'time')}, as a lake was empty or full."
                )
            if (forced := counts["violations"] - counts["avoidable_violations"] - unlawful) and not serious:
                cause = ", which no operation could have avoided" if self.manifest.behaviour > 1 else ""
                lines.append(
                    f"{label}: a bound on storage, release or quota was broken {counted(forced, 'time')}{cause}."
                )
            if counts["relaxed_months"] and not serious:
                lines.append(
                    f"{label}: is a true lower bound, but may not be attainable: in "
                    f"{counted(counts['relaxed_months'], noun)} it follows a relaxation of the physics."
                )
            if counts["cut_backs"]:
                lines.append(f"{label}: impossible decisions were cut back {counted(counts['cut_backs'], 'time')}.")
            if counts["fallbacks"] and not serious:
                lines.append(
                    f"{label}: a fallback solver gave the checked answer {counted(counts['fallbacks'], 'time')}."
                )
            if counts["mended_months"] and not serious:
                months = counted(counts["mended_months"], noun)
                lines.append(f"{label}: in {months} its solver's answer was changed to fit the exact physics.")
        lines += filter(None, [self.relaxation(self.manifest.shown[0])])
        has_a_gap = any("gap" in (self.manifest.policies[label].training or {}) for label in self.policies)
        return lines + small_gaps + [LEFT_OUT] * (has_a_gap and not serious)
