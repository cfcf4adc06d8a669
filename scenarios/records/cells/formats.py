"""The one way from a file to grids of cells, whatever its format. Records and tables both take it."""

import gzip
import io
import re
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from scenarios.errors import InputError
from scenarios.files import read_bytes
from scenarios.records.cells.grid import Cells, grid_of, require_size
from scenarios.records.cells.reading import Reading
from scenarios.records.cells.text_files import read_text
from scenarios.records.cells.workbooks import read_workbook

MAX_TABLE_BYTES = 100_000_000


def read_grids(path: Path, reading: Reading) -> list[Cells]:
    """Returns one grid of cells, or one for each visible sheet of a workbook."""
    data = read_bytes(path, MAX_TABLE_BYTES)
    try:
        data = _unpacked(path, data)
        if data.startswith(b"PAR1"):
            return [_parquet(path, data)]
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return [replace(grid, used={"sheet"}) for grid in read_workbook(path, data, reading.sheet)]
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the workbook reader is no Exception
        raise InputError(f"{path}: is damaged or locked ({error}). Save it again, or as CSV.") from None
    return [replace(read_text(path, data, reading.encoding), used={"encoding"})]


def _unpacked(path: Path, data: bytes) -> bytes:
    """The one file in an archive. A workbook is an archive too, but is left as it is."""
    if data.startswith(b"\x1f\x8b"):
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_TABLE_BYTES + 1)
    elif data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX|(^|/)\.", name)]
            if {"[Content_Types].xml", "mimetype"} & {*names}:
                return data
            if len(names) != 1:
                held = f"{len(names)} files ({', '.join(names[:5])})"
                raise InputError(f"{path}: is an archive of {held}. Unpack it, and give the one with the table.")
            data = archive.open(names[0]).read(MAX_TABLE_BYTES + 1)
    if len(data) > MAX_TABLE_BYTES:
        raise InputError(f"{path}: unpacks to more than {MAX_TABLE_BYTES // 10**6} MB. Keep only what you need.")
    return data


def _parquet(path: Path, data: bytes) -> Cells:
    import pandas as pd  # both are slow to import
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(data))
    require_size(path, file.metadata.num_rows * file.metadata.num_columns)
    table = file.read()
    if any(b"pandas.period" in (each.metadata or {}).values() for each in table.schema) or "pandas.period" in str(
        table.schema
    ):
        frame = pd.read_parquet(io.BytesIO(data))  # which alone knows periods
    else:
        frame = table.to_pandas(timestamp_as_object=True)
    frame = frame.reset_index(drop=frame.index.name is None and pd.api.types.is_integer_dtype(frame.index))
    columns = [_cells_of(column) for _, column in frame.items()]
    return grid_of(path, enumerate([map(str, frame.columns), *zip(*columns, strict=True)]))


def _cells_of(column: Any) -> Any:
    kind = str(column.dtype).lower()
    if kind.startswith("period"):
        column = column.astype(str) if kind[7] in "mqya" and kind[7:10] != "min" else column.dt.start_time
    elif kind in ("float32", "float16"):  # by its shortest digits, or -999.9 would be no code
        column = column.astype(str).astype(float)
    return column.astype(object).where(column.notna(), "")
