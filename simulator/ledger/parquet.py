"""The ledger as Parquet: long rows, one row group per batch, and the batches listed in the footer."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from scenarios.inflows.models.calendar import Calendar
from scenarios.time_grid import MONTHLY, TimeGrid
from simulator.ledger.books import Books, Note

_FOOTER_KEY = b"hydroroll.batches"
TEXT_COLUMNS = ("policy", "kind", "name", "variable", "scenario", "date")


class StoredBatch(NamedTuple):
    """Its rows are `runs × months × width` entries in that order, and then its notes."""

    scenario: str
    policy: str
    first_run: int
    runs: int
    months: int
    width: int


class Dating(NamedTuple):
    """How the ledger tells the time of one scenario's rows."""

    grid: TimeGrid = MONTHLY
    calendar: Calendar | None = None
    by_period: bool = False  # It has the columns "period" and "days" if any scenario's step is shorter than a month.


def to_table(books: Books, scenario: str, policy: str, dating: Dating) -> tuple[StoredBatch, Any]:
    runs, months, width = books.values.shape
    notes = {field: [getattr(note, field) for note in books.notes] for field in Note._fields}

    def joined(entries: Any, noted: Any, dtype: type) -> Any:
        return np.concatenate([entries, np.array(noted, dtype)], dtype=dtype)

    def text(part: int, noted: Any) -> Any:
        codes: dict[str, int] = {}
        entries = np.array([codes.setdefault(column[part], len(codes)) for column in books.columns], np.int32)
        noted = [codes.setdefault(word, len(codes)) for word in noted]
        return pa.DictionaryArray.from_arrays(joined(np.tile(entries, runs * months), noted, np.int32), list(codes))

    step = joined(np.tile(np.arange(months, dtype=np.int32).repeat(width), runs), notes["step"], np.int32)
    zeros, (grid, calendar, by_period) = np.zeros(len(step), np.int32), dating
    periods = (np.arange(months, dtype=np.int32) + books.start_period - 1) % grid.count + 1
    columns = {
        "policy": pa.DictionaryArray.from_arrays(zeros, [policy]),
        "run": joined(
            (np.arange(runs, dtype=np.int32) + books.first_run).repeat(months * width), notes["run"], np.int32
        ),
        "step": step,
        "month": np.array(list(map(grid.month_of, periods.tolist())), np.int32)[step],
        **({"period": periods[step], "days": grid.days[periods - 1].astype(np.int32)[step]} if by_period else {}),
        "kind": text(0, notes["kind"]),
        "name": text(1, notes["name"]),
        "variable": text(2, notes["variable"]),
        "value": joined(books.values.ravel(), notes["value"], float),
    }
    if scenario:
        columns["scenario"] = pa.DictionaryArray.from_arrays(zeros, [scenario])
    if calendar:
        by_run = [calendar.months(books.first_run + run, months).tolist() for run in range(runs)]
        dates, codes = np.unique(
            [grid.date_labels(books.start_period, own, months) for own in by_run], return_inverse=True
        )
        codes = codes.reshape(runs, months)[columns["run"] - books.first_run, step].astype(np.int32)
        columns["date"] = pa.DictionaryArray.from_arrays(codes, dates.tolist())
    return StoredBatch(scenario, policy, books.first_run, runs, months, width), pa.table(columns)


def write(sink: Any, tables: Iterable[tuple[StoredBatch, Any]]) -> None:
    writer, batches = None, []
    for batch, table in tables:
        writer = writer or pq.ParquetWriter(
            sink,
            table.schema,
            compression="zstd",
            use_dictionary=[name for name in table.column_names if name != "value"],
            write_statistics=["policy", "run", "scenario"],
            store_schema=False,  # so that text reads back as plain strings
        )
        writer.write_table(table, row_group_size=len(table))
        batches.append(batch)
    assert writer is not None
    writer.add_key_value_metadata({_FOOTER_KEY: json.dumps(batches)})
    writer.close()


def encode(books: Books, scenario: str, policy: str, dating: Dating | None = None) -> bytes:
    sink = pa.BufferOutputStream()
    write(sink, [to_table(books, scenario, policy, dating or Dating())])
    return bytes(sink.getvalue())


def open_file(source: Any) -> Any:
    file = pq.ParquetFile(source)
    text = [name for name in file.schema.names if name in TEXT_COLUMNS]
    return pq.ParquetFile(source, metadata=file.metadata, read_dictionary=text)


def batches_in(file: Any) -> list[StoredBatch]:
    return [StoredBatch(*batch) for batch in json.loads(file.metadata.metadata[_FOOTER_KEY])]


def to_books(batch: StoredBatch, table: Any) -> Books:
    entries = batch.runs * batch.months * batch.width

    def rows(start: int, count: int | None, *names: str) -> Any:
        return zip(*(table[name].slice(start, count).to_pylist() for name in names), strict=True)

    return Books(
        first_run=batch.first_run,
        start_period=table["period" if "period" in table.column_names else "month"][0].as_py(),
        columns=tuple(rows(0, batch.width, "kind", "name", "variable")),
        values=table["value"].to_numpy()[:entries].reshape(batch.runs, batch.months, batch.width),
        notes=[Note(*row) for row in rows(entries, None, *Note._fields)],
    )
