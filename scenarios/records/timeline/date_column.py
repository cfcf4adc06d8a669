"""A column of dates, which may be a spreadsheet's numbers of days."""

import re
from itertools import pairwise
from typing import Any

from scenarios.records.cells.dates import resolve, stamp
from scenarios.records.cells.grid import Cells
from scenarios.records.cells.months import fold
from scenarios.records.cells.numbers import is_number, whole_number
from scenarios.records.cells.reading import Reading
from scenarios.records.timeline.rows import MOST_NUMBERED_HEADERS, DatedRows, data_rows, sampled_rows, width_of
from scenarios.records.timeline.words import DATE

_COUNTER = re.compile(r"#|n|no|nr|n°|num|number|id|idx|index|row|rank|sample|step|obs")


def date_column(grid: Cells, reading: Reading) -> DatedRows | None:
    sample, scores = sampled_rows(grid), []
    for column in range(width_of(grid)):
        heads = grid.column(column, range(min(len(grid.rows), 50)))
        headed = any(isinstance(cell, str) and DATE.search(fold(cell)) for cell in heads)
        cells = [cell for cell in grid.column(column, sample) if re.search(r"\d", str(cell))]
        serials = (headed or (column == 0 and _counts_days(grid))) and _could_be_day_numbers(grid, column, heads)
        stamps = filter(None, (stamp(cell, grid.first_day if serials else None) for cell in cells))
        real = [each for each in stamps if each.either_order or 1 <= each.month <= 12]
        figures = sum(map(is_number, cells)) > len(cells) / 2
        if len(real) > len(cells) * (0.9 if figures else 0.4) and (len(set(real)) > 1 or len(cells) == 1):
            scores.append((headed, not figures, len(real) > len(sample) / 2, -column, serials))
    if not scores:
        return None
    *_, column, serials = max(scores)
    found = data_rows(grid, [-column], lambda cell: stamp(cell, grid.first_day if serials else None))
    if serials and any(366 < (whole_number(cell) or 0) < 80_000 for cell in grid.column(-column, list(found)[:1])):
        grid.notes.append(
            "the dates are numbers, and were read as a spreadsheet's count of days from "
            f"{1904 if grid.first_day else 1900}"
        )
    return DatedRows(list(found), resolve(grid, list(found.values()), list(found), reading), [-column])


def _could_be_day_numbers(grid: Cells, column: int, heads: list[Any]) -> bool:
    """Spreadsheets count days from 1900. Neither years nor the rows' own numbers may pass for that."""
    cells = grid.column(column, range(len(grid.rows)))
    numbers = [number for cell in cells if (number := whole_number(str(cell).partition(".")[0])) is not None]
    counts_rows = sum(number <= 366 for number in numbers) > MOST_NUMBERED_HEADERS
    return max(numbers, default=0) > 3000 and not (counts_rows or any(_COUNTER.fullmatch(fold(str(c))) for c in heads))


def _counts_days(grid: Cells) -> bool:
    """Whether the first column goes up by days, weeks or months."""
    numbers = [number for cells in grid.rows[:60] if (number := whole_number(cells[0])) is not None]
    return len(numbers) > 11 and all(b - a in (1, 7, 28, 29, 30, 31) for a, b in pairwise(numbers))
