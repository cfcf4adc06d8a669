"""Finds which rows of a grid hold data, and when each is: by a date, by year and month, or a year a row."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import groupby, pairwise
from typing import Any

from scenarios.records.dates import Day, Stamp, checked, resolve, stamp, third_of_month, time_of_day
from scenarios.records.grid import Grid, option
from scenarios.records.months import fold, month_of
from scenarios.records.numbers import is_missing, is_number, is_value, whole_number
from scenarios.records.reading import Reading

_YEAR = re.compile(
    r"(calendar|water|hydro\w*)?[ _-]?(year|yr|yyyy)(_nu)?|wy|ano|anio|annee|an|jahr|anno|jaar|год|年份?"
)
_MONTH = re.compile(r"(month|mon|mo|mm)(_nu)?|mes|mois|monat|mese|maand|месяц|月份?")
_DAY = re.compile(r"(day|dd|dy)(_nu)?|dia|jour|tag|giorno|dag|день|日")
_WEEK = re.compile(
    r"(iso|standard|std)?[ _-]?(week|wk)[ _.]?(no|nr|number|of year)?|kw|woche|semana|semaine|uke|vecka|周次?"
)
_TEN_DAYS = re.compile(r"de[ck]ade?|dekada|decena|decadio|(ten|10)[ _-]?da(y|ily)([ _]period)?|period|旬")
_HOUR = re.compile(r"hour|hr|hh|hhmm|time|hora|heure|stunde|uhrzeit|时")
_DATE = re.compile(r"\bdate|time|^(data|datum|fecha|zeit|period[eo]?|дата|日期|时间|年月)$")
_WATER_YEAR = re.compile(r"water[ _-]?y|^wy$")
_SPLIT_YEAR = re.compile(r"(\d{4})\s*[-/–]\s*(\d\d|\d{4})")
_SUMMARY = re.compile(r"(?i)\W*(min|max|m[eé]d|mean|avg|moy|sum|tot|std|sd|[mnh]+q)(?![a-z])")
_COUNTER = re.compile(r"#|n|no|nr|n°|num|number|id|idx|index|row|rank|sample|step|obs")
_COLUMNS_TRIED = 200
_MONTH_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_MOST_NUMBERED_HEADERS = 3  # such as the gauges' numbers and their coordinates
_FEWEST_MONTHS = 6  # that make a row a header of months


@dataclass
class Timeline:
    rows: list[int]
    days: list[Day]
    columns: list[int]  # those that give the time
    month_columns: list[tuple[int, int, int]] | None = None  # a year a row: column, month, years to add
    spare_column: int | None = None  # one that says the time again, away from the others


def names_time(cell: Any) -> bool:
    word = fold(str(cell))
    return bool(_DATE.search(word) or any(pattern.fullmatch(word) for pattern in (_YEAR, _MONTH, _DAY)))


def find_timeline(grid: Grid, reading: Reading) -> Timeline:
    if not grid.rows:
        raise grid.error(None, "is empty, so no dates were found. Give a file with a record in it.")
    for find in (_year_a_row, _numbered_periods, _headed_year_and_month, _date_column, _bare_year_and_month):
        if (timeline := find(grid, reading)) and timeline.rows:
            _refuse_data_as_titles(grid, timeline)
            return _with_times(grid, timeline)
    raise grid.error(
        None, "no dates were found. Give a date column, year and month columns, or a year a row under month names."
    )


def _refuse_data_as_titles(grid: Grid, timeline: Timeline) -> None:
    """Rows of numbers that are shaped like the data and run right up to it are data whose dates were not understood."""
    first = top = timeline.rows[0]
    while top and len(grid.rows[top - 1]) == len(grid.rows[first]) and all(map(is_number, grid.rows[top - 1])):
        top -= 1
    if first - top > _MOST_NUMBERED_HEADERS:
        cell = grid.rows[top][timeline.columns[0]]
        raise grid.error(top, f"'{cell}' is not a date like those further down. Give every row a date.")


def _sample(grid: Grid) -> list[int]:
    return list(range(0, len(grid.rows), max(len(grid.rows) // 150, 1) | 1))


def _width(grid: Grid) -> int:
    return min(max((len(grid.rows[row]) for row in _sample(grid)), default=0), _COLUMNS_TRIED)


def _data_rows(grid: Grid, columns: Sequence[int], read: Callable[..., Any], start: int = 0) -> dict[int, Any]:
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


def _station_notes(grid: Grid, found: dict[int, Any]) -> list[int]:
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


def _with_times(grid: Grid, timeline: Timeline) -> Timeline:
    """A time of day may have a column of its own, after the date."""
    column, rows = max(timeline.columns) + 1, timeline.rows
    headed = any(_HOUR.fullmatch(fold(str(cell))) for cell in grid.column(column, range(max(rows[0] - 5, 0), rows[0])))
    first = grid.column(column, rows[:1])[0]
    if timeline.month_columns or (
        not (time_of_day(first) is not None and not stamp(first)) and not (headed and whole_number(first) is not None)
    ):
        return timeline
    hours = [(cell, whole_number(cell) or 0) for cell in grid.column(column, rows)]
    times = [
        time_of_day(cell) or min((hour // 100 + hour % 100 / 60 if hour > 24 else hour) / 24, 0.9999)
        for cell, hour in hours
    ]
    days = [
        (year, month, int(day) + time * bool(day))
        for (year, month, day), time in zip(timeline.days, times, strict=True)
    ]
    return replace(timeline, days=days, columns=[*timeline.columns, column])


def _numbered_periods(grid: Grid, reading: Reading) -> Timeline | None:
    """A year beside the number of a week, or of a ten-day period within the year or its month."""
    for top, cells in enumerate(grid.rows[:200]):
        words = [fold(cell) if isinstance(cell, str) else "" for cell in cells[:_COLUMNS_TRIED]]
        year, month, week, third = (_first_match(pattern, words) for pattern in (_YEAR, _MONTH, _WEEK, _TEN_DAYS))
        if (
            year is None
            or (period := third if week is None else week) is None
            or any(_DATE.search(word) and not _TEN_DAYS.fullmatch(word) for word in words)
        ):
            continue
        columns = [year, period] if month is None else [year, period, month]
        found = _data_rows(grid, columns, _period_reader(), top + 1)
        if week is not None:
            days = _weeks(grid, found, iso="iso" in words[week])
        elif month is not None and all(third_of_month(cell) for _, cell, _ in found.values()):
            days = [(number, month_of(name) or 0, third_of_month(cell) or 0) for number, cell, name in found.values()]
        else:
            thirds = [(number, divmod((whole_number(cell) or 0) - 1, 3)) for number, cell, _ in found.values()]
            days = [(number, months + 1, 10 * part + 1) for number, (months, part) in thirds]
        return Timeline(list(found), [checked(grid, row, day) for row, day in zip(found, days, strict=True)], columns)
    return None


def _period_reader() -> Callable[..., Any]:
    """A year or a month is often written only beside its first period."""
    last: list[Any] = [None, None]

    def read(year: Any, period: Any, month: Any = "") -> tuple[int, Any, Any] | None:
        number = last[0] if year == "" else whole_number(year)
        if number is None or not (whole_number(period) or third_of_month(period)):
            return None
        last[:] = number, last[1] if month == "" else month
        return number, period, last[1]

    return read


def _weeks(grid: Grid, found: dict[int, Any], iso: bool) -> list[Day]:
    """Counted from 1 January, unless the years with a 53rd week are those of the ISO calendar."""
    weeks = [(year, whole_number(cell) or 0) for year, cell, _ in found.values()]
    for row, (year, week) in zip(found, weeks, strict=True):
        if not (1 <= week <= 53 and 1 <= year < 9999):
            raise grid.error(row, f"year {year} has no week {week}. Number the weeks from 1 to 52 or 53.")
    long_years = {year for year, week in weeks if week == 53}
    iso_long = {year for year, week in weeks if week == 52 and date(year, 12, 28).isocalendar().week == 53}
    iso = iso or (bool(long_years) and long_years == iso_long)
    grid.numbered_weeks = not iso
    grid.notes.append(
        "the weeks were taken as those of the ISO calendar" if iso else "the weeks were counted from 1 January"
    )
    firsts = (
        (date.fromisocalendar(year, 1, 1) if iso else date(year, 1, 1)) + timedelta(weeks=week - 1)
        for year, week in weeks
    )
    return [(first.year, first.month, first.day) for first in firsts]


def _first_match(pattern: re.Pattern[str], words: list[str]) -> int | None:
    return next((column for column, word in enumerate(words) if pattern.fullmatch(word)), None)


def _date_column(grid: Grid, reading: Reading) -> Timeline | None:
    sample, scores = _sample(grid), []
    for column in range(_width(grid)):
        heads = grid.column(column, range(min(len(grid.rows), 50)))
        headed = any(isinstance(cell, str) and _DATE.search(fold(cell)) for cell in heads)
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
    found = _data_rows(grid, [-column], lambda cell: stamp(cell, grid.first_day if serials else None))
    if serials and any(366 < (whole_number(cell) or 0) < 80_000 for cell in grid.column(-column, list(found)[:1])):
        grid.notes.append(
            "the dates are numbers, and were read as a spreadsheet's count of days from "
            f"{1904 if grid.first_day else 1900}"
        )
    return Timeline(list(found), resolve(grid, list(found.values()), list(found), reading), [-column])


def _could_be_day_numbers(grid: Grid, column: int, heads: list[Any]) -> bool:
    """Spreadsheets count days from 1900. Neither years nor the rows' own numbers may pass for that."""
    cells = grid.column(column, range(len(grid.rows)))
    numbers = [number for cell in cells if (number := whole_number(str(cell).partition(".")[0])) is not None]
    counts_rows = sum(number <= 366 for number in numbers) > _MOST_NUMBERED_HEADERS
    return max(numbers, default=0) > 3000 and not (counts_rows or any(_COUNTER.fullmatch(fold(str(c))) for c in heads))


