"""Replaces each { file = ..., column = ... } in a case by the numbers of that table, with their unit."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.case.conversion import ELEVATION, ENERGY_PRICE, POWER, VOLUME, YEARLY_VOLUME, Kind, Measured, factor
from scenarios.case.elements import KINDS
from scenarios.case.elements.kind import Remark
from scenarios.case.elevations import area_factor
from scenarios.case.measured_keys import measured_values, units_and_blocks
from scenarios.case.noted_units import unit_in_notes
from scenarios.case.schema import TableSource
from scenarios.errors import InputError
from scenarios.files import beside
from scenarios.records import hourly
from scenarios.records.elevation_tables import read_elevations
from scenarios.records.headings import unknown_unit
from scenarios.records.sites import Site
from scenarios.records.tables import Account, Shelf
from scenarios.records.units import parse_measure
from scenarios.records.value_months import Months, as_a_value, by_months, readings, undated_value
from scenarios.records.value_tables import NoSuchColumn, Step, ValueTable, read_value_table
from scenarios.validation import Place, Problems

_SHARE = Kind("a share", "0.01", VOLUME.powers._replace(water=0))
_OTHER_HOURS = 0.02  # of a month: by more than this, a block's hours in a table disagree with its share in the case


def attach_tables(problems: Problems, folder: Path, shelf: Shelf) -> list[Remark]:
    data, remarks = problems.data, list[Remark]()
    units, blocks = units_and_blocks(data)
    year, month = data.get("start_year"), data.get("start_month", 1)
    run_starts = 12 * year + month - 1 if isinstance(year, int) and isinstance(month, int) else None

    def attach(holder: Any, key: Any, place: Place, kind: Kind | None, blocks: Mapping[str, Any]) -> None:
        """Without a `kind`, it is a table of elevations."""
        if isinstance(holder[key], dict) and "file" not in holder[key]:  # by block, by date, or with growth
            for part in holder[key]:
                attach(holder[key], part, (*place, part), kind, blocks if part == "base" else {})
        elif isinstance(holder[key], dict):
            own, element = Problems("", holder[key]), data[place[0]][place[1]] if place[0] in KINDS else {}
            source = own.validate(TableSource)
            try:
                own.raise_any()
                assert source
                wanted = _Wanted(
                    shelf, folder, source, problems.describe(place), str(element.get("name", "")), units, run_starts
                )
                holder[key] = (
                    wanted.values(kind, blocks if place[-1] != "base" else {}) if kind else wanted.elevations()
                )
                remarks.extend((wanted.key, warning) for warning in dict.fromkeys(wanted.warnings))
            except InputError as error:
                for problem in error.problems:
                    problems.add(place, problem.lstrip(": "))

    for at, item in enumerate(data["reservoirs"] if isinstance(data.get("reservoirs"), list) else ()):
        if isinstance(item, dict) and "elevations" in item:
            attach(item, "elevations", ("reservoirs", at, "elevations"), None, {})
        if isinstance(item, dict) and isinstance(item.get("evaporation"), dict) and "rate" in item["evaporation"]:
            attach(item["evaporation"], "rate", ("reservoirs", at, "evaporation", "rate"), _SHARE, {})
    for holder, key, place, kind in list(measured_values(data)):
        takes_blocks = place[0] in KINDS and KINDS[str(place[0])].on_the_grid and kind in (POWER, ENERGY_PRICE)
        attach(holder, key, place, kind, blocks if takes_blocks else {})
    by_warning = {warning: (key, warning) for key, warning in reversed(remarks)}  # one about a file stands once
    return list(reversed(by_warning.values()))


@dataclass
class _Wanted:
    """One value of a case, and the table that it is to come from."""

    shelf: Shelf
    folder: Path
    source: TableSource
    key: str
    element: str
    units: Mapping[str, Any]
    run_starts: int | None
    warnings: list[str] = field(default_factory=list)

    def _table(self, source: TableSource) -> ValueTable:
        return self.shelf.once(read_value_table, beside(self.folder, source.file), source)

    def values(self, kind: Kind, blocks: Mapping[str, Any]) -> Any:
        table, is_split = self._table(self.source), bool(self.source.hours or self.source.sorted_by)
        self.warnings += table.warnings
        if kind is YEARLY_VOLUME and table.step is not Step.YEAR:
            raise table.grid.error(None, "has no column of years. Give a row for each year from which a value holds.")
        if is_split and not blocks:
            raise InputError(
                "hours and sorted_by split a value of the grid among load blocks, and this has none. Remove it."
            )
        if not is_split and (columns := self._columns_of_blocks(table, list(blocks))):
            return {block: self._of_column(table, column, kind, {}) for block, column in columns.items()}
        return self._of_column(table, table.column(self.source.column, self.element), kind, blocks)

    def _columns_of_blocks(self, table: ValueTable, blocks: list[str]) -> dict[str, Site]:
        """Those headed "NAME peak" or "peak". Empty if the table has no such columns."""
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
            if unit == "%" and kind is _SHARE:
                return Measured(numbers, unit).in_shares()
            return Measured(numbers, unit, noticed=not self.source.unit) if unit else numbers

        if table.step is not Step.DATE:
            self._account(table, column, unit, table.numbers(column), None)
            return measured(undated_value(table, column))
        months = by_months(table, column)
        self.warnings += months.warnings
        self._account(table, column, unit, months.sums if adds_up else months.means, months)
        if (shares := self._shares_of_blocks(table, column, months, blocks)) is None:
            return measured(as_a_value(table, months, months.sums if adds_up else months.means, self.run_starts))
        means = hourly.block_means(column, readings(table, column), shares, months.months)
        if kind is POWER and not (measure and measure.is_a_power):  # each block gets its part of the month's amount
            parts = means * np.array(list(blocks.values()))[:, None]
            means = (
                (months.sums if adds_up else months.means) * parts / np.where(parts.any(axis=0), parts.sum(axis=0), 1)
            )
        return {
            name: measured(as_a_value(table, months, own, self.run_starts))
            for name, own in zip(blocks, means, strict=True)
        }

    def _unit(self, table: ValueTable, column: Site, kind: Kind) -> str | None:
        name, stated = column.names[0], table.unit(column)
        unit = self.source.unit or stated or next(filter(None, map(unknown_unit, column.names)), None)
        if self.source.unit and stated and parse_measure(stated) != parse_measure(self.source.unit):
            self.warnings.append(
                f"{table.grid.path}: '{name}' states '{stated}', but the case says '{unit}'. Check which is right."
            )
        if not unit and kind is not _SHARE:
            unit, doubt = unit_in_notes(table.notes, name, kind, self.units, is_alone=len(table.columns) == 1)
            self.warnings += [f"{table.grid.path}: {doubt} Give `unit` beside `file` to settle it."] * bool(doubt)
        measure = parse_measure(unit) if unit else None
        if (
            table.step is Step.YEAR
            and kind.seconds is not None
            and np.ndim(kind.seconds)
            and measure
            and not measure.is_per_time
        ):
            remedy = f'Say which with unit = "{unit}/year" or "{unit}/month"'
            self.warnings.append(
                f"{table.grid.path}: each row's {unit} was taken as a year's total, and not a month's. {remedy}."
            )
            return f"{unit}/year"
        return unit

    def _shares_of_blocks(
        self, table: ValueTable, column: Site, months: Months, blocks: Mapping[str, Any]
    ) -> Array | None:
        source, is_hourly = self.source, months.frequency == "sub-daily"
        if not (source.hours or source.sorted_by):
            if is_hourly and blocks:
                remedy = "Give `hours` or `sorted_by` beside `file`"
                self.warnings.append(
                    f"{table.grid.path}: every load block gets the month's mean of its hours. {remedy}."
                )
            return None
        if not is_hourly or (source.hours and source.sorted_by):
            raise table.grid.error(None, "give one of `hours` and `sorted_by`, and only for readings through the day.")
        if isinstance(by := source.sorted_by, str | TableSource):
            other = table if isinstance(by, str) else self._table(by)
            load = other.column(by if isinstance(by, str) else by.column, self.element)
            return hourly.by_sorted_load(column, load, readings(other, load), list(blocks.values()))
        shares = hourly.by_time_of_day(column, hourly.hours_of_blocks(list(blocks), source.hours))
        for (name, stated), share in zip(blocks.items(), shares.mean(axis=1), strict=True):
            if abs(share - stated) > _OTHER_HOURS:
                self.warnings.append(
                    f"`hours` gives '{name}' {share:.0%} of the day, but `blocks` says {stated:.0%}. Make them agree."
                )
        return shares

    def _account(self, table: ValueTable, column: Site, unit: str | None, values: Array, months: Months | None) -> None:
        if months is not None and not table.is_undated:
            dates = " to ".join(map(month_label, months.months[[0, -1]].tolist()))
        else:
            dates = f"{column.days[0][0]} to {column.days[-1][0]}" if table.step is Step.YEAR else "every year"
        frequency = months.frequency if months else "yearly" if table.step is Step.YEAR else "monthly"
        rows = f"{len(column.cells):,} {frequency}"
        total = f"mean {values.mean():,.5g}, from {values.min():,.5g} to {values.max():,.5g} {unit or ''}".strip()
        taken = f"{column.names[0]}: {unit or 'those of the case'}"
        self.shelf.accounts.append(Account(self.source.file, self.key, rows, taken, dates, total))

    def elevations(self) -> Any:
        source, units = self.source, self.units
        rows, stated = self.shelf.once(read_elevations, beside(self.folder, source.file), source)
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
