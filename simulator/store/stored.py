"""A study as it is stored. Reading it needs none of the original inputs, and runs no code."""

import io
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Self

import pandas as pd

from scenarios.case.schema import Case
from scenarios.errors import InputError
from simulator.files import digest
from simulator.ledger.books import Books
from simulator.ledger.parquet import StoredBatch
from simulator.ledger.parts import Parts
from simulator.store.folder import RUNS
from simulator.store.manifest import Manifest


class StoredStudy:
    """`runs` has a row of totals for each run of each policy. `real` are the policies that are no bounds."""

    def __init__(self, manifest: Manifest, runs: pd.DataFrame, folder: Path | None, owner: object = None) -> None:
        self.manifest = manifest
        self.runs = runs
        self.folder = folder and folder.resolve()
        self.owner = owner  # a temporary folder lasts as long as this does
        self.policies = list(manifest.compared)
        self.bounds = [label for label in self.policies if manifest.policies[label].bound]
        self.real = [label for label in self.policies if label not in self.bounds]

    @classmethod
    def read(cls, folder: Path) -> Self:
        manifest = Manifest.read(folder)
        if not manifest.finished:
            raise InputError(f"{folder}: the study is not finished. Wait for it, or run its command again to resume.")
        data = (folder / RUNS).read_bytes() if (folder / RUNS).is_file() else b""
        if digest(data) != manifest.runs_digest:
            raise InputError(f"{folder / RUNS}: is damaged or missing. Run the study's command again to rebuild it.")
        return cls(manifest, pd.read_feather(io.BytesIO(data)), folder)

    @cached_property
    def case(self) -> Case:
        return Case.model_validate(self.manifest.case)

    @cached_property
    def parts(self) -> Parts:
        assert self.folder is not None
        return sound_parts(self.folder, self.manifest)

    def batches(self, scenario: str | None, policy: str | None) -> list[StoredBatch]:
        return [batch for batch in self.parts.batches(scenario, policy) if batch.policy in self.policies]

    def one_run(self, scenario: str, policy: str, run: int) -> Books:
        batch = next(b for b in self.batches(scenario, policy) if 0 <= run - b.first_run < b.runs)
        books = self.parts.books(batch)
        return replace(books, first_run=run, values=books.values[[run - batch.first_run]], notes=[])

    def runs_in(self, scenario: str) -> dict[str, pd.DataFrame]:
        return {label: self._grouped[scenario, label] for label in self.policies}

    @cached_property
    def _grouped(self) -> dict[tuple[str, str], pd.DataFrame]:
        return dict(iter(self.runs.groupby(["scenario", "policy"], sort=False)))


def sound_parts(folder: Path, manifest: Manifest) -> Parts:
    parts = Parts(folder / "ledger")
    problems = [f"{path}: is damaged" for path in parts.damaged]
    if manifest.finished:
        lost = set(manifest.parts) - {*parts.files(), *(path.name for path in parts.damaged)}
        problems += [f"{parts.folder / name}: is missing" for name in sorted(lost)]
    if problems:
        raise InputError(*(f"{problem}. Run the study's command again to recompute it." for problem in problems))
    return parts
