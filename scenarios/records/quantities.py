"""Units of water, energy, money and length, and their ratios, such as "$/MWh" or "MW/(m3/s)"."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from scenarios.errors import InputError
from scenarios.records.units import parse_unit, registry

_MULTIPLES = {"k": 1e3, "K": 1e3, "M": 1e6, "m": 1e6, "G": 1e9, "B": 1e9, "bn": 1e9}
_MULTIPLES |= {"thousand": 1e3, "million": 1e6, "billion": 1e9, "千": 1e3, "万": 1e4, "亿": 1e8}
_MONEY = re.compile(
    rf"(?:(?P<multiple>{'|'.join(_MULTIPLES)}|1e\d+|10+)s? ?)??"
    r"(?P<currency>(?:US|NZ|AU?|CA?|R|HK|MX|S)?\$|[€£¥₹₩₽元]|[A-Z]{3}|dollars?|euros?|yuan|kr)"
)
_SAME_CURRENCY = {
    "EUR": "€",
    "euro": "€",
    "GBP": "£",
    "CNY": "元",
    "RMB": "元",
    "yuan": "元",
    "BRL": "R$",
    "dollar": "$",
}
_SAME_CURRENCY |= {"USD": "US$", "NZD": "NZ$", "AUD": "A$", "AU$": "A$", "CAD": "C$", "CA$": "C$", "INR": "₹"}


class Powers(NamedTuple):
    water: int = 0
    energy: int = 0
    money: int = 0
    length: int = 0
    time: int = 0

    def over(self, other: "Powers", times: int = 1) -> "Powers":
        return Powers(*(mine - times * theirs for mine, theirs in zip(self, other, strict=True)))


class Measure(NamedTuple):
    """`size` is in m³, joules, units of the currency, metres and seconds."""

    size: float
    powers: Powers
    currency: str = ""

    def has_currency_of(self, other: "Measure") -> bool:
        """A plain $ is any dollar."""
        mine, theirs = sorted((self.currency, other.currency), key=len)
        return mine == theirs or (mine == "$" and theirs.endswith("$"))


@lru_cache(maxsize=1000)
def parse_measure(text: str) -> Measure | None:
    text = re.sub(r"(?<=[^\d])[²]", "^2", text)
    text = re.sub(r"\s+per\s+", "/", unicodedata.normalize("NFKC", re.sub(r"10(?=[⁰¹²³⁴⁵⁶⁷⁸⁹])", "10^", text))).strip()
    text = re.sub(r"\s*/\s*(month|mon|mo)$", "", text)  # every amount in a case is for a month
    if single := _single(text):
        return single
    for slash in reversed(list(re.finditer("/", text))):
        top, bottom = text[: slash.start()], text[slash.end() :].strip()
        bottom, squared = re.subn(r"(\^|\*\*)2$", "", bottom)
        if (above := parse_measure(top)) and (below := parse_measure(re.sub(r"^\((.*)\)$", r"\1", bottom))):
            power = 2 if squared else 1
            return Measure(above.size / below.size**power, above.powers.over(below.powers, power), above.currency)
    return None


def _single(text: str) -> Measure | None:
    with suppress(InputError):
        water = parse_unit(text)
        return Measure(water.size, Powers(water=1, time=-water.rate))
    for base, powers in (
        ("joule", Powers(energy=1)),
        ("watt", Powers(energy=1, time=-1)),
        ("meter", Powers(length=1)),
        ("second", Powers(time=1)),
    ):
        if re.fullmatch(r"[A-Za-z]+", text) and (word := text.lower()) in registry():
            quantity = registry().Quantity(1, word)
            if quantity.is_compatible_with(base):
                return Measure(float(quantity.to(base).magnitude), powers)
    return parse_money(text)


def parse_money(text: str) -> Measure | None:
    """Such as "k$" or "million EUR"."""
    if not (found := _MONEY.fullmatch(text)):
        return None
    multiple, currency = found["multiple"] or "1", found["currency"].removesuffix("s")
    size = _MULTIPLES.get(multiple) or float(multiple)
    return Measure(size, Powers(money=1), _SAME_CURRENCY.get(currency, currency))


def split_heading(heading: str) -> tuple[str, str | None]:
    """A column's name, and the unit that it ends on: as in "Max (MW)", "Max [MW]", "Max, MW" or "max_mw"."""
    for name, unit in _endings(heading.strip()):
        if (measure := parse_measure(unit)) and not _could_be_a_word(unit, measure, heading):
            return name.strip(), unit.strip()
    return heading, None


def _endings(heading: str) -> Iterator[tuple[str, str]]:
    if found := re.fullmatch(r"(.*?)[(\[（](.*)[)\]）]", heading):
        yield found[1], found[2]
    for mark in re.finditer(r"[,_ ] ?(?:in )?", heading):
        yield heading[: mark.start()], heading[mark.end() :]


def _could_be_a_word(unit: str, measure: Measure, heading: str) -> bool:
    """Outside brackets, a name that ends on "dam", "day" or three capitals is only a name."""
    return (
        sum(map(abs, measure.powers)) == 1
        and heading[-1] not in ")]）"
        and not ((measure.powers.water or measure.powers.energy) and len(unit) > 1)
    )
