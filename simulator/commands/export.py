"""The ledger as CSV, one batch at a time."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.errors import InputError
from scenarios.spreadsheet import csv_text
from simulator.errors import log
from simulator.ledger.parquet import TEXT_COLUMNS, StoredBatch
from simulator.ledger.parts import Parts
from simulator.store.manifest import MANIFEST, Manifest
from simulator.store.outlooks import OUTLOOK, read_outlook
from simulator.store.stored import sound_parts


def export_ledger(folder: Path, sink: BinaryIO) -> None:
    if (folder / OUTLOOK).exists() and not (folder / MANIFEST).exists():
        outlook, parts = read_outlook(folder), Parts(folder / "ledger")
        if sum(batch.runs for batch in parts.batches()) != outlook["runs"] * len(outlook["policies"]):
            raise InputError(f"{parts.folder}: lacks some runs. Run the outlook again.")
        _write_csv(((batch, parts.table(batch)) for batch in parts.batches()), sink)
        return
    manifest = Manifest.read(folder)
    parts = sound_parts(folder, manifest)
    if not parts.batches():
        raise InputError(f"{folder}: holds no finished runs yet. Run its command again to resume.")
    if not manifest.finished:
        log.warning("%s: the study is not finished, so some runs are missing.", folder)
    scenarios, policies = list(manifest.scenarios), list(manifest.policies)
    order = {name: at for at, name in enumerate(scenarios)}
    batches = sorted(parts.batches(), key=lambda b: (order.get(b.scenario, len(order)), policies.index(b.policy)))
    _write_csv(((batch, parts.table(batch)) for batch in batches), sink)


def _write_csv(tables: Iterable[tuple[StoredBatch, Any]], sink: BinaryIO) -> None:
    for number, (batch, table) in enumerate(tables):
        if len(table) > batch.runs * batch.months * batch.width:  # notes go with their month
            table = table.sort_by([("run", "ascending"), ("step", "ascending")])
        if number == 0:
            sink.write(",".join(table.column_names).encode() + b"\n")
        cells = [_cells(name, table[name].combine_chunks()) for name in table.column_names]
        lines = pc.binary_join_element_wise(pc.binary_join_element_wise(*cells, ","), "\n", "")
        end = np.frombuffer(lines.buffers()[1], np.int32)[len(lines)]
        sink.write(lines.buffers()[2][:end])


def _cells(name: str, column: Any) -> Any:
    if name in TEXT_COLUMNS:
        return pa.array([csv_text(word) for word in column.dictionary.to_pylist()]).take(column.indices)
    return column.cast(pa.string())
