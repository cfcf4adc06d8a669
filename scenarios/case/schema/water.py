"""The elements of the river."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from scenarios.case.schema import quantities as of
from scenarios.case.schema.costs import CostOrPrice
from scenarios.case.schema.exogenous import Outage
from scenarios.case.schema.keys import EVENTS, OUTAGES, SERIES, key
from scenarios.case.schema.values import (
    LARGEST_NUMBER,
    Amount,
    Amounts,
    Month,
    Monthly,
    MonthlyLimit,
    MonthlyStorage,
    Name,
    Number,
    Points,
    ReleaseLimit,
    Share,
    SignedMonthly,
    Storage,
    StorageLimit,
    YearlyLimit,
    unlimited,
)
from scenarios.validation import Table


class Evaporation(Table):
    """A lake's loss in a month, which is the sum of these three. A negative one is rain on the lake."""

    base: SignedMonthly = key("A volume, whatever the storage.", 0.0, unit=of.FLOW)
    rate: SignedMonthly = key("A share of the month's mean storage.", 0.0, unit=of.SHARE)
    depth: SignedMonthly = key("A depth over the lake's area. It needs `elevations`.", 0.0, unit=of.DEPTH)


class Reservoir(Table):
    """A lake, a weir or a junction, with its hydro plant if it has one."""

    name: Name = key("Its name.")
    initial: Storage | None = key("The storage at the start of each run.", None, unit=of.VOLUME)
    max: StorageLimit | None = key(
        "The most storage at a month's end. Twelve values are seasonal flood limits.",
        None,
        unit=of.VOLUME,
        limit="storage_max",
    )
    min: MonthlyStorage = key("The least storage at a month's end.", 0.0, unit=of.VOLUME, limit="storage_min")
    target: MonthlyStorage | None = key(
        "The storage that plans aim to end on, and the curve of rule-curve.", None, unit=of.VOLUME, limit="target"
    )
    turbine_max: MonthlyLimit | None = key(
        "The most water that the turbines take.", None, unit=of.FLOW, limit="turbine_max", changed_by=EVENTS | OUTAGES
    )
    efficiency: Monthly | None = key(
        "Energy per unit turbined; with `tailwater`, also per unit of head.", None, unit=of.YIELD, limit="efficiency"
    )
    bus: str | None = key("Where the plant's energy goes. By default the only bus.", None, refers_to="buses")
    flows_to: dict[str, Share] = key(
        "The reservoir below, or { name = share }. Without it, water leaves the basin.", {}, refers_to="reservoirs"
    )
    min_release: Monthly | None = key(
        "The minimum flow below it, turbined or spilled.", None, unit=of.FLOW, limit="min_release", changed_by=EVENTS
    )
    release_max: ReleaseLimit | None = key(
        "The most flow below it, or { by_storage = [[storage, flow], ...] }.", None, unit=of.FLOW, limit="release_max"
    )
    spill_cost: Monthly = key("Per unit that passes the turbines by.", 0.0, unit=of.WATER_PRICE, limit="spill_cost")
    end_value: Monthly = key(
        "The charge for each unit by which a run draws it down.", 0.0, unit=of.WATER_PRICE, limit="end_value"
    )
    evaporation: Evaporation | None = key("Its loss to the air.", None, limit="evaporation_base", changed_by=EVENTS)
    turbine_curve: Points | None = key(
        "[[flow, energy], ...], concave from [0, 0], in place of `efficiency`.",
        None,
        unit=of.CurveKind(of.MEAN_FLOW, of.MEAN_POWER),
    )
    head_factor: Points | None = key(
        "[[storage, factor], ...]: multiplies output, at the month's mean storage.",
        None,
        unit=of.CurveKind(of.VOLUME, None),
    )
    run_of_river: bool = key("Whether it has no storage, and so needs no `initial` or `max`.", False)
    spills_to: dict[str, Share] | None = key(
        "Another route for spill than `flows_to`. {} leaves the basin.", None, refers_to="reservoirs"
    )
    elevations: Annotated[list[list[Number]], Field(min_length=2, max_length=100_000)] | None = key(
        "[[elevation, storage], ...], with an optional area third, or { file = ... }.",
        None,
        unit=of.CurveKind(of.ELEVATION, of.VOLUME),
    )
    tailwater: Number | None = key("The elevation from which the plant's head is counted.", None, unit=of.ELEVATION)
    power_pool: Storage | None = key(
        "The storage or elevation below which the plant makes nothing.", None, unit=of.VOLUME
    )
    levels: dict[Name, Storage] = key(
        "{ name = storage }. Results give the chance of falling below each.", {}, unit=of.VOLUME
    )
    level_prices: dict[Name, Amount] = key(
        "{ level = price } for each unit and month below it. It steers planners, and is not booked.", {}
    )
    capacity: MonthlyLimit | None = key(
        'The plant\'s most output, such as "377 MW".',
        None,
        unit=of.POWER,
        limit="capacity",
        changed_by=EVENTS | OUTAGES,
    )
    head: Number | None = key('A fixed head, with which `efficiency` is a share, such as "90%".', None)
    below_min_release: CostOrPrice | None = key(
        "The cost of what `min_release` lacks.", None, unit=of.WATER_COST, limit="min_release_cost"
    )
    pondage: Monthly | None = key(
        "With `run_of_river`: the volume that it can shift between load blocks.", None, unit=of.VOLUME
    )
    travel_months: Annotated[Amount, Field(le=12)] = key(
        'How long its release takes to reach `flows_to`: months, or a time such as "15 days".', 0.0, unit=of.MONTHS
    )
    in_transit: Amounts | None = key(
        "What is on that way at the start: the total, or a list by month of arrival.", None, unit=of.VOLUME
    )
    outage: Outage | None = key("Its plant's forced outages, as { rate = 0.08, months = 3 }.", None)


