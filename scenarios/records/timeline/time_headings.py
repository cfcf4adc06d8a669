"""Uses what the heading of a time column says: that it dates the end of each period, or that its years are other ones.

Any other word in it is kept, so that a reader to which it could matter can name it in a warning.
"""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median

from scenarios.errors import InputError
from scenarios.records.cells.dates import LAST_MOMENT, Day, resolve, stamp
from scenarios.records.cells.grid import Cells, option
from scenarios.records.cells.months import fold
from scenarios.records.cells.numbers import is_number
from scenarios.records.cells.reading import Reading
from scenarios.records.timeline.rows import DatedRows, TimeHeading
from scenarios.records.timeline.words import DATE, DAY, HOUR, MONTH, TEN_DAYS, WEEK, YEAR

_ENDS = re.compile(r"end(s|e|ed|ing)?|he|until|to|through|last|fin(al)?|bis|hasta|结束|截止")
_STARTS = re.compile(r"(begin|start)(s|n|ning|ing)?|hb|from|commencing|first|debut|von|inicio|desde|开始")
_SAYS_NOTHING = re.compile(
    r".|of|the|and|no|nu|nr|number|index|stamp|unnamed|local|calendar|cy|iso|obs\w*|[ymdhs]+|[ymdhsat]{4,}|years"
)
_HEADER_ROWS = 3
_COLUMNS_TRIED = 8  # Another column of dates is looked for among so many.
_MINUTE = 1 / 1440  # of a day


def as_headed(grid: Cells, dated: DatedRows, reading: Reading) -> DatedRows:
    """Returns the same rows, with times of day that start their periods, and with what else their heading says."""
    heading = time_heading(grid, dated.rows[0], dated.columns)
    is_a_year = is_number(grid.column(dated.columns[0], dated.rows[:1])[0]) and dated.days[0][0] < 3000
    if is_a_year and "year_label" not in grid.used and (other := other_year(grid, dated.rows[0], dated.columns[0])):
        remedy = f"give {option('year_begins', '10')} and {option('year_label', 'end')}, or the like"
        grid.warn(None, f"the years under '{other}' were taken as calendar years. If they are not, {remedy}.")
    if not 0 < (step := _usual_step(dated.days)) < 1:
        return _by_their_first_days(grid, dated, reading, step) or replace(dated, heading=heading)
    if dated.has_numbered_periods:  # These are dated by their start, whatever they are called.
        return replace(dated, heading=heading._replace(dates_the="start"))
    grid.used.add("times")
    if reading.times:
        heading = heading._replace(dates_the="end" if reading.times == "ending" else "start", unused=())
    elif heading.dates_the is None and _run_up_to_midnight(dated.days):
        heading = heading._replace(dates_the="end")
    if heading.dates_the != "end":
        return replace(dated, heading=heading)
    grid.notes.append(f"each time was taken as the end of its period; else give {option('times', 'starting')}")
    return replace(dated, days=[_earlier(day, step) for day in dated.days], heading=heading)


def time_heading(grid: Cells, first_row: int, columns: list[int]) -> TimeHeading:
    """Reads the headings of the time's columns, in the nearest row above the data that names a time."""
    for row in range(first_row - 1, max(first_row - 1 - _HEADER_ROWS, -1), -1):
        text = " ".join(str(cell) for at in columns for cell in grid.column(at, [row]) if isinstance(cell, str))
        words = _words(text)
        if len(grid.rows[row]) > 1 and any(map(_is_a_time_word, words)):
            ends, starts = (any(map(pattern.fullmatch, words)) for pattern in (_ENDS, _STARTS))
            known = (_ENDS, _STARTS, _SAYS_NOTHING)
            unused = tuple(w for w in words if not (_is_a_time_word(w) or any(each.fullmatch(w) for each in known)))
            return TimeHeading(text.strip(), "start" if starts else "end" if ends else None, unused)
    return TimeHeading()


def other_year(grid: Cells, first_row: int, column: int) -> str | None:
    """Returns the heading of a column of years if it says more than that, as "Water Year" and "FY" do."""
    heading = time_heading(grid, first_row, [column])
    words = _words(heading.text)
    is_of_years = any(YEAR.fullmatch(word) or word in ("fy", "years") for word in words)
    is_other = (
        heading.unused or heading.dates_the == "end" or any(re.fullmatch("[fw]y|(water|hydro).*", w) for w in words)
    )
    return heading.text if is_of_years and is_other and not any(map(MONTH.fullmatch, words)) else None


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)))


def _is_a_time_word(word: str) -> bool:
    return word == "fy" or bool(
        DATE.search(word) or any(p.fullmatch(word) for p in (YEAR, MONTH, DAY, WEEK, TEN_DAYS, HOUR))
    )


def _moment(day: Day) -> datetime:
    """24:00 is kept as the last moment of its day, and here becomes the first of the next."""
    return datetime(day[0], day[1], 1) + timedelta(minutes=round(max(day[2] - 1, 0) / _MINUTE))


def _usual_step(days: list[Day]) -> float:
    """Returns the days from one of the first rows to the next."""
    moments = sorted(set(map(_moment, days[:500])))
    return median((b - a) / timedelta(1) for a, b in pairwise(moments)) if moments[1:] else 0.0


def _run_up_to_midnight(days: list[Day]) -> bool:
    """Times that go up to 24:00, and never start at 0:00, can only end their periods."""
    times = {round(day % 1, 4) for *_, day in days[:500]}
    return LAST_MOMENT in times and 0 not in times


def _earlier(day: Day, by: float) -> Day:
    start = _moment(day) - timedelta(by)
    return start.year, start.month, start.day + (60 * start.hour + start.minute) / 1440


def _by_their_first_days(grid: Cells, dated: DatedRows, reading: Reading, step: float) -> DatedRows | None:
    """Where two columns of dates span each row's period, the earlier one is its first day, whatever they are headed."""
    for column in range(_COLUMNS_TRIED) if 1 < step < 28 and len(dated.columns) == 1 else ():
        cells = grid.column(column, dated.rows)
        stamps = [found for cell in cells if not is_number(cell) and (found := stamp(cell))]
        if column in dated.columns or len(stamps) < len(cells):
            continue
        with suppress(InputError):
            other = resolve(grid, stamps, dated.rows, reading)
            span = median((_moment(own) - _moment(its)).days for own, its in zip(dated.days, other, strict=True))
            if step - 1 <= abs(span) <= step:
                days, heading = other if span > 0 else dated.days, TimeHeading(dates_the="start", is_certain=True)
                return replace(dated, days=days, spare_column=column, heading=heading)
    return None
