"""The unit that a heading states, wherever in it that stands, and the units that a title or a comment mentions."""

import re
from collections.abc import Iterator

from scenarios.records.quantities import Measure, parse_measure

_OPENING, _CLOSING = "([{（", ")]}）"
_LONGEST = 300  # characters of a heading: a longer text is prose


def split_heading(heading: str) -> tuple[str, str | None]:
    """A column's name without its unit, and the unit: as in "Max (MW)", "Load [MW] - North", "max_mw" or "MW Load"."""
    heading = heading.strip()
    for start, stop, unit in _places(heading) if len(heading) <= _LONGEST else ():
        return " ".join(f"{heading[:start]} {heading[stop:]}".split()).strip(" ,_") or heading, unit
    return heading, None


def unit_of(heading: str) -> str | None:
    """The same, but a heading may also be a unit and nothing else, or a share."""
    bare = heading.strip().strip("[]{}")
    bare = bare[1:-1] if bare[:1] == "(" and bare[-1:] == ")" else bare
    if "%" in (bare, *(text for *_, text in _bracketed(heading))):
        return "%"
    measure = parse_measure(bare)
    is_bare_unit = measure and not measure.is_a_time and (bare != heading.strip() or _is_no_word(bare, measure))
    return bare if is_bare_unit else split_heading(heading)[1]


def unknown_unit(heading: str) -> str | None:
    """A short text in brackets that looks like a unit, but is none that is known."""
    texts = [] if unit_of(heading) else [text for *_, text in _bracketed(heading)]
    return next((text for text in texts if re.fullmatch(r"[A-Za-z]?[A-Z]{2}\w{0,4}|\S+/\S+", text)), None)


def units_mentioned(note: str) -> Iterator[tuple[str, str]]:
    """Each unit in a title or a comment, with the clause in which it stands."""
    for clause in re.split(r"[;.] |;|,(?!\d)", note[:2000]):
        for *_, unit in _places(clause.strip().rstrip(".:,")):
            yield clause, unit
            break


def _places(heading: str) -> Iterator[tuple[int, int, str]]:
    """Where a unit stands: in brackets, at the end, or as a word of its own. The likeliest come first."""
    for start, stop, text in reversed(list(_bracketed(heading))):
        if (measure := parse_measure(text)) and (stop == len(heading) or not measure.is_a_time):
            yield start, stop, text
    for mark in re.finditer(r"[,_ :] ?(?:in )?", heading):
        ending = heading[mark.end() :]
        if (measure := parse_measure(ending)) and _could_end_a_name(ending, measure):
            yield mark.start(), len(heading), ending.strip()
    for word in re.finditer(r"[^\s_,:]+", heading):
        if word[0] != heading and (measure := parse_measure(word[0])) and _is_no_word(word[0], measure):
            yield word.start(), word.end(), word[0]


def _bracketed(heading: str) -> Iterator[tuple[int, int, str]]:
    """The outermost brackets: where they start and stop, and their text."""
    depth = start = 0
    for at, character in enumerate(heading):
        if character in _OPENING:
            start, depth = start if depth else at, depth + 1
        elif character in _CLOSING and depth and not (depth := depth - 1):
            yield start, at + 1, heading[start + 1 : at].strip()


def _could_end_a_name(unit: str, measure: Measure) -> bool:
    """Outside brackets, a name that ends on "dam", "day", a currency or "Unit 2 MW" has no such unit."""
    is_plain = sum(map(abs, measure.powers)) == 1
    is_an_amount = (measure.powers.water or measure.powers.energy) and len(unit) > 1
    return (not is_plain or bool(is_an_amount)) and not re.match(r"(?!10+\b|1e\d|10\^)\d", unit)


def _is_no_word(unit: str, measure: Measure) -> bool:
    """Such as MW, GWh, m3 or $/MWh, where "Gal" or "dam" could be a river's name."""
    return _could_end_a_name(unit, measure) and bool(re.search(r"[A-Z].*[A-Z]|k[WV]|[3³/]|cfs|cumec|feet|litre", unit))
