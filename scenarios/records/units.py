"""Rates and volumes, as the trade writes them: some factors times a unit."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from scenarios.errors import InputError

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
afy = acre_foot / year
millimeter = meter / 1000 = mm
centimeter = meter / 100 = cm
inch = 0.0254 * meter = in = inches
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
    (r"\s+(?:per|an?)\s+", "/"),
)
_PER_MONTH = re.compile(r"\s*/\s*(month|mon|mo)$")
_UNIT = re.compile(r"[A-Za-z_][A-Za-z_3]*(?:\^3)?(?:\s*/\s*[a-z]+)?")
_EXAMPLES = "m3/s, ft3/s, m3, hm3, 1e8 m3 or acre-feet"


class Unit(NamedTuple):
    size: float  # in m³, or m³/s for a rate
    rate: bool
    monthly: bool  # whether it is said to be per month
    note: str = ""

    def is_like(self, other: "Unit") -> bool:
        return self.rate == other.rate and abs(self.size / other.size - 1) < 1e-3


@cache
def registry() -> Any:
    import pint  # slow to import

    units: Any = pint.UnitRegistry(None)
    units.load_definitions(_DEFINITIONS.strip().split("\n"))
    return units


def parse_unit(text: str) -> Unit:
    rest = unicodedata.normalize("NFKC", re.sub(r"10(?=[⁰¹²³⁴⁵⁶⁷⁸⁹])", "10^", text)).strip("[] ").lstrip("×x* ")
    rest = re.sub(r"^\((.*)\)$", r"\1", rest[:200])
    rest, factor = re.sub(r"\b(?!Mm\^?3|[MG][Ll]\b)[A-Za-z]+|(?<=\d)E", lambda word: word[0].lower(), rest), 1.0
    while found := _FACTOR.match(rest):
        if re.fullmatch(r"10[3-9]|101[02]", found["number"] or ""):
            power = found["number"][2:]
            raise InputError(
                f"'{text}' looks like a power of ten that lost its superscript. Write 1e{power} for that, or "
                f"{found['number']}.0 if it is meant."
            )
        factor *= _WORDS.get(found["word"]) or float(
            f"1e{found['power']}" if found["power"] else re.sub("[, ]", "", found["number"])
        )
        rest = rest[found.end() :]
    for pattern, replacement in _SPELLINGS:
        rest = re.sub(pattern, replacement, rest.strip())
    rest, monthly = _PER_MONTH.subn("", rest)
    try:
        assert _UNIT.fullmatch(rest) and factor > 0
        quantity = registry().Quantity(factor, rest)
        rate = not quantity.check("[length] ** 3")
        size = float(quantity.to("m ** 3 / s" if rate else "m ** 3").magnitude)
    except Exception:
        raise InputError(f"'{text}' is not a known volume or rate. Write one such as {_EXAMPLES}.") from None
    note = f"'{text}' was taken as US gallons. For imperial ones write 'imperial MGD' or 'imperial gallons'."
    return Unit(size, rate, bool(monthly), note if re.match("mgd|m?gal", rest) else "")


def units_in(text: str) -> Iterator[tuple[str, Unit]]:
    """The units that a heading or a note states: in brackets, after a colon, a comma or "in", or as its end."""
    pieces = re.split(r"[()\[\]（）:：;=]|,(?!\d{3})|\b(?:in|en|units?)\b", text)
    for piece in filter(None, map(str.strip, pieces)):
        words = re.split(r"[ _]", piece)
        for start in range(max(len(words) - 6, 0), len(words)):
            ending = " ".join(words[start:])
            # A lone letter or a short word is too easily something else.
            if re.search(r"(?i)3|³|/|cfs|cms|cu[bms]|ac|[tkm]af\b|mcm|bcm|tmc|m[gl]d|lit[er]|gal|方|\b[MG]L\b", ending):
                with suppress(InputError):
                    yield ending, parse_unit(ending)
                    break
