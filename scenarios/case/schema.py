"""The case as Python objects, under the same names as in the file."""

from numbers import Real
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from scenarios.case.values import (
    LARGEST_NUMBER,
    Amount,
    ByBlock,
    Curvature,
    LimitByBlock,
    Month,
    Monthly,
    MonthlyLimit,
    MonthlyStorage,
    Name,
    Number,
    Points,
    PriceByBlock,
    Seasonal,
    Share,
    SignedMonthly,
    Storage,
    StorageLimit,
    YearlyLimit,
    number,
    unlimited,
)
from scenarios.records.reading import Reading
from scenarios.validation import Table

CASE_FORMAT = 1


class Cost(Table):
    """linear·x + quadratic·x²."""

    linear: ByBlock = 0.0
    quadratic: Curvature = 0.0


def _per_unit(value: Any) -> Any:
    return {"linear": value} if isinstance(value, Real | list) else value


CostOrPrice = Annotated[Cost, BeforeValidator(_per_unit)]


class Evaporation(Table):
    """The month's loss is base + rate × the mean of its first and last storage, plus depth × the area there."""

    base: SignedMonthly = 0.0
    rate: SignedMonthly = 0.0
    depth: SignedMonthly = 0.0


class Reservoir(Table):
    name: Name
    initial: Storage | None = None
    max: StorageLimit | None = None
    min: MonthlyStorage = 0.0
    target: MonthlyStorage | None = None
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
    spills_to: dict[str, Share] | None = None
    elevations: Annotated[list[list[Number]], Field(min_length=2, max_length=100_000)] | None = None
    tailwater: Number | None = None
    power_pool: Storage | None = None
    levels: dict[Name, Storage] = {}
    capacity: MonthlyLimit | None = None
    below_min_release: CostOrPrice | None = None


class Canal(Table):
    """Water moved from one reservoir to another. With `energy`, a pump."""

    name: Name
    from_: str = Field(alias="from")
    to: str
    max: MonthlyLimit
    cost: Monthly = 0.0
    loss: Annotated[Share, Field(lt=1)] = 0.0
    energy: Monthly = 0.0
    bus: str | None = None
    min: Monthly = 0.0
    below_min: CostOrPrice | None = None


class City(Table):
    name: Name
    sources: Annotated[list[str], Field(min_length=1)]
    demand: Monthly
    shortage_cost: CostOrPrice
    returns_to: dict[str, Share] = {}


class CarryOver(Table):
    share: Share
    cap: Annotated[Amount, BeforeValidator(unlimited)] = LARGEST_NUMBER


class Quota(Table):
    name: Name
    limit: YearlyLimit
    cities: list[str] | None = None
    year_starts: Month = 1
    used: Amount | None = None
    carry_over: CarryOver | None = None
    carried: Amount = 0.0


class Tier(Table):
    share: Share
    cost: CostOrPrice


class Bus(Table):
    name: Name
    demand: ByBlock = 0.0
    shortage_cost: CostOrPrice | None = None
    shortage_tiers: list[Tier] | None = None


class Thermal(Table):
    name: Name
    bus: str | None = None
    min: ByBlock = 0.0
    max: LimitByBlock
    cost: CostOrPrice


class Renewable(Table):
    """Wind or solar. What is not needed of its `output` is curtailed for free."""

    name: Name
    bus: str | None = None
    output: ByBlock


class Market(Table):
    name: Name
    bus: str | None = None
    buy_price: PriceByBlock | None = None
    buy_max: LimitByBlock | None = None
    sell_price: PriceByBlock | None = None
    sell_max: LimitByBlock | None = None


class Line(Table):
    from_: str = Field(alias="from")
    to: str
    max: LimitByBlock
    cost: ByBlock = 0.0
    name: Name | None = None
    loss: Annotated[Share, Field(lt=1)] = 0.0


class Cut(Table):
    """A share of a city's demand, or a volume a year."""

    share: Share | None = None
    per_year: Amount | None = None


class Restriction(Table):
    """In force while the reservoirs together hold no more than `below`."""

    name: Name
    reservoirs: Annotated[list[str], Field(min_length=1)]
    below: Storage
    cuts: dict[str, Annotated[Cut, BeforeValidator(lambda cut: {"share": cut} if isinstance(cut, Real) else cut)]]
    judged_in: Month | None = None


class Release(Table):
    by_storage: Annotated[list[tuple[Storage, Seasonal]], Field(min_length=1, max_length=50)]
    steps: bool = False
    judged_in: Month | None = None


class Rules(Table):
    """How the basin is run today. Only `rule-curve` follows them."""

    restrictions: list[Restriction] = []
    releases: dict[str, Release] = {}
    priorities: dict[str, Number] = {}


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
        [number(item) for item in value] if isinstance(value, list | tuple) and len(value) == 12 else number(value)
    )
    if np.abs(changes).max() > 1:
        raise ValueError(
            f"{value!r:.40} is more than all of the inflow. Write a share, such as -0.05 for 5% less each decade"
        )
    return changes


class TableSource(Reading):
    file: str
    column: str | None = None
    unit: str | None = None


class ElementTable(Reading):
    file: str
    columns: dict[str, str] = {}
    units: dict[str, str] = {}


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
    scale: Seasonal = 1.0
    trend: Annotated[Any, PlainValidator(_trend)] = 0.0


class Units(Table):
    water: str = ""
    energy: str = ""
    cost: str = ""
    elevation: str = ""
    area: str = ""
    depth: str = ""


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
    start_year: Annotated[int, Field(strict=True, ge=1000, le=9000)] | None = None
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
    canals: list[Canal] = []
    renewables: list[Renewable] = []
    markets: list[Market] = []
    blocks: Annotated[dict[Name, Annotated[Share, Field(gt=0)]], Field(max_length=24)] = {}
    rules: Rules | None = None
    record: RecordSource | None = None
    inflows: Inflows
    belief: Inflows | None = None
    beliefs: dict[str, Inflows] = {}

    def to_data(self) -> dict[str, Any]:
        """Plain data, as a file would hold it. Defaults are left out, so later keys leave it unchanged."""
        return {"format": self.format} | self.model_dump(mode="json", by_alias=True, exclude_defaults=True)
