"""The folder of Parquet parts. A part's name holds its digest, so one rename both adds it and vouches for it."""

import io
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pyarrow as pa

from simulator.files import commit, digest, file_digest, scratch_file, write_whole
from simulator.ledger import parquet
from simulator.ledger.books import Books
from simulator.ledger.parquet import StoredBatch

PART_BYTES = 64_000_000
_PART_ROWS = 50_000_000
_NAME = re.compile(r"part-\d+-([0-9a-f]{24})\.parquet")


class Parts:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.damaged: list[Path] = []
        self.superseded: list[Path] = []  # left by a merge that was cut short
        self.foreign: list[Path] = []
        self._where: dict[StoredBatch, tuple[Path, int]] = {}
        self._open: tuple[Path, Any] | None = None
        files = []
        for path in sorted(folder.glob("[!.]*")):
            if not (name := _NAME.fullmatch(path.name)):
                self.foreign.append(path)
            elif name[1] != file_digest(path):
                self.damaged.append(path)
            else:
                files.append((path, parquet.batches_in(parquet.open_file(path))))
        for path, batches in sorted(files, key=lambda file: -len(file[1])):
            if any(batch in self._where for batch in batches):
                self.superseded.append(path)
            else:
                self._index(path, batches)

    def _index(self, path: Path, batches: list[StoredBatch]) -> None:
        self._where |= {batch: (path, group) for group, batch in enumerate(batches)}

    def files(self) -> list[str]:
        return sorted({path.name for path, _ in self._where.values()})

    def batches(self, scenario: str | None = None, policy: str | None = None) -> list[StoredBatch]:
        return sorted(b for b in self._where if scenario in (None, b.scenario) and policy in (None, b.policy))

    def table(self, batch: StoredBatch) -> Any:
        path, group = self._where[batch]
        if self._open is None or self._open[0] != path:
            self._open = path, parquet.open_file(path)
        return self._open[1].read_row_group(group, use_threads=False)

    def books(self, batch: StoredBatch) -> Books:
        return parquet.to_books(batch, self.table(batch))

    def add(self, data: bytes) -> None:
        batches = parquet.batches_in(parquet.open_file(io.BytesIO(data)))
        path = self._path(batches, digest(data))
        write_whole(path, data)
        self._index(path, batches)

    def _path(self, batches: list[StoredBatch], content: str) -> Path:
        return self.folder / f"part-{batches[0].first_run:09d}-{content}.parquet"

    def merge(self, threads: int) -> None:
        """Join small parts into well-sized ones."""
        self._open = None
        contents: dict[Path, list[StoredBatch]] = {}
        for batch in self.batches():
            contents.setdefault(self._where[batch][0], []).append(batch)
        groups: list[list[Path]] = [[]]
        filled = 0.0
        for path, batches in contents.items():
            rows = sum(batch.runs * batch.months * batch.width for batch in batches)
            size = max(path.stat().st_size / PART_BYTES, rows / _PART_ROWS)
            if size < 0.5:
                if filled + size > 1:
                    groups.append([])
                    filled = 0.0
                groups[-1].append(path)
                filled += size
        executor = ThreadPoolExecutor(min(threads, 4))
        try:
            jobs = ({path: contents[path] for path in group} for group in groups if len(group) > 1)
            for path, batches in executor.map(self._join, jobs):
                self._index(path, batches)
        finally:
            executor.shutdown(cancel_futures=True)

    def _join(self, contents: dict[Path, list[StoredBatch]]) -> tuple[Path, list[StoredBatch]]:
        batches = sorted(batch for part in contents.values() for batch in part)

        def tables() -> Iterator[tuple[StoredBatch, Any]]:
            opened = file = None
            for batch in batches:
                path, group = self._where[batch]
                if file is None or path != opened:
                    opened, file = path, parquet.open_file(path)
                yield batch, file.read_row_group(group, use_threads=False)
                pa.default_memory_pool().release_unused()

        with scratch_file(self.folder) as scratch:
            parquet.write(scratch, tables())
            joined = self._path(batches, file_digest(scratch))
            commit(scratch, joined)
        for path in contents:
            path.unlink()
        return joined, batches
