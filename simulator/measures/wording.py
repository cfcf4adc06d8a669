"""Numbers as people read them."""

import math
from collections.abc import Sequence
from typing import Any

NONE = "-"
DUST = 1e-6  # by itself, or as a share of what it stands beside: less is the solvers' rounding


def number(value: Any, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return NONE
    if value >= 1e29:
        return "no limit"
    if abs(value) < DUST:
        return "0"
    if abs(value) >= 1e15:
        return f"{value:.3g}"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def percent(share: Any) -> str:
    if share is None or math.isnan(share):
        return NONE
    if 0.9995 <= share < 1 - DUST:  # it must not pass for all
        return f"{min(100 * share, 99.99):.2f}%"
    return f"{number(100 * share, 3 if abs(share) >= 0.1 else 2) if abs(share) > DUST else 0}%"


def chance(value: float, digits: int = 3) -> str:
    return number(value, digits) if value >= 1e-4 or not value else f"{value:.{digits}g}"


def dusted(values: Any, scale: float) -> Any:
    return values * (abs(values) > DUST * abs(scale))


def signed(value: float, digits: int = 3) -> str:
    text = number(value, digits)
    return f"+{text}" if value > 0 and text != "0" else text


def amount(value: Any, unit: str, digits: int = 4) -> str:
    return f"{number(value, digits)} {unit}".strip()


def with_share(part: float, whole: float) -> str:
    """1,234 (0.21%)"""
    return number(part, 3) + (f" ({percent(part / abs(whole))})" if whole else "")


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def duration(months: int) -> str:
    return counted(months, "month") if months % 12 else counted(months // 12, "year")


def listed(words: Sequence[str], most: int = 3) -> str:
    """a, b and c"""
    words = [*words[:most], f"{len(words) - most} more"] if len(words) > most else words
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
