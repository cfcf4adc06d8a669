"""The kinds of quantity, and how one such as "377 MW" comes into the case's units. A rate takes each month's length."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.errors import InputError
from scenarios.records.cells.numbers import plain_number
from scenarios.records.units.parser import (
    Measure,
    Powers,
    parse_measure,
    parse_money,
    split_quantity,
    starts_with_a_power_of_ten,
)
from scenarios.time_grid import LIST_LENGTHS, MONTH_DAYS, UNLIMITED, Spread, TimeGrid, grid_with

MONTH_SECONDS = 86400.0 * MONTH_DAYS
_LABELS = {"water": "hm3", "energy": "GWh", "money": "k$", "length": "m"}  # to suggest
_MEAN_MONTH = Measure(MONTH_SECONDS.mean(), Powers(time=1))


@dataclass(frozen=True, eq=False)
class Kind:
    """What a key measures."""

    name: str
    example: str
    powers: Powers
    seconds: Any = None  # A rate is taken over so long: by month, or one number. Without it, the key takes no rate.
    length_unit: str = "elevation"  # Its lengths are in the unit that this key of [units] names.
    counted_in: str = ""  # For a quota of fuel or carbon, this unit takes the place of the case's unit of water.

    @property
    def is_yearly(self) -> bool:
        return bool(np.all(self.seconds == MONTH_SECONDS.sum()))

    @property
    def spread(self) -> Spread:
        if np.ndim(self.seconds):
            return Spread.AMOUNT
        return Spread.AT_END if self.powers in (Powers(water=1), Powers(length=1)) else Spread.MEAN

    @property
    def adds_up(self) -> bool:
        """Tells whether the values of several elements have a sum that means something."""
        return self.powers in (Powers(water=1), Powers(energy=1))

    def for_a_quota_in(self, unit: Any) -> "Kind":
        if not (unit and isinstance(unit, str) and self.powers.water):
            return self
        name = f"an amount like the quota's {unit}" + " per unit of energy" * bool(self.powers.energy)
        return replace(self, name=name, example=f"1 {unit}" + "/GWh" * bool(self.powers.energy), counted_in=unit)


@dataclass(frozen=True)
class CostKind:
    """What the two terms of a cost measure."""

    linear: Kind
    quadratic: Kind


@dataclass(frozen=True)
class CurveKind:
    """What the numbers of a curve's points measure. None is for a number without a unit."""

    x: Kind
    y: Kind | None


SHARE = Kind("a share", "8%", Powers())
MONTHS = Kind("a time", "15 days", Powers(time=1))
VOLUME = Kind("a volume", "120 hm3", Powers(water=1))
STORAGE_LEVEL = Kind('a volume, an elevation or a share, as "30%",', "120 hm3", Powers(water=1))
FLOW = Kind("a flow, or a volume per month", "447 m3/s", Powers(water=1), MONTH_SECONDS)
MEAN_FLOW = replace(FLOW, seconds=MONTH_SECONDS.mean())
YEARLY_VOLUME = Kind("a volume per year, or a flow", "680 hm3", Powers(water=1), MONTH_SECONDS.sum())
POWER = Kind("a power, or an energy per month", "377 MW", Powers(energy=1), MONTH_SECONDS)
ENERGY = Kind("an energy", "400 MWh", Powers(energy=1))
MEAN_POWER = replace(POWER, seconds=MONTH_SECONDS.mean())
YIELD = Kind("an energy per volume", "0.44 MW/(m3/s)", Powers(water=-1, energy=1))
YIELD_PER_HEAD = Kind("an energy per volume and head", "0.0088 MW/(m3/s)/m", Powers(water=-1, energy=1, length=-1))
USE_PER_ENERGY = Kind("a volume per energy", "2 m3/MWh", Powers(water=1, energy=-1))
WATER_PRICE = Kind("a price of water", "0.15 $/m3", Powers(water=-1, money=1))
ENERGY_PRICE = Kind("a price of energy", "57.6 $/MWh", Powers(energy=-1, money=1))
YEARLY_COST = Kind("a cost per year", "12 M$", Powers(money=1), MONTH_SECONDS.sum())
ELEVATION = Kind("an elevation", "1075 ft", Powers(length=1))
DEPTH = Kind("a depth", "80 mm", Powers(length=1), MONTH_SECONDS, "depth")
WATER_COST = CostKind(WATER_PRICE, Kind("a cost per squared volume", "2 k$/hm3^2", Powers(water=-2, money=1)))
ENERGY_COST = CostKind(ENERGY_PRICE, Kind("a cost per squared energy", "0.1 k$/GWh^2", Powers(energy=-2, money=1)))
RELEASE_BY_STORAGE = CurveKind(VOLUME, FLOW)

_NAMED = (VOLUME, ENERGY, YIELD, YIELD_PER_HEAD, WATER_PRICE, ENERGY_PRICE, ELEVATION, MONTHS)
_NAMES = {kind.powers: kind.name for kind in (*_NAMED, WATER_COST.quadratic, ENERGY_COST.quadratic)}
_NAMES |= {Powers(water=1, time=-1): "a flow", Powers(energy=1, time=-1): "a power", Powers(mass=1): "a mass"}


@dataclass(frozen=True)
class Measured:
    """Numbers of any shape, with one unit. That of a table's heading is only `noticed`: it may be a mere label."""

    numbers: Any
    unit: str
    noticed: bool = False

    def in_shares(self) -> Any:
        return scaled(self.numbers, np.array(0.01))


