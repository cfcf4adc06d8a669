"""What one value of a case may be: a number, a year's list, a series over the years, by load block, or an elevation."""

import math
import re
from collections.abc import Callable, Collection
from functools import partial
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from scenarios.case.schema.quantities import SHARE, as_measured
from scenarios.errors import suggest
from scenarios.time_grid import LIST_LENGTHS, UNLIMITED, grid_with

LARGEST_NUMBER = UNLIMITED
SCALING_KEYS = ("base", "growth", "factors")
Check = Callable[[Any], Any]


def number(value: Any) -> float:
    if isinstance(value, str) and as_measured(value):
        raise ValueError(f"{value!r:.60} has a unit, which cannot be used here. Write a plain number")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{value!r:.60} is not a number. Write one number, without quotes")
    if not value <= LARGEST_NUMBER or value < -LARGEST_NUMBER:
        raise ValueError(f"{value!s:.40} is not a finite number (NaN or too large). Write the real value")
    return float(value)


def _amount(value: Any) -> float:
    if number(value) < 0:
        raise ValueError(f"{value} is negative. Write 0 or more")
    return float(value)


def _seasonal(value: Any, each: Check = _amount, lengths: Collection[int] = LIST_LENGTHS) -> Any:
    if not isinstance(value, list | tuple | np.ndarray):
        return each(value)
    if len(value) not in lengths:
        finer = "".join(f", or {count} by {grid_with(count).noun}s" for count in lengths if count != 12)
        raise ValueError(f"has {len(value)} values. Give one number, or twelve (January first){finer}")
    amounts = []
    for period, item in enumerate(value, 1):
        try:
            amounts.append(each(item))
        except ValueError as error:
            raise ValueError(f"{grid_with(len(value)).noun} {period}: {error}") from None
    return amounts


def unlimited(value: Any) -> Any:
    """`inf` is kept as the largest number, which JSON can hold and arithmetic survives."""
    return LARGEST_NUMBER if isinstance(value, Real) and not value <= LARGEST_NUMBER and value == value else value


def _limit(value: Any) -> float:
    return _amount(unlimited(value))


def _curvature(value: Any) -> float:
    if number(value) < 0:
        raise ValueError(f"{value} is negative, so the cost is not convex. Write 0 or more")
    return float(value)


def is_series(value: Any) -> bool:
    return isinstance(value, dict) and isinstance(value.get("series"), str)


def spelled_out(value: dict[str, Any], blocks: Collection[str] = ()) -> dict[str, Any]:
    """Returns the full form of a value that follows a series.

    Growth beside it is its factor's. A factor by block gives each the series.
    """
    scaling = {key: item for key, item in value.items() if key in SCALING_KEYS[1:]}
    given = value.get("factor", 1.0)
    if isinstance(given, dict) and given and all(key in blocks for key in given):
        return {block: spelled_out(value | {"factor": own}) for block, own in given.items()}
    others = {key: item for key, item in value.items() if key not in scaling}
    return others | {"factor": {"base": given} | scaling if scaling else given}


def is_by_block(value: Any) -> bool:
    if not isinstance(value, dict) or is_series(value):
        return False
    return not any(str(key)[:1].isdigit() or key in SCALING_KEYS for key in value)


def _each_of(table: dict[Any, Any], check: Check) -> dict[str, Any]:
    checked = {}
    for key, value in table.items():
        try:
            checked[str(key)] = check(value)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    return checked


def _by_date(table: Any, check: Check) -> dict[str, Any]:
    if not isinstance(table, dict) or not table:
        raise ValueError("has no dates. Write it as { 2030 = a, 2035-07 = b }")
    for key in map(str, table):
        if not re.fullmatch(r"\d{4}(-(0[1-9]|1[0-2]))?", key):
            raise ValueError(f"'{key}' is not a date. Write YYYY or YYYY-MM")
        if f"{key}-01" in table:
            raise ValueError(f"{key} and {key}-01 are the same date. Remove one")
    return dict(sorted(_each_of(table, check).items()))


def _growth(value: Any) -> float:
    if not -1 < number(value) <= 1:
        raise ValueError(f"{value} is no yearly share. Write 0.02 for 2% more each year")
    return float(value)


def _over_years(check: Check, value: Any) -> Any:
    if not isinstance(value, dict):
        return check(value)
    if is_series(value):
        raise ValueError('cannot follow a series here. Write { series = "NAME", factor = value } as the whole value')
    if is_by_block(value):
        forms = "Give a number, twelve, { YEAR = value }, or { base = value } with growth or factors"
        raise ValueError(f"cannot take {str(next(iter(value), '{}'))!r} here. {forms}")
    if not any(key in SCALING_KEYS for key in value):
        return _by_date(value, check)
    checks: dict[str, Check] = {"base": check, "growth": _growth, "factors": partial(_by_date, check=_amount)}
    for key in value.keys() - checks.keys():
        raise ValueError(f"has the unknown key '{key}'. {suggest(key, checks)}".rstrip(".?"))
    if "base" not in value:
        raise ValueError("has no base. Add base = the value that growth or factors multiply")
    return {key: _each_of({key: item}, checks[key])[key] for key, item in value.items()}


def _monthly(each: Check, value: Any) -> Any:
    if not is_series(value):
        return _over_years(partial(_seasonal, each=each), value)
    for key in (value := spelled_out(value)).keys() - {"series", "factor"}:
        raise ValueError(f"has the unknown key '{key}'. {suggest(key, ['factor', 'growth'])}".rstrip(".?"))
    return value | _each_of({"factor": value["factor"]}, partial(_over_years, _seasonal))


