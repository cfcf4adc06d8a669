"""The case as Python objects, under the same names as in the file."""

import math
from numbers import Real
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from scenarios.records.reading import Reading
from scenarios.validation import Table

CASE_FORMAT = 1
LARGEST_NUMBER = 1e30


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{value!r:.60} is not a number. Write one number, without quotes")
    if not value <= LARGEST_NUMBER or value < -LARGEST_NUMBER:
        raise ValueError(f"{value!s:.40} is not a finite number (NaN or too large). Write the real value")
    return float(value)


def _amount(value: Any) -> float:
    if _number(value) < 0:
        raise ValueError(f"{value} is negative. Write 0 or more")
    return float(value)


def _monthly(value: Any) -> float | list[float]:
    if not isinstance(value, list | tuple | np.ndarray):
        return _amount(value)
    if len(value) != 12:
        raise ValueError(f"has {len(value)} values. Give one number, or twelve (January first)")
    amounts = []
    for month, item in enumerate(value, 1):
        try:
            amounts.append(_amount(item))
        except ValueError as error:
            raise ValueError(f"month {month}: {error}") from None
    return amounts


def unlimited(value: Any) -> Any:
    """`inf` is kept as the largest number, which JSON can hold and arithmetic survives."""
    if isinstance(value, list | tuple | np.ndarray):
        return [unlimited(item) for item in value]
    return LARGEST_NUMBER if isinstance(value, Real) and not value <= LARGEST_NUMBER and value == value else value


def _curvature(value: Any) -> float | list[float]:
    try:
        return _monthly(value)
    except ValueError as error:
        raise ValueError(str(error).replace("is negative", "is negative, so the cost is not convex")) from None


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


Number = Annotated[float, BeforeValidator(_number)]
Amount = Annotated[float, BeforeValidator(_amount)]
Share = Annotated[Number, AfterValidator(_share)]
Monthly = Annotated[Any, PlainValidator(_monthly)]
Limit = Annotated[float, BeforeValidator(lambda value: _amount(unlimited(value)))]
MonthlyLimit = Annotated[Any, PlainValidator(lambda value: _monthly(unlimited(value)))]
Month = Annotated[int, BeforeValidator(_month)]
Name = Annotated[str, AfterValidator(_name)]
Points = Annotated[list[tuple[Amount, Amount]], Field(min_length=1, max_length=50)]


class Cost(Table):
    """linear·x + quadratic·x²."""

    linear: Monthly = 0.0
    quadratic: Annotated[Any, PlainValidator(_curvature)] = 0.0


class Evaporation(Table):
    """The month's loss is base + rate × the mean of its first and last storage."""

    base: Monthly = 0.0
    rate: Monthly = 0.0


class Reservoir(Table):
    name: Name
    initial: Amount | None = None
    max: MonthlyLimit | None = None
    min: Monthly = 0.0
    target: Monthly | None = None
    turbine_max: MonthlyLimit | None = None
    efficiency: Monthly | None = None
    bus: str | None = None
    flows_to: dict[str, Share] = {}
    min_release: Monthly | None = None
    release_max: MonthlyLimit | None = None
    spill_cost: Monthly = 0.0
    end_value: Monthly = 0.0
    evaporation: Evaporation | None = None
    turbine_curve: Points | None = None
    head_factor: Points | None = None
    run_of_river: bool = False


class City(Table):
    name: Name
    sources: Annotated[list[str], Field(min_length=1)]
    demand: Monthly
    shortage_cost: Cost
    returns_to: dict[str, Share] = {}


class Quota(Table):
    name: Name
    limit: Limit
    cities: list[str] | None = None
    year_starts: Month = 1
    used: Amount | None = None


def _per_unit(value: Any) -> Any:
    return {"linear": value} if isinstance(value, Real | list) else value


class Tier(Table):
    share: Share
    cost: Annotated[Cost, BeforeValidator(_per_unit)]


class Bus(Table):
    name: Name
    demand: Monthly = 0.0
    shortage_cost: Cost | None = None
    shortage_tiers: list[Tier] | None = None


