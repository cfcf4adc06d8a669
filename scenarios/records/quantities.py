"""Splits a quantity, such as "377 MW", into its number and its unit."""

import re

_QUANTITY = re.compile(
    r"\s*(?P<sign>[-+−]?)(?P<currency>[$€£¥]?)\s*"
    r"(?P<number>[-+−]?(?:\d{1,3}(?:[ \u00a0\u202f'’]\d{3})+(?!\d)|\d+|(?=[.,]\d))(?:[.,]\d+)*+\.?(?:[eE][-+]?\d+)?+)"
    r"\s*(?P<unit>.*?)\s*"
)
_POWER_OF_TEN = re.compile(r"1[eE]\+?\d|10\s*(\^|\*\*|[⁰¹²³⁴⁵⁶⁷⁸⁹])|10*[万亿]|10* (thousand|million|billion)")
_THOUSANDS = re.compile(r"(10{3,}|1(,000)+)(?![\d.,])")  # No group of a number's digits looks like this.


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
