"""Single inflow paths: drawn, named by level, or in a file."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scenarios.arrays import Array, month_after
from scenarios.case.schema.quantities import FLOW, factor
from scenarios.case.system.basin import Basin
from scenarios.errors import InputError, suggest
from scenarios.inflows.models.model import InflowModel
from scenarios.inflows.steps import evenly
from scenarios.records.cells.dates import stamp
from scenarios.records.cells.headers import find_header
from scenarios.records.cells.months import fold, month_of
from scenarios.records.cells.numbers import is_number
from scenarios.records.cells.reading import Reading
from scenarios.records.tables.shelf import Columns, columns_under, only_grid
from scenarios.records.timeline.words import names_time
from scenarios.records.units.headings import split_heading
from scenarios.records.units.parser import parse_measure
from scenarios.spreadsheet import csv_text
from scenarios.time_grid import MONTHLY, Spread, TimeGrid

_PERIOD = "period"  # A file with this column has a row for each step, and any other one for each month.


@dataclass(frozen=True, eq=False)
class Drawn:
    model: InflowModel
    seed: int
    month: int
    months: int
    scale: float = 1.0

    def __call__(self, run: int) -> Array:
        return scaled(self.model, self.model.path(self.seed, run, self.month, self.months), self.scale)


def scaled(model: InflowModel, path: Array, scale: float) -> Array:
    """Scales only the inflows of a whole path."""
    if scale == 1:
        return path
    exogenous = len(model.exogenous.layout) if model.exogenous else 0
    return np.asarray(path * np.append(np.full(path.shape[1] - exogenous, scale), np.ones(exogenous)))


def whole(basin: Basin, paths: Array, period: int | None = None, grid: TimeGrid | None = None) -> Array:
    """Fills in any exogenous variables that paths lack: each series at its mean, each unit cut by its rate.

    The paths are on the case's time grid, unless another is given.
    """
    given = paths.shape[-1] - len(basin.reservoirs)
    if given == len(basin.exogenous):
        return paths
    grid = grid or basin.time_grid
    usual = basin.exogenous.usual_path(period or grid.first_in(basin.start_month), paths.shape[-2], grid)[:, given:]
    return np.concatenate([paths, np.broadcast_to(usual, (*paths.shape[:-1], usual.shape[1]))], axis=-1)


@dataclass(frozen=True, eq=False)
class Fixed:
    path: Array

    def __call__(self, run: int) -> Array:
        return self.path


def level_inflow(model: InflowModel, month: int, level: str | int) -> Array:
    return np.asarray(model.monthly.lattice(persistence=False)[month].offset[_position(model, month, level)])


def _position(model: InflowModel, month: int, level: str | int) -> int:
    """A level goes by its name, or by its position from 1."""
    offsets, names = model.monthly.lattice(persistence=False)[month].offset, model.level_names or ()
    word = str(level).strip()
    for index, name in sorted(enumerate(names), key=lambda pair: pair[1] != word):
        if name.casefold() == word.casefold():
            return index
    if word.isdecimal() and 1 <= int(word) <= len(offsets):
        return int(word) - 1
    remedy = suggest(word, names) if names else f"The levels have no names, so number them from 1 to {len(offsets)}."
    raise InputError(f"there is no level '{word}'. {remedy}")


def path_of_levels(model: InflowModel, month: int, levels: Sequence[str | int]) -> Array:
    """One level means a year of it. A month has the series that go with its level on average."""
    levels = list(levels) * 12 if len(levels) == 1 else levels
    if not levels:
        raise InputError("no level is given. Name one, or one for each month.")
    months = [(month_after(month, step), level) for step, level in enumerate(levels)]
    rows = level_rows(model)
    path = np.array([rows[each - 1][_position(model, each, level)] for each, level in months])
    return evenly(model.grid, month, path, len(level_inflow(model, month, 1)))


def level_rows(model: InflowModel) -> list[Array]:
    """Returns for each calendar month a row for each level: its inflows, and the mean of the series that go with
    them.
    """
    model = model.monthly
    lattice, rows = model.branching(model.lattice(persistence=False), persistence=False), []
    for plain, split in zip(model.lattice(persistence=False).months, lattice.months, strict=True):
        shares = np.maximum(split.probability, 1e-300).reshape(len(plain.offset), -1, 1)
        series = (shares * split.exogenous_values.reshape(*shares.shape[:2], split.exogenous_values.shape[1])).sum(
            axis=1
        )
        count = len(model.exogenous.layout.series) if model.exogenous else 0  # A unit counts by its rate.
        rows.append(np.hstack([plain.offset, series[:, :count] / shares.sum(axis=1)]))
    return rows


def path_csv(basin: Basin, path: Array) -> str:
    lines = [
        ",".join(
            [
                _PERIOD if basin.time_grid.divides_months else "month",
                *map(csv_text, [*basin.reservoirs, *basin.exogenous.names][: path.shape[1]]),
            ]
        )
    ]
    for step, row in enumerate(path.tolist()):
        lines.append(",".join([str(basin.period_of(step)), *map(repr, row)]))
    return "\ufeff" * (not lines[0].isascii()) + "\n".join(lines) + "\n"  # without the mark, Excel garbles names


def read_path(file: Path, basin: Basin, fed: Array) -> Array:
    """A row a month and a column a reservoir. Those that the case does not mark as `fed` may be left out.

    Series, and the available share of a unit with outages, may have columns too.
    """
    grid = only_grid(file, Reading())
    known, columns = {*basin.reservoirs, *basin.exogenous.names}, [*basin.reservoirs, *basin.exogenous.names]
    folded = set(map(str.casefold, known))

    def likeness(texts: list[str]) -> int:
        return len(folded & {name.casefold() for text in texts for name in (text, split_heading(text)[0])})

    top = find_header(grid, likeness)
    rows = [row for row in range(top + 1, len(grid.rows)) if grid.rows[row] != grid.rows[top]]
    while rows and not any(map(is_number, grid.rows[rows[0]])):  # a row of units
        rows.pop(0)
    while rows and not any(map(is_number, grid.rows[rows[-1]])):  # a footer
        rows.pop()
    table = columns_under(grid, top, rows, Reading())
    table.respell(columns)
    times = [
        name for name in table.cells if name not in known and (fold(name) in ("", "step", _PERIOD) or names_time(name))
    ]
    others = [name for name in table.cells if name not in known and name not in times]
    # A column of numbers is a misspelt reservoir, unless every reservoir has its column.
    suspects = [name for name in others if any(map(is_number, table.cells[name])) and not known <= set(table.cells)]
    problems = [f"there is no reservoir '{name}'. {suggest(name, columns)}" for name in suspects]
    if lacking := [
        name for name, needed in zip(basin.reservoirs, fed, strict=True) if needed and name not in table.cells
    ]:
        problems.append(f"no column for {', '.join(lacking)}. Give each reservoir a column under its name.")
    if problems or not rows:
        raise InputError(
            *(str(grid.error(top, problem)) for problem in problems or ["no months follow. Add a row a month."])
        )
    for name in others:
        logging.getLogger("hydroroll").warning("%s: skipped the column '%s', which is no reservoir.", file, name)
    by_step = next((name for name in times if fold(name) == _PERIOD and basin.time_grid.divides_months), None)
    if by_step:
        _require_periods_in_turn(table, by_step, basin)
    for name in () if by_step else times:
        _require_months_in_turn(table, name, basin.start_month)
    time_grid = basin.time_grid if by_step else MONTHLY
    periods = (time_grid.first_in(basin.start_month) - 1 + np.arange(len(rows))) % time_grid.count
    path = np.zeros((len(rows), len(basin.reservoirs)))
    for at, name in enumerate(basin.reservoirs):
        if name in table.cells:
            path[:, at] = table.numbers(name) * _factors(file, table.units.get(name), basin, time_grid)[periods]
    given = {name: table.numbers(name) for name in basin.exogenous.names if name in table.cells}
    for name in given.keys() & basin.exogenous.series:
        if unit := table.units.get(name):
            try:
                by_month = factor(unit, basin.kind_of_series(name, unit), dict(basin.units))
            except InputError as error:
                raise grid.error(top, str(error)) from None
            given[name] = given[name] * time_grid.year_of(by_month, Spread.MEAN)[periods]
    path = with_given_exogenous(basin, path, given, str(file), time_grid)
    return path if by_step else evenly(basin.time_grid, basin.start_month, path, len(basin.reservoirs))


def with_given_exogenous(
    basin: Basin, inflows: Array, given: Mapping[str, Array], source: str, grid: TimeGrid | None = None
) -> Array:
    path, exogenous = whole(basin, inflows, grid=grid), basin.exogenous
    for at, name in enumerate(exogenous.names):
        if name in given:
            if problem := exogenous.out_of_range(name, given[name]):
                raise InputError(f"{source}: '{name}' {problem}")
            path[:, len(basin.reservoirs) + at] = given[name]
    if lacking := ", ".join(name for name in exogenous.names if name not in given):
        logging.getLogger("hydroroll").warning("%s: has no column for %s, so each is at its mean.", source, lacking)
    return path


def _factors(file: Path, unit: str | None, basin: Basin, grid: TimeGrid) -> Array:
    """Returns the factor for each period, from the unit of a column of inflows to the case's."""
    try:
        by_month, measure = factor(unit, FLOW, dict(basin.units)) if unit else 1.0, parse_measure(unit or "")
        return grid.year_of(by_month, Spread.AMOUNT if measure and measure.is_per_time else Spread.MEAN)
    except InputError as error:
        message = "%s: states the unit '%s', but its numbers were taken as they are, since %s"
        logging.getLogger("hydroroll").warning(message, file, unit, error)
        return np.ones(grid.count)


def _require_months_in_turn(table: Columns, column: str, start: int) -> None:
    cells = table.cells[column]
    for step, (row, cell) in enumerate(zip(table.rows, cells, strict=True)):
        found, due = stamp(cell), month_after(start, step)
        if found:
            months = {found.month, found.day if found.either_order else 0}
        elif fold(column) == "month" and (month := month_of(cell)):
            months = {month}
        elif cell == "" or is_number(cell) or month_of(cell):
            continue
        else:
            raise table.grid.error(row, f"'{cell}' is not a month. Remove the row, or correct it.")
        if due not in months:
            remedy = (
                "List the months in turn." if step else f"Start the file there, or add --set start_month={max(months)}."
            )
            raise table.grid.error(row, f"'{cell}' stands where the run has month {due}. {remedy}")


def _require_periods_in_turn(table: Columns, column: str, basin: Basin) -> None:
    for step, (row, period) in enumerate(zip(table.rows, table.numbers(column), strict=True)):
        if period != (due := basin.period_of(step)):
            where = f"{period:g} stands where the run has {basin.time_grid.describe(due)}"
            raise table.grid.error(row, f"{where}. List the periods in turn, from that of start_month.")
