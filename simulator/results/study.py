"""The results of `compare`, `simulate`, `stress` and `sweep`."""

import os
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError, suggest
from simulator.files import write_whole
from simulator.ledger.figures import FIGURE
from simulator.measures.backtest import BacktestFindings
from simulator.measures.comparison import ComparisonFindings
from simulator.measures.figures import figure_sections, figures_as_data
from simulator.measures.findings import Findings
from simulator.measures.stress import StressFindings
from simulator.measures.sweep import SweepFindings
from simulator.measures.tables import Section
from simulator.measures.variants import VariantFindings
from simulator.report.page import figures_of, render
from simulator.results.answer import Result
from simulator.store.folder import REPORT
from simulator.store.stored import StoredStudy


def _frame(kind: type, name: str) -> Any:
    return property(lambda study: getattr(study._findings, name), doc=getattr(kind, name).__doc__)


class Study(Result):
    """The result of runs. Printing it gives its tables, and `report` writes them with figures as a web page.

    Attributes:
        policies: The policies' labels.
        case: The Case that was run.
        runs: A frame with a row of totals for each run of each policy.
    """

    _kind: type[Findings]
    summary = _frame(Findings, "summary")

    def __init__(self, stored: StoredStudy, report: bool = False) -> None:
        self._findings = self._kind(stored.manifest, stored.runs, stored.folder, stored.owner)
        self.policies = stored.policies
        self.case, named = stored.case, [name for name in stored.runs if name.startswith(FIGURE)]
        self.runs = stored.runs.drop(columns=named + ([] if any(stored.manifest.shown) else ["scenario"]))
        if report and stored.folder and not stored.owner:
            self.report(stored.folder / REPORT)

    @property
    def finding(self) -> str:
        return str(self._findings.labels(self._findings.finding))

    def to_dict(self) -> dict[str, Any]:
        return self._findings.to_dict() | figures_as_data(self._findings) | {"finding": self.finding}

    def ledger(self, policy: str | None = None, run: int | None = None, scenario: str | None = None) -> pd.DataFrame:
        """The ledger in long form: all of it, or that of one policy, run, event or sweep point."""
        stored = self._findings
        for name, known in ((policy, self.policies), (scenario, stored.manifest.shown)):
            if name is not None and name not in known:
                raise InputError(f"the study has no '{name}'. {suggest(name, known)}")
        batches = [b for b in stored.batches(scenario, policy) if run is None or 0 <= run - b.first_run < b.runs]
        if not batches:
            raise InputError(f"the study has no run {run}. Its runs count from 0 to {stored.manifest.runs - 1}.")
        table = pa.concat_tables(map(stored.parts.table, batches))
        return (table if run is None else table.filter(pc.field("run") == run)).to_pandas()

    def figures(self) -> dict[str, Any]:
        """The report's Plotly figures by name. Those with a choice of element are named like "storage: R1"."""
        return figures_of(self._findings)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the HTML report: one file that needs no network."""
        write_whole(Path(path), render(self._findings).encode())
        return Path(path)

    def _sections(self) -> list[Section]:
        return list(self._findings.labels([*figure_sections(self._findings), *self._findings.in_brief()]))

    def _all_sections(self) -> list[Section]:
        return list(self._findings.labels([*figure_sections(self._findings), *self._findings.in_full()]))


class Comparison(Study):
    """The result of `compare` or `simulate`."""

    _kind = ComparisonFindings
    differences = _frame(_kind, "differences")
    ranking = _frame(_kind, "ranking")
    users = _frame(_kind, "users")
    levels = _frame(_kind, "levels")


class Backtest(Comparison):
    """The result of `backtest`."""

    _kind = BacktestFindings
    savings = _frame(_kind, "savings")
    by_year = _frame(_kind, "by_year")


class StressTest(Study):
    """The result of `stress`."""

    _kind = StressFindings
    worst = _frame(_kind, "worst")
    chances = _frame(_kind, "chances")


class Sweep(Study):
    """The result of `sweep`."""

    _kind = SweepFindings
    differences = _frame(_kind, "differences")
    steps = _frame(_kind, "steps")
    flips = _frame(_kind, "flips")
    quota_prices = _frame(_kind, "quota_prices")


class Variants(Study):
    """The result of `compare` with variants."""

    _kind = VariantFindings
    worth = _frame(_kind, "worth")
    differences = _frame(_kind, "differences")


def load_study(folder: str | os.PathLike[str]) -> Study:
    """The result that `compare`, `simulate`, `stress` or `sweep` gave when it wrote a study.

    Args:
        folder: The folder that was given as `out`.
    """
    stored = StoredStudy.read(Path(folder))
    kinds: dict[str, type[Study]] = {"stress": StressTest, "sweep": Sweep, "variants": Variants, "backtest": Backtest}
    return kinds.get(stored.manifest.study, Comparison)(stored)