class Canal(Table):
    """Water moved from one reservoir to another, upstream too. With `energy`, it is a pump."""

    name: Name = key("Its name.")
    from_: str = key("The reservoir that it takes from.", alias="from", refers_to="reservoirs")
    to: str = key("The reservoir that it feeds.", refers_to="reservoirs")
    max: MonthlyLimit = key("The most that can enter it.", unit=of.FLOW, limit="canal_max", changed_by=EVENTS)
    cost: Monthly = key("Per unit that enters it.", 0.0, unit=of.WATER_PRICE, limit="canal_cost")
    loss: Annotated[Share, Field(lt=1)] = key("The share that is lost on the way.", 0.0)
    energy: Monthly = key(
        "What a pump takes per unit of water. It runs only on what its bus has.",
        0.0,
        unit=of.YIELD,
        limit="canal_energy",
    )
    bus: str | None = key("Where a pump's energy comes from. By default the only bus.", None, refers_to="buses")
    min: Monthly = key("The minimum flow that enters it.", 0.0, unit=of.FLOW, limit="canal_min", changed_by=EVENTS)
    below_min: CostOrPrice | None = key(
        "The cost of what `min` lacks.", None, unit=of.WATER_COST, limit="canal_min_cost"
    )


class City(Table):
    """Any user of water: a town, an irrigation district or a factory."""

    name: Name = key("Its name.")
    sources: Annotated[list[str], Field(min_length=1)] = key(
        "The reservoirs that it may take from.", refers_to="reservoirs"
    )
    demand: Monthly = key("The water that it wants.", unit=of.FLOW, limit="city_demand", changed_by=EVENTS | SERIES)
    shortage_cost: CostOrPrice = key("The cost of what it lacks.", unit=of.WATER_COST, limit="city_cost")
    returns_to: dict[str, Share] = key(
        "{ reservoir = share } of its water that flows back in the same month.", {}, refers_to="reservoirs"
    )


class CarryOver(Table):
    """What an unused quota adds to the next year's."""

    share: Share = key("Of what is unused.")
    cap: Annotated[Amount, BeforeValidator(unlimited)] = key(
        "The most that passes into a year.", LARGEST_NUMBER, unit=of.VOLUME
    )


class Quota(Table):
    """A yearly limit on what some cities and canals take, or on the fuel or carbon of some thermal units."""

    name: Name = key("Its name.")
    limit: YearlyLimit = key(
        "The amount for a year. It may change by date.", unit=of.YEARLY_VOLUME, limit="quota_limit", changed_by=EVENTS
    )
    cities: list[str] | None = key(
        "Those that it covers. By default all, unless it names other users.", None, refers_to="cities"
    )
    year_starts: Month = key("The first month of its year, from 1 to 12.", 1)
    used: Amount | None = key("What has been taken already, when runs start inside its year.", None, unit=of.VOLUME)
    carry_over: CarryOver | None = key("What passes into the next year. By default nothing.", None)
    carried: Amount = key("What the first year got from the one before.", 0.0, unit=of.VOLUME)
    thermals: dict[str, Amount] = key(
        "{ thermal unit = its use of the quota per unit of energy }.", {}, unit=of.USE_PER_ENERGY, refers_to="thermals"
    )
    canals: list[str] = key("Those whose intake it covers.", [], refers_to="canals")
    reservoirs: list[str] = key("Those whose releases it covers.", [], refers_to="reservoirs")
    minimum: Amount = key("The least that those reservoirs must release in its year.", 0.0, unit=of.YEARLY_VOLUME)
    unit: str | None = key("What a quota of fuel or carbon counts, such as kt. By default the unit of `limit`.", None)

    def covers(self, city: str) -> bool:
        return not (self.thermals or self.canals or self.reservoirs) if self.cities is None else city in self.cities
