"""Where energy is bought and sold."""

from typing import Any

from scenarios.arrays import Array
from scenarios.case.draft import Draft
from scenarios.case.elements.kind import ElementKind
from scenarios.case.elements.year import Year
from scenarios.case.schema.values import LARGEST_NUMBER
from scenarios.time_grid import Spread


def _check(market: Draft, case: Draft) -> None:
    for side in ("buy", "sell"):
        if market.has(f"{side}_max"):
            market.require(f"{side}_price", f"{side}_max is given, so give the price.")
    if not market.has("sell_price"):
        market.require("buy_price", "Give buy_price, sell_price or both.")


def _limits(year: Year) -> dict[str, Array]:
    markets = year.case.markets
    return {
        "buy_max": year.by_block((_most(market.buy_price, market.buy_max) for market in markets), Spread.AMOUNT),
        "sell_max": year.by_block((_most(market.sell_price, market.sell_max) for market in markets), Spread.AMOUNT),
    }


def _most(price: Any, limit: Any) -> Any:
    """A side without a price is closed."""
    if price is None:
        return 0.0
    return LARGEST_NUMBER if limit is None else limit


KIND = ElementKind(table="markets", noun="market", most=500, check=_check, computed_limits=_limits, on_the_grid=True)
