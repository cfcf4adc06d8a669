"""Finds what the workbook reader leaves out: errors, formulas that were never worked out, and percentages."""

import io
import re
import zipfile
from collections.abc import Iterator
from itertools import product
from typing import Any
from xml.etree import ElementTree

from scenarios.records.cells.grid import NO_STORED_VALUE, Percentage

Special = Iterator[tuple[int, int, Any]]  # the row and the column, from 0, and the cell

_PERCENT_FORMATS = ("9", "10")  # that every workbook has
_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"([^>/]*)>(.*?)</(?:\w+:)?c>', re.S)
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)<")
_FORMULA = re.compile(rb"[<:]f[ >/]")


def special_cells(data: bytes, sheet: str) -> Special:
    if not data.startswith(b"PK"):
        yield from _of_xls(data, sheet)
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            yield from _of_xlsx(archive, sheet)
        elif "content.xml" in archive.namelist():
            yield from _of_ods(archive.read("content.xml"), sheet)


def is_binary_workbook(data: bytes) -> bool:
    """Tells whether it is an xlsb file, whose formats no library of ours reads."""
    return data.startswith(b"PK") and "xl/workbook.bin" in zipfile.ZipFile(io.BytesIO(data)).namelist()


def _is_percent_format(code: str) -> bool:
    """A % in quotes or after a backslash is only shown, and scales nothing."""
    return "%" in re.sub(r'"[^"]*"|\\.', "", code)


def _of_xls(data: bytes, sheet: str) -> Special:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, on_demand=True, logfile=io.StringIO())
    for row, cells in enumerate(book.sheet_by_name(sheet).get_rows()):
        for column, cell in enumerate(cells):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                yield row, column, xlrd.error_text_from_code.get(cell.value, NO_STORED_VALUE)
            elif cell.ctype == xlrd.XL_CELL_NUMBER:
                shown_as = book.format_map.get(book.xf_list[cell.xf_index].format_key)
                if shown_as and _is_percent_format(shown_as.format_str or ""):
                    yield row, column, Percentage(cell.value)


def _of_ods(xml: bytes, sheet: str) -> Special:
    def attributes(element: ElementTree.Element) -> dict[str, str]:
        named = [(name.rpartition("}")[2], value) for name, value in element.items()]
        return dict(named) | ({"error": "yes"} if ("value-type", "error") in named else {})

    if not re.search(rb'"percentage"|:formula=', xml):
        return
    [table] = [
        each for each in ElementTree.fromstring(xml).iterfind(".//{*}table") if attributes(each).get("name") == sheet
    ]
    top = 0
    for row in table.iterfind(".//{*}table-row"):
        left, height = 0, int(attributes(row).get("number-rows-repeated", 1))
        for cell in row:
            own, text = attributes(cell), "".join(cell.itertext())
            width = int(own.get("number-columns-repeated", 1))
            found: Any = None
            if "error" in own or (
                "formula" in own and not (text or "value" in own or own.get("value-type") == "string")
            ):
                found = text or NO_STORED_VALUE
            elif own.get("value-type") == "percentage" and "value" in own:
                found = Percentage(own["value"])
            if found is not None:
                yield from ((*place, found) for place in product(range(top, top + height), range(left, left + width)))
            left += width
        top += height


def _of_xlsx(archive: zipfile.ZipFile, sheet: str) -> Special:
    xml, percent_styles = archive.read(_file_of(archive, sheet)), _percent_styles(archive)
    if not (percent_styles or b't="e"' in xml or _FORMULA.search(xml)):
        return
    # A program that cannot work formulas out asks the spreadsheet to, and may store 0 as each one's result.
    is_uncomputed = re.search(rb"fullCalcOnLoad=.(1|true)", archive.read("xl/workbook.xml"))
    for letters, number, attributes, content in (found.groups() for found in _CELL.finditer(xml)):
        value, style = _VALUE.search(content), re.search(rb'\bs="(\d+)"', attributes)
        is_text, place = (
            re.search(rb'\bt="(s|str|inlineStr|b|d)"', attributes),
            (int(number) - 1, column_number(letters) - 1),
        )
        if b't="e"' in attributes and value:
            yield *place, value[1].decode()
        elif not is_text and _FORMULA.search(content) and (not value or (is_uncomputed and value[1] == b"0")):
            yield *place, NO_STORED_VALUE
        elif value and not is_text and style and int(style[1]) in percent_styles:
            yield *place, Percentage(value[1])


def _file_of(archive: zipfile.ZipFile, sheet: str) -> str:
    listed = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    [link] = [
        value for each in listed if each.get("name") == sheet for key, value in each.items() if key.endswith("}id")
    ]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    [target] = [each.get("Target", "") for each in links if each.get("Id") == link]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _percent_styles(archive: zipfile.ZipFile) -> set[int]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {each.get("numFmtId"): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
    formats = {*_PERCENT_FORMATS, *(key for key, code in codes.items() if _is_percent_format(code))}
    return {at for at, each in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if each.get("numFmtId") in formats}


def column_number(letters: bytes) -> int:
    return int(sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1])))
