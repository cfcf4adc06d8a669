"""Converts every quantity of a case into the case's own units. Each key declares what it measures."""

import copy
import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from scenarios.case.draft import Draft
from scenarios.case.schema import quantities as of
from scenarios.case.schema.quantities import Kind, Measured, as_measured, factor, scaled
from scenarios.case.schema.values import from_percent, is_by_block, is_elevation, is_series, is_share
from scenarios.case.slots import Slot, kind_of_series, slots_in
from scenarios.errors import InputError
from scenarios.records.units.parser import parse_measure
from scenarios.time_grid import LIST_LENGTHS, Spread, grid_with
from scenarios.validation import Place, Remark

_IN_A_SEASON = ("local", "upstream", "series")
_WEIGHT_OF_WATER = 0.00981  # MW for each m³/s and metre of head
_PER_TIME = re.compile(r"\s*(/|per |an? )\s*(year|yr|a|month|mo|day|d)$")


def seasons_in(case: Draft) -> Iterator[tuple[Draft, Draft]]:
    """Yields each season that is written out, after its model."""
    return ((model, season) for model in case.inflow_models() for season in model.tables("seasons"))


class Converter:
    """Replaces each quantity in a case's data by its numbers in the case's units."""

    def __init__(self, case: Draft) -> None:
        self._case, self._problems, self._units = case, case.problems, case.table("units").data
        self.interpretations: list[Remark] = []
        self.earlier_rounding: dict[float, float] = {}

    def convert_all(self) -> None:
        for plant in self._case.tables("reservoirs"):
            try:
                _efficiency_from_its_share(plant.data, self._units)
            except InputError as error:
                plant.report("efficiency", str(error))
                plant.data["efficiency"] = 0.0
        for quota in self._case.tables("quotas"):
            _name_its_unit(quota.data)
        self.convert()
        for model, season in list(seasons_in(self._case)):
            try:
                for part in self._by_length_of_month(season, model.data["seasons"]):
                    self._convert_season(part)
            except InputError as error:
                self._problems.add(season.place, str(error))

    def convert(self, *tables: str) -> None:
        for whole in slots_in(self._case.data, *tables):
            for slot, kind in _numbers_of(whole):
                try:
                    slot.set(self._converted(slot.get(), kind, slot.place))
                except ValueError as error:
                    self._problems.add(slot.place, str(error))
                    slot.set(0.0)

    def _converted(self, value: Any, kind: Kind, place: Place, hours: float = 1) -> Any:
        """`hours` is their share of the month, for a value of one load block."""
        if kind is of.STORAGE_LEVEL and is_share(value := from_percent(value)):
            return value
        if measured := as_measured(value):
            return self._of_measured(measured, kind, place, hours)
        if is_elevation(value):
            return {"elevation": self._converted(value["elevation"], of.ELEVATION, place)}
        if isinstance(value, list) and len(value) in LIST_LENGTHS:
            return self._of_a_year(value, kind, place, hours)
        if not isinstance(value, dict):
            return value
        blocks = self._case.table("blocks").data if is_by_block(value) else {}
        converted = dict(value)
        for key, item in value.items():
            if key in ("growth", "factors"):
                converted[key] = self._converted(item, of.SHARE, place)
            elif not (key == "series" and is_series(value)):
                own = blocks[key] if isinstance(blocks.get(key), int | float) else hours
                converted[key] = self._converted(item, kind, place, own)
        return converted

    def _of_a_year(self, values: list[Any], kind: Kind, place: Place, hours: float) -> list[Any]:
        """Each entry may have its own unit."""
        converted, grid = list(values), grid_with(len(values))
        for at, each in enumerate(values):
            if (measured := as_measured(each)) and not np.ndim(measured.numbers):
                all_year = Measured([measured.numbers] * len(values), measured.unit)
                converted[at] = self._of_measured(all_year, kind, place, hours)[at]
            elif grid.divides_months and kind.spread is Spread.AMOUNT:
                self._explain(place, f"each of its {len(values)} numbers is the amount of one {grid.noun}.")
        return converted

    def _of_measured(self, measured: Measured, kind: Kind, place: Place, hours: float) -> Any:
        unit = measured.unit
        try:
            by = factor(unit, kind, self._units, hours)
        except InputError as error:
            if not measured.noticed:
                raise
            taken = "its numbers were taken as they are"
            self._problems.warn(place, f"the table states the unit '{unit}', but {taken}, since {error}")
            return measured.numbers
        if measured.noticed and (np.abs(by - 1) > 1e-9).any():
            logging.getLogger("hydroroll").info("a table's %s was converted to the case's units", unit)
        measure = parse_measure(unit)
        converted = scaled(measured.numbers, by, per_month=bool(measure and measure.per_month and not kind.is_yearly))
        if measure and hours != 1 and measure.is_a_power:
            earlier = scaled(measured.numbers, factor(unit, kind, self._units) * hours)
            self.earlier_rounding |= {a: b for a, b in zip(_flat(converted), _flat(earlier), strict=True) if a != b}
        elif measure and hours != 1 and measure.over_days:
            self._explain(place, f"{unit} is a load block's own energy in that time, and no rate for its hours only.")
        elif measure and measure.per_month and kind.is_yearly:
            self._explain(place, f"{unit} holds for each month, so a year has twelve times as much.")
        return converted

    def _explain(self, place: Place, interpretation: str) -> None:
        remark = self._problems.describe(place), interpretation
        self.interpretations += [remark] * (remark not in self.interpretations)

    def _by_length_of_month(self, season: Draft, seasons: list[Any]) -> list[dict[str, Any]]:
        """A season has one volume for all its months. So one with rates is split, and its new parts join `seasons`."""
        levels = [each for key in _IN_A_SEASON for each in season.table(key).data.values()]
        measured = [as_measured(each) for own in levels for each in [own, *(own if isinstance(own, list) else ())]]
        rates = [each.unit for each in measured if each and (unit := parse_measure(each.unit)) and unit.powers.time]
        months = season.data.get("months")
        if not (rates and isinstance(months, list) and months and all(month in range(1, 13) for month in months)):
            return [season.data]
        self._explain(season.place, f"its levels in {rates[0]} flow for each month's own number of days.")
        by_length: dict[float, list[int]] = {}
        for month in months:
            by_length.setdefault(of.MONTH_SECONDS[int(month) - 1], []).append(month)
        season.data["months"], *others = by_length.values()
        parts = [copy.deepcopy(season.data) | {"months": own} for own in others]
        seasons += parts
        return [season.data, *parts]

    def _convert_season(self, season: dict[str, Any]) -> None:
        listed = season["months"] if isinstance(season.get("months"), list) else []
        months = [month - 1 for month in listed if month in range(1, 13)]
        seconds = of.MONTH_SECONDS[np.array(months or range(12), int)].mean()

        def converted(value: Any, key: str, name: str) -> Any:
            if not (measured := as_measured(value)):
                return [converted(level, key, name) for level in value] if isinstance(value, list) else value
            kind = kind_of_series(self._case.data, name, measured.unit) if key == "series" else of.FLOW
            return of.in_month(value, kind if kind.seconds is None else replace(kind, seconds=seconds), self._units, 1)

        for key in (key for key in _IN_A_SEASON if isinstance(season.get(key), dict)):
            season[key] = {name: converted(levels, key, name) for name, levels in season[key].items()}


