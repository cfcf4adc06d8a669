"""How the basin is operated, for the policy rule-curve to follow."""

from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from scenarios.case.schema import quantities as of
from scenarios.case.schema.keys import key
from scenarios.case.schema.values import (
    Amount,
    Month,
    Name,
    Number,
    Seasonal,
    Share,
    Storage,
    StorageFraction,
    from_percent,
)
from scenarios.validation import Table

_JUDGED_IN = "The month whose starting storage counts for a year. Without it, each month's does."
_BINDING = "Whether it is the law, which holds for every policy."
_PLUS_FORECAST = "The name of a forecast that is added to the storage."


class Cut(Table):
    """What a restriction takes from one city. One number in its place is a share."""

    share: Share | None = key("Of its demand.", None)
    per_year: Amount | None = key(
        "A volume a year, spread over the months like its demand.", None, unit=of.YEARLY_VOLUME
    )


def _as_a_cut(value: Any) -> Any:
    return {"share": value} if isinstance(value, Real) else from_percent(value)


class Restriction(Table):
    """Cuts demands while some reservoirs are low. Each city gets its deepest cut among those in force."""

    name: Name = key("Its name.")
    reservoirs: Annotated[list[str], Field(min_length=1)] = key("Those whose total storage it watches.")
    below: StorageFraction = key(
        'It starts when a month opens at or below this storage, elevation or "30%"; one or twelve.',
        unit=of.STORAGE_LEVEL,
    )
    cuts: dict[str, Annotated[Cut, BeforeValidator(_as_a_cut)]] = key(
        "By city: a share of its demand, or { per_year = volume }."
    )
    judged_in: Month | None = key(_JUDGED_IN, None)
    lifted_above: StorageFraction | None = key(
        "It ends only when a month opens above this. By default `below`.", None, unit=of.STORAGE_LEVEL
    )
    plus_forecast: str | None = key(_PLUS_FORECAST, None)
    binding: bool = key(_BINDING, False)


class Release(Table):
    """What a reservoir releases, by how much it holds."""

    by_storage: Annotated[list[tuple[Storage, Seasonal]], Field(min_length=1, max_length=50)] = key(
        "[[storage, release], ...], with straight lines between. A release may be twelve values.",
        unit=of.RELEASE_BY_STORAGE,
    )
    steps: bool = key("Whether each release holds from its storage up to the next instead.", False)
    judged_in: Month | None = key(_JUDGED_IN, None)
    plus_forecast: str | None = key(_PLUS_FORECAST, None)
    binding: bool = key(_BINDING, False)


class Zone(Table):
    """A band of storage. Its water is kept, unless a user of its priority needs it or it saves more than its price."""

    up_to: StorageFraction | None = key(
        'Its top at a month\'s end: a storage, an elevation or "30%"; one or twelve.', None, unit=of.STORAGE_LEVEL
    )
    priority: Number | None = key("Cities of this or a lower number may draw on it, and on those above.", None)
    water_price: Seasonal | None = key(
        "Its water is used for whatever saves more than this per unit.", None, unit=of.WATER_PRICE
    )
    energy_price: Seasonal | None = key(
        "The same, per unit of the energy that it makes on its way to the sea.", None, unit=of.ENERGY_PRICE
    )


class Zones(Table):
    """The storage zones, or guide curves, of a reservoir or a group."""

    name: Name | None = key("A name by which --set and tune can find them.", None)
    reservoirs: Annotated[list[str], Field(min_length=1)] | None = key("By default all that can store water.", None)
    together: bool = key("Whether the zones hold for the group's total, or else for each reservoir by itself.", True)
    levels: Annotated[list[Zone], Field(min_length=1, max_length=50)] = key(
        "The zones from the bottom up. The last one needs no `up_to`."
    )
    plus_forecast: str | None = key(_PLUS_FORECAST, None)


class Rules(Table):
    """How the basin is run today. Only the policy rule-curve follows them."""

    restrictions: list[Restriction] = key("Cuts in demand while storage is low.", [])
    releases: dict[str, Release] = key("By reservoir: its release as a function of its storage.", {})
    priorities: dict[str, Number | Literal["priced"]] = key(
        "By city: lower numbers first, and those without one last. By reservoir or canal: that of its minimum flow, "
        'which otherwise comes before all, or "priced".',
        {},
    )
    zones: list[Zones] = key("Bands of storage, each kept for certain users or above a price.", [])
