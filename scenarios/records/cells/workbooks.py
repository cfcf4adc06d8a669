"""A workbook's sheets as rows of cells, with what its reader leaves out: errors, percentages and merged cells."""

import io
import re
import zipfile
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from scenarios.errors import InputError, suggest
from scenarios.records.cells.grid import Cells, grid_of, require_size
from scenarios.records.cells.special_cells import column_number, is_binary_workbook, special_cells

_MAX_UNZIPPED = 800_000_000
_DAYS_TO_1904 = 1462


def read_workbook(path: Path, data: bytes, wanted: str | None) -> list[Cells]:
    if data.startswith(b"PK"):
        _require_modest_workbook(path, data)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is not None and wanted not in book.sheet_names:
        raise InputError(f"{path}: there is no sheet '{wanted}'. {suggest(wanted, book.sheet_names)}")
    names = [wanted] if wanted else [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    first_day, grids = _DAYS_TO_1904 * _counts_from_1904(data), []
    for name in names:
        sheet, merged = _sheet(book, name, has_ranges=not _is_open_document(data))
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        for row, column, cell in special_cells(data, name):
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = cell
        _spread_merged_cells(rows, merged)
        grids.append(grid_of(path, enumerate(rows, 1), sheet=name, first_day=first_day))
    for grid in grids if is_binary_workbook(data) else ():
        if any(isinstance(cell, str) and "%" in cell for cells in grid.rows for cell in cells):
            grid.warn(
                None, "an xlsb file does not tell 8% from 0.08, so each cell was read by its value. Save it as xlsx."
            )
    return [grid for grid in grids if grid.rows] or grids[:1]


def _sheet(book: Any, name: str, has_ranges: bool) -> tuple[Any, list[Any]]:
    """Returns a sheet and its merged ranges, which later versions of the reader give only on request."""
    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=has_ranges)
    except TypeError:
        sheet = book.get_sheet_by_name(name)
    return sheet, (has_ranges and sheet.merged_cell_ranges) or []


def _is_open_document(data: bytes) -> bool:
    return data.startswith(b"PK") and "content.xml" in zipfile.ZipFile(io.BytesIO(data)).namelist()


def _spread_merged_cells(rows: list[list[Any]], ranges: list[tuple[tuple[int, int], tuple[int, int]]]) -> None:
    """Each holds for all that it covers. A title, which is alone in its row, stays one cell."""
    for (top, left), (bottom, right) in ranges:
        if top < len(rows) and left < len(rows[top]) and sum(cell != "" for cell in rows[top]) > 1:
            for cells in rows[top : bottom + 1]:
                cells[left : right + 1] = [rows[top][left]] * len(cells[left : right + 1])


def _counts_from_1904(data: bytes) -> bool:
    if not data.startswith(b"PK"):
        return b"\x22\x00\x02\x00\x01\x00" in data[:20_000]  # the old format's record for it
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
    return bool(re.search(rb"date1904=.(1|true)", settings))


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
                require_size(path, column_number(letters) * int(last[1]) if last else 0)
