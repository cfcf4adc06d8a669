"""Finds which columns of a grid are sites, and what each is called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, combinations
from typing import Any

from scenarios.errors import InputError, suggest
from scenarios.records.cells.dates import Day, stamp
from scenarios.records.cells.grid import Cells, Percentage, cell_text
from scenarios.records.cells.months import fold
from scenarios.records.cells.numbers import is_missing, is_number, is_value, whole_number
from scenarios.records.timeline.rows import DatedRows, TimeHeading
from scenarios.records.timeline.words import names_time

ONLY_SITE = "flow"
_SERIES = (  # a column under such a heading tells series apart, whether or not their dates overlap
    r"(site|station|gauge|gage|stn|location|monitoring_location|reservoir|pegel|estacion|posto|param(eter)?|parm|variable"
    r"|quantity|trace|member|ensemble|reali[sz]ation|scenario|model|gcm)[ _.]?(no|nr|number|id|code|cd|name|member)?"
    r"|ts_id|站名|站号|测站|站码"
)
_IDENTIFIER = re.compile(rf"{_SERIES}|id|index|no|run|flag|quality|qc|.*_(cd|nu)")
_USGS_PARAMETER = re.compile(r"(?:\d+|X)_(\d{5})(?:_\d{5})?")
_USGS_FLOWS = ("00060", "00061", "30208", "30209", "50042", "50050", "50051", "72137", "72138", "99060")
_MOST_WITH_NOTES = 0.4  # A column without a heading that fills more of the rows is a site.
_RDB_FORMAT = re.compile(r"\d*[sdn]")


class NoValues(InputError):
    """The grid has dates, but nothing beside them that could be wanted."""


@dataclass
class Site:
    names: list[str]  # the first is shown; the others stand in other header rows
    cells: list[Any]
    rows: list[int]
    days: list[Day]
    parts: list[str] = field(default_factory=list)  # its labels in other columns, then its own column's heading
    time: TimeHeading = field(default_factory=TimeHeading)

    @property
    def is_in_shares(self) -> bool:
        """Tells whether its cells are shown as percentages, so that their values are shares."""
        numbers = (cell for cell in self.cells if is_number(cell))
        return isinstance(next(numbers, None), Percentage) and all(isinstance(cell, Percentage) for cell in numbers)


def find_sites(grid: Cells, timeline: DatedRows) -> list[Site]:
    grid = without_margin(grid, timeline.rows, timeline.columns)
    return [replace(site, time=timeline.heading) for site in _sites(grid, timeline)]


def without_margin(grid: Cells, rows: list[int], time: Sequence[int] = ()) -> Cells:
    """Returns the grid without the few notes that stand to the right of its headings, and warns of their numbers.

    A number that touches the table is no note, since a stray separator may have pushed it there.
    """
    headed = max(map(len, grid.rows[: rows[0]]), default=0)
    wide = [row for row in rows if len(grid.rows[row]) > headed]
    if headed < 2 or grid.spaced or len(wide) > _MOST_WITH_NOTES * len(rows) or max(time, default=0) >= headed:
        return grid
    trimmed = list(grid.rows)
    for row in wide:
        cells, margin = grid.rows[row][:headed], grid.rows[row][headed:]
        is_pushed_out = grid.separator and (
            is_number(margin[0]) or (cells[-1] == "" and any(map(is_number, margin[:2])))
        )
        if not is_pushed_out:
            trimmed[row] = cells
            if any(map(is_number, margin)):
                note = " ".join(filter(None, map(cell_text, margin)))
                grid.warn(row, f"'{note:.60}' stands beside the table under no heading, and was left out.")
    return replace(grid, rows=trimmed) if wide else grid


def _sites(grid: Cells, timeline: DatedRows) -> list[Site]:
    rows = timeline.rows
    width = max(len(grid.rows[row]) for row in rows)
    above = [[cell_text(cell) for cell in cells] for cells in grid.rows[: rows[0]]]
    headers = [cells for cells in above if not all(map(_RDB_FORMAT.fullmatch, cells)) and not _is_a_note(cells)]
    # Between spaces, each word of a sentence is a cell.
    headers = [cells for cells in headers if not grid.spaced or len(cells) <= width + 1 or names_time(cells[0])]
    if not headers and len(grid.last_comment) == width:
        headers = [grid.last_comment]
    headers = [_without_surplus_words(cells, width) if grid.spaced else cells for cells in headers]
    headers = [cells + [""] * (width - len(cells)) for cells in headers]
    _note_skipped_rows(grid, rows)
    _require_aligned(grid, timeline)
    others = [column for column in range(width) if column not in (*timeline.columns, timeline.spare_column)]
    if timeline.month_columns:
        return _by_year(grid, timeline, others, headers[-1] if headers else [""] * width)
    values = [column for column in others if _holds_values(grid, timeline, column, headers)]
    if not values:
        raise NoValues(str(grid.error(None, "no column holds numbers. Give a column of values beside the dates.")))
    main, names = _names(grid, timeline, headers, values)
    labels = _label_columns(grid, timeline, [column for column in others if column not in values], main)
    if not (values := [column for column in values if _is_flow(grid, main[column])]):
        raise NoValues(
            str(grid.error(None, "there is no flow, only other quantities. Get the discharge, parameter 00060."))
        )
    for column in others:
        if column not in (*names, *labels) and (main[column] or any(cell != "" for cell in grid.column(column, rows))):
            grid.notes.append(f"skipped column {column + 1} {main[column]!r}, which holds no values of a site")
    grid.notes += [f"skipped column {name!r}, which is empty" for name in main[width:] if name]
    known_as = [
        cell_text(grid.column(at, rows[:1])[0])
        for at in others
        if at not in labels and re.fullmatch(_SERIES, fold(main[at]))
    ]
    sites = [Site(names[at] + known_as, grid.column(at, rows), rows, timeline.days, names[at][:1]) for at in values]
    return _split(grid, sites, labels) if labels else sites


def _without_surplus_words(header: list[str], width: int) -> list[str]:
    """Between spaces, a heading of several words above the dates would push numbered headings to the right."""
    surplus = len(header) - width
    is_so = (
        surplus > 0 and not any(map(is_number, header[: surplus + 1])) and all(map(is_number, header[surplus + 1 :]))
    )
    return header[surplus:] if is_so else header


def _is_a_note(cells: list[str]) -> bool:
    """Tells whether a row is a note, such as "Gauge datum: 412.3" or a dated line under it."""
    return any(cell.endswith((":", "：")) for cell in cells[:3]) or bool(stamp(cells[0]))


def _is_flow(grid: Cells, heading: str) -> bool:
    if (found := _USGS_PARAMETER.fullmatch(heading)) and found[1] not in _USGS_FLOWS:
        grid.notes.append(f"skipped the column '{heading}': parameter {found[1]} is no flow")
        return False
    return True


def choose(grid: Cells, sites: list[Site], wanted: str) -> Site:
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


def _note_skipped_rows(grid: Cells, rows: list[int]) -> None:
    if rows[0] > 1:
        grid.notes.append(f"the data starts in {grid.place(rows[0])}, below {rows[0]} rows of titles and headers")
    skipped = sorted(set(range(rows[0], len(grid.rows))) - set(rows))
    for row in skipped[:5]:
        grid.notes.append(f"skipped {grid.place(row)}: {' '.join(map(str, grid.rows[row])).strip():.50}")
    if len(skipped) > 5:
        grid.notes.append(f"skipped {len(skipped) - 5} more rows without a date or without values")


def _require_aligned(grid: Cells, timeline: DatedRows) -> None:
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


def _holds_values(grid: Cells, timeline: DatedRows, column: int, headers: list[list[str]]) -> bool:
    cells = grid.column(column, timeline.rows)
    filled = [cell for cell in cells if cell != ""]
    given = [cell for cell in filled[:: max(len(filled) // 300, 1)] if not is_missing(cell)]
    words = [fold(header[column]) for header in headers[-1:]]
    named = any(map(_IDENTIFIER.fullmatch, words)) and not (
        len(set(filled[:50])) > 25 and not all(map(whole_number, filled[:50])) and all(map(is_number, given))
    )
    if named or (column < max(timeline.columns) and any(map(names_time, words))):
        return False
    if column < min(timeline.columns) and len(cells) > 2:
        numbers = [whole_number(cell) for cell in cells[:50]]
        if numbers[0] is not None and numbers in (
            [numbers[0]] * len(numbers),
            list(range(numbers[0], numbers[0] + len(numbers))),
        ):
            return False
        # Before dates that repeat, a few whole numbers name the series, such as a gauge or a level of checking.
        distinct = set(map(whole_number, cells))
        if None not in distinct and len(distinct) <= len(cells) / 4 and len(set(timeline.days)) < len(cells):
            return False
    return sum(map(is_value, given)) >= len(given) / 2 and bool(given or any(map(is_number, filled)))


def _names(
    grid: Cells, timeline: DatedRows, headers: list[list[str]], columns: list[int]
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


def _label_columns(grid: Cells, timeline: DatedRows, candidates: list[int], header: list[str]) -> list[int]:
    """Returns the columns that tell the series apart, by their heading or because dates repeat without them."""
    cells = {column: _carried_down(list(map(cell_text, grid.column(column, timeline.rows)))) for column in candidates}
    varied = [column for column in candidates if len(set(cells[column]) - {""}) > 1]

    def distinct(columns: list[int]) -> int:
        return len(set(zip(timeline.days, *(cells[column] for column in columns), strict=True)))

    labels: list[int] = []
    for column in varied:  # a gauge's name beside its number adds nothing
        together = len(set(zip(*(cells[each] for each in (*labels, column)), strict=True)))
        adds = together > (len(set(zip(*(cells[each] for each in labels), strict=True))) if labels else 1)
        labels += [column] * bool(adds and re.fullmatch(_SERIES, fold(header[column])))
    count = len(timeline.days)
    if distinct(labels) == count:
        return labels
    if distinct(labels) > 0.75 * count:  # a few repeats are more often a slip, unless what leads the row explains them
        varied = [column for column in varied if column < min(timeline.columns)]
    others = [at for at in varied if at not in labels and len(set(cells[at])) <= count / 2 and ":" not in cells[at][0]]
    for more in (*combinations(others, 1), *combinations(others[:8], 2)):
        if distinct([*labels, *more]) == count:
            return sorted([*labels, *more])
    return labels


def _carried_down(words: list[str]) -> list[str]:
    """A label is often written only in the first row that it applies to."""

    def latest(before: str, word: str) -> str:
        return word or before

    return list(accumulate(words, latest)) if words[0] else words


def _split(grid: Cells, sites: list[Site], labels: list[int]) -> list[Site]:
    found: dict[str, Site] = {}
    for site in sites:
        keys, last = (
            zip(*(map(cell_text, grid.column(label, site.rows)) for label in labels), strict=True),
            [""] * len(labels),
        )
        for key, cell, row, day in zip(keys, site.cells, site.rows, site.days, strict=True):
            last = [word or before for word, before in zip(key, last, strict=True)]  # often written only once
            name = " ".join(last + site.names[:1] * (len(sites) > 1))
            if name not in found:
                found[name] = Site(
                    [name, *last[:1], *site.names[:1] * (len(sites) > 1)], [], [], [], [*last, *site.parts]
                )
            found[name].cells.append(cell)
            found[name].rows.append(row)
            found[name].days.append(day)
    return list(found.values())


def _by_year(grid: Cells, timeline: DatedRows, others: list[int], header: list[str]) -> list[Site]:
    assert timeline.month_columns
    site = Site([ONLY_SITE], [], [], [], [ONLY_SITE])
    for column, month, later in timeline.month_columns:
        site.cells += grid.column(column, timeline.rows)
        site.rows += timeline.rows
        site.days += [(year + later, month, 0) for year, _, _ in timeline.days]
    spare = [column for column in others if column not in (column for column, _, _ in timeline.month_columns)]
    labels = _label_columns(grid, timeline, [at for at in spare if at < timeline.month_columns[0][0]], header)
    grid.notes += [
        f"skipped column {column + 1} {header[column]!r}, which is no month" for column in spare if column not in labels
    ]
    return _split(grid, [site], labels) if labels else [site]
