"""How numbers, amounts of money and the costs of runs are written for people."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from scenarios.case.schema import Case, Units
from scenarios.records.units.parser import Powers, parse_measure, parse_money

NONE = "-"
DUST = 1e-6  # by itself, or as a share of what it stands beside: less is the solvers' rounding
_MULTIPLES = (("trillion", 1e12), ("billion", 1e9), ("million", 1e6))
_LONG_RUN = 24  # months
_JOULES_IN_A_MWH = 3.6e9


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


def money(value: float, unit: str) -> str:
    """Writes an amount of money to three digits. A unit that names no currency stays as it is."""
    if (known := parse_money(unit)) is None:
        return amount(value, unit, 3)
    size = float(f"{abs(value) * known.size:.3g}")
    word, multiple = next((each for each in _MULTIPLES if size >= each[1]), ("", 1.0))
    figure, sign = f"{number(size / multiple, 3)} {word}".strip(), "-" if value < 0 and number(size) != "0" else ""
    stands_first = not known.currency.isalpha()
    return f"{sign}{known.currency}{figure}" if stands_first else f"{sign}{figure} {known.currency}"


@dataclass(frozen=True)
class RunCosts:
    """Says the cost of a whole run. That of a long one becomes the level yearly cost with the same present value."""

    unit: str = ""
    years: float = 1.0  # discounted
    per: str = ""
    whole_years: float = 1.0  # for amounts, which are not discounted

    @classmethod
    def of(cls, case: Case, months: int) -> "RunCosts":
        if months < _LONG_RUN:
            return cls(case.units.cost)
        return cls(case.units.cost, sum(case.discount**month for month in range(months)) / 12, " a year", months / 12)

    def __call__(self, cost: float) -> str:
        return money(cost / self.years, self.unit) + self.per

    def with_share(self, part: float, whole: float) -> str:
        """$1.23 million a year (0.21%)"""
        return self(part) + (f" ({percent(part / abs(whole))})" if whole else "")

    def between(self, low: float, high: float) -> str:
        return " to ".join(money(end / self.years, self.unit) for end in (low, high))


class PriceUnit(NamedTuple):
    name: str
    factor: float  # from the case's cost per unit of energy


def energy_price_unit(units: Units) -> PriceUnit:
    """The currency per MWh, if the case's units allow it."""
    cost = parse_money(units.cost)
    energy = parse_measure(units.energy) if cost else None
    if cost and energy and energy.powers == Powers(energy=1):
        return PriceUnit(f"{cost.currency}/MWh", cost.size * _JOULES_IN_A_MWH / energy.size)
    return PriceUnit(f"{units.cost or 'cost'} per {units.energy or 'unit of energy'}", 1.0)


def water_price_unit(units: Units) -> str:
    return f"{units.cost or 'cost'} per {units.water}" if units.water else units.cost