def _counts_days(grid: Grid) -> bool:
    """Whether the first column goes up by days, weeks or months."""
    numbers = [number for cells in grid.rows[:60] if (number := whole_number(cells[0])) is not None]
    return len(numbers) > 11 and all(b - a in (1, 7, 28, 29, 30, 31) for a, b in pairwise(numbers))


def _headed_year_and_month(grid: Grid, reading: Reading) -> Timeline | None:
    for row, cells in enumerate(grid.rows[:200]):
        words = [fold(cell) if isinstance(cell, str) else "" for cell in cells[:_COLUMNS_TRIED]]
        year, month, day = (_first_match(pattern, words) for pattern in (_YEAR, _MONTH, _DAY))
        if year is not None and month is not None:
            if day is None and any(_DATE.search(word) for word in words) and (dated := _date_column(grid, reading)):
                dated.columns += [year, month]
                return dated
            return _year_and_month(grid, reading, [year, month, *([] if day is None else [day])], words[year], row)
    return None


def _bare_year_and_month(grid: Grid, reading: Reading) -> Timeline | None:
    sample = _sample(grid)

    def mostly(column: int, test: Callable[[Any], Any]) -> bool:
        cells = [cell for cell in grid.column(column, sample) if cell != ""]
        return sum(bool(test(cell)) for cell in cells) > 0.7 * len(cells)

    for year in range(min(_width(grid), 4)):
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


