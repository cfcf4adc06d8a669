"""Works out when the years of a table with a row for each begin, as they may be water years or fiscal years."""

import re
from typing import NamedTuple

from scenarios.arrays import MONTH_NAMES
from scenarios.records.cells.months import fold
from scenarios.records.tables.values import ValueTable
from scenarios.records.timeline.words import WATER_YEAR

_WATER_YEAR_BEGINS = 10
_REMEDY = 'year_begins = MONTH and year_label = "start" or "end" beside `file`'


class Years(NamedTuple):
    first_month: int
    shift: int  # from a row's label to the calendar year in which its year begins
    warnings: list[str]


def years_of(table: ValueTable, likely_first_month: int) -> Years:
    """The options decide. Without them a heading and the likely month do, and a warning says what was assumed."""
    reading, other = table.reading, table.other_years
    if not (other or reading.year_begins or reading.year_label):
        return Years(1, 0, [])
    is_water_year = bool(WATER_YEAR.search(fold(other or "")) or re.match(r"(?i)wy", other or ""))
    assumed = (
        _WATER_YEAR_BEGINS if is_water_year and likely_first_month == 1 and reading.year_label else likely_first_month
    )
    first = reading.year_begins or assumed
    label = reading.year_label or ("start" if re.match(r"\d{4}[/–]", other or "") else None)
    label = label or (
        "end" if (is_water_year and first == _WATER_YEAR_BEGINS) or re.search("(?i)end", other or "") else None
    )
    if label is None and reading.year_begins not in (None, 1):
        question = "is each named after the calendar year of its start or of its end?"
        raise table.grid.error(
            None, f'the years start in month {first}: {question} Give year_label = "start" or "end".'
        )
    if first == 1 or label is None:
        doubt = table.grid.error(None, f"years such as '{other}' were taken as calendar years. Else give {_REMEDY}.")
        return Years(1, 0, [str(doubt)] * bool(other and not reading.year_begins))
    taken = f"each year was taken to begin in {MONTH_NAMES[first - 1]}, and to be named after its {label}"
    doubt = table.grid.error(None, f"{taken}. To be sure, give {_REMEDY}.")
    return Years(first, -(label == "end"), [str(doubt)] * (not reading.year_begins))
