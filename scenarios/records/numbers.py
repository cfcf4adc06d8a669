"""Cells as numbers: decimal marks, digit groups and the marks of a missing value."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.records.grid import Grid, option
from scenarios.records.reading import Reading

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
_CODE = re.compile(r"-9{2,}(\.9+)?|-8{4,}|-1|9{4,}(\.9+)?|-?[\d.]+e\+[23]\d")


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


def decimal_mark(grid: Grid, cells: Iterable[Any], reading: Reading) -> str:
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
            bare = True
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
    grid: Grid,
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
        elif (value := _number(cell, mark)) is not None:
            values[index] = value
        else:
            gap = f", or treat it as a gap with {option('missing', str(cell)[:20])}" if gaps_allowed else ""
            remedy = f"Correct it{gap}."
            raise grid.error(rows[index], f"'{cell!s:.40}' under '{name}' is not a number. {remedy}")
    if np.isinf(values).any():
        raise grid.error(rows[int(np.isinf(values).argmax())], f"the value under '{name}' is infinite. Correct it.")
    grid.notes += [f"{name}: '{word}' was taken as missing, {count} times" for word, count in marks.items() if word]
    return values


def _number(cell: Any, mark: str) -> float | None:
    if not isinstance(cell, str):
        return float(cell) if is_number(cell) else None
    group = ".,".replace(mark, "")
    whole, point, rest = _tidy(cell).partition(mark)
    if group in whole and not _GROUPED[group].fullmatch(whole):
        return None
    plain = whole.replace(group, "") + "." * len(point) + rest
    return float(plain) if _PLAIN.fullmatch(plain) else None


def blank_codes(grid: Grid, values: Array, name: str, reading: Reading) -> None:
    """Turn codes such as -9999 into gaps, unless the site has real values of that sign and size."""
    if reading.missing is not None:
        codes = [_number(code, ".") for code in reading.missing]
    else:
        odd = np.unique(values[(values < 0) | (values >= 9999)])
        candidates = [value for value in odd.tolist() if _CODE.fullmatch(f"{value:.10g}")]
        real = values[~np.isin(values, candidates) & ~np.isnan(values)]
        codes = [code for code in candidates if _is_code(grid, code, int((values == code).sum()), real, name)]
    for code in codes:
        if count := int((values == code).sum()):
            values[values == code] = np.nan
            grid.notes.append(f"{name}: the code {code:g} was taken as missing, {count} times")


def _is_code(grid: Grid, code: float, count: int, real: Array, name: str) -> bool:
    if code > 0:
        beyond, doubtful = code > 5 * real.max(initial=0), code > real.max(initial=0) and count > 2
    elif code == -1:
        beyond, doubtful = False, real.min(initial=0) == 0 and count > 2
    else:
        beyond = code < 5 * real.min(initial=0)
        doubtful = count > 2 + 2 * np.unique(real[real < 0], return_counts=True)[1].max(initial=0)
    if doubtful and not beyond:
        raise grid.error(
            None,
            f"{code:g} stands {count} times under '{name}', and could be a real value or a code for a gap. "
            f"Give {option('missing', f'{code:g}')} if it is a code, or {option('missing', 'none')} if not.",
        )
    if not beyond and code < -1:
        grid.notes.append(
            f"{name}: {code:g} was kept as a real value; if it is a code, give {option('missing', f'{code:g}')}"
        )
    return bool(beyond)
