"""The top level of a case."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PrivateAttr

from scenarios.case.schema.costs import Penalties
from scenarios.case.schema.exogenous import Profile, Series
from scenarios.case.schema.forecasts import Forecast
from scenarios.case.schema.inflows import Inflows, RecordSource
from scenarios.case.schema.power import Battery, Bus, Line, Market, Renewable, Thermal
from scenarios.case.schema.rules import Rules
from scenarios.case.schema.values import Month, Name, Number, Share
from scenarios.case.schema.water import Canal, City, Quota, Reservoir
from scenarios.time_grid import STEP_NAMES, StepName, TimeGrid, grid_named
from scenarios.validation import Table, key

CASE_FORMAT = 1


class Units(Table):
    """The units of plain numbers and of all results. Quantities with another unit are converted to them."""

    water: str = key("A volume, such as hm3 or TAF.", "")
    energy: str = key("Such as GWh.", "")
    cost: str = key("Such as $, k$ or MEUR.", "")
    elevation: str = key("m or ft.", "")
    area: str = key("Of a lake's surface: km2, ha or acres.", "")
    depth: str = key("Of evaporation: mm, in, m or ft.", "")


class EarlierRounding(dict[float, float]):
    """Holds the last bits that version 1.2 gave to some converted numbers. It is no part of a case's meaning."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EarlierRounding)


def _step(value: Any) -> Any:
    if value not in STEP_NAMES:
        *others, last = (f'"{name}"' for name in STEP_NAMES)
        raise ValueError(f"{value!r:.40} is no step. Write {', '.join(others)} or {last}")
    return value


class Case(Table):
    """A basin, its demands and its inflows. `load_case` checks one as a whole."""

    format: Annotated[int, Field(strict=True, ge=1, le=CASE_FORMAT)] = key("The file's version.", CASE_FORMAT)
    name: str = key("A name for the results.", "case")
    step: Annotated[StepName, BeforeValidator(_step)] = key("How long a step lasts: month, ten-days or week.", "month")
    start_month: Month = key("The first month of each run, from 1 to 12.", 1)
    start_year: Annotated[int, Field(strict=True, ge=1000, le=9000)] | None = key(
        "The year in which runs start. Values that change over the years need it.", None
    )
    discount: Annotated[Number, Field(gt=0, le=1)] = key("A factor on costs for each month that they lie ahead.", 1.0)
    water_values: Literal["given", "computed"] = key(
        "Whether stored water is worth what `target` and `end_value` say, or what it saves in the long run.", "given"
    )
    units: Units = key("The units of plain numbers.", Units())
    penalties: Penalties = key("Prices for missing a target or a bound.", Penalties())
    reservoirs: list[Reservoir] = key("Lakes, weirs and junctions, with their plants.", [])
    cities: list[City] = key("The users of water.", [])
    quotas: list[Quota] = key("Yearly limits on water, fuel or carbon.", [])
    buses: list[Bus] = key("The regions of the grid, with their demands.", [])
    thermals: list[Thermal] = key("The units that burn fuel.", [])
    lines: list[Line] = key("The links between buses.", [])
    canals: list[Canal] = key("Canals and pumps.", [])
    renewables: list[Renewable] = key("Wind and solar.", [])
    markets: list[Market] = key("Where energy is bought and sold.", [])
    batteries: list[Battery] = key("Stores of energy between load blocks.", [])
    blocks: Annotated[dict[Name, Annotated[Share, Field(gt=0)]], Field(max_length=24)] = key(
        "Load blocks, as { name = share of the hours }.", {}
    )
    block_cycle: Literal["day", "week", "month"] = key("How often the load blocks repeat: day, week or month.", "day")
    blocks_by: Literal["net load"] | None = key(
        "Makes the load blocks from the hours of load, wind and sun. The first has the highest net load.", None
    )
    groups: dict[Name, Annotated[list[str], Field(min_length=1)]] = key(
        "By name: cities, buses and plants whose figures are added up, as for a country.", {}
    )
    rules: Rules | None = key("How the basin is run today.", None)
    record: RecordSource | None = key("The gauge record.", None)
    inflows: Inflows = key("The model that runs are drawn from.")
    belief: Inflows | None = key("The model that planners believe. By default `inflows`, or one fitted like it.", None)
    beliefs: dict[str, Inflows] = key("Other models by name, for a planner's option belief=NAME.", {})
    forecasts: Annotated[list[Forecast], Field(max_length=10)] = key("Those that policies get with each run.", [])
    series: Annotated[dict[Name, Series], Field(max_length=100)] = key(
        "By name: the records of wind, load or prices that are drawn with the inflows.", {}
    )

    profiles: dict[str, Profile] = key("By key, as buses.NAME.demand: the hours of its table. Loading fills it in.", {})
    _earlier_rounding: EarlierRounding = PrivateAttr(default_factory=EarlierRounding)

    @property
    def time_grid(self) -> TimeGrid:
        """Gives the steps of the case's year."""
        return grid_named(self.step)

    def to_data(self) -> dict[str, Any]:
        """Returns plain data, as a file would hold it. It omits defaults, so later keys leave it unchanged."""
        return {"format": self.format} | self.model_dump(mode="json", by_alias=True, exclude_defaults=True)
