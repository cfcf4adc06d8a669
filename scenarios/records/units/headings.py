"""What the heading of a column of values says: a name, a unit, and anything else that could bear on its numbers."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from scenarios.records.cells.months import fold
from scenarios.records.units.parser import Measure, parse_measure

_OPENING, _CLOSING = "([{（", ")]}）"
_LONGEST = 300  # A text with more characters is prose.
_MOST_WORDS_IN_A_UNIT = 6
_PERCENT = re.compile(r"(?i)(?:\bin )?(?:(?<![\d.])(?<!\d )[%％]|(?<![a-z])(?:per ?cent(?:age)?|pct)(?![a-z]))")
_LOOKS_LIKE_A_UNIT = re.compile(r"[A-Z].*[A-Z]|k[WV]|[3³/方]|cfs|cms|cumec|cusec|feet|foot|-ft|lit[er]|gallon")
_SCALE = re.compile(
    r"(?i)(?<![a-z\d])(thousands?|millions?|billions?|['’]?000s?|[x×*] ?1[0,.^e\d]+|10\^\d+|[万亿千])(?![a-z\d])"
)
_STATISTIC = re.compile(r"(?i)avg|ave?|average|mean|med|medio|total|sum|in|en|of|units?|value")  # These change nothing.
_PERIODS = {
    "day": re.compile(r"(?i)(?<![a-z])(daily|per day)(?![a-z])"),
    "week": re.compile(r"(?i)(?<![a-z])(weekly|per week)(?![a-z])"),
    "month": re.compile(r"(?i)(?<![a-z])(monthly|per month)(?![a-z])"),
    "year": re.compile(r"(?i)(?<![a-z])(annual(ly|i[sz]ed)?|yearly|per (year|annum))(?![a-z])"),
}


class _Place(NamedTuple):
    """Where a unit stands in a heading."""

    start: int
    stop: int
    unit: str


def split_heading(heading: str) -> tuple[str, str | None]:
    """Returns the name without its unit, and the unit, as in "Max (MW)", "Load [avg MW] - North" or "max_mw"."""
    heading = heading.strip()
    if not (place := _likeliest_place(heading)):
        return heading, None
    start, stop = next(((a, b) for a, b, _ in _bracketed(heading) if a < place.start < b), place[:2])
    return " ".join(f"{heading[:start]} {heading[stop:]}".split()).strip(" ,_") or heading, place.unit


def unit_of(heading: str) -> str | None:
    """Returns the unit that a heading states. The heading may also be a unit and nothing else."""
    bare = heading.strip().strip("[]{}")
    bare = bare[1:-1] if bare[:1] == "(" and bare[-1:] == ")" else bare
    measure = parse_measure(bare)
    is_bare_unit = measure and not measure.is_a_time and (bare != heading.strip() or _is_no_word(bare, measure))
    return bare if is_bare_unit else split_heading(heading)[1]


def unknown_unit(heading: str) -> str | None:
    """Returns a short text in brackets that looks like a unit, but is none that is known."""
    texts = [] if unit_of(heading) else [text for *_, text in _bracketed(heading)]
    return next((text for text in texts if re.fullmatch(r"[A-Za-z]?[A-Z]{2}\w{0,4}|\S+/\S+", text)), None)


def period_of(heading: str) -> str | None:
    """Returns the day, week, month or year that the heading says its amounts are for, outside of its unit."""
    rest = _without_its_unit(heading)
    return next((period for period, pattern in _PERIODS.items() if pattern.search(rest)), None)


def unused_words(heading: str, names: Iterable[str]) -> list[str]:
    """Returns what a heading says besides its unit, in brackets or as a scale, and that is in none of these names.

    A name such as "Thousand Springs" or "Alder (upper)" explains its own words. Nothing else is known to be harmless.
    """
    rest, known = _without_its_unit(heading), " ".join(map(fold, names))
    for pattern in _PERIODS.values():
        rest = pattern.sub("", rest)
    asides = (re.split(r"[\s,;:]+", text) for *_, text in _bracketed(rest) if text != unknown_unit(heading))
    said = [" ".join(word for word in words if word and not _STATISTIC.fullmatch(word)) for words in asides]
    said += [scale for scale in _SCALE.findall(rest) if scale not in " ".join(said)]
    return [text for text in said if text and fold(text) not in known]


def doubts_about(heading: str, names: Iterable[str], unit: str | None, rows_are: str | None) -> Iterator[str]:
    """Yields a warning for all that a heading says and that reading its numbers in `unit` has not used.

    `names` explain their own words. If the numbers are amounts for a period, `rows_are` is the frequency of the rows.
    """
    taken = f"its numbers were taken in {unit}" if unit else "its numbers were taken as they are"
    if words := unused_words(heading, names):
        yield f"the heading '{heading}' says '{', '.join(words)}', which was not used: {taken}."
    measure, period = parse_measure(unit) if unit else None, period_of(heading)
    if period and rows_are and not (rows_are.startswith(period[:2]) or (measure and measure.is_per_time)):
        yield f"the heading '{heading}' speaks of a {period}, but each number was taken as its {rows_are} row's amount."


def is_a_scale(text: str) -> bool:
    return bool(_SCALE.search(text))


def units_mentioned(note: str) -> Iterator[tuple[str, str]]:
    """Yields each clause of a title or a comment that mentions a unit, with that unit. Percentages are left out."""
    for clause in re.split(r"[;.] |;|,(?!\d)", note[:2000]):
        if place := next(_places(clause.strip().rstrip(".:,")[:_LONGEST]), None):
            yield clause, place.unit


def _without_its_unit(heading: str) -> str:
    place = _likeliest_place(heading := heading.strip())
    return f"{heading[: place.start]} {heading[place.stop :]}" if place else heading


def _likeliest_place(heading: str) -> _Place | None:
    if len(heading) > _LONGEST:
        return None
    if found := _PERCENT.search(heading):
        return _Place(*found.span(), "%")
    return next(_places(heading), None)


def _places(heading: str) -> Iterator[_Place]:
    """Yields where a unit stands: in brackets, at the end, or among other words. The likeliest come first."""
    brackets = list(_bracketed(heading))
    for start, stop, text in reversed(brackets):
        if (measure := parse_measure(text)) and (stop == len(heading) or not measure.is_a_time):
            yield _Place(start, stop, text)
    for mark in re.finditer(r"[,_ :=：] ?(?:in )?", heading):
        ending = heading[mark.end() :]
        if (measure := parse_measure(ending)) and _could_end_a_name(ending, measure):
            yield _Place(mark.start(), len(heading), ending.strip())
    for start, stop, _ in brackets:
        yield from _among_words(heading, start + 1, stop - 1, may_have_factors=True)
    yield from _among_words(heading, 0, len(heading), may_have_factors=False)


def _among_words(heading: str, start: int, stop: int, may_have_factors: bool) -> Iterator[_Place]:
    """Yields the runs of words that are a unit, the longest first. Outside brackets, a number is a part of the name."""
    words = list(re.compile(r"[^\s_,:=]+").finditer(heading, start, stop))
    for length in range(_MOST_WORDS_IN_A_UNIT, 0, -1):
        for first, last in zip(words, words[length - 1 :], strict=False):
            text = heading[first.start() : last.end()]
            if text == heading or not _LOOKS_LIKE_A_UNIT.search(text):
                continue
            has_a_factor = length > 1 and (text[0].isdigit() or is_a_scale(first[0]))
            if (measure := parse_measure(text)) and _is_no_word(text, measure) and may_have_factors >= has_a_factor:
                yield _Place(first.start(), last.end(), text)


def _bracketed(heading: str) -> Iterator[tuple[int, int, str]]:
    """Yields the start, the stop and the text of each pair of outermost brackets."""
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
    return (not is_plain or bool(is_an_amount)) and not re.match(r"(?!10+\b|1e\d|10\^|1,000|000)\d", unit)


def _is_no_word(unit: str, measure: Measure) -> bool:
    """MW, m3 and $/MWh can only be units, whereas "Gal" or "dam" could be a river's name."""
    return _could_end_a_name(unit, measure) and bool(_LOOKS_LIKE_A_UNIT.search(unit))
