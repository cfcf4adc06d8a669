"""Tries each layout of the time in turn, from the most telling to the least, and then looks for a time of day."""

from dataclasses import replace

from scenarios.arrays import month_label
from scenarios.errors import InputError
from scenarios.records.cells.grid import Cells, option
from scenarios.records.cells.numbers import is_number, is_value, whole_number
from scenarios.records.cells.reading import Reading
from scenarios.records.timeline.date_column import date_column, with_times
from scenarios.records.timeline.periods import numbered_periods
from scenarios.records.timeline.rows import DatedRows, refuse_data_as_titles
from scenarios.records.timeline.time_headings import as_headed
from scenarios.records.timeline.year_a_row import month_heading, year_a_row
from scenarios.records.timeline.year_and_month import bare_year_and_month, headed_year_and_month


class NoDates(InputError):
    """The grid may still be a sound table of another kind."""


def find_timeline(grid: Cells, reading: Reading) -> DatedRows:
    if not grid.rows:
        raise NoDates(str(grid.error(None, "is empty, so no dates were found. Give a file with a record in it.")))
    for find in (year_a_row, numbered_periods, headed_year_and_month, date_column, bare_year_and_month):
        if (timeline := find(grid, reading)) and timeline.rows:
            refuse_data_as_titles(grid, timeline)
            return as_headed(grid, with_times(grid, timeline), reading)
    remedy = "Give a date column, year and month columns, or a year a row under month names"
    monthly = f"For monthly values without dates, give {option('first_month', '1990-01')}"
    raise NoDates(str(grid.error(None, f"no dates were found. {remedy}. {monthly}.")))


def with_first_month(grid: Cells, reading: Reading) -> Cells:
    """A grid without dates gets them from `first_month`: a month for each row, or a year under month names."""
    if not reading.first_month:
        return grid
    try:
        find_timeline(grid.fresh(), reading)
    except NoDates:
        heading, (year, month) = month_heading(grid), map(int, reading.first_month.split("-"))
    else:
        return grid
    first = next((at for at, cells in enumerate(grid.rows) if is_value(cells[-1])), 0)
    first = heading[0] + 1 if heading else first
    last = max((at for at, cells in enumerate(grid.rows) if any(map(is_number, cells))), default=0)
    if skipping := [at for at in range(first + 1, last + 1) if grid.lines[at] != grid.lines[at - 1] + 1]:
        raise grid.error(skipping[0], "a row is left out above it, and later months would slip. Write NA for a gap.")
    counts = [whole_number(cells[0]) for cells in grid.rows[first : last + 1]]
    is_counted = len(grid.rows[first]) > 1 and counts in (list(range(len(counts))), list(range(1, len(counts) + 1)))
    dates = [str(year + at) if heading else month_label(12 * year + month - 1 + at) for at in range(len(counts))]
    labels = ["year" if heading else "date"] * first + dates + [""] * (len(grid.rows) - last - 1)
    grid.used.add("first_month")
    grid.notes.append(f"the rows were dated from {reading.first_month} on")
    return replace(grid, rows=[[label, *cells[is_counted:]] for label, cells in zip(labels, grid.rows, strict=True)])