def _year_and_month(grid: Grid, reading: Reading, columns: list[int], heading: str, start: int) -> Timeline:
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

    found = _data_rows(grid, columns, read, start)
    days = list(found.values())
    if days and max(day[0] for day in days) < 100 and reading.century is not None:
        days = [(year + reading.century + 100 * (year < days[0][0]), month, day) for year, month, day in days]
    elif days and 1 < days[0][0] < 100:
        raise grid.error(
            min(found), f"the year has only two digits. Give its century with {option('century', '1900')}."
        )
    if len(columns) == 3 and (calendar_months := _calendar_month_column(grid, list(found), days, columns)):
        return _by_calendar_month(grid, reading, Timeline(list(found), days, columns), *calendar_months)
    turns = {b[1] for a, b in pairwise(days) if b[0] == a[0] + 1 and b[1] == a[1] % 12 + 1}
    wraps = any(a[0] == b[0] and (a[1], b[1]) == (12, 1) for a, b in pairwise(days))
    if wraps and len(turns) <= 1 and (first := turns.pop() if turns else days[0][1]) != 1:
        shift = _label_shift(grid, min(found), first, heading, reading)
        days = [(year + shift + (month < first), month, day) for year, month, day in days]
    return Timeline(list(found), [checked(grid, row, day) for row, day in zip(found, days, strict=True)], columns)


def _calendar_month_column(
    grid: Grid, rows: list[int], days: list[Day], taken: list[int]
) -> tuple[int, list[int]] | None:
    """Where months count from the start of a water year, another column may have the real ones. Their lengths tell."""

    def fitting(months: list[int]) -> int:
        last_days = {(year, month): day for (year, _, day), month in sorted(zip(days, months, strict=True))}
        return sum(day == _MONTH_LENGTHS[month - 1] for (_, month), day in last_days.items())

    own = [month for _, month, _ in days]
    for column in range(_width(grid)):
        if column in taken or not all(map(month_of, grid.column(column, rows[:40]))):
            continue
        months = [month_of(cell) or 0 for cell in grid.column(column, rows)]
        in_step = len({(other - month) % 12 for other, month in zip(months, own, strict=True)}) == 1
        if all(months) and in_step and fitting(months) > fitting(own):
            return column, months
    return None


