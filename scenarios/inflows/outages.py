"""Forced outages. An element is in and out of service by turns, for spells of exponential length."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case.conditions import Failing

_SPELLS_AT_ONCE = 64  # an even number, and the same for any length of run, so that a longer one starts the same way


def availability(element: Failing, rng: np.random.Generator, months: int, now: float | None = None) -> Array:
    """The share of each month in service. It starts in its steady state, or with a month of the share `now`."""
    if now is not None and months == 1:
        return np.array([now])
    is_out = rng.random() < (element.rate if now is None else 1 - now)
    lengths = np.array([element.months * (1 - element.rate) / element.rate, element.months])[:: -1 if is_out else 1]
    first = 0 if now is None else 1
    ends = [np.zeros(1) + first]
    while ends[-1][-1] < months:
        ends.append(ends[-1][-1] + (rng.standard_exponential((_SPELLS_AT_ONCE // 2, 2)) * lengths).cumsum())
    times = np.concatenate(ends)
    lost = np.diff(times)
    lost[int(is_out) :: 2] = 0.0
    shares = 1 - np.diff(np.interp(np.arange(months + 1), times, np.append(0.0, lost.cumsum()))).round(9)
    shares[:first] = now
    return np.asarray(shares)
