"""Any tabular file as rows of cells: text, numbers or dates."""

import csv
import gzip
import io
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from scenarios.errors import InputError, suggest
from scenarios.files import decode, read_bytes
from scenarios.records.reading import Reading

MAX_TABLE_BYTES = 100_000_000
MAX_CELLS = 12_000_000
_MAX_UNZIPPED = 800_000_000
_COMMENT = re.compile(r"\s*(#(?!N/A|NV\b|[A-Z/0]+[!?])|//|%)")  # but not a spreadsheet's error, such as #DIV/0!
_REMARK = re.compile(r"(?<=\S) {2,}[%#] [^,;\t|\"]*$")  # set well apart, at the end of a line
_DAYS_TO_1904 = 1462
_SPACES = " "


@dataclass
class Grid:
    """Rows are stripped and none is blank. An empty cell is ""."""

    path: Path
    rows: list[list[Any]]
    lines: list[int]
    separator: str | None = None
    sheet: str | None = None
    last_comment: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    comments: dict[int, str] = field(default_factory=dict)  # by line
    first_day: int = 0  # where a spreadsheet's count of days starts, counted from that of 1900
    numbered_weeks: bool = False  # a year's last week then runs to its end

    @property
    def spaced(self) -> bool:
        return self.separator == _SPACES

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}" if self.separator else f"row {self.lines[row]}"

    def error(self, row: int | None, message: str) -> InputError:
        parts = [self.path, self.sheet and f"sheet '{self.sheet}'", None if row is None else self.place(row), message]
        return InputError(": ".join(str(part) for part in parts if part))

    def column(self, index: int, rows: Sequence[int]) -> list[Any]:
        return [cells[index] if index < len(cells) else "" for cells in map(self.rows.__getitem__, rows)]


def option(name: str, value: str) -> str:
    """How to give a reading option, in both places where one can."""
    quoted = value if value.isdecimal() else f'"{value}"'
    in_case = f"[{quoted}]" if name == "missing" else quoted
    return f"--{name.replace('_', '-')} {value} (in a case: {name} = {in_case})"


def read_grids(path: Path, reading: Reading) -> list[Grid]:
    """One grid, or one for each visible sheet of a workbook."""
    data = read_bytes(path, MAX_TABLE_BYTES)
    try:
        data = _unpacked(path, data)
        if data.startswith(b"PAR1"):
            return [_parquet(path, data)]
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _workbook(path, data, reading.sheet)
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the workbook reader is no Exception
        raise InputError(f"{path}: is damaged or locked ({error}). Save it again, or as CSV.") from None
    return [_text(path, data, reading.encoding)]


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


def _require_size(path: Path, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{path}: has more than the limit of {MAX_CELLS:,} cells. Keep only what you need.")


def _grid(path: Path, rows: Any, **details: Any) -> Grid:
    grid = Grid(path, [], [], **details)
    for line, cells in rows:
        cells = [cell.strip() if type(cell) is str else "" if cell is None else cell for cell in cells]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            grid.rows.append(cells)
            grid.lines.append(line)
    return grid


def _parquet(path: Path, data: bytes) -> Grid:
    import pandas as pd  # both are slow to import
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(data))
    _require_size(path, file.metadata.num_rows * file.metadata.num_columns)
    table = file.read()
    if any(b"pandas.period" in (each.metadata or {}).values() for each in table.schema) or "pandas.period" in str(
        table.schema
    ):
        frame = pd.read_parquet(io.BytesIO(data))  # which alone knows periods
    else:
        frame = table.to_pandas(timestamp_as_object=True)
    frame = frame.reset_index(drop=frame.index.name is None and pd.api.types.is_integer_dtype(frame.index))
    columns = [_cells_of(column) for _, column in frame.items()]
    return _grid(path, enumerate([map(str, frame.columns), *zip(*columns, strict=True)]))


def _cells_of(column: Any) -> Any:
    kind = str(column.dtype).lower()
    if kind.startswith("period"):
        column = column.astype(str) if kind[7] in "mqya" and kind[7:10] != "min" else column.dt.start_time
    elif kind in ("float32", "float16"):  # by its shortest digits, or -999.9 would be no code
        column = column.astype(str).astype(float)
    return column.astype(object).where(column.notna(), "")


def _counts_from_1904(data: bytes) -> bool:
    if not data.startswith(b"PK"):
        return b"\x22\x00\x02\x00\x01\x00" in data[:20_000]  # the old format's record for it
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
    return bool(re.search(rb"date1904=.(1|true)", settings))


