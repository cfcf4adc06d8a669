"""Replaces each { file = ..., column = ... } in a case by the numbers of that table, with their unit."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scenarios.arrays import MONTH_NAMES, Array, month_label
from scenarios.case.draft import Draft
from scenarios.case.elements import KINDS
from scenarios.case.network.elevations import area_factor
from scenarios.case.read.noted_units import unit_in_notes
from scenarios.case.schema import TableSource
from scenarios.case.schema.quantities import (
    ELEVATION,
    ENERGY_PRICE,
    POWER,
    SHARE,
    VOLUME,
    CurveKind,
    Kind,
    Measured,
    factor,
)
from scenarios.case.slots import Slot, slots_in
from scenarios.case.system.hours import PROFILED, WITH_A_PROFILE
from scenarios.errors import InputError
from scenarios.records.gauges.sites import Site
from scenarios.records.tables import hourly
from scenarios.records.tables.curves import read_curve, read_elevations
from scenarios.records.tables.shelf import Account, Shelf
from scenarios.records.tables.value_months import (
    DatedMonths,
    as_a_value,
    by_months,
    by_steps,
    covers,
    edges_of_steps,
    readings,
    undated_value,
)
from scenarios.records.tables.values import NoSuchColumn, Step, ValueTable, read_value_table
from scenarios.records.tables.years import years_of
from scenarios.records.units.headings import doubts_about, period_of, unknown_unit
from scenarios.records.units.parser import parse_measure
from scenarios.time_grid import MONTHLY
from scenarios.validation import Problems

_OTHER_HOURS = 0.02  # of a month: by more than this, a block's hours in a table disagree with its share in the case


def attach_tables(case: Draft, shelf: Shelf) -> None:
    said = set[str]()  # A warning about a file stands once.

    def attach(slot: Slot, blocks: Mapping[str, Any]) -> None:
        if not isinstance(value := slot.get(), dict):
            return
        if "file" not in value:  # It is by block, by date, or with growth.
            for part in value:
                attach(Slot(value, (*slot.place, part), slot.kind), blocks if part == "base" else {})
            return
        try:
            source = (own := Problems("", value)).validate(TableSource)
            own.raise_any()
            assert source
            wanted = _Wanted(case, shelf, slot, source)
            slot.set(wanted.read(blocks if slot.place[-1] != "base" else {}))
        except InputError as error:
            for problem in error.problems:
                case.problems.add(slot.place, problem.lstrip(": "))
            return
        for warning in (warning for warning in wanted.warnings if warning not in said):
            case.problems.warn(slot.place, warning)
            said.add(warning)

    for slot in slots_in(case.data):
        is_on_the_grid = slot.place[0] in KINDS and KINDS[str(slot.place[0])].on_the_grid
        attach(slot, case.table("blocks").data if is_on_the_grid and slot.kind in (POWER, ENERGY_PRICE) else {})


@dataclass
class _Wanted:
    """One value of a case, and the table that it is to come from."""

    case: Draft
    shelf: Shelf
    slot: Slot
    source: TableSource
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        data, place = self.case.data, self.slot.place
        self.key, self.units = self.case.problems.describe(place), self.case.table("units").data
        self.owner = data[str(place[0])][place[1]] if place[0] in KINDS else {}
        self.element, self.used = str(self.owner.get("name", "")), set[str]()
        year, month = data.get("start_year"), data.get("start_month", 1)
        self.run_starts = 12 * year + month - 1 if isinstance(year, int) and isinstance(month, int) else None

    def read(self, blocks: Mapping[str, Any]) -> Any:
        if (self.source.hours or self.source.sorted_by) and not blocks:
            splits = "hours and sorted_by split a value of the grid among load blocks"
            raise InputError(f"{splits}, and this has none. Remove it.")
        if isinstance(kind := self.slot.kind, Kind):
            grid, value = (table := self._table(self.source)).grid, self._values(table, kind, blocks)
        else:
            grid = self.shelf.grid(self.source.file, self.source)
            value = self._elevations() if kind.x is ELEVATION else self._curve(kind)
        idle = self.source.idle_options(grid.used | self.used)
        self.warnings += [*grid.warnings, *(f"{option} {why}" for option, why in idle.items())]
        return value

    def _table(self, source: TableSource) -> ValueTable:
        return self.shelf.once(read_value_table, source.file, source)

    def _values(self, table: ValueTable, kind: Kind, blocks: Mapping[str, Any]) -> Any:
        self.warnings += table.warnings
        if kind.is_yearly and table.step is not Step.YEAR:
            raise table.grid.error(None, "has no column of years. Give a row for each year from which a value holds.")
        is_split = self.source.hours or self.source.sorted_by
        if not is_split and (columns := self._columns_of_blocks(table, list(blocks))):
            return {block: self._of_column(table, column, kind, {}) for block, column in columns.items()}
        return self._of_column(table, table.column(self.source.column, self.element), kind, blocks)

    def _columns_of_blocks(self, table: ValueTable, blocks: list[str]) -> dict[str, Site]:
        """Returns the columns that are headed "NAME peak" or "peak". Empty if the table has no such columns."""
        named = f"{self.source.column or self.element} "
        for prefix in [named] if self.source.column else [named, ""]:
            found = {}
            for block in blocks:
                with suppress(NoSuchColumn):
                    found[block] = table.column(prefix + block, "")
            if found and (lacking := [block for block in blocks if block not in found]):
                raise table.grid.error(None, f"there is no column '{prefix}{lacking[0]}'. Give each load block one.")
            if found:
                return found
        return {}

    def _of_column(self, table: ValueTable, column: Site, kind: Kind, blocks: Mapping[str, Any]) -> Any:
        unit = self._unit(table, column, kind)
        measure = parse_measure(unit) if unit else None
        adds_up = kind.seconds is not None and not (measure and measure.is_per_time)

        def measured(numbers: Any) -> Any:
            return Measured(numbers, unit, noticed=not self.source.unit) if unit and unit != "1" else numbers

        if table.step is not Step.DATE:
            self._doubt_heading(table, column, unit, "yearly" if table.step is Step.YEAR else "monthly", kind)
            self._account(table, column, unit, table.numbers(column), None)
            return measured(self._by_year(table, column) if table.step is Step.YEAR else undated_value(table, column))
        if table.is_by_corners and adds_up:
            remedy = f'Give a rate, with a `unit` such as that of "{kind.example}"'
            raise table.grid.error(None, f"has some days of the year only, so its amounts have no period. {remedy}.")
        months = by_months(table, column)
        self.warnings += months.warnings
        self._doubt_heading(table, column, unit, months.frequency, kind)
        self._account(table, column, unit, months.sums if adds_up else months.means, months)
        self._keep_the_hours(months)
        grid = self.case.time_grid() if months.daily and len(months.months) >= 12 else MONTHLY
        edges, values = edges_of_steps(months, grid), months.sums if adds_up else months.means
        steps = np.flatnonzero(covers(months, edges))
        if grid.divides_months:
            values = by_steps(months, grid, adds_up)

        def value(numbers: Array) -> Any:
            by_year = numbers.reshape(-1, grid.count) if grid.divides_months else numbers
            return measured(as_a_value(table, months, by_year, self.run_starts))

        if (shares := self._shares_of_blocks(table, column, months, blocks, edges)) is None:
            return value(values)
        means = hourly.block_means(column, readings(table, column), shares, edges, steps)
        if grid.divides_months:  # A step that the table lacks is like that of the nearest year.
            every = np.arange(len(values))
            every += grid.count * ((every < steps[0]) * 1 - (every > steps[-1]))
            means = means.take(every - steps[0], axis=1, mode="clip")
        if kind is POWER and not (measure and measure.is_a_power):  # Each block gets its part of the step's amount.
            parts = means * np.array(list(blocks.values()))[:, None]
            means = values * parts / np.where(parts.any(axis=0), parts.sum(axis=0), 1)
        return {name: value(own) for name, own in zip(blocks, means, strict=True)}

    def _keep_the_hours(self, months: DatedMonths) -> None:
        """A load block's own table, or one of factors, says nothing of all hours."""
        place = self.slot.place
        is_profiled = (place[0], *place[2:3]) in PROFILED and set(place[3:]) <= {"base"}
        if is_profiled and months.daily and months.frequency in WITH_A_PROFILE:
            self.case.data.setdefault("profiles", {})[f"{place[0]}.{self.element}.{place[2]}"] = months.daily.profile()

    def _doubt_heading(self, table: ValueTable, column: Site, unit: str | None, rows_are: str, kind: Kind) -> None:
        if not self.source.unit:
            names = [self.element, *self.case.table("blocks").data, *map(str, self.slot.place)]
            unit = unit if rows_are != "yearly" else table.unit(column)
            for doubt in doubts_about(column.names[0], names, unit, None if kind.seconds is None else rows_are):
                self.warnings.append(f"{table.grid.path}: {doubt} Give `unit` beside `file` to settle it.")

    def _by_year(self, table: ValueTable, column: Site) -> dict[str, float]:
        """Returns each row's value by the date from which it holds.

        Other years are likely those of the quota or run.
        """
        is_a_quota = self.slot.place[0] == "quotas"
        likely = self.owner.get("year_starts", 1) if is_a_quota else self.case.data.get("start_month", 1)
        years = years_of(table, likely if likely in range(1, 13) else 1)
        self.warnings += years.warnings
        self.used |= {"year_begins", *["year_label"] * (years.first_month != 1)}
        labels, values = [year + years.shift for year, _, _ in column.days], table.numbers(column).tolist()
        if years.first_month != 1:
            taken = f"the row {column.days[0][0]} holds from {MONTH_NAMES[years.first_month - 1]} {labels[0]}"
            self.shelf.interpretations.append((self.key, f"{taken}, and the other rows likewise."))
        # A quota's year has the limit of its first month, so the calendar year of that month is date enough.
        is_plain = years.first_month == 1 or (is_a_quota and years.first_month == likely)
        dates = [str(year) if is_plain else f"{year}-{years.first_month:02}" for year in labels]
        return dict(zip(dates, values, strict=True))

    def _unit(self, table: ValueTable, column: Site, kind: Kind) -> str | None:
        name, stated = column.names[0], table.unit(column)
        unit = self.source.unit or stated or next(filter(None, map(unknown_unit, column.names)), None)
        if self.source.unit and stated and parse_measure(stated) != parse_measure(self.source.unit):
            self.warnings.append(
                f"{table.grid.path}: '{name}' states '{stated}', but the case says '{unit}'. Check which is right."
            )
        if not unit and kind is not SHARE:
            unit, doubt = unit_in_notes(table.notes, name, kind, self.units, is_alone=len(table.columns) == 1)
            self.warnings += [f"{table.grid.path}: {doubt} Give `unit` beside `file` to settle it."] * bool(doubt)
        measure = parse_measure(unit) if unit else None
        is_a_monthly_amount = np.ndim(kind.seconds) and measure and not measure.is_per_time
        if not (table.step is Step.YEAR and is_a_monthly_amount):
            return unit
        taken = f"each row's {unit} was taken as a year's total, and not a month's"
        self.shelf.interpretations.append((self.key, f"{taken}."))
        if period_of(name) != "year":
            self.warnings.append(f'{table.grid.path}: {taken}. Say which with unit = "{unit}/year" or "{unit}/month".')
        return f"{unit}/year"

    def _shares_of_blocks(
        self, table: ValueTable, column: Site, months: DatedMonths, blocks: Mapping[str, Any], edges: Array
    ) -> Array | None:
        source, is_hourly = self.source, months.frequency == "sub-daily"
        if not (source.hours or source.sorted_by):
            if is_hourly and blocks and not self.case.data.get("blocks_by"):
                remedy = "Give `hours` or `sorted_by` beside `file`, or blocks_by = 'net load'"
                self.warnings.append(f"{table.grid.path}: every load block gets the mean of all hours. {remedy}.")
            return None
        if not is_hourly or (source.hours and source.sorted_by):
            raise table.grid.error(None, "give one of `hours` and `sorted_by`, and only for readings through the day.")
        if isinstance(by := source.sorted_by, str | TableSource):
            other = table if isinstance(by, str) else self._table(by)
            load = other.column(by if isinstance(by, str) else by.column, self.element)
            return hourly.by_sorted_load(column, load, readings(other, load), list(blocks.values()), edges)
        if column.time.unused:
            taken = f"'{', '.join(column.time.unused)}' in the heading '{column.time.text}' was not used"
            remedy = 'Give times = "starting" or "ending" to settle it'
            self.warnings.append(f"{table.grid.path}: {taken}, and `hours` goes by the times as written. {remedy}.")
        shares = hourly.by_time_of_day(column, hourly.hours_of_blocks(list(blocks), source.hours))
        for (name, stated), share in zip(blocks.items(), shares.mean(axis=1), strict=True):
            if abs(share - stated) > _OTHER_HOURS:
                self.warnings.append(
                    f"`hours` gives '{name}' {share:.0%} of the day, but `blocks` says {stated:.0%}. Make them agree."
                )
        return shares

    def _account(
        self, table: ValueTable, column: Site, unit: str | None, values: Array, months: DatedMonths | None
    ) -> None:
        if months is not None and not table.is_undated:
            dates = " to ".join(map(month_label, months.months[[0, -1]].tolist()))
        else:
            dates = f"{column.days[0][0]} to {column.days[-1][0]}" if table.step is Step.YEAR else "every year"
        frequency = months.frequency if months else "yearly" if table.step is Step.YEAR else "monthly"
        rows = f"{len(column.cells):,} {frequency}"
        total = f"mean {values.mean():,.5g}, from {values.min():,.5g} to {values.max():,.5g} {unit or ''}".strip()
        taken = f"{column.names[0]}: {unit or 'those of the case'}"
        self.shelf.accounts.append(Account(self.source.file, self.key, rows, taken, dates, total))

    def _curve(self, kind: CurveKind) -> list[list[Any]]:
        source = self.source
        curve = read_curve(self.shelf.grid(source.file, source), source, source.column, kind.x is VOLUME)
        x_unit, y_unit = curve.units[0], source.unit or curve.units[1]
        for heading, unit in zip(curve.headings[: 1 if source.unit else 2], curve.units, strict=False):
            self.warnings += [f"{source.file}: {doubt}" for doubt in doubts_about(heading, [self.element], unit, None)]
        taken = ", ".join(
            f"{a}: {b or 'those of the case'}" for a, b in zip(curve.headings, (x_unit, y_unit), strict=True)
        )
        self.shelf.accounts.append(Account(source.file, self.key, f"{len(curve.points)} points", taken, "", ""))
        if curve.is_by_elevation and not self.units.get("elevation"):
            x_unit = None  # Elevations are only compared with one another, so any unit will do.
        points: list[list[Any]] = []
        for x, y in curve.points.tolist():
            at = Measured(x, x_unit, noticed=True) if x_unit else x
            value = (
                Measured(y, y_unit, noticed=not source.unit) if y_unit and kind.y else y / (100 if y_unit == "%" else 1)
            )
            points.append([{"elevation": at} if curve.is_by_elevation else at, value])
        return points

    def _elevations(self) -> Any:
        source, units = self.source, self.units
        if source.column or source.unit:
            self.warnings.append("`column` and `unit` have no effect on a table of elevations. Its headings say both.")
        rows, stated = self.shelf.once(read_elevations, source.file, source)
        storages = f"up to {rows[-1, 1]:,.5g} {stated[1] or ''} at {rows[-1, 0]:,.5g} {stated[0] or ''}"
        taken = ", ".join(unit or "that of the case" for unit in stated)
        self.shelf.accounts.append(
            Account(source.file, self.key, str(len(rows)), taken, "", " ".join(storages.split()))
        )
        rows = rows.copy()
        for column, unit in enumerate(stated):
            try:
                # Elevations and areas are only compared with one another, so without a unit of the case's any will do.
                if unit and column == 0 and units.get("elevation"):
                    rows[:, column] *= factor(unit, ELEVATION, units)
                elif unit and column == 1:
                    rows[:, column] *= factor(unit, VOLUME, units)
                elif unit and column == 2 and units.get("area"):
                    rows[:, column] *= area_factor(unit, str(units["area"]))
            except InputError as error:
                self.warnings.append(
                    f"the table states '{unit}', but its numbers were taken as they are, since {error}"
                )
        return rows.tolist()
