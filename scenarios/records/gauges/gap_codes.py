"""Numbers that stand for a gap, such as -9999. One that is averaged into the flows is the worst misreading there is."""

import re

import numpy as np

from scenarios.arrays import Array
from scenarios.records.cells.grid import Cells, option
from scenarios.records.cells.numbers import plain_number
from scenarios.records.cells.reading import Reading

# Nines or another digit repeated, -1, or the largest number that a format holds.
_USUAL_CODE = re.compile(
    r"-9{2,}(\.9+)?|-(\d)\2{2,}(\.\2+)?|-1|9{4,}(\.9+)?|(\d)\5{3,}|-32767|-32768|-?[\d.]+e\+[23]\d"
)
_DECLARATION = re.compile(
    r"(?i)(?:missing|no[ _-]?data|inval|fill[ _]?value|\bgaps?\b|fehl|l[uü]cke|manquant|lacune|faltante|falha|缺测)"
    r"[^\d\n-]{0,40}(-?\d+(?:[.,]\d+)?)"
)
_BEYOND = 5  # times the most extreme real value: a number further out is no flow
_TITLE_ROWS = 60


def blank_codes(grid: Cells, values: Array, name: str, reading: Reading, declared: list[float]) -> None:
    """Turn codes into gaps, unless the site has real values of that sign and size. Where in doubt, ask."""
    if reading.missing is not None:
        codes = [plain_number(code, ".") for code in reading.missing]
    else:
        odd = np.unique(values[(values < 0) | (values >= 1111)]).tolist()
        candidates = [value for value in odd if _USUAL_CODE.fullmatch(f"{value:.10g}")]
        real = values[~np.isin(values, [*candidates, *declared]) & ~np.isnan(values)]
        codes = [code for code in declared if code < real.min(initial=0) or code > _BEYOND * real.max(initial=0)]
        codes += [code for code in candidates if code not in codes and _is_code(grid, code, values, real, name)]
        _refuse_a_lone_extreme(grid, real, name)
    for code in codes:
        if count := int((values == code).sum()):
            values[values == code] = np.nan
            grid.gap_notes.append(f"{name}: the code {code:g} was taken as missing, {count} times")


def declared_codes(grid: Cells) -> list[float]:
    """Returns the gap codes that the file's comments and titles declare."""
    texts = [*grid.comments.values(), *(" ".join(map(str, cells)) for cells in grid.rows[:_TITLE_ROWS])]
    return [float(number.replace(",", ".")) for text in texts for number in _DECLARATION.findall(text)]


def _is_code(grid: Cells, code: float, values: Array, real: Array, name: str) -> bool:
    count = int((values == code).sum())
    if code > 0:
        beyond, doubtful = code > _BEYOND * real.max(initial=0), code > real.max(initial=0) and count > 2
    elif code == -1:
        beyond, doubtful = False, real.min(initial=0) == 0 and count > 2
    else:
        beyond = code < _BEYOND * real.min(initial=0)
        doubtful = count > 2 + 2 * np.unique(real[real < 0], return_counts=True)[1].max(initial=0)
    if doubtful and not beyond:
        raise _question(grid, code, count, name)
    if not beyond and (code < -1 and set(f"{code:.10g}") <= set("-.89")):
        kept = f"{name}: {code:g} was kept as a real value"
        grid.notes.append(f"{kept}; if it is a code, give {option('missing', f'{code:g}')}")
    return bool(beyond)


def _refuse_a_lone_extreme(grid: Cells, real: Array, name: str) -> None:
    """Any number can be a code. One that lies far from all others, and is repeated or absurd, probably is."""
    distinct, counts = np.unique(real, return_counts=True)
    if len(distinct) < 4:
        return
    (lowest, above), (below, highest) = distinct[:2], distinct[-2:]
    if lowest < _BEYOND * min(above, 0) and (-lowest > highest or (counts[0] > 2 and -lowest > np.median(distinct))):
        raise _question(grid, lowest, counts[0], name)
    if highest > _BEYOND**2 * below > 0 and counts[-1] > 2:
        raise _question(grid, highest, counts[-1], name)


def _question(grid: Cells, code: float, count: int, name: str) -> Exception:
    return grid.error(
        None,
        f"{code:g} stands {count} times under '{name}', and could be a real value or a code for a gap. "
        f"Give {option('missing', f'{code:g}')} if it is a code, or {option('missing', 'none')} if not.",
    )