def _workbook(path: Path, data: bytes, wanted: str | None) -> list[Grid]:
    if data.startswith(b"PK"):
        _require_modest_workbook(path, data)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is not None and wanted not in book.sheet_names:
        raise InputError(f"{path}: there is no sheet '{wanted}'. {suggest(wanted, book.sheet_names)}")
    names = [wanted] if wanted else [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    first_day = _DAYS_TO_1904 * _counts_from_1904(data)
    grids = [
        _grid(
            path,
            enumerate(book.get_sheet_by_name(name).to_python(skip_empty_area=False), 1),
            sheet=name,
            first_day=first_day,
        )
        for name in names
    ]
    return [grid for grid in grids if grid.rows] or grids[:1]


def _require_modest_workbook(path: Path, data: bytes) -> None:
    """A small file can stand for a huge sheet, which the reader would lay out in memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNZIPPED:
            raise InputError(f"{path}: unpacks to more than {_MAX_UNZIPPED // 10**6} MB. Keep only what you need.")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                xml = archive.read(name)
                last = re.search(rb'<c r="[A-Z]+(\d+)', xml[max(xml.rfind(b"<c r=", 0, xml.rfind(b"</c>")), 0) :])
                wide = {found[1] for found in re.finditer(rb'<c r="([A-Z]{2,})\d+"[^>/]*>', xml)}
                letters = max(wide, key=lambda word: (len(word), word), default=b"J")
                width = sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))
                _require_size(path, width * int(last[1]) if last else 0)


def _text(path: Path, data: bytes, encoding: str | None) -> Grid:
    text, guessed = decode(data, path, encoding)
    if "\0" in text:
        raise InputError(f"{path}: is not text, xlsx or Parquet. Save it as one of these.")
    _require_size(path, text.count("\n") + max(map(text.count, "\t;|,")))
    lines = text.split("\n")
    stated = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    comments = [number for number, line in enumerate(lines) if _COMMENT.match(line)]
    last_comment = lines[comments[-1]].lstrip("#/% ") if comments else ""
    remarks = {number + 1: lines[number].lstrip("#/% ") for number in comments}
    for number in (*comments, *([0] if stated else [])):
        lines[number] = ""
    lines = [_REMARK.sub("", line) for line in lines] if " %" in text or " #" in text else lines
    separator = stated[1] if stated else _separator(lines)
    if separator == _SPACES:
        lines, last_comment = ([re.sub("[ \t]+", " ", line.strip()) for line in lines], " ".join(last_comment.split()))
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=separator != "\t")
    try:
        grid = _grid(path, ((reader.line_num, cells) for cells in reader), separator=separator, comments=remarks)
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}. Look for a quote that is not closed.") from None
    for row, (before, line) in enumerate(zip([0, *grid.lines], grid.lines, strict=False)):
        if line - before > 3 and any(cell.count("\n") > 2 and cell.count(separator) > 2 for cell in grid.rows[row]):
            raise InputError(f"{path}: after line {before}: a quote is not closed. Close or remove it.")
    grid.last_comment = [cell.strip() for cell in last_comment.split(separator)]
    if comments:
        grid.notes.append(f"skipped {len(comments)} comment lines")
    if guessed:
        grid.notes.append(f"the text was read as {guessed}; if names look wrong, give {option('encoding', 'NAME')}")
    return grid


def _separator(lines: list[str]) -> str:
    numbered = [line for line in lines[:: max(len(lines) // 500, 1)] if re.search(r"\d", line)]
    mostly_figures = [line for line in numbered if len(re.findall(r"[^\W\d]", line)) < 0.6 * len(line)] or numbered
    sample = [re.sub(r'"[^"]*"', "0", line) for line in mostly_figures]
    for separator in "\t;|,":
        if sum(separator in line for line in sample) > 0.5 * len(sample):
            # In "1953-01 2,57" the comma is a decimal mark.
            decimal = sum(bool(re.match(r"\s*[\d./-]{4,}( +[-\d.]+)* +-?\d+,\d+( |$)", line)) for line in sample)
            return _SPACES if separator == "," and decimal > 0.5 * len(sample) else separator
    spaced = sum(len(line.split()) > 1 for line in sample)
    return _SPACES if spaced > 0.5 * len(sample) else ","
