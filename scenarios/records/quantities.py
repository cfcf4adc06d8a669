"""Quantities, and units of water, energy, money and length, and their ratios, such as "$/MWh" or "MW/(m3/s)"."""

import re
import unicodedata
from contextlib import suppress
from functools import cache, lru_cache
from typing import NamedTuple

from scenarios.errors import InputError
from scenarios.records.units import parse_unit, registry

_MULTIPLES = {"k": 1e3, "K": 1e3, "M": 1e6, "m": 1e6, "G": 1e9, "B": 1e9, "bn": 1e9}
_MULTIPLES |= {"thousand": 1e3, "million": 1e6, "billion": 1e9, "千": 1e3, "万": 1e4, "亿": 1e8}
_MONEY = re.compile(
    rf"(?:(?P<multiple>{'|'.join(_MULTIPLES)}|1e\d+|10+)s? ?)??"
    r"(?P<currency>(?:US|NZ|AU?|CA?|R|HK|MX|S)?\$|[€£¥₹₩₽元]|[A-Z]{3}|dollars?|euros?|yuan|kr)"
    rf"(?: ?(?P<after>{'|'.join(_MULTIPLES)}))?"
)
_HUNDREDTHS = {"c": "¢", "¢": "¢", "ct": "¢", "cent": "¢", "cents": "¢", "p": "£", "pence": "£"}
_QUANTITY = re.compile(
    r"\s*(?P<sign>[-+−]?)(?P<currency>[$€£¥]?)\s*"
    r"(?P<number>[-+−]?(?:\d{1,3}(?:[ \u00a0\u202f'’]\d{3})+(?!\d)|\d+|(?=[.,]\d))(?:[.,]\d+)*+\.?(?:[eE][-+]?\d+)?+)"
    r"\s*(?P<unit>.*?)\s*"
)
_POWER_OF_TEN = re.compile(r"1[eE]\+?\d|10\s*(\^|\*\*|[⁰¹²³⁴⁵⁶⁷⁸⁹])|10*[万亿]|10* (thousand|million|billion)")
_QUALIFIED = re.compile(r"(?i)([kMGT]Wh?)[ _-]?\(?(e|el|ac|dc|p|net|gross|avg)\)?")  # which leaves it the same
_LONGEST_UNIT = 80  # characters
_HOUR = 3600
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
    per_month: bool = False  # months differ in length, so that is not among the powers
    over_days: bool = False  # an amount per day or longer, where MW holds in each hour

    @property
    def is_a_time(self) -> bool:
        return self.powers == Powers(time=1)

    @property
    def is_per_time(self) -> bool:
        return self.per_month or self.powers.time < 0

    @property
    def is_a_power(self) -> bool:
        return self.powers == Powers(energy=1, time=-1) and not self.over_days

    def has_currency_of(self, other: "Measure") -> bool:
        """A plain $ is any dollar, and a cent is a hundredth of any currency."""
        mine, theirs = sorted((self.currency, other.currency), key=len)
        return mine == theirs or "¢" in (mine, theirs) or (mine == "$" and theirs.endswith("$"))


@lru_cache(maxsize=1000)
def parse_measure(text: str) -> Measure | None:
    if len(text) > _LONGEST_UNIT or text.count("/") > 4:
        return None
    with suppress(ArithmeticError, ValueError):  # Pint takes "nan" and "inf" for numbers
        measure = _measure(text)
        return measure if measure and 0 < measure.size < float("inf") else None
    return None


def _measure(text: str, in_a_ratio: bool = False) -> Measure | None:
    text = re.sub(r"(?<=[^\d])[²]", "^2", text)
    text = re.sub(r"\s+per\s+", "/", unicodedata.normalize("NFKC", re.sub(r"10(?=[⁰¹²³⁴⁵⁶⁷⁸⁹])", "10^", text))).strip()
    if found := re.fullmatch(r"(?i)(.*?)\s*/\s*(month|mon|mo)", text):
        return (amount := _measure(found[1])) and amount._replace(per_month=True)
    if single := _single(text, in_a_ratio):
        return single
    for slash in reversed(list(re.finditer("/", text))):
        top, bottom = text[: slash.start()], text[slash.end() :].strip()
        bottom, squared = re.subn(r"(\^|\*\*)2$", "", bottom)
        if (above := _measure(top, in_a_ratio=True)) and (below := _measure(re.sub(r"^\((.*)\)$", r"\1", bottom))):
            power = 2 if squared else 1
            powers, over_days = above.powers.over(below.powers, power), below.is_a_time and below.size > _HOUR
            return Measure(above.size / below.size**power, powers, above.currency, over_days=over_days)
    return None


def _single(text: str, in_a_ratio: bool) -> Measure | None:
    with suppress(InputError):
        water = parse_unit(text)
        return Measure(water.size, Powers(water=1, time=-water.rate))
    text = found[1] if (found := _QUALIFIED.fullmatch(text)) else text
    if (found := re.fullmatch(r"(\d+(?:\.\d+)?(?:e\d+)?) ?([kMGT]?[WJ]h?)", text)) and (
        one := _single(found[2], False)
    ):
        return one._replace(size=one.size * float(found[1]))
    if in_a_ratio and text in _HUNDREDTHS:
        return Measure(0.01, Powers(money=1), _HUNDREDTHS[text])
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
    money = parse_money(text)
    return money if money and (in_a_ratio or not re.search("[A-Z]{3}", text) or text[-3:] in _currencies()) else None


@cache
def _currencies() -> set[str]:
    """By themselves, three capitals are money only if they are a currency's code."""
    from babel.numbers import list_currencies

    return {*list_currencies(), "RMB"}


def parse_money(text: str) -> Measure | None:
    """Such as "k$" or "million EUR"."""
    if not (found := _MONEY.fullmatch(text)):
        return None
    multiple, currency = found["multiple"] or found["after"] or "1", found["currency"].removesuffix("s")
    size = _MULTIPLES.get(multiple) or float(multiple)
    return Measure(size, Powers(money=1), _SAME_CURRENCY.get(currency, currency))


def split_quantity(text: str) -> tuple[str, str] | None:
    """A number as it is written, and its unit: "2 100 $/MWh", "$57.6/MWh" or "80%".

    The unit may start with a power of ten, as in "3 1e8 m3". With any other second number, the text is no quantity.
    """
    if not (found := _QUANTITY.fullmatch(text)):
        return None
    unit = found["currency"] + found["unit"]
    if not unit or (re.match(r"[\d.,]", found["unit"]) and not _POWER_OF_TEN.match(found["unit"])):
        return None
    return found["sign"] + found["number"], unit


def starts_with_a_power_of_ten(unit: str) -> bool:
    return bool(_POWER_OF_TEN.match(unit) or re.match(r"10+(?![\d.,])|1(,000)+(?!\d)", unit))
