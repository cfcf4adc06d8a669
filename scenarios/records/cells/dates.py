"""Cells as dates, for any year from 1 to 9999."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

from scenarios.records.cells.grid import Cells, option
from scenarios.records.cells.months import fold, month_named
from scenarios.records.cells.numbers import whole_number
from scenarios.records.cells.reading import Reading

Day = tuple[int, int, float]  # year, month, day with its time as a fraction; 0 where only a month is given

_TIME = re.compile(
    r"[t ,_/]\s*\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*(z|utc|gmt|[a-z]{3,4})?\s*([+-]\d\d:?(\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})\s*[-/.年년m_ ]\s*(\d\d?)(?:\s*[-/.月월_ ]\s*(\d\d?))?\s*[月日월일份]*")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(?:(\d\d?)[-/.] ?)?(\d{4}|\d\d)")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)?")
_COMPACT_TIME = re.compile(r"(\d{4})(0[1-9]|1[0-2])([0-3]\d)[t_ /:-]?([0-2]\d):?([0-5]\d)?(?::?[0-5]\d)?z?")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::\d\d(?:[.,]\d+)?)?\s*([ap]m)?")
_HOURS = re.compile(r"(\d\d?)\s*[-–]\s*(\d\d?)")
_INTERVAL = re.compile(r"(.{8,30}\d:\d\d\S*?)(?:\s+[-–]\s+|\s+to\s+|/(?=\d{4}-))\S.*")
_ISO_WEEK = re.compile(r"(\d{4})-?w(\d\d)")
_THIRD = re.compile(r"(.*?)[\s_-]*(?:([上中下])旬|(?<=[\s_-])(?:d|dekad ?)([123])|(?<=[\s_-])(i{1,3}))")
_FILLERS = frozenset("de del of st nd rd th er г mon tue wed thu fri sat sun".split())
_EXCEL_ORIGIN = datetime(1899, 12, 30)
LAST_MOMENT = 0.9999


class Stamp(NamedTuple):
    year: int
    month: int
    day: int
    either_order: bool = False  # `month` and `day` stand as written, and may have to swap
    short_year: bool = False
    time: float = 0.0  # as a share of the day


def time_of_day(cell: Any) -> float | None:
    """Returns a cell's time as a share of the day. 24:00 stays within its day."""
    if isinstance(cell, datetime | time):
        return (cell.hour * 60 + cell.minute) / 1440
    if not isinstance(cell, str) or not (found := _CLOCK.search(cell.lower())):
        return None
    hour = int(found[1]) % 12 + 12 * (found[3] == "pm") if found[3] else int(found[1])
    return min((hour * 60 + int(found[2])) / 1440, LAST_MOMENT)


def hour_range(cell: Any) -> float | None:
    """The start of one hour that is written as 06 - 07, as a share of the day."""
    found = _HOURS.fullmatch(cell) if isinstance(cell, str) else None
    return int(found[1]) / 24 if found and (int(found[1]) + 1) % 24 == int(found[2]) % 24 else None


def third_of_month(cell: Any) -> int | None:
    """The first day of the ten-day period that a cell numbers or names."""
    words = {"1": 1, "2": 11, "3": 21, "i": 1, "ii": 11, "iii": 21, "上": 1, "中": 11, "下": 21}
    return words.get(fold(str(whole_number(cell) or cell)).removesuffix("旬").removeprefix("d"))


def stamp(cell: Any, first_day: int | None = None) -> Stamp | None:
    """What a cell says if it has the form of a date. It may still be no real one.

    With `first_day`, a number may be a spreadsheet's count of days.
    """
    if isinstance(cell, date):
        return Stamp(cell.year, cell.month, cell.day, time=time_of_day(cell) or 0.0)
    if isinstance(cell, str) and (found := _INTERVAL.fullmatch(cell)):  # from one moment to another
        return stamp(found[1])
    if first_day is not None and re.fullmatch(r"\d{3,5}(\.\d+)?", str(cell)) and 366 < float(cell) < 80_000:
        return stamp(_EXCEL_ORIGIN + timedelta(first_day, minutes=round(float(cell) * 1440)))
    if found := _COMPACT_TIME.fullmatch(str(cell).lower().removesuffix(".0")):
        return _year_first(found)._replace(time=min((int(found[4]) * 60 + int(found[5] or 0)) / 1440, LAST_MOMENT))
    dated = _date_alone(cell)
    return dated._replace(time=time_of_day(cell) or 0.0) if dated and ":" in str(cell) else dated


