"""The one search for a table's header, which may stand below any number of titles and notes."""

from collections.abc import Callable, Iterator
from typing import Any

from scenarios.records.cells.grid import Cells, cell_text
from scenarios.records.cells.months import fold

MOST_ROWS_ABOVE = 200  # A header is looked for within so many rows.
MOST_COLUMNS = 200


def header_candidates(grid: Cells) -> Iterator[tuple[int, list[str]]]:
    """Yields each row that could be a header, with its texts in lower case. A cell that is no text gives ""."""
    for row, cells in enumerate(grid.rows[:MOST_ROWS_ABOVE]):
        yield row, [fold(cell) if isinstance(cell, str) else "" for cell in cells[:MOST_COLUMNS]]


def find_header(grid: Cells, merit: Callable[[list[str]], Any], before: int = MOST_ROWS_ABOVE) -> int:
    """Returns the first row whose texts have the most `merit`, which often counts the names that are wanted."""
    return max(range(min(len(grid.rows), before)), key=lambda row: merit(list(map(cell_text, grid.rows[row]))))
