"""The one parser of units: of water, energy, money, length, area, mass and time, and of their ratios.

A unit is some factors times a name, as in "1e8 m3" or "thousand MWh", or a ratio of units, as in "MW/(m3/s)".
"""

import re
import unicodedata
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, NamedTuple

from scenarios.errors import InputError
from scenarios.records.units.money import HUNDREDTHS, is_the_same_currency, money_in

_DEFINITIONS = """
meter = [length] = m = metre
second = [time] = s = sec
minute = 60 * second = min
hour = 3600 * second = h = hr
day = 86400 * second = d
kilometer = 1000 * meter = km = kilometre
hectometer = 100 * meter = hm = hectometre
decameter = 10 * meter = dam
foot = 0.3048 * meter = ft = feet
liter = meter ** 3 / 1000 = l = litre
megaliter = 1e6 * liter = ML = megalitre = Ml
gigaliter = 1e9 * liter = GL = gigalitre = Gl
gallon = 3.785411784 * liter = gal = usgal
imperial_gallon = 4.54609 * liter = igal
acre_foot = 43560 * foot ** 3 = af = acre_feet
taf = 1000 * acre_foot = _ = kaf
maf = 1e6 * acre_foot
mcm = 1e6 * meter ** 3
bcm = 1e9 * meter ** 3
mcft = 1e6 * foot ** 3
tmc = 1e9 * foot ** 3 = _ = tmcft
cfs = foot ** 3 / second = _ = cusec
kcfs = 1000 * cfs
cms = meter ** 3 / second = _ = cumec = m3s
mld = 1e6 * liter / day = _ = MLD
mgd = 1e6 * gallon / day
usmgd = mgd
imgd = 1e6 * imperial_gallon / day = _ = migd
mgal = 1e6 * gallon
cmd = meter ** 3 / day
week = 7 * day
year = 365 * day = a = yr
months = year / 12 = _ = month
afy = acre_foot / year
millimeter = meter / 1000 = mm
centimeter = meter / 100 = cm
inch = 0.0254 * meter = in = inches
mile = 1609.344 * meter = mi
hectare = 1e4 * meter ** 2 = ha
acre = 43560 * foot ** 2
joule = [energy] = j
kj = 1e3 * joule
mj = 1e6 * joule
gj = 1e9 * joule
tj = 1e12 * joule
pj = 1e15 * joule
watt = joule / second = w
kw = 1e3 * watt
mw = 1e6 * watt = _ = mwmed = amw
gw = 1e9 * watt
wh = watt * hour
kwh = kw * hour
mwh = mw * hour
gwh = gw * hour
twh = 1000 * gwh
btu = 1055.05585262 * joule
mmbtu = 1e6 * btu
kilogram = [mass] = kg
gram = kilogram / 1000 = g
pound = 0.45359237 * kilogram = lb
tonne = 1000 * kilogram = t
kilotonne = 1000 * tonne = kt
megatonne = 1e6 * tonne = Mt
"""
_WORDS = {
    **{"hundred": 1e2, "thousand": 1e3, "lakh": 1e5, "million": 1e6, "crore": 1e7, "billion": 1e9},
    **{"十": 10, "百": 1e2, "千": 1e3, "万": 1e4, "萬": 1e4, "亿": 1e8, "億": 1e8},
}
_FACTOR = re.compile(
    rf"\s*(?:10\s*(?:\^|\*\*)\s*(?P<power>-?\d+)|(?P<word>{'|'.join(_WORDS)})s?(?: of)?"
    r"|(?P<number>[1-9]\d{0,2}(?:[, ]\d{3})+(?!\d)|\d+(?:\.\d+)?(?:e[-+]?\d+)?))\s*[x*×·]?"
)
_SPELLINGS = (  # in the trade, Mm3 and MM3 are a million m³
    (r"ac(?:re)?[ -]?f(?:ee|oo)?t\b", "af"),
    (r"(?:imperial|imp\.?|uk) ?(?:(mgd)|gal(?:lon)?s?)", lambda found: "imgd" if found[1] else "igal"),
    (r"mgd ?\(?(?:imperial|imp|uk)\)?", "imgd"),
    (r"\bus (mgd|gal)(?:lons?)?", r"us\1"),
    (r"\b[Mm]m(?=\^?3)", "hm"),
    (r"立方米|立米|方", "m3"),
    (r"每(?=秒|日|天|月)", "/"),
    (r"秒", "s"),
    (r"日|天", "d"),
    (r"月", "month"),
    (r"cu(?:bic|\.)? (\w+)", r"\g<1>3"),
    (r"[\s·⋅.*]*(s|sec|min|h|d|day|mo|month)\^?[-−]1$", r"/\1"),
    (r"(?:(?<=[a-df-z])|(?<=tre))\^?3(?!s$)", "^3"),
    (r"(?<=[a-z])\^?2$", "^2"),
    (r"\s+(?:per|an?)\s+", "/"),
)
_PER_MONTH = re.compile(r"\s*/\s*(month|mon|mo)$")
_NAME = re.compile(r"[A-Za-z_][A-Za-z_3]*(?:\^[23])?(?:\s*/\s*[a-z]+)?")
_KEEPS_ITS_CASE = r"Mm\^?3|[MG][Ll]\b|Mt\b"  # In lower case these would be other units.
_QUALIFIED = re.compile(r"(?i)([kMGT]Wh?)[ _-]?\(?(e|el|ac|dc|p|net|gross|avg)\)?")  # These leave a unit the same.
_OF_CARBON = re.compile(r"(?i)[ _-]?(of )?co2[ -]?(e|eq)?$")
_LONGEST_UNIT = 80  # characters
_HOUR = 3600
_QUANTITY = re.compile(
    r"\s*(?P<sign>[-+−]?)(?P<currency>[$€£¥]?)\s*"
    r"(?P<number>[-+−]?(?:\d{1,3}(?:[ \u00a0\u202f'’]\d{3})+(?!\d)|\d+|(?=[.,]\d))(?:[.,]\d+)*+\.?(?:[eE][-+]?\d+)?+)"
    r"\s*(?P<unit>.*?)\s*"
)
_POWER_OF_TEN = re.compile(r"1[eE]\+?\d|10\s*(\^|\*\*|[⁰¹²³⁴⁵⁶⁷⁸⁹])|10*[万亿]|10* (thousand|million|billion)")
_THOUSANDS = re.compile(r"(10{3,}|1(,000)+)(?![\d.,])")  # No group of a number's digits looks like this.