def _date_alone(cell: Any) -> Stamp | None:
    if (number := whole_number(cell)) is not None:
        found = _COMPACT.fullmatch(cell if isinstance(cell, str) and cell.isdecimal() else str(number))
        return _year_first(found) if found and 1 <= int(found[2]) <= 12 else None
    if not isinstance(cell, str) or len(cell) > 60:
        return None
    text = _TIME.sub("", cell.lower() if cell.isascii() else fold(cell)).lstrip("'").strip()
    if found := _YEAR_FIRST.fullmatch(text):
        # 1953.5 is a number, and 1953.05 a month.
        return None if "." in text and not found[3] and len(found[2]) == 1 else _year_first(found)
    if found := _ISO_WEEK.fullmatch(text):
        with suppress(ValueError):
            return stamp(date.fromisocalendar(int(found[1]), int(found[2]), 1))
    if (found := _THIRD.fullmatch(text)) and (whole := _date_alone(found[1])) and not whole.day:
        return whole._replace(day=third_of_month(found[2] or found[3] or found[4]) or 1)
    if found := _YEAR_LAST.fullmatch(text):
        first, mark, second, year = found.groups()
        if second is None:
            return Stamp(int(year), int(first), 0) if len(year) == 4 and (mark != "." or len(first) == 2) else None
        month, day = (second, first) if mark == "." else (first, second)
        return Stamp(int(year), int(month), int(day), mark != ".", len(year) == 2)
    return _with_month_name(text)


def _year_first(found: re.Match[str]) -> Stamp:
    return Stamp(int(found[1]), int(found[2]), int(found[3] or 0))


def _with_month_name(text: str) -> Stamp | None:
    numbers = re.findall(r"\d+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if word not in _FILLERS and not word.endswith("day")]
    if len(words) != 1 or len(numbers) not in (1, 2) or not (month := month_named(words[0])):
        return None
    year = numbers.pop(0 if len(numbers[0]) == 4 else -1)
    if len(year) not in (2, 4):
        return None
    return Stamp(int(year), month, int(numbers[0]) if numbers else 0, short_year=len(year) == 2)


def resolve(grid: Cells, stamps: Sequence[Stamp], rows: Sequence[int], reading: Reading) -> list[Day]:
    day_first = _day_first(grid, stamps, rows, reading)
    centuries = _centuries(grid, stamps, rows, reading)
    days = []
    for (year, month, day, either_order, _, clock), century, row in zip(stamps, centuries, rows, strict=True):
        if either_order and day_first:
            month, day = day, month
        days.append(checked(grid, row, (year + century, month, day + clock * bool(day))))
    return days


def checked(grid: Cells, row: int, day: Day, any_calendar: bool = True) -> Day:
    """In a calendar of 360 days, February has 30."""
    try:
        date(day[0], day[1], 1 if any_calendar and day[1] == 2 and day[2] < 31 else int(day[2]) or 1)
    except (ValueError, OverflowError):
        raise grid.error(row, "year {}, month {}, day {} is not a date. Correct it.".format(*map(int, day))) from None
    return day


def _day_first(grid: Cells, stamps: Sequence[Stamp], rows: Sequence[int], reading: Reading) -> bool:
    open_ones = [(row, found) for row, found in zip(rows, stamps, strict=True) if found.either_order]
    grid.used |= {"dates"} if open_ones else set()
    if reading.dates or not open_ones:
        return reading.dates == "day-first"
    day_first = [row for row, found in open_ones if found.month > 12]
    month_first = [row for row, found in open_ones if found.day > 12]
    if day_first and month_first:
        raise grid.error(
            day_first[0],
            f"the day comes first here, but the month does in {grid.place(month_first[0])}. Use one order.",
        )
    unclear = [(row, found) for row, found in open_ones if found.month != found.day]
    if unclear and not (day_first or month_first):
        row, found = unclear[0]
        raise grid.error(
            row,
            f"the date {found.month:02d}/{found.day:02d}/{found.year:02d} is ambiguous: is the day or the month "
            f"first? Give {option('dates', 'day-first')} or {option('dates', 'month-first')}.",
        )
    return bool(day_first)


def _centuries(grid: Cells, stamps: Sequence[Stamp], rows: Sequence[int], reading: Reading) -> list[int]:
    short = [(row, found.year) for row, found in zip(rows, stamps, strict=True) if found.short_year]
    if not short:
        return [0] * len(stamps)
    if reading.century is None:
        raise grid.error(
            short[0][0],
            f"the year '{short[0][1]:02d}' has only two digits. Give the first one's century with "
            f"{option('century', '1900')}, or save the dates with four.",
        )
    grid.used.add("century")
    century, last, centuries = reading.century, short[0][1], []
    for found in stamps:
        if found.short_year:
            century += 100 * round((last - found.year) / 100)
            last = found.year
        centuries.append(century * found.short_year)
    return centuries
