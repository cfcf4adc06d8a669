"""A column each for the year, the month and perhaps the day. The year may be a water year."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

from scenarios.records.cells.dates import Day, checked
from scenarios.records.cells.grid import Cells, option
from scenarios.records.cells.headers import header_candidates
from scenarios.records.cells.months import month_of
from scenarios.records.cells.numbers import whole_number
from scenarios.records.cells.reading import Reading
from scenarios.records.timeline.date_column import date_column
from scenarios.records.timeline.rows import DatedRows, data_rows, sampled_rows, width_of
from scenarios.records.timeline.words import DATE, DAY, MONTH, WATER_YEAR, YEAR, first_match

_MONTH_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


def headed_year_and_month(grid: Cells, reading: Reading) -> DatedRows | None:
    for row, words in header_candidates(grid):
        year, month, day = (first_match(pattern, words) for pattern in (YEAR, MONTH, DAY))
        if year is not None and month is not None:
            if day is None and any(DATE.search(word) for word in words) and (dated := date_column(grid, reading)):
                dated.columns += [year, month]
                return dated
            return _year_and_month(grid, reading, [year, month, *([] if day is None else [day])], words[year], row)
    return None


def bare_year_and_month(grid: Cells, reading: Reading) -> DatedRows | None:
    sample = sampled_rows(grid)

    def mostly(column: int, test: Callable[[Any], Any]) -> bool:
        cells = [cell for cell in grid.column(column, sample) if cell != ""]
        return sum(bool(test(cell)) for cell in cells) > 0.7 * len(cells)

    for year in range(min(width_of(grid), 4)):
        if not mostly(year, lambda cell: 100 <= (whole_number(cell) or 0) <= 9999):
            continue
        for month in (year + 1, year - 1):
            if month >= 0 and mostly(month, month_of):
                day = 2 * month - year
                pairs = list(
                    zip(*(grid.column(column, range(len(grid.rows))) for column in (year, month)), strict=True)
                )
                daily = (
                    len(set(pairs)) < len(pairs) / 3
                    and day >= 0
                    and mostly(day, lambda cell: whole_number(cell) in range(1, 32))
                )
                return _year_and_month(grid, reading, [year, month, *([day] if daily else [])], "", 0)
    return None


def _year_and_month(grid: Cells, reading: Reading, columns: list[int], heading: str, start: int) -> DatedRows:
    last_year = None

    def read(year: Any, month: Any, day: Any = 0) -> Day | None:
        nonlocal last_year
        # A year is often written only beside its first month.
        number = last_year if year == "" else whole_number(year)
        parts = (number, month_of(month), whole_number(day))
        if parts[0] is None or parts[1] is None or parts[2] is None:
            return None
        last_year = number
        return parts[0], parts[1], parts[2]

    found = data_rows(grid, columns, read, start)
    days = list(found.values())
    if days and max(day[0] for day in days) < 100 and reading.century is not None:
        grid.used.add("century")
        days = [(year + reading.century + 100 * (year < days[0][0]), month, day) for year, month, day in days]
    elif days and 1 < days[0][0] < 100:
        raise grid.error(
            min(found), f"the year has only two digits. Give its century with {option('century', '1900')}."
        )
    if len(columns) == 3 and (calendar_months := _calendar_month_column(grid, list(found), days, columns)):
        return _by_calendar_month(grid, reading, DatedRows(list(found), days, columns), *calendar_months)
    turns = {b[1] for a, b in pairwise(days) if b[0] == a[0] + 1 and b[1] == a[1] % 12 + 1}
    wraps = any(a[0] == b[0] and (a[1], b[1]) == (12, 1) for a, b in pairwise(days))
    seen = (turns.pop() if turns else days[0][1]) if wraps and len(turns) <= 1 else 1
    grid.used.add("year_begins")
    if days and (first := reading.year_begins or seen) != 1:
        shift = label_shift(grid, min(found), first, heading, reading)
        days = [(year + shift + (month < first), month, day) for year, month, day in days]
    return DatedRows(list(found), [checked(grid, row, day) for row, day in zip(found, days, strict=True)], columns)


def _calendar_month_column(
    grid: Cells, rows: list[int], days: list[Day], taken: list[int]
) -> tuple[int, list[int]] | None:
    """Where months count from the start of a water year, another column may have the real ones. Their lengths tell."""

    def fitting(months: list[int]) -> int:
        last_days = {(year, month): day for (year, _, day), month in sorted(zip(days, months, strict=True))}
        return sum(day == _MONTH_LENGTHS[month - 1] for (_, month), day in last_days.items())

    own = [month for _, month, _ in days]
    for column in range(width_of(grid)):
        if column in taken or not all(map(month_of, grid.column(column, rows[:40]))):
            continue
        months = [month_of(cell) or 0 for cell in grid.column(column, rows)]
        in_step = len({(other - month) % 12 for other, month in zip(months, own, strict=True)}) == 1
        if all(months) and in_step and fitting(months) > fitting(own):
            return column, months
    return None


def _by_calendar_month(grid: Cells, reading: Reading, counted: DatedRows, column: int, months: list[int]) -> DatedRows:
    first, label = (months[0] - counted.days[0][1]) % 12 + 1, reading.year_label or "end"
    grid.used.add("year_label")
    other = option("year_label", "start" if label == "end" else "end")
    grid.notes.append(
        f"column {column + 1} was taken as the calendar month, in years that start in month {first} and are named "
        f"after their {label}; else give {other}"
    )
    days = [
        checked(grid, row, (year - (label == "end") + (month < first), month, day))
        for row, (year, _, day), month in zip(counted.rows, counted.days, months, strict=True)
    ]
    return DatedRows(counted.rows, days, counted.columns, spare_column=column)


def label_shift(grid: Cells, row: int, first_month: int, heading: str, reading: Reading) -> int:
    """Returns what to add to the label of a year that does not start in January, to get the calendar year in which
    it starts.
    """
    label = reading.year_label or ("end" if first_month == 10 and WATER_YEAR.search(heading) else None)
    if label is None:
        raise grid.error(
            row,
            f"the years start in month {first_month}: is each named after the calendar year of its start or of "
            f"its end? Give {option('year_label', 'start')} or {option('year_label', 'end')}.",
        )
    grid.used.add("year_label")
    grid.notes.append(f"the years start in month {first_month}, and each was taken as named after its {label}")
    return -1 if label == "end" else 0
