"""Cells as numbers: decimal marks, digit groups and the marks of a missing value."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.records.cells.grid import Cells, option
from scenarios.records.cells.reading import Reading

# With the codes that the US Geological Survey writes in place of a value.
_MISSING = frozenset(
    "na n/a n.a. n.a nan null none nil nd n.d. n/d s/d sd m missing nodata k.a. #n/a #nv #n/d #value! #div/0! "
    "#ref! <na> \\n x 缺 缺测 ice eqp ssn bkw dis rat mnt fld pr gap "
    "lücke luecke fehlt lacune manquant falta mancante".split()
)
_NO_FLOW = frozenset("dry zfl trocken seco 干 河干 断流".split())
_BLANK = re.compile(r"[-–—?*./_\s]*|no data|not available")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{2,3}})*[{mark}]\d{{3}}") for mark in ".,"}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_PLAIN_WITH_COMMA = re.compile(_PLAIN.pattern.replace(r"\.", ","), re.ASCII)
_NUMBER_LIKE = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?", re.ASCII)


def _tidy(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").lstrip("'")
    cell = re.sub(r"(?<=\d)[ '’](?=\d{3}(\D|$))", "", cell)
    return re.sub(r"^\((.+)\)$|^([\d.,]+)-$", lambda found: f"-{found[1] or found[2]}", cell)


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and (cell.casefold() in _MISSING or bool(_BLANK.fullmatch(cell.casefold())))


def is_no_flow(cell: Any) -> bool:
    return isinstance(cell, str) and cell.casefold() in _NO_FLOW


def is_value(cell: Any) -> bool:
    return is_number(cell) or is_no_flow(cell)


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_NUMBER_LIKE.fullmatch(cell) or _NUMBER_LIKE.fullmatch(_tidy(cell)))
    return hasattr(cell, "__float__") and not isinstance(cell, bool)


def whole_number(cell: Any) -> int | None:
    if isinstance(cell, str):
        found = re.fullmatch(r"(\d{1,9})(?:[.,]0+)?[年日]?", cell)
        return int(found[1]) if found else None
    return int(cell) if is_number(cell) and float(cell).is_integer() else None


def decimal_mark(grid: Cells, cells: Iterable[Any], reading: Reading) -> str:
    """The mark that the cells prove, or that custom leaves no doubt about."""
    if reading.decimal:
        return reading.decimal
    proof: Counter[str] = Counter()
    doubtful: dict[str, str] = {}
    bare = False
    for cell in cells:
        if not isinstance(cell, str) or not _NUMBER_LIKE.fullmatch(cell := _tidy(cell)):
            continue
        last = max(".,", key=cell.rfind)
        if last not in cell:
            bare |= len(cell) > 1  # a single digit is too often a flag
        elif not _GROUPED[last].fullmatch(cell):
            proof[last] += 1
            if proof[last] > 200:
                break
        elif cell.count(last) > 1:
            proof[".,".replace(last, "")] += 1
        else:
            doubtful[last] = cell
    if proof:
        return proof.most_common(1)[0][0]
    if not doubtful or (set(doubtful) == {"."} and not (bare and grid.separator == ";")):
        return "."
    if set(doubtful) == {","} and grid.separator == ";" and not bare:
        return ","
    raise grid.error(
        None,
        f"'{max(doubtful.values())}' could hold a decimal mark or a thousands separator. "
        f"Give the decimal mark with {option('decimal', '.')} or {option('decimal', ',')}.",
    )


def to_numbers(
    grid: Cells,
    cells: Sequence[Any],
    rows: Sequence[int],
    name: str,
    mark: str,
    reading: Reading,
    gaps_allowed: bool = True,
) -> Array:
    """NaN where a value is missing. Anything else that is no number is an error."""
    stated = [str(code).casefold() for code in reading.missing or []]
    values = np.full(len(cells), np.nan)
    marks: Counter[str] = Counter()
    plain = (_PLAIN if mark == "." else _PLAIN_WITH_COMMA).fullmatch
    for index, cell in enumerate(cells):
        if stated and str(cell).casefold() in stated:  # first, as a code may look like any number
            marks[cell] += 1
        elif type(cell) is str and plain(cell):
            values[index] = float(cell.replace(",", "."))
        elif type(cell) is float:
            values[index] = cell
        elif is_missing(cell):
            marks[cell] += 1
        elif is_no_flow(cell):
            values[index] = 0.0
            grid.notes.append(f"{name}: '{cell}' was taken as no flow")
        elif (value := plain_number(cell, mark)) is not None:
            values[index] = value
        else:
            gap = f", or treat it as a gap with {option('missing', str(cell)[:20])}" if gaps_allowed else ""
            remedy = f"Correct it{gap}."
            raise grid.error(rows[index], f"'{cell!s:.40}' under '{name}' is not a number. {remedy}")
    if np.isinf(values).any():
        raise grid.error(rows[int(np.isinf(values).argmax())], f"the value under '{name}' is infinite. Correct it.")
    grid.gap_notes += [f"{name}: '{word}' was taken as missing, {count} times" for word, count in marks.items() if word]
    return values


def plain_number(cell: Any, mark: str) -> float | None:
    if not isinstance(cell, str):
        return float(cell) if is_number(cell) else None
    group = ".,".replace(mark, "")
    whole, point, rest = _tidy(cell).partition(mark)
    if group in whole and not _GROUPED[group].fullmatch(whole):
        return None
    plain = whole.replace(group, "") + "." * len(point) + rest
    return float(plain) if _PLAIN.fullmatch(plain) else None