class Powers(NamedTuple):
    """The dimension of a unit. Water and area stand apart from length, as a case has its own unit for each."""

    water: int = 0
    energy: int = 0
    money: int = 0
    length: int = 0
    time: int = 0
    area: int = 0
    mass: int = 0

    def over(self, other: "Powers", times: int = 1) -> "Powers":
        return Powers(*(mine - times * theirs for mine, theirs in zip(self, other, strict=True)))


_BASE_UNITS = {
    "m ** 3": Powers(water=1),
    "m ** 3 / s": Powers(water=1, time=-1),
    "joule": Powers(energy=1),
    "watt": Powers(energy=1, time=-1),
    "meter": Powers(length=1),
    "m ** 2": Powers(area=1),
    "second": Powers(time=1),
    "kilogram": Powers(mass=1),
}


class Measure(NamedTuple):
    """A unit, whose `size` is in m³, joules, units of its currency, metres, seconds, m² and kilograms."""

    size: float
    powers: Powers
    currency: str = ""
    per_month: bool = False  # Months differ in length, so this is not among the powers.
    over_days: bool = False  # It is an amount per day or longer, whereas MW holds in each hour.

    @property
    def is_a_time(self) -> bool:
        return self.powers == Powers(time=1)

    @property
    def is_per_time(self) -> bool:
        return self.per_month or self.powers.time < 0

    @property
    def is_a_power(self) -> bool:
        return self.powers == Powers(energy=1, time=-1) and not self.over_days

    @property
    def is_of_water(self) -> bool:
        return self.powers in (Powers(water=1), Powers(water=1, time=-1))

    def is_like(self, other: "Measure") -> bool:
        return self.powers == other.powers and abs(self.size / other.size - 1) < 1e-3

    def has_currency_of(self, other: "Measure") -> bool:
        return is_the_same_currency(self.currency, other.currency)


@lru_cache(maxsize=4096)
def parse_measure(text: str) -> Measure | None:
    """Returns None for a text that is no known unit."""
    if len(text) > _LONGEST_UNIT or text.count("/") > 4:
        return None
    with suppress(ArithmeticError, ValueError):  # Pint takes "nan" and "inf" for numbers.
        measure = _ratio(text)
        return measure if measure and 0 < measure.size < float("inf") else None
    return None


def parse_money(text: str) -> Measure | None:
    """Parses a text that is known to be money, so that any three capitals may be its currency."""
    found = money_in(text, any_code=True)
    return found and Measure(found.size, Powers(money=1), found.currency)


def water_unit(text: str) -> Measure:
    """Parses a volume or a flow, or raises an InputError that says why the text is neither."""
    if (measure := parse_measure(text)) and measure.is_of_water:
        return measure
    _split_factor(_tidy(text))  # This refuses a power of ten that has lost its superscript.
    examples = "m3/s, ft3/s, m3, hm3, 1e8 m3 or acre-feet"
    raise InputError(f"'{text}' is not a known volume or rate. Write one such as {examples}.")


def factor_of(unit: str) -> float:
    """Returns the factor with which a unit starts, such as 1000 for "thousand AF"."""
    return _split_factor(_tidy(unit))[0]


def doubt_about_gallons(text: str) -> str:
    """Returns a warning for gallons that are not said to be US or imperial, and otherwise an empty text."""
    if not re.match("mgd|m?gal", _respelled(_split_factor(_tidy(text))[1])):
        return ""
    return f"'{text}' was taken as US gallons. For imperial ones write 'imperial MGD' or 'imperial gallons'."