def _by_calendar_month(grid: Grid, reading: Reading, counted: Timeline, column: int, months: list[int]) -> Timeline:
    first, label = (months[0] - counted.days[0][1]) % 12 + 1, reading.year_label or "end"
    other = option("year_label", "start" if label == "end" else "end")
    grid.notes.append(
        f"column {column + 1} was taken as the calendar month, in years that start in month {first} and are named "
        f"after their {label}; else give {other}"
    )
    days = [
        checked(grid, row, (year - (label == "end") + (month < first), month, day))
        for row, (year, _, day), month in zip(counted.rows, counted.days, months, strict=True)
    ]
    return Timeline(counted.rows, days, counted.columns, spare_column=column)


def _label_shift(grid: Grid, row: int, first_month: int, heading: str, reading: Reading) -> int:
    """From the label of a year that does not start in January, to the calendar year in which it starts."""
    label = reading.year_label or ("end" if first_month == 10 and _WATER_YEAR.search(heading) else None)
    if label is None:
        raise grid.error(
            row,
            f"the years start in month {first_month}: is each named after the calendar year of its start or of "
            f"its end? Give {option('year_label', 'start')} or {option('year_label', 'end')}.",
        )
    grid.notes.append(f"the years start in month {first_month}, and each was taken as named after its {label}")
    return -1 if label == "end" else 0


def month_heading(grid: Grid, fewest: int = 12) -> tuple[int, list[int], list[int]] | None:
    """The row that names the months, with their columns and the months."""
    for row, cells in enumerate(grid.rows[:200]):
        if not fewest <= len(cells) <= 60:
            continue
        named = [(column, month) for column, cell in enumerate(cells) if (month := month_of(cell))][-12:]
        columns, months = [column for column, _ in named], [month for _, month in named]
        if any(is_number(cells[column]) for column in columns):  # plain numbers could be data
            if len(months) == 12 and all(b == a % 12 + 1 for a, b in pairwise(months)):
                return row, columns, months
        elif len(set(months)) == len(months) >= fewest:
            return row, columns, months
    return None


def _year_of(cell: Any) -> tuple[int, bool] | None:
    """The year, and whether it was written as a span such as 1953/54."""
    if isinstance(cell, str) and (span := _SPLIT_YEAR.fullmatch(cell)):
        return (int(span[1]), True) if (int(span[1]) + 1) % 100 == int(span[2]) % 100 else None
    year = whole_number(cell)
    return (year, False) if year is not None and 1 <= year <= 9999 else None


def _year_a_row(grid: Grid, reading: Reading) -> Timeline | None:
    heading = month_heading(grid, _FEWEST_MONTHS)
    if heading is None:
        return _bare_year_a_row(grid)
    top, columns, months = heading
    if columns == list(range(len(grid.rows[top]))) and _width(grid) > len(columns):
        columns = [column + 1 for column in columns]  # there is no cell above the years
    below = range(top + 1, len(grid.rows))

    def likeness(column: int) -> tuple[bool, bool, int]:
        name = fold(str(grid.column(column, [top])[0]))
        years = {year for year in map(_year_of, grid.column(column, below)) if year}
        return bool(_YEAR.fullmatch(name)), bool(years) and column < columns[0], len(years)

    year = max((column for column in range(_width(grid)) if column not in columns), key=likeness, default=None)
    if year is None:
        return None
    # Only months in their natural order, from a later one round to an earlier one, make a water year.
    first = months[0] if sorted(months, key=lambda month: (month - months[0]) % 12) == months != sorted(months) else 1
    found = _data_rows(grid, [year], _year_of, top + 1)
    if not found:
        return None
    first_row, (first_year, spans) = next(iter(found.items()))
    if 1 < first_year < 100 and reading.century is None:
        raise grid.error(first_row, f"the year has only two digits. Give its century with {option('century', '1900')}.")
    shift = 0 if first == 1 or spans else _label_shift(grid, top, first, fold(str(grid.rows[top][year])), reading)
    years = [
        number + shift + (reading.century + 100 * (number < first_year) if reading.century and number < 100 else 0)
        for number, _ in found.values()
    ]
    layout = [(column, month, int(month < first)) for column, month in zip(columns, months, strict=True)]
    return Timeline(
        list(found), [checked(grid, row, (y, 1, 0)) for row, y in zip(found, years, strict=True)], [year], layout
    )


def _bare_year_a_row(grid: Grid) -> Timeline | None:
    """No header at all: consecutive years, each with twelve values."""
    years = [whole_number(cells[0]) or 0 for cells in grid.rows]
    consecutive = len(years) > 1 and all(b == a + 1 for a, b in pairwise(years)) and 1000 <= years[0] <= 3000
    if not consecutive or max(map(len, grid.rows)) != 13:
        return None
    grid.notes.append("there is no header, so the twelve columns were taken as January to December")
    days: list[Day] = [(year, 1, 0) for year in years]
    return Timeline(list(range(len(years))), days, [0], [(month, month, 0) for month in range(1, 13)])
