"""Amounts of money as people write them, such as "k$" or "million EUR"."""

import re
from functools import cache
from typing import NamedTuple

_MULTIPLES = {"k": 1e3, "K": 1e3, "M": 1e6, "m": 1e6, "G": 1e9, "B": 1e9, "bn": 1e9}
_MULTIPLES |= {"thousand": 1e3, "million": 1e6, "billion": 1e9, "千": 1e3, "万": 1e4, "亿": 1e8}
_MONEY = re.compile(
    rf"(?:(?P<multiple>{'|'.join(_MULTIPLES)}|1e\d+|10+)s? ?)??"
    r"(?P<currency>(?:US|NZ|AU?|CA?|R|HK|MX|S)?\$|[€£¥₹₩₽元]|[A-Z]{3}|dollars?|euros?|yuan|kr)"
    rf"(?: ?(?P<after>{'|'.join(_MULTIPLES)}))?"
)
HUNDREDTHS = {"c": "¢", "¢": "¢", "ct": "¢", "cent": "¢", "cents": "¢", "p": "£", "pence": "£"}
_SAME_CURRENCY = {"EUR": "€", "euro": "€", "GBP": "£", "CNY": "元", "RMB": "元", "yuan": "元", "INR": "₹", "BRL": "R$"}
_SAME_CURRENCY |= {"dollar": "$", "USD": "US$", "NZD": "NZ$", "AUD": "A$", "AU$": "A$", "CAD": "C$", "CA$": "C$"}


class Money(NamedTuple):
    size: float  # in units of the currency
    currency: str


def money_in(text: str, any_code: bool) -> Money | None:
    """Without `any_code`, three capitals are money only if they are the code of a real currency."""
    if not (found := _MONEY.fullmatch(text)):
        return None
    if not any_code and re.search("[A-Z]{3}", text) and text[-3:] not in _currencies():
        return None
    multiple, currency = found["multiple"] or found["after"] or "1", found["currency"].removesuffix("s")
    return Money(_MULTIPLES.get(multiple) or float(multiple), _SAME_CURRENCY.get(currency, currency))


def is_the_same_currency(one: str, other: str) -> bool:
    """A plain $ is any dollar, and a cent is a hundredth of any currency."""
    shorter, longer = sorted((one, other), key=len)
    return one == other or "¢" in (one, other) or (shorter == "$" and longer.endswith("$"))


@cache
def _currencies() -> set[str]:
    from babel.numbers import list_currencies

    return {*list_currencies(), "RMB"}