class Thermal(Table):
    name: Name
    bus: str | None = None
    min: Monthly = 0.0
    max: MonthlyLimit
    cost: Cost


class Line(Table):
    from_: str = Field(alias="from")
    to: str
    max: MonthlyLimit
    cost: Monthly = 0.0
    name: Name | None = None


class Season(Table):
    months: Annotated[list[Month], Field(min_length=1)]
    probabilities: list[Share] | None = None
    transitions: list[list[Share]] | None = None
    local: dict[str, list[Number]] = {}
    upstream: dict[str, list[Number]] = {}


def _levels(value: Any) -> int | list[str]:
    if isinstance(value, int) and not isinstance(value, bool) and value > 0:
        return value
    if isinstance(value, list | tuple) and value and all(isinstance(name, str) for name in value):
        return list(value)
    raise ValueError(f'{value!r:.60} is neither a list of names nor a count. Write ["wet", "dry"] or 4')


def _site_weights(value: Any) -> Any:
    return {value: 1.0} if isinstance(value, str) else value


def _trend(value: Any) -> float | list[float]:
    changes = (
        [_number(item) for item in value] if isinstance(value, list | tuple) and len(value) == 12 else _number(value)
    )
    if np.abs(changes).max() > 1:
        raise ValueError(
            f"{value!r:.40} is more than all of the inflow. Write a share, such as -0.05 for 5% less each decade"
        )
    return changes


class Volumes(Table):
    """Monthly volumes in the case's unit, by reservoir."""

    first_month: Annotated[str, Field(pattern=r"^\d{4}-(0[1-9]|1[0-2])$")] | None = None
    volumes: dict[str, list[Number | None]] | None = None


class FlowFile(Reading):
    """Loading turns `file` into volumes, so that a case stands alone."""

    file: str | None = None
    unit: str | None = None
    sites: dict[str, Annotated[dict[str, Number], BeforeValidator(_site_weights)]] = {}
    fill: Literal["monthly-mean"] | None = None


class RecordSource(Volumes, FlowFile):
    """The gauge record."""


class Inflows(FlowFile):
    """An inflow model: written out as `seasons`, fitted to the case's record, or an ensemble of `traces`."""

    model: Literal["levels", "markov", "par", "par-annual", "historical", "bootstrap", "ensemble"] = "levels"
    levels: Annotated[Any, PlainValidator(_levels)] | None = None
    seasons: list[Season] | None = None
    probabilities: list[Share] | None = None
    period: tuple[int, int] | None = None
    block: Annotated[int, Field(ge=1, le=1200)] | None = None
    stride: Annotated[int, Field(ge=1, le=1000)] | None = None
    wrap: bool = False
    traces: dict[str, Volumes] | None = None
    scale: Monthly = 1.0
    trend: Annotated[Any, PlainValidator(_trend)] = 0.0


class Units(Table):
    water: str = ""
    energy: str = ""
    cost: str = ""


class Penalties(Table):
    below_target: Monthly | None = None
    below_min_release: Monthly | None = None
    below_min: Monthly | None = None
    above_release_max: Monthly | None = None


class Case(Table):
    """A basin, its demands and its inflows. `load_case` checks one as a whole."""

    format: Annotated[int, Field(strict=True, ge=1, le=CASE_FORMAT)] = CASE_FORMAT
    name: str = "case"
    start_month: Month = 1
    discount: Annotated[Number, Field(gt=0, le=1)] = 1.0
    water_values: Literal["given", "computed"] = "given"
    units: Units = Units()
    penalties: Penalties = Penalties()
    reservoirs: Annotated[list[Reservoir], Field(min_length=1)]
    cities: list[City] = []
    quotas: list[Quota] = []
    buses: list[Bus] = []
    thermals: list[Thermal] = []
    lines: list[Line] = []
    record: RecordSource | None = None
    inflows: Inflows
    belief: Inflows | None = None
    beliefs: dict[str, Inflows] = {}

    def to_data(self) -> dict[str, Any]:
        """Plain data, as a file would hold it. Defaults are left out, so later keys leave it unchanged."""
        return {"format": self.format} | self.model_dump(mode="json", by_alias=True, exclude_defaults=True)
