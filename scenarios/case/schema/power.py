"""The elements of the grid. Any of their amounts and prices may be given by load block."""

from typing import Annotated, Any

from pydantic import Field

from scenarios.case.schema import quantities as of
from scenarios.case.schema.costs import CostOrPrice
from scenarios.case.schema.exogenous import Outage
from scenarios.case.schema.keys import EVENTS, OUTAGES, SERIES, key
from scenarios.case.schema.values import ByBlock, LimitByBlock, Monthly, Name, PriceByBlock, Share
from scenarios.validation import Table

_ITS_BUS = "The bus that it is on. By default the only one."


class Tier(Table):
    """One step of a bus's shortage cost."""

    share: Share = key("Of the demand. The tiers' shares sum to 1.")
    cost: CostOrPrice = key("Of a shortage within this tier.", unit=of.ENERGY_COST)


class Bus(Table):
    """A region of the grid, in which supply must meet demand. A surplus is free."""

    name: Name = key("Its name.")
    demand: ByBlock = key(
        "The energy that it needs.", 0.0, unit=of.POWER, limit="bus_demand", changed_by=EVENTS | SERIES
    )
    shortage_cost: CostOrPrice | None = key("The cost of what it lacks.", None, unit=of.ENERGY_COST)
    shortage_tiers: list[Tier] | None = key("[{ share, cost }, ...] by rising cost, in place of `shortage_cost`.", None)


class Thermal(Table):
    """A unit that burns fuel."""

    name: Name = key("Its name.")
    bus: str | None = key(_ITS_BUS, None, refers_to="buses")
    min: ByBlock = key("The output that it must make.", 0.0, unit=of.POWER, limit="thermal_min", changed_by=OUTAGES)
    max: LimitByBlock = key("Its most output.", unit=of.POWER, limit="thermal_max", changed_by=EVENTS | OUTAGES)
    cost: CostOrPrice = key("Of its output.", unit=of.ENERGY_COST, limit="thermal_cost", changed_by=SERIES)
    outage: Outage | None = key("Its forced outages, as { rate = 0.08, months = 3 }.", None)


class Renewable(Table):
    """Wind or solar."""

    name: Name = key("Its name.")
    bus: str | None = key(_ITS_BUS, None, refers_to="buses")
    output: ByBlock = key(
        "What it can make. What is not needed is curtailed for free.",
        unit=of.POWER,
        limit="renewable_output",
        changed_by=EVENTS | SERIES,
    )


class Battery(Table):
    """Moves energy between the load blocks of a day. It keeps none from month to month."""

    name: Name = key("Its name.")
    bus: str | None = key(_ITS_BUS, None, refers_to="buses")
    power: ByBlock = key(
        'The most that it can take or give, such as "100 MW".', unit=of.POWER, limit="battery_power", changed_by=EVENTS
    )
    energy: Monthly = key(
        'What it gives from full to empty, such as "400 MWh".', unit=of.ENERGY, limit="battery_energy"
    )
    efficiency: Annotated[Share, Field(gt=0)] = key("The share of what it takes that it gives back.")


class Market(Table):
    """Energy that can be bought, sold, or both. Sales count as a negative cost."""

    name: Name = key("Its name.")
    bus: str | None = key(_ITS_BUS, None, refers_to="buses")
    buy_price: PriceByBlock | None = key(
        "Per unit bought. At a negative price, what is bought must be used.",
        None,
        unit=of.ENERGY_PRICE,
        limit="buy_price",
        changed_by=EVENTS | SERIES,
    )
    buy_max: LimitByBlock | None = key(
        "The most that can be bought. By default no limit.", None, unit=of.POWER, limit="buy_max", changed_by=EVENTS
    )
    sell_price: PriceByBlock | None = key(
        "Per unit sold. It may be negative.", None, unit=of.ENERGY_PRICE, limit="sell_price", changed_by=EVENTS | SERIES
    )
    sell_max: LimitByBlock | None = key(
        "The most that can be sold. By default no limit.", None, unit=of.POWER, limit="sell_max", changed_by=EVENTS
    )


class Line(Table):
    """Carries energy from one bus to another, in that direction unless it goes both ways."""

    from_: str = key("The bus that sends.", alias="from", refers_to="buses")
    to: str = key("The bus that receives.", refers_to="buses")
    max: LimitByBlock = key("The most that can enter it.", unit=of.POWER, limit="line_max", changed_by=EVENTS | OUTAGES)
    cost: ByBlock = key("Per unit that enters it.", 0.0, unit=of.ENERGY_PRICE, limit="line_cost")
    name: Name | None = key("By default FROM->TO.", None)
    loss: Annotated[Share, Field(lt=1)] = key("The share that is lost on the way.", 0.0)
    both_ways: bool = key("Whether a line just like it goes back.", False)
    outage: Outage | None = key("Its forced outages, as { rate = 0.08, months = 3 }.", None)


def line_names(lines: list[dict[str, Any]]) -> list[str]:
    """A line without a name goes by its ends, numbered if it has a twin."""
    names: list[str] = []
    for line in lines:
        name = base = str(line.get("name") or f"{line.get('from')}->{line.get('to')}")
        number = 1
        while name in names:
            number += 1
            name = f"{base} #{number}"
        names.append(name)
    return names
