"""Month names, in the common languages."""

import re
import unicodedata
from functools import cache, lru_cache
from typing import Any

# Earlier languages win where two share a word.
_LANGUAGES = "en es pt fr de de_AT it nl ru zh ja ko tr pl sv da nb fi ro hu cs el uk id vi ar hi"
_ENGLISH = "january february march april may june july august september october november december"
_COMMON = {name[:length]: month for month, name in enumerate(_ENGLISH.split(), 1) for length in (3, 4, 9)} | {
    "mrz": 3,
    "maerz": 3,
    "set": 9,
    "setiembre": 9,
}


def fold(text: str) -> str:
    """Lower case, without accents or full-width forms."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c))).strip(" .")


@cache
def _in_all_languages() -> dict[str, int]:
    from babel.dates import get_month_names

    names: dict[str, int] = {}
    for language in _LANGUAGES.split():
        short: dict[str, set[int]] = {}
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                for month, name in get_month_names(width, context, language).items():
                    names.setdefault(fold(name), month)
                    short.setdefault(fold(name)[:3], set()).add(month)
        if language in ("es", "pt", "fr", "de", "it", "nl", "ru"):
            names = {start: months.pop() for start, months in short.items() if len(months) == 1} | names
    return names


@lru_cache(maxsize=4096)
def month_named(text: str) -> int | None:
    word = fold(text)
    if not re.search(r"[^\W\d]", word):
        return None
    return _COMMON.get(word) or _in_all_languages().get(word)


def month_of(cell: Any) -> int | None:
    """The month that a cell names or numbers."""
    if isinstance(cell, str):
        number = re.fullmatch(r"(?:m|month ?)?0?(\d{1,2})(?:\.0)?[月월]?份?", fold(cell))
        cell = int(number[1]) if number else month_named(cell)
    return int(cell) if isinstance(cell, int | float) and not isinstance(cell, bool) and cell in range(1, 13) else None
