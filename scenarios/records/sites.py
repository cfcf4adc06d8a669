"""Finds which columns of a grid are sites, and what each is called."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from scenarios.errors import suggest
from scenarios.records.dates import Day
from scenarios.records.grid import Grid
from scenarios.records.months import fold
from scenarios.records.numbers import is_missing, is_number, whole_number
from scenarios.records.timeline import Timeline, names_time
from scenarios.spreadsheet import plain_text

ONLY_SITE = "flow"
_IDENTIFIER = re.compile(r"(site|station|gauge|gage)[ _]?(no|number|id|code|name)?|id|index|no|ts_id|.*_(cd|nu)")
_RDB_FORMAT = re.compile(r"\d*[sdn]")


@dataclass
class Site:
    names: list[str]  # the first is shown; the others stand in other header rows
    cells: list[Any]
    rows: list[int]
    days: list[Day]


def cell_text(cell: Any) -> str:
    number = whole_number(cell) if isinstance(cell, float) else None
    return plain_text(" ".join(str(cell if number is None else number).split()))


def find_sites(grid: Grid, timeline: Timeline) -> list[Site]:
    rows = timeline.rows
    width = max(len(grid.rows[row]) for row in rows)
    above = [[cell_text(cell) for cell in cells] for cells in grid.rows[: rows[0]]]
    headers = [cells for cells in above if not all(map(_RDB_FORMAT.fullmatch, cells))]
    if not headers and len(grid.last_comment) == width:
        headers = [grid.last_comment]
    headers = [cells + [""] * (width - len(cells)) for cells in headers]
    _note_skipped_rows(grid, rows)
    _require_aligned(grid, timeline)
    others = [column for column in range(width) if column not in timeline.columns]
    if timeline.month_columns:
        return _by_year(grid, timeline, others, headers[-1] if headers else [""] * width)
    values = [column for column in others if _holds_values(grid, timeline, column, headers)]
    if not values:
        raise grid.error(None, "no column holds numbers. Give a column of values beside the dates.")
    main, names = _names(grid, timeline, headers, values)
    label = _label_column(grid, timeline, [column for column in others if column not in values])
    for column in others:
        if column not in (*values, label) and (main[column] or any(cell != "" for cell in grid.column(column, rows))):
            grid.notes.append(f"skipped column {column + 1} {main[column]!r}, which holds no values of a site")
    grid.notes += [f"skipped column {name!r}, which is empty" for name in main[width:] if name]
    sites = [Site(names[column], grid.column(column, rows), rows, timeline.days) for column in values]
    return sites if label is None else _split(grid, sites, label)


def choose(grid: Grid, sites: list[Site], wanted: str) -> Site:
    for same in (
        lambda site: site.names[0] == wanted,
        lambda site: wanted in site.names,
        lambda site: fold(wanted).lstrip("0") in (fold(name).lstrip("0") for name in site.names),
    ):
        matches = list(filter(same, sites))
        if len(matches) > 1:
            shown = ", ".join(site.names[0] for site in matches[:5])
            raise grid.error(None, f"'{wanted}' fits several sites. Choose one of: {shown}.")
        if matches:
            return matches[0]
    raise grid.error(None, f"there is no site '{wanted}'. {suggest(wanted, [site.names[0] for site in sites])}")


def _note_skipped_rows(grid: Grid, rows: list[int]) -> None:
    if rows[0] > 1:
        grid.notes.append(f"the data starts in {grid.place(rows[0])}, below {rows[0]} rows of titles and headers")
    skipped = sorted(set(range(rows[0], len(grid.rows))) - set(rows))
    for row in skipped[:5]:
        grid.notes.append(f"skipped {grid.place(row)}: {' '.join(map(str, grid.rows[row])).strip():.50}")
    if len(skipped) > 5:
        grid.notes.append(f"skipped {len(skipped) - 5} more rows without a date or without values")


def _require_aligned(grid: Grid, timeline: Timeline) -> None:
    """A stray or missing separator would put values under the wrong site."""
    if grid.separator is None:
        return
    lengths = Counter(len(grid.rows[row]) for row in timeline.rows)
    usual = lengths.most_common(1)[0][0]
    headed = max(map(len, grid.rows[: timeline.rows[0]]), default=0)
    widest = max(headed, usual if headed < 2 or grid.spaced else 0)
    shifted = headed >= 2 and len(lengths) == 1 and usual == headed + 1 and timeline.columns == [0]
    if shifted and not any(map(names_time, grid.rows[timeline.rows[0] - 1])):
        raise grid.error(timeline.rows[0] - 1, "the header is one name short. Give the date column a name too.")
    for row in timeline.rows:
        cells = grid.rows[row]
        # Without a header, only a rare long row in a comma-separated file is suspect.
        suspect = headed >= 2 or (grid.separator == "," and lengths[len(cells)] < 0.05 * len(timeline.rows))
        if suspect and any(map(is_number, cells[widest:])):
            raise grid.error(
                row,
                f"there are {len(cells)} cells for {widest} columns. Remove the extra ones; "
                "a number with a comma in it needs quotes, or semicolons between the columns.",
            )
        if (
            grid.spaced
            and len(timeline.columns) < len(cells) < usual
            and not (timeline.month_columns and row == timeline.rows[-1])
        ):
            raise grid.error(row, "a value is left out, and spaces don't show which. Write NA in its place.")


def _holds_values(grid: Grid, timeline: Timeline, column: int, headers: list[list[str]]) -> bool:
    cells = grid.column(column, timeline.rows)
    filled = [cell for cell in cells if cell != ""]
    given = [cell for cell in filled[:: max(len(filled) // 300, 1)] if not is_missing(cell)]
    words = [fold(header[column]) for header in headers[-1:]]
    if any(map(_IDENTIFIER.fullmatch, words)) or (column < max(timeline.columns) and any(map(names_time, words))):
        return False
    if column < min(timeline.columns) and len(cells) > 2:
        numbers = [whole_number(cell) for cell in cells[:50]]
        if numbers[0] is not None and numbers in (
            [numbers[0]] * len(numbers),
            list(range(numbers[0], numbers[0] + len(numbers))),
        ):
            return False
    return sum(map(is_number, given)) >= len(given) / 2 and bool(given or any(map(is_number, filled)))


def _names(
    grid: Grid, timeline: Timeline, headers: list[list[str]], columns: list[int]
) -> tuple[list[str], dict[int, list[str]]]:
    """The main header row is the one that names every site, each differently, and best the dates too."""

    def merit(header: list[str]) -> tuple[int, bool]:
        return len({header[column] for column in columns} - {""}), names_time(header[timeline.columns[0]])

    main = max(headers, key=merit, default=[""] * (max(len(grid.rows[row]) for row in timeline.rows)))
    shown = [main[column] or f"site{number}" for number, column in enumerate(columns, 1)]
    names = {}
    for index, (column, name) in enumerate(zip(columns, shown, strict=True)):
        aliases = [header[column] for header in headers if header[column]]
        if shown.count(name) > 1:
            name = f"{name} ({shown[: index + 1].count(name)})"
            grid.notes.append(f"column {column + 1} shares its name with another, and is called '{name}'")
        names[column] = [name, *aliases]
    return main, names


def _label_column(grid: Grid, timeline: Timeline, candidates: list[int]) -> int | None:
    """Where dates repeat, the column that tells the sites apart."""
    if len(set(timeline.days)) > 0.75 * len(timeline.days):
        return None
    for column in candidates:
        labels = grid.column(column, timeline.rows)
        distinct = len(set(zip(labels, timeline.days, strict=True)))
        if (
            distinct == len(labels)
            and len(set(labels)) <= len(labels) / 2
            and not any(":" in str(label) for label in labels[:50])
        ):
            return column
    return None


def _split(grid: Grid, sites: list[Site], label: int) -> list[Site]:
    found: dict[str, Site] = {}
    for site in sites:
        for name, cell, row, day in zip(grid.column(label, site.rows), site.cells, site.rows, site.days, strict=True):
            name = cell_text(name) + (f" {site.names[0]}" if len(sites) > 1 else "")
            part = found.setdefault(name, Site([name], [], [], []))
            part.cells.append(cell)
            part.rows.append(row)
            part.days.append(day)
    return list(found.values())


def _by_year(grid: Grid, timeline: Timeline, others: list[int], header: list[str]) -> list[Site]:
    assert timeline.month_columns
    site = Site([ONLY_SITE], [], [], [])
    for column, month, later in timeline.month_columns:
        site.cells += grid.column(column, timeline.rows)
        site.rows += timeline.rows
        site.days += [(year + later, month, 0) for year, _, _ in timeline.days]
    spare = [column for column in others if column not in (column for column, _, _ in timeline.month_columns)]
    label = _label_column(grid, timeline, [column for column in spare if column < timeline.month_columns[0][0]])
    grid.notes += [
        f"skipped column {column + 1} {header[column]!r}, which is no month" for column in spare if column != label
    ]
    return [site] if label is None else _split(grid, [site], label)
