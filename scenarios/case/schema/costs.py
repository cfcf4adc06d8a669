"""What an amount costs."""

from numbers import Real
from typing import Annotated, Any

from pydantic import BeforeValidator

from scenarios.case.schema import quantities as of
from scenarios.case.schema.keys import key
from scenarios.case.schema.values import ByBlock, Curvature, Monthly
from scenarios.validation import Table


class Cost(Table):
    """The cost of an amount x in one month: linear·x + quadratic·x². One number in its place is a linear cost."""

    linear: ByBlock = key("The cost of each unit.", 0.0)
    quadratic: Curvature = key(
        "Makes each further unit more expensive, which spreads an amount over users and months.", 0.0
    )


def _per_unit(value: Any) -> Any:
    return {"linear": value} if isinstance(value, Real | list) else value


CostOrPrice = Annotated[Cost, BeforeValidator(_per_unit)]


class Penalties(Table):
    """Prices for missing a target or a bound, per unit of water."""

    below_target: Monthly | None = key(
        "For ending a plan's window below `target`. It is never booked.", None, unit=of.WATER_PRICE
    )
    below_min_release: Monthly | None = key(
        "For a minimum flow that is lacking, unless it has its own price.", None, unit=of.WATER_PRICE
    )
    below_min: Monthly | None = key("For each month that a reservoir ends below its `min`.", None, unit=of.WATER_PRICE)
    above_release_max: Monthly | None = key("For a flood that passes `release_max`.", None, unit=of.WATER_PRICE)
