"""Separated text as rows of cells, and its comments."""

import csv
import re
from pathlib import Path

from scenarios.errors import InputError
from scenarios.files import decode
from scenarios.records.cells.grid import SPACES, Cells, grid_of, option, require_size

# But neither a spreadsheet's error, such as #DIV/0!, nor a row whose name is numbered, such as "#1 Coal,50".
_COMMENT = re.compile(r"\s*(#(?!N/A|NV\b|[A-Z/0]+[!?]|\d{1,3}\b.*[,;\t|]\s*\d)|//|%)")
_REMARK = re.compile(r"(?<=\S) {2,}[%#] [^,;\t|\"]*$")  # set well apart, at the end of a line
_TWO_PLACES_EACH = re.compile(r"\d\d? \d")  # as a month and a year have them in " 1 0"
_FIGURES = re.compile(r"[-+\d.,:/ T]*\d")  # a number or a date


def read_text(path: Path, data: bytes, encoding: str | None) -> Cells:
    text, guessed = decode(data, path, encoding)
    if "\0" in text:
        raise InputError(f"{path}: is not text, xlsx or Parquet. Save it as one of these.")
    require_size(path, text.count("\n") + max(map(text.count, "\t;|,")))
    lines = text.split("\n")
    stated = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    comments = [number for number, line in enumerate(lines) if _COMMENT.match(line)]
    last_comment = lines[comments[-1]].lstrip("#/% ") if comments else ""
    remarks = {number + 1: lines[number].lstrip("#/% ") for number in comments}
    for number in (*comments, *([0] if stated else [])):
        lines[number] = ""
    lines = [_REMARK.sub("", line) for line in lines] if " %" in text or " #" in text else lines
    separator = stated[1] if stated else _separator(lines)
    if separator == SPACES:
        lines, last_comment = _with_single_spaces(lines), " ".join(last_comment.split())
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=separator != "\t")
    try:
        grid = grid_of(path, ((reader.line_num, cells) for cells in reader), separator=separator, comments=remarks)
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


def _with_single_spaces(lines: list[str]) -> list[str]:
    """Where the data is set in fixed columns, a cell that is blank or has a blank in it is put in quotes."""
    plain = [re.sub("[ \t]+", " ", line.strip()) for line in lines]
    data = [at for at, line in enumerate(plain) if 2 * len(re.findall(r"(?<!\S)[-+.]?\d", line)) > line.count(" ") > 0]
    if len({plain[at].count(" ") for at in data}) < 2 or not all("  " in lines[at].strip() for at in data):
        return plain
    is_filled = {place for at in data for place, character in enumerate(lines[at]) if not character.isspace()}
    columns = [
        found.span() for found in re.finditer("x+", "".join(" x"[at in is_filled] for at in range(max(is_filled) + 1)))
    ]
    rows = [[lines[at][start:stop].strip() for start, stop in columns] for at in data]
    if any(re.search(r'[\s"]', cell) and not _TWO_PLACES_EACH.fullmatch(cell) for cells in rows for cell in cells):
        return plain  # The columns do not line up.
    if not any(all(cells) for cells in rows):
        return plain  # One column may stand in two places.
    for at, cells in zip(data, rows, strict=True):
        plain[at] = " ".join(f'"{cell}"' for cell in cells)
    return plain


def _separator(lines: list[str]) -> str:
    """Returns the separator that cuts out most numbers and dates, among those that most lines hold."""
    numbered = [line for line in lines[:: max(len(lines) // 500, 1)] if re.search(r"\d", line)]
    mostly_figures = [line for line in numbered if len(re.findall(r"[^\W\d]", line)) < 0.6 * len(line)] or numbered
    sample = [re.sub(r'"[^"]*"', "0", line) for line in mostly_figures]

    def share_of_figures(separator: str) -> float:
        cells = [cell.strip() for line in sample for cell in line.split(separator) if cell.strip()]
        return sum(bool(_FIGURES.fullmatch(cell)) for cell in cells) / max(len(cells), 1)

    if common := [each for each in "\t;|," if sum(each in line for line in sample) > 0.5 * len(sample)]:
        # Only where the likeliest cuts out next to none is it taken for part of a cell, as in the flags "G;C".
        separator = common[0] if share_of_figures(common[0]) > 0.1 else max(common, key=share_of_figures)
        # In "1953-01 2,57" the comma is a decimal mark.
        decimal = sum(bool(re.match(r"\s*[\d./-]{4,}( +[-\d.]+)* +-?\d+,\d+( |$)", line)) for line in sample)
        return SPACES if separator == "," and decimal > 0.5 * len(sample) else separator
    spaced = sum(len(line.split()) > 1 for line in sample)
    return SPACES if spaced > 0.5 * len(sample) else ","
