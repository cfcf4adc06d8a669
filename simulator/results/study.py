"""A finished study: its runs, its ledger and its report."""

import os
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.arrays import MONTH_NAMES, month_after
from scenarios.case.schema import Case
from scenarios.errors import InputError, suggest
from simulator.ledger.books import Books
from simulator.ledger.parquet import Batch
from simulator.ledger.parts import Parts
from simulator.results.result import Result, Section
from simulator.results.wording import counted, duration, number
from simulator.storage import write_whole


class Study(Result):
    """`runs` has a row of totals for each run of each policy."""

    def __init__(self, manifest: dict[str, Any], runs: pd.DataFrame, folder: Path | None, owner: object = None) -> None:
        self._manifest = manifest
        self._runs = runs
        self._folder = folder and folder.resolve()
        self._owner = owner  # a temporary folder lasts as long as this does
        self.policies: list[str] = list(manifest["compared"])
        self._bounds = [label for label in self.policies if manifest["policies"][label]["bound"]]
        self._real = [label for label in self.policies if label not in self._bounds]

    @property
    def runs(self) -> pd.DataFrame:
        return self._runs.drop(columns=[] if any(self._manifest["shown"]) else ["scenario"])

    @cached_property
    def case(self) -> Case:
        """The case as it was run, with its record."""
        return Case.model_validate(self._manifest["case"])

    @property
    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """The figures of the printed table."""

    def ledger(self, policy: str | None = None, run: int | None = None, scenario: str | None = None) -> pd.DataFrame:
        """The ledger in long form: all of it, or that of one policy, run, event or sweep point."""
        for name, known in ((policy, self.policies), (scenario, self._manifest["shown"])):
            if name is not None and name not in known:
                raise InputError(f"the study has no '{name}'. {suggest(name, known)}")
        batches = [b for b in self._batches(scenario, policy) if run is None or 0 <= run - b.first_run < b.runs]
        if not batches:
            raise InputError(f"the study has no run {run}. Its runs count from 0 to {self._manifest['runs'] - 1}.")
        table = pa.concat_tables(map(self._parts.table, batches))
        return (table if run is None else table.filter(pc.field("run") == run)).to_pandas()

    def figures(self) -> dict[str, Any]:
        """The report's Plotly figures by name. Those with a choice of element are named like "storage: R1"."""
        from simulator.report.page import figures_of

        return figures_of(self)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the HTML report: one file that needs no network."""
        from simulator.report.page import render

        write_whole(Path(path), render(self).encode())
        return Path(path)

    @cached_property
    def _parts(self) -> Parts:
        assert self._folder is not None
        return sound_parts(self._folder, self._manifest)

    def _batches(self, scenario: str | None, policy: str | None) -> list[Batch]:
        return [batch for batch in self._parts.batches(scenario, policy) if batch.policy in self.policies]

    def _one_run(self, scenario: str, policy: str, run: int) -> Books:
        batch = next(b for b in self._batches(scenario, policy) if 0 <= run - b.first_run < b.runs)
        books = self._parts.books(batch)
        return replace(books, first_run=run, values=books.values[[run - batch.first_run]], notes=[])

    def _month_by_month(self, scenario: str, policy: str, run: int, title: str) -> Section:
        books = self._one_run(scenario, policy, run)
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

    def _runs_in(self, scenario: str) -> dict[str, pd.DataFrame]:
        return {label: self._grouped[scenario, label] for label in self.policies}

    @cached_property
    def _grouped(self) -> dict[Any, pd.DataFrame]:
        return dict(iter(self._runs.groupby(["scenario", "policy"], sort=False)))

    def _size(self) -> str:
        """Of a Monte Carlo study."""
        manifest = self._manifest
        return f"{counted(manifest['runs'], 'run')} of {duration(12 * manifest['years'])}, seed {manifest['seed']}"

    def _warnings(self) -> list[str]:
        """What a reader must know before trusting the numbers."""
        lines = []
        for label, counts in (
            self._runs.groupby("policy", sort=False)[["violations", "cut_backs", "fallbacks"]].sum().iterrows()
        ):
            training = self._manifest["policies"][label].get("training", {})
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

    def _sections(self) -> list[Section]:
        warnings = self._warnings()
        return self._tables() + ([Section("Notes", notes=warnings)] if warnings else [])

    @abstractmethod
    def _tables(self) -> list[Section]: ...


def sound_parts(folder: Path, manifest: dict[str, Any]) -> Parts:
    parts = Parts(folder / "ledger")
    problems = [f"{path}: is damaged" for path in parts.damaged]
    if manifest["finished"]:
        lost = set(manifest["parts"]) - {*parts.files(), *(path.name for path in parts.damaged)}
        problems += [f"{parts.folder / name}: is missing" for name in sorted(lost)]
    if problems:
        raise InputError(*(f"{problem}. Run the study's command again to recompute it." for problem in problems))
    return parts
