"""The words by which a heading names a part of the time."""

import re
from typing import Any

from scenarios.records.cells.months import fold

YEAR = re.compile(r"(calendar|water|hydro\w*)?[ _-]?(year|yr|yyyy)(_nu)?|wy|ano|anio|annee|an|jahr|anno|jaar|год|年份?")
MONTH = re.compile(r"(month|mon|mo|mm)(_nu)?|mes|mois|monat|mese|maand|месяц|月份?")
DAY = re.compile(r"(day|dd|dy)(_nu)?|dia|jour|tag|giorno|dag|день|日")
WEEK = re.compile(
    r"(iso|standard|std)?[ _-]?(week|wk)[ _.]?(no|nr|number|of year)?|kw|woche|semana|semaine|uke|vecka|周次?"
)
TEN_DAYS = re.compile(r"de[ck]ade?|dekada|decena|decadio|(ten|10)[ _-]?da(y|ily)([ _]period)?|period|旬")
HOUR = re.compile(
    r"hours?([ _](ending|beginning|of[ _]day))?|he|hr|hh|hhmm|time|horas?|heure|stunde|uhrzeit|时"
    r"|(settlement|trading)?[ _]?(period|interval)"
)
DATE = re.compile(r"\bdate|time|^(data|datum|fecha|zeit|period[eo]?|дата|日期|时间|年月)$")
WATER_YEAR = re.compile(r"water[ _-]?y|^wy$")


def names_time(cell: Any) -> bool:
    word = fold(str(cell))
    return bool(DATE.search(word) or any(pattern.fullmatch(word) for pattern in (YEAR, MONTH, DAY)))


def first_match(pattern: re.Pattern[str], words: list[str]) -> int | None:
    return next((column for column, word in enumerate(words) if pattern.fullmatch(word)), None)
