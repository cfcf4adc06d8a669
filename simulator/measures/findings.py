"""What every kind of study tells from its stored runs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import pandas as pd

from scenarios.arrays import MONTH_NAMES, month_after
from simulator.measures.tables import Section
from simulator.measures.violations import breakers, what_it_broke
from simulator.measures.wording import counted, duration, number
from simulator.store.stored import StoredStudy

_COUNTS = ["violations", "avoidable_violations", "relaxed_months", "cut_backs", "fallbacks"]


class Findings(StoredStudy, ABC):
    @property
    @abstractmethod
    def summary(self) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def finding(self) -> str: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...

    @abstractmethod
    def tables(self) -> list[Section]: ...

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
        rows = [
            [str(step), MONTH_NAMES[month_after(books.start_month, step) - 1], *(number(round(x, 6)) for x in values)]
            for step, values in enumerate(zip(*columns.values(), strict=True))
        ]
        return Section(title, ["Step", "Month", *columns], rows, labels=2)

    def _size(self) -> str:
        """Of a Monte Carlo study."""
        manifest = self.manifest
        return f"{counted(manifest.runs, 'run')} of {duration(12 * manifest.years)}, seed {manifest.seed}"

    def eligible(self, runs: Mapping[str, pd.DataFrame]) -> list[str]:
        """The policies that may be named cheapest on these runs."""
        real = self.real or self.policies
        out = breakers({label: runs[label] for label in real}, self.case)
        return [label for label in real if label not in out] or real

    def warnings(self) -> list[str]:
        """What a reader must know before trusting the numbers."""
        lines = list(self.manifest.warnings)
        for label, runs in self.runs.groupby("policy", sort=False):
            training = self.manifest.policies[label].training or {}
            counts = runs.reindex(columns=_COUNTS, fill_value=0).sum()
            if not training.get("converged", True):
                lines.append(f"{label}: training stopped early: {training['stopped']}.")
            if broke := what_it_broke(runs):
                lines.append(f"{label}: broke bounds that could have been kept: {broke}.")
            if forced := counts["violations"] - counts["avoidable_violations"]:
                cause = ", which no operation could have avoided" if self.manifest.behaviour > 1 else ""
                lines.append(f"{label}: a storage or release bound was broken {counted(forced, 'time')}{cause}.")
            if counts["relaxed_months"]:
                lines.append(
                    f"{label}: is a true lower bound, but may not be attainable: in "
                    f"{counted(counts['relaxed_months'], 'month')} it follows a relaxation of the physics."
                )
            if counts["cut_backs"]:
                lines.append(f"{label}: impossible decisions were cut back {counted(counts['cut_backs'], 'time')}.")
            if counts["fallbacks"]:
                lines.append(
                    f"{label}: a fallback solver gave the checked answer {counted(counts['fallbacks'], 'time')}."
                )
        return lines
