"""Costs as they are said aloud: "$18.7 billion", and per year on long runs."""

from dataclasses import dataclass
from typing import NamedTuple

from scenarios.case.schema import Case, Units
from scenarios.records.units.parser import Powers, parse_measure, parse_money
from simulator.measures.wording import amount, number, percent

_MULTIPLES = (("trillion", 1e12), ("billion", 1e9), ("million", 1e6))
_LONG_RUN = 24  # months
_JOULES_IN_A_MWH = 3.6e9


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