def as_measured(value: Any) -> Measured | None:
    """Reads "377 MW", "$57.6/MWh", or a list that ends on its unit. Anything else gives None."""
    if isinstance(value, Measured):
        return value
    if isinstance(value, list) and len(value) > 1 and _ends_on_its_unit(value):
        return Measured(value[:-1], value[-1])
    if isinstance(value, str) and (found := split_quantity(value)):
        # A comma sets off thousands wherever it can. In "57,6" and "0,125" it cannot.
        numbers = (plain_number(found[0], mark) for mark in ".,")
        return next((Measured(number, found[1]) for number in numbers if number is not None), None)
    return None


def _ends_on_its_unit(items: list[Any]) -> bool:
    """The last item may also be one more quantity. Only a power of ten can start a unit there."""
    if not (isinstance(last := items[-1], str) and (last == "%" or parse_measure(last))):
        return False
    if not split_quantity(last) and not last.lstrip()[:1].isdigit():
        return True
    if any(isinstance(item, str) for item in items[:-1]) or not starts_with_a_power_of_ten(last):
        return False
    if len(items) in LIST_LENGTHS:
        return False
    return len(items) - 1 in LIST_LENGTHS or not re.match(r"10{1,2} ", last)


def factor(unit: str, kind: Kind, units: Mapping[str, Any], hours: float = 1.0) -> Array:
    """Returns the factor from `unit` to the case's `units`, or twelve factors for a rate.

    `hours` is a load block's share of them. A power holds in those hours, but an energy per day is the block's own.
    """
    if kind.adds_up and unit == (kind.counted_in or units.get("water" if kind.powers.water else "energy")):
        return np.array(1.0)
    if unit == "%" and kind is SHARE:
        return np.array(0.01)
    remedy = f'Give {kind.name}, such as "{kind.example}".'
    if (given := parse_measure(unit)) is None:
        raise InputError(f"'{unit}' is {'a share' if unit == '%' else 'not a known unit'}. {remedy}")
    wanted = kind.powers
    if kind.counted_in:
        wanted = wanted._replace(water=0).over(_own_unit("water", kind, units).powers, -wanted.water)
    is_rate = kind.seconds is not None and given.powers == wanted.over(Powers(time=1))
    if (given.powers != wanted and not is_rate) or kind is SHARE:
        raise InputError(f"'{unit}' is {_NAMES.get(given.powers, 'another kind of unit')}. {remedy}")
    if given.per_month and (is_rate or (kind.seconds is None and not kind.powers.money)):
        raise InputError(f"'{unit}' is per month, and this is not. {remedy}")
    size = given.size * (kind.seconds if is_rate else 1.0) * (hours if given.is_a_power else 1.0)
    size = size * (12 if given.per_month and kind.is_yearly else 1)
    for dimension, power in kind.powers._asdict().items():
        if power:
            own = _own_unit(dimension, kind, units)
            if dimension == "money" and not given.has_currency_of(own):
                raise InputError(f"'{unit}' is in another currency than units.cost ('{units['cost']}'). Convert it.")
            size = size / own.size**power
    return np.asarray(size)


def _own_unit(dimension: str, kind: Kind, units: Mapping[str, Any]) -> Measure:
    if dimension == "time":
        return _MEAN_MONTH
    if dimension == "water" and kind.counted_in:
        if not (own := parse_measure(kind.counted_in)) or own.is_per_time:
            raise InputError(f"the quota's unit, '{kind.counted_in}', is no known amount. Write one such as kt or PJ.")
        return own
    key = {"money": "cost", "length": kind.length_unit}.get(dimension, dimension)
    label = units.get(key) or (key == "depth" and units.get("elevation"))
    own = (parse_measure(label) or parse_money(label)) if isinstance(label, str) else None
    if own is None or own.powers != Powers(**{dimension: 1}):
        found = f"units.{key} is '{label}', which is not known" if label else "the case does not say what to convert to"
        raise InputError(f'{found}. Write {key} = "{_LABELS[dimension]}", or the like, under [units].')
    return own


def scaled(numbers: Any, by: Array, per_month: bool = False) -> Any:
    """Scales a number, a year's list, or a table of either by date. Anything else is left for the checks to name.

    In a list of shorter steps, a rate or an amount `per_month` becomes each step's own amount.
    """
    if isinstance(numbers, dict):
        return {date: scaled(each, by, per_month) for date, each in numbers.items()}
    if isinstance(numbers, list) and len(numbers) in LIST_LENGTHS[1:] and (by.ndim or per_month):
        by = grid_with(len(numbers)).year_of(by, Spread.AMOUNT)
    try:
        return (np.asarray(numbers, float) * by).tolist()
    except (TypeError, ValueError):
        return numbers


def in_month(value: Any, kind: Kind, units: Mapping[str, Any], month: int, hours: float = 1.0) -> Any:
    """Converts a quantity for one calendar month. A value without a unit stays as it is."""
    if (measured := as_measured(value)) is None:
        return value
    return scaled(measured.numbers, np.broadcast_to(factor(measured.unit, kind, units, hours), 12)[month - 1])


def in_step(value: Any, kind: Kind, units: Mapping[str, Any], grid: TimeGrid, period: int, hours: float = 1.0) -> Any:
    """Converts a quantity for one step. An amount without a unit is a month's, of which the step gets its share."""
    if kind.spread is not Spread.AMOUNT or not grid.divides_months:
        return in_month(value, kind, units, grid.month_of(period), hours)
    measured = as_measured(value)
    by = grid.year_of(factor(measured.unit, kind, units, hours) if measured else 1.0, Spread.AMOUNT)[period - 1]
    if isinstance(value, bool) or (isinstance(value, int | float) and value >= UNLIMITED):
        return value
    return scaled(measured.numbers if measured else value, by)