def _numbers_of(slot: Slot) -> Iterator[tuple[Slot, Kind]]:
    """Yields the slot itself, or for a curve one for each number of its points that measures something."""
    if isinstance(slot.kind, Kind):
        yield slot, slot.kind
        return
    for at, point in enumerate(points if isinstance(points := slot.get(), list) else ()):
        for column, kind in enumerate((slot.kind.x, slot.kind.y)[: len(point)] if isinstance(point, list) else ()):
            if kind and not isinstance(point[column], float):
                yield Slot(point, (*slot.place, at, column), kind), kind


def _flat(value: Any) -> Iterator[Any]:
    if isinstance(value, dict | list):
        yield from (each for item in (value.values() if isinstance(value, dict) else value) for each in _flat(item))
    else:
        yield value


def _name_its_unit(quota: dict[str, Any]) -> None:
    """A quota of thermal units alone counts what its limit is in, such as kt, unless that is a volume."""
    if quota.get("thermals") and not any(map(quota.get, ("unit", "cities", "canals", "reservoirs"))):
        stated = next(filter(None, map(as_measured, _flat(quota.get("limit")))), None)
        unit = _PER_TIME.sub("", stated.unit) if stated else ""
        if (measure := parse_measure(unit)) and not (measure.is_of_water or measure.is_per_time):
            quota["unit"] = unit


def _efficiency_from_its_share(plant: dict[str, Any], units: Mapping[str, Any]) -> None:
    """Turns a share of the water's energy into a yield, over a fixed `head` or over that above the `tailwater`."""
    head, given = plant.pop("head", None), plant.get("efficiency")
    measured = as_measured(given)
    share = measured.in_shares() if measured and measured.unit == "%" else None
    if head is None and share is None:
        return
    share = given if share is None else share
    if isinstance(share, bool) or not isinstance(share, int | float) or not 0 < share <= 1:
        raise InputError('with a head, it is one share of the water\'s energy. Write it as "90%".')
    if (head is None) == (plant.get("tailwater") is None):
        raise InputError("a share needs the plant's head. Give one of `head` and `tailwater`.")
    if head is None:
        plant["efficiency"] = Measured(share * _WEIGHT_OF_WATER, "MW/(m3/s)/m")
        return
    height = as_measured(head) or Measured(head, str(units.get("elevation") or "m"))
    metres = scaled(height.numbers, factor(height.unit, of.ELEVATION, {"elevation": "m"}))
    if not isinstance(metres, float) or not metres > 0:
        raise InputError(f'its head, {head!r:.40}, is not a height. Write one such as "85 m".')
    plant["efficiency"] = Measured(share * _WEIGHT_OF_WATER * metres, "MW/(m3/s)")
