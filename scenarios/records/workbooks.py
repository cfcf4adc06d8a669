"""A workbook's sheets as rows of cells, with what its reader leaves out: errors, percentages and merged cells."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from scenarios.errors import InputError, suggest
from scenarios.records.grid import NO_STORED_VALUE, Grid, Percentage, grid_of, require_size

_MAX_UNZIPPED = 800_000_000
_DAYS_TO_1904 = 1462
_PERCENT_FORMATS = ("9", "10")  # that every workbook has
_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"([^>/]*)>(.*?)</(?:\w+:)?c>', re.S)
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)<")


def read_workbook(path: Path, data: bytes, wanted: str | None) -> list[Grid]:
    if data.startswith(b"PK"):
        _require_modest_workbook(path, data)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is not None and wanted not in book.sheet_names:
        raise InputError(f"{path}: there is no sheet '{wanted}'. {suggest(wanted, book.sheet_names)}")
    names = [wanted] if wanted else [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    first_day, grids = _DAYS_TO_1904 * _counts_from_1904(data), []
    for name in names:
        sheet = book.get_sheet_by_name(name)
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        for row, column, cell in _special_cells(data, name):
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = cell
        _spread_merged_cells(rows, sheet.merged_cell_ranges or [])
        grids.append(grid_of(path, enumerate(rows, 1), sheet=name, first_day=first_day))
    return [grid for grid in grids if grid.rows] or grids[:1]


def _spread_merged_cells(rows: list[list[Any]], ranges: list[tuple[tuple[int, int], tuple[int, int]]]) -> None:
    """Each holds for all that it covers. A title, which is alone in its row, stays one cell."""
    for (top, left), (bottom, right) in ranges:
        if top < len(rows) and left < len(rows[top]) and sum(cell != "" for cell in rows[top]) > 1:
            for cells in rows[top : bottom + 1]:
                cells[left : right + 1] = [rows[top][left]] * len(cells[left : right + 1])


def _special_cells(data: bytes, sheet: str) -> Iterator[tuple[int, int, Any]]:
    """Of an xlsx sheet, by row and column from 0: errors, formulas that were never worked out, and percentages."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        xml, percent_styles = archive.read(_file_of(archive, sheet)), _percent_styles(archive)
    if not (percent_styles or b't="e"' in xml or re.search(rb"[<:]f[ >/]", xml)):
        return
    for letters, number, attributes, content in (found.groups() for found in _CELL.finditer(xml)):
        value, style = _VALUE.search(content), re.search(rb'\bs="(\d+)"', attributes)
        is_text = re.search(rb'\bt="(s|str|inlineStr|b|d)"', attributes)
        if b't="e"' in attributes and value:
            yield int(number) - 1, _column_number(letters) - 1, value[1].decode()
        elif not (value or is_text) and re.search(rb"[<:]f[ >/]", content):
            yield int(number) - 1, _column_number(letters) - 1, NO_STORED_VALUE
        elif value and not is_text and style and int(style[1]) in percent_styles:
            yield int(number) - 1, _column_number(letters) - 1, Percentage(value[1])


def _file_of(archive: zipfile.ZipFile, sheet: str) -> str:
    listed = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    [link] = [
        value for each in listed if each.get("name") == sheet for key, value in each.items() if key.endswith("}id")
    ]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    [target] = [each.get("Target", "") for each in links if each.get("Id") == link]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _percent_styles(archive: zipfile.ZipFile) -> set[int]:
    """A % in quotes or after a backslash is only shown, and scales nothing."""
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {each.get("numFmtId"): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
    formats = {*_PERCENT_FORMATS, *(key for key, code in codes.items() if "%" in re.sub(r'"[^"]*"|\\.', "", code))}
    return {at for at, each in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if each.get("numFmtId") in formats}


def _column_number(letters: bytes) -> int:
    return int(sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1])))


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
                require_size(path, _column_number(letters) * int(last[1]) if last else 0)
