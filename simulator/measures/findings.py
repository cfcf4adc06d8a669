"""What every kind of study tells from its stored runs."""

from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from scenarios.arrays import MONTH_NAMES, month_after
from simulator.measures.tables import Section
from simulator.measures.wording import counted, duration, number
from simulator.store.stored import StoredStudy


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

    def warnings(self) -> list[str]:
        """What a reader must know before trusting the numbers."""
        lines = []
        for label, counts in (
            self.runs.groupby("policy", sort=False)[["violations", "cut_backs", "fallbacks"]].sum().iterrows()
        ):
            training = self.manifest.policies[label].training or {}
            if not training.get("converged", True):
                lines.append(f"{label}: training stopped early: {training['stopped']}.")
            if counts["violations"]:
                lines.append(
                    f"{label}: nature broke a storage or release bound {counted(counts['violations'], 'time')}; see "
                    "the ledger."
                )
            if counts["cut_backs"]:
                lines.append(f"{label}: impossible decisions were cut back {counted(counts['cut_backs'], 'time')}.")
            if counts["fallbacks"]:
                lines.append(
                    f"{label}: a fallback solver gave the checked answer {counted(counts['fallbacks'], 'time')}."
                )
        return lines
