"""Which rows hold the data, once the columns of the time are known. The others are titles, notes or summaries."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import Any, Literal, NamedTuple

from scenarios.records.cells.dates import Day, Stamp
from scenarios.records.cells.grid import Cells
from scenarios.records.cells.headers import MOST_COLUMNS
from scenarios.records.cells.numbers import is_missing, is_number, is_value

_SUMMARY = re.compile(r"(?i)\W*(min|max|m[eé]d|mean|avg|moy|sum|tot|std|sd|[mnh]+q)(?![a-z])")
MOST_NUMBERED_HEADERS = 3  # such as the gauges' numbers and their coordinates


class TimeHeading(NamedTuple):
    """What is known of the meaning of a table's times."""

    text: str = ""
    dates_the: Literal["start", "end"] | None = None  # of each row's period
    unused: tuple[str, ...] = ()  # These words of the text are not understood.
    is_certain: bool = False  # The table has both ends of each period, so no option can say otherwise.


@dataclass
class DatedRows:
    """The rows that hold data, and when each is."""

    rows: list[int]
    days: list[Day]
    columns: list[int]  # those that give the time
    month_columns: list[tuple[int, int, int]] | None = None  # a year a row: column, month, years to add
    spare_column: int | None = None  # one that says the time again, away from the others
    has_numbered_periods: bool = False  # within each day
    heading: TimeHeading = field(default_factory=TimeHeading)


def sampled_rows(grid: Cells) -> list[int]:
    return list(range(0, len(grid.rows), max(len(grid.rows) // 150, 1) | 1))


def width_of(grid: Cells) -> int:
    return min(max((len(grid.rows[row]) for row in sampled_rows(grid)), default=0), MOST_COLUMNS)


def data_rows(grid: Cells, columns: Sequence[int], read: Callable[..., Any], start: int = 0) -> dict[int, Any]:
    """What `read` makes of the time cells of each row that has a time."""
    rows = range(start, len(grid.rows))
    cells = list(zip(*(grid.column(column, rows) for column in columns), strict=True))
    found = {row: value for row, each in zip(rows, cells, strict=True) if (value := read(*each)) is not None}

    for row in _station_notes(grid, found):
        del found[row]

    def others(row: int) -> list[Any]:
        return [cell for column, cell in enumerate(grid.rows[row]) if column not in columns]

    # A dated title or footer has no values beside it.
    first = next((row for row in found if any(map(is_value, others(row)))), len(grid.rows))
    while first - 1 in found and all(map(is_missing, others(first - 1))):
        first -= 1
    last = next((row for row in reversed(found) if any(map(is_value, others(row)))), -1)
    for row in range(first, last):
        text = " ".join(map(str, cells[row - start])).strip()
        unlabelled = re.search(r"\d", text) and not re.search(r"[^\W\d]{4}", text) and not _SUMMARY.match(text)
        if (
            row not in found
            and unlabelled
            and grid.rows[row] not in grid.rows[:first]
            and any(map(is_value, others(row)))
        ):
            raise grid.error(row, f"'{text:.40}' is not a date like the others. Correct it.")
    return {row: value for row, value in found.items() if first <= row <= last}


def _station_notes(grid: Cells, found: dict[int, Any]) -> list[int]:
    """Short dated blocks above the series, such as a gauge's datum since some day, that are not shaped like it."""
    blocks = [[row for _, row in block] for _, block in groupby(enumerate(found), lambda pair: pair[1] - pair[0])]
    series, notes = max(blocks, key=len, default=[]), []
    for block, following in pairwise(blocks):
        if block is series or len(block) > max(len(series) // 4, 2) or not isinstance(found[block[0]], Stamp):
            break
        between = " ".join(str(cell) for cells in grid.rows[block[-1] + 1 : following[0]] for cell in cells)
        years = [found[row].year for row in (*block, series[0])]
        shapes = {(len(grid.rows[row]), re.sub(r"\d", "0", str(grid.rows[row][0]))) for row in (block[0], series[0])}
        if not re.search(r"[^\W\d]{3}", between) or (len(shapes) == 1 and max(years) - min(years) <= 1):
            break
        notes += block
    return notes


def refuse_data_as_titles(grid: Cells, timeline: DatedRows) -> None:
    """Rows of numbers that are shaped like the data and run right up to it are data whose dates were not understood."""
    first = top = timeline.rows[0]
    while top and len(grid.rows[top - 1]) == len(grid.rows[first]) and all(map(is_number, grid.rows[top - 1])):
        top -= 1
    if first - top > MOST_NUMBERED_HEADERS:
        cell = grid.rows[top][timeline.columns[0]]
        raise grid.error(top, f"'{cell}' is not a date like those further down. Give every row a date.")
