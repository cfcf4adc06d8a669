"""The result of `outlook`."""

import os
from pathlib import Path
from typing import Any

from simulator.files import write_whole
from simulator.measures.outlook import OutlookFindings
from simulator.measures.outlook_changes import changes, changes_table
from simulator.measures.tables import Section, plain
from simulator.report.outlook import outlook_charts
from simulator.report.page import as_figures, page
from simulator.results.answer import Result
from simulator.shell import command_line


class Outlook(Result):
    """This month's decision, and the months ahead.

    Attributes:
        summary: A frame with a row for each policy and month: the 10%, 50% and 90% of each lake, and each probability.
    """

    def __init__(self, findings: OutlookFindings, previous: dict[str, Any] | None = None) -> None:
        self._findings, self._previous, self.summary = findings, previous, findings.frame()
        self._changes = list(changes(previous, findings)) if previous else []

    @property
    def finding(self) -> str:
        return self._findings.finding

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(self._findings.to_dict() | {"changes": [each._asdict() for each in self._changes]}))

    def figures(self) -> dict[str, Any]:
        """The report's Plotly figures by name."""
        return as_figures(outlook_charts(self._findings, self._previous))

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the HTML report: one file that needs no network."""
        found = self._findings
        parts = {"title": f"Outlook: {found.case.name}", "finding": found.finding, "assumptions": found.assumptions}
        sections = self._tables(in_full=True)
        write_whole(
            Path(path),
            page(
                outlook_charts(found, self._previous), sections, command=command_line(found.command), **parts
            ).encode(),
        )
        return Path(path)

    def _sections(self, in_full: bool = False) -> list[Section]:
        found = self._findings
        notes = found.assumptions + ["--details shows every lake, user, dam and chance."] * (not in_full)
        return [*self._tables(in_full), Section(notes=notes)]

    def _tables(self, in_full: bool) -> list[Section]:
        found, since = self._findings, [changes_table(self._changes, self._previous)] if self._previous else []
        ahead = [*found.by_year(in_full), *found.months_ahead(in_full)]
        return [*found.starting_point(in_full), *since, found.decision(in_full), *ahead]

    def _all_sections(self) -> list[Section]:
        return self._sections(in_full=True)
