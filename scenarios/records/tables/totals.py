"""Rows that only sum up the rows above them. One is known by its numbers, and its label can settle a doubt."""

import re
from collections.abc import Sequence

from scenarios.records.cells.months import fold

_WORDS = (
    r"(sub|grand|zwischen|sous)?[ -]?(tota(l|ls|le|les|al|lt|ux)|sum(me|ma|a)?|soma|somme|gesamt\w*|insgesamt)"
    r"|razem|ogolem|celkem|toplam|yhteensa|osszesen|jumlah|итого|всего|合计|合計|总计|總計|小计|小計|합계"
)
_ROUNDING = 0.005  # of the sum, as its parts may have been rounded


def is_total_word(label: str) -> bool:
    return bool(re.fullmatch(rf"(?:{_WORDS})\W*", fold(label)))


def has_total_word(label: str) -> bool:
    return bool(re.search(rf"(?<![a-z])(?:{_WORDS})(?![a-z])", fold(label)))


def is_sum(value: float | None, parts: Sequence[float | None], exactly: bool = False) -> bool:
    total = sum(part or 0.0 for part in parts)
    return bool(value) and abs((value or 0) - total) <= (1e-9 if exactly else _ROUNDING) * abs(total)


def sums_up(value: float, parts: Sequence[float]) -> bool:
    """Whether it is their sum, their mean, their least or their greatest."""
    return is_sum(value, parts) or is_sum(value * len(parts), parts) or value in (min(parts), max(parts))