def _in_blocks(each: Check, value: Any) -> Any:
    if is_series(value) and is_by_block(value.get("factor")):
        value = spelled_out(value, value["factor"])
    return _each_of(value, partial(_monthly, each)) if value and is_by_block(value) else _monthly(each, value)


def is_elevation(value: Any) -> bool:
    return isinstance(value, dict) and list(value) == ["elevation"]


def _storage(check: Callable[[Check, Any], Any], each: Check, value: Any) -> Any:
    return {"elevation": check(number, value["elevation"])} if is_elevation(value) else check(each, value)


def is_a_curve(value: Any) -> bool:
    return isinstance(value, dict) and "by_storage" in value


def _release_limit(value: Any) -> Any:
    if not is_a_curve(value):
        return _monthly(_limit, value)
    points = value["by_storage"]
    is_a_list = isinstance(points, list | tuple) and 2 <= len(points) <= 200 and len(value) == 1
    if not (is_a_list and all(isinstance(point, list | tuple) and len(point) == 2 for point in points)):
        raise ValueError("needs 2 to 200 points, and no other key. Write { by_storage = [[storage, release], ...] }")
    return {"by_storage": [[_storage(_single, _amount, level), _seasonal(flow)] for level, flow in points]}


def _amounts(value: Any) -> Any:
    return list(map(_amount, value)) if isinstance(value, list | tuple) else _amount(value)


def is_share(value: Any) -> bool:
    """Tells whether a value is a share of the storage between min and max. "30%" in a file is { share = 0.3 }."""
    return isinstance(value, dict) and list(value) == ["share"]


def from_percent(value: Any) -> Any:
    """Reads "30%", twelve such, or twelve numbers and "%". Anything else stays as it is."""
    if isinstance(value, list) and value and value[-1] == "%":
        return {"share": [number(each) / 100 for each in value[:-1]]}
    found = [re.fullmatch(r" *(\d*\.?\d+) *% *", str(each)) for each in (value if isinstance(value, list) else [value])]
    if not found or not all(found):
        return value
    shares = [float(each[1]) / 100 for each in found if each]
    return {"share": shares if isinstance(value, list) else shares[0]}


def _fraction(value: Any) -> Any:
    if is_share(value := from_percent(value)):
        return {"share": _seasonal(value["share"], lambda each: _share(number(each)))}
    return {"elevation": _seasonal(value["elevation"], number)} if is_elevation(value) else _seasonal(value)


def _skill(value: Any) -> Any:
    def correlation(each: Any) -> float:
        return _share(number(each))

    if not isinstance(value, dict):
        return _seasonal(value, correlation, lengths=[12])
    if not value:
        raise ValueError("has 0 values. Give one, twelve, or { month of issue = skill }")
    by_month = _each_of(value, correlation)
    return {_month(int(month) if month.isdecimal() else month): each for month, each in by_month.items()}


def _single(each: Check, value: Any) -> Any:
    return each(value)


def _month(value: Any) -> int:
    if isinstance(value, bool) or value not in range(1, 13):
        raise ValueError(f"{value!r} is not a month. Write 1 to 12")
    return int(value)


def _name(value: str) -> str:
    if not value.strip() or any(character < " " for character in value):
        raise ValueError("is empty or holds a control character. Give a plain name")
    return value


def _share(value: float) -> float:
    if not 0 <= value <= 1 or math.isnan(value):
        raise ValueError(f"{value:g} is not a share. Write a number from 0 to 1")
    return value


Number = Annotated[float, BeforeValidator(number)]
Amount = Annotated[float, BeforeValidator(_amount)]
Share = Annotated[Number, AfterValidator(_share), SHARE]
Seasonal = Annotated[Any, PlainValidator(partial(_seasonal, each=_amount))]
ByMonth = Annotated[Any, PlainValidator(partial(_seasonal, lengths=[12]))]
Monthly = Annotated[Any, PlainValidator(partial(_monthly, _amount))]
MonthlyLimit = Annotated[Any, PlainValidator(partial(_monthly, _limit))]
ReleaseLimit = Annotated[Any, PlainValidator(_release_limit)]
Amounts = Annotated[Any, PlainValidator(_amounts)]
YearlyLimit = Annotated[Any, PlainValidator(partial(_over_years, _limit))]
SignedMonthly = Annotated[Any, PlainValidator(partial(_monthly, number))]
ByBlock = Annotated[Any, PlainValidator(partial(_in_blocks, _amount))]
PriceByBlock = Annotated[Any, PlainValidator(partial(_in_blocks, number))]
LimitByBlock = Annotated[Any, PlainValidator(partial(_in_blocks, _limit))]
Curvature = Annotated[Any, PlainValidator(partial(_in_blocks, _curvature))]
Storage = Annotated[Any, PlainValidator(partial(_storage, _single, _amount))]
StorageFraction = Annotated[Any, PlainValidator(_fraction)]
MonthlyStorage = Annotated[Any, PlainValidator(partial(_storage, _monthly, _amount))]
StorageLimit = Annotated[Any, PlainValidator(partial(_storage, _monthly, _limit))]
Skill = Annotated[Any, PlainValidator(_skill), SHARE]
Month = Annotated[int, BeforeValidator(_month)]
Name = Annotated[str, AfterValidator(_name)]
Points = Annotated[list[tuple[Amount, Amount]], Field(min_length=1, max_length=50)]
