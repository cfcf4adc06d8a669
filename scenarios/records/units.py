"""Rates and volumes, as the trade writes them."""

import re
import unicodedata
from functools import cache
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.errors import InputError
from scenarios.records.record import Record

_DEFINITIONS = """
meter = [length] = m = metre
second = [time] = s = sec
hour = 3600 * second = h
day = 86400 * second = d
kilometer = 1000 * meter = km = kilometre
hectometer = 100 * meter = hm = hectometre
decameter = 10 * meter = dam
foot = 0.3048 * meter = ft = feet
liter = meter ** 3 / 1000 = l = litre
megaliter = 1e6 * liter = ML = megalitre = Ml
gigaliter = 1e9 * liter = GL = gigalitre = Gl
acre_foot = 43560 * foot ** 3 = af = acre_feet
taf = 1000 * acre_foot = _ = kaf
maf = 1e6 * acre_foot
mcm = 1e6 * meter ** 3
bcm = 1e9 * meter ** 3
cfs = foot ** 3 / second = _ = cusec
cms = meter ** 3 / second = _ = cumec
mgd = 3785.411784 * meter ** 3 / day
"""
_SPELLINGS = (
    (r"(?:10\s*(?:\^|\*\*)\s*|1e\+?)(\d+)\s*[x*×]?\s*", r"1e\1 "),
    (r"ac(?:re)?[ -]?f(?:ee|oo)?t\b", "af"),
    (r"\bMm(?=\^?3)", "1e6 m"),
    (r"thousand\s*", "1e3 "),
    (r"万", "1e4 "),
    (r"million\s*", "1e6 "),
    (r"亿", "1e8 "),
    (r"billion\s*", "1e9 "),
    (r"立方米", "m3"),
    (r"cubic (\w+)", r"\g<1>3"),
    (r"(?<=[a-df-z])\^?3|(?<=tre)3", "^3"),
    (r"\s+(?:per|an?)\s+", "/"),
)
_PER_MONTH = re.compile(r"\s*/\s*(month|mo)$")
_UNIT = re.compile(r"(?:(\d[\d.]*(?:e\d+)?)\s*)?([A-Za-z_]+(?:\^3)?(?:\s*/\s*[a-z]+)?)")
_EXAMPLES = "m3/s, ft3/s, m3, hm3, 1e8 m3 or acre-feet"


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(None)
    registry.load_definitions(_DEFINITIONS.strip().split("\n"))
    return registry


def _parse(text: str) -> tuple[float, bool, bool]:
    """In m³ or m³/s; whether it is a rate; whether it is said to be per month."""
    spelled = unicodedata.normalize("NFKC", re.sub(r"10(?=[⁰¹²³⁴⁵⁶⁷⁸⁹])", "10^", text)).strip("() ")
    spelled = re.sub(r"\b(?!Mm|M[Ll]|G[Ll])[A-Za-z]+", lambda word: word[0].lower(), spelled)
    for pattern, replacement in _SPELLINGS:
        spelled = re.sub(pattern, replacement, spelled)
    spelled, monthly = _PER_MONTH.subn("", spelled)
    try:
        found = _UNIT.fullmatch(spelled.strip())
        assert found
        quantity = _registry().Quantity(float(found[1] or 1), found[2])
        rate = not quantity.check("[length] ** 3")
        return float(quantity.to("m ** 3 / s" if rate else "m ** 3").magnitude), rate, bool(monthly)
    except Exception:
        raise InputError(f"'{text}' is not a known volume or rate. Write one such as {_EXAMPLES}.") from None


def monthly_volumes(record: Record, unit: str, water: str) -> Array:
    """The record in the case's unit of `water`. A volume is per row of the file; a rate uses real month lengths."""
    if not water:
        raise InputError('the case does not say what to convert to. Add [units] with water = "hm3" or the like.')
    if unit == water and not _is_physical(unit):
        return record.sums
    (size, rate, monthly), (target, target_is_rate, _) = _parse(unit), _parse(water)
    if target_is_rate:
        raise InputError(f"units.water is the rate '{water}', but a case counts volumes. Write one such as hm3.")
    if rate:
        return np.asarray(record.means * record.month_lengths()[:, None] * (86400 * size / target))
    return np.asarray((record.means if monthly else record.sums) * (size / target))


def _is_physical(unit: str) -> bool:
    try:
        return bool(_parse(unit))
    except InputError:
        return False