def _ratio(text: str, is_a_part: bool = False) -> Measure | None:
    text = re.sub(r"(?<=[^\d])[²]", "^2", text)
    text = re.sub(r"\s+per\s+", "/", _normalised(text)).strip()
    if found := re.fullmatch(r"(?i)(.*?)\s*/\s*(month|mon|mo)", text):
        return (amount := _ratio(found[1])) and amount._replace(per_month=True)
    if single := _physical(text) or _money(text, is_a_part):
        return single
    for slash in reversed(list(re.finditer("/", text))):
        top, bottom = text[: slash.start()], text[slash.end() :].strip()
        bottom, squared = re.subn(r"(\^|\*\*)2$", "", bottom)
        if (above := _ratio(top, is_a_part=True)) and (below := _ratio(re.sub(r"^\((.*)\)$", r"\1", bottom))):
            power = 2 if squared else 1
            powers, over_days = above.powers.over(below.powers, power), below.is_a_time and below.size > _HOUR
            return Measure(above.size / below.size**power, powers, above.currency, over_days=over_days)
    return None


def _physical(text: str) -> Measure | None:
    """Parses factors times one name. Only a flow may have a slash in it, and other ratios are left to `_ratio`."""
    text = found[1] if (found := _QUALIFIED.fullmatch(text)) else _OF_CARBON.sub("", text)
    try:
        factor, name = _split_factor(_tidy(text))
    except InputError:
        return None
    name, per_month = _PER_MONTH.subn("", _respelled(name))
    if not (factor > 0 and _NAME.fullmatch(name)):
        return None
    try:
        quantity = _registry().Quantity(factor, name)
    except Exception:  # Pint raises errors of many kinds for a name that it does not know.
        return None
    for base, powers in _BASE_UNITS.items():
        # A number before a time or a length, as in "24 h" or "100 m", is a quantity or a part of a name.
        fits = powers.water or ("/" not in name and (factor == 1 or not (powers.time > 0 or powers.length)))
        if fits and quantity.is_compatible_with(base):
            return Measure(float(quantity.to(base).magnitude), powers, per_month=bool(per_month))
    return None


def _money(text: str, is_a_part: bool) -> Measure | None:
    if is_a_part and text in HUNDREDTHS:
        return Measure(0.01, Powers(money=1), HUNDREDTHS[text])
    return parse_money(text) if money_in(text, any_code=is_a_part) else None


def _normalised(text: str) -> str:
    return unicodedata.normalize("NFKC", re.sub(r"10(?=[⁰¹²³⁴⁵⁶⁷⁸⁹])", "10^", text))


def _tidy(text: str) -> str:
    """Removes brackets and a leading times sign, and puts the words in lower case."""
    text = re.sub(r"^\((.*)\)$", r"\1", _normalised(text).strip("[] ").lstrip("×x* ")[:200])
    text = re.sub(r"^['’]?000s?\b", "1000", text)
    return re.sub(rf"\b(?!{_KEEPS_ITS_CASE})[A-Za-z]+|(?<=\d)E", lambda word: word[0].lower(), text)


def _split_factor(text: str) -> tuple[float, str]:
    """Returns the product of the factors with which a unit starts, and the rest of it."""
    factor, rest = 1.0, text
    while found := _FACTOR.match(rest):
        if re.fullmatch(r"10[3-9]|101[02]", found["number"] or ""):
            remedy = f"Write 1e{found['number'][2:]} for that, or {found['number']}.0 if it is meant"
            raise InputError(f"'{text}' looks like a power of ten that lost its superscript. {remedy}.")
        written = f"1e{found['power']}" if found["power"] else re.sub("[, ]", "", found["number"] or "")
        factor *= _WORDS.get(found["word"]) or float(written)
        rest = rest[found.end() :]
    return factor, rest


def _respelled(name: str) -> str:
    for pattern, replacement in _SPELLINGS:
        name = re.sub(pattern, replacement, name.strip())
    return name


@cache
def _registry() -> Any:
    import pint  # slow to import

    units: Any = pint.UnitRegistry(None)
    units.load_definitions(_DEFINITIONS.strip().split("\n"))
    return units


def split_quantity(text: str) -> tuple[str, str] | None:
    """Returns the number as it is written and the unit, from a text such as "2 100 $/MWh", "$57.6/MWh" or "80%".

    The unit may start with a power of ten, as in "3 1e8 m3" or "160 1000 AF". With any other second number, the text is
    no quantity.
    """
    if not (found := _QUANTITY.fullmatch(text)):
        return None
    unit, rest = found["currency"] + found["unit"], found["unit"]
    if not unit or (re.match(r"[\d.,]", rest) and not (_POWER_OF_TEN.match(rest) or _THOUSANDS.match(rest))):
        return None
    return found["sign"] + found["number"], unit


def starts_with_a_power_of_ten(unit: str) -> bool:
    return bool(_POWER_OF_TEN.match(unit) or re.match(r"10+(?![\d.,])|1(,000)+(?!\d)", unit))
