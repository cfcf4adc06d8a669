"""Any tabular file as rows of cells: text, numbers or dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from unicodedata import normalize

from scenarios.errors import InputError
from scenarios.spreadsheet import plain_text

MAX_CELLS = 12_000_000
SPACES = " "
NO_STORED_VALUE = "#NO VALUE!"  # stands for a formula that no spreadsheet has worked out
_ERROR = re.compile(r"#[A-Z/0 ¡¿]+[!?]|Err:\d+")


class Percentage(float):
    """A cell that a workbook shows with a percent sign. Its value is the share."""


def cell_text(cell: Any) -> str:
    """Returns a cell as its writer sees it, so that a spreadsheet's 7.0 is "7"."""
    shown = int(cell) if isinstance(cell, float) and cell.is_integer() else cell
    return plain_text(normalize("NFC", " ".join(str(shown).split())))


def is_error(cell: Any) -> bool:
    """Tells whether a cell holds a spreadsheet's error, such as #REF!."""
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell))


@dataclass
class Cells:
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
    gap_notes: list[str] = field(default_factory=list)  # These say which cells were taken as missing.
    warnings: list[str] = field(default_factory=list)  # Unlike notes, these are shown by every command.
    used: set[str] = field(default_factory=set)  # These options of `Reading` have had a say.

    def fresh(self) -> "Cells":
        """Returns a copy for another reading, whose findings leave this one as it is."""
        return replace(self, notes=[*self.notes], gap_notes=[], warnings=[*self.warnings], used={*self.used})

    @property
    def spaced(self) -> bool:
        return self.separator == SPACES

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}" if self.separator else f"row {self.lines[row]}"

    def error(self, row: int | None, message: str) -> InputError:
        parts = [self.path, self.sheet and f"sheet '{self.sheet}'", None if row is None else self.place(row), message]
        return InputError(": ".join(str(part) for part in parts if part))

    def warn(self, row: int | None, message: str) -> None:
        self.warnings.append(str(self.error(row, message)))

    def column(self, index: int, rows: Sequence[int]) -> list[Any]:
        return [cells[index] if index < len(cells) else "" for cells in map(self.rows.__getitem__, rows)]


def option(name: str, value: str) -> str:
    """How to give a reading option, in both places where one can."""
    quoted = value if value.isdecimal() else f'"{value}"'
    in_case = f"[{quoted}]" if name == "missing" else quoted
    return f"--{name.replace('_', '-')} {value} (in a case: {name} = {in_case})"


def require_size(path: Path, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{path}: has more than the limit of {MAX_CELLS:,} cells. Keep only what you need.")


def grid_of(path: Path, rows: Any, **details: Any) -> Cells:
    grid = Cells(path, [], [], **details)
    for line, cells in rows:
        cells = [cell.strip() if type(cell) is str else "" if cell is None else cell for cell in cells]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            grid.rows.append(cells)
            grid.lines.append(line)
    return grid
