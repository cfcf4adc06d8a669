"""The ranges that `tune` searches: as the user asked for them, and as far as the case or the policy accepts them."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from scenarios.case.schema.quantities import as_measured
from scenarios.errors import InputError
from scenarios.loading import read_case
from simulator.errors import log
from simulator.execution.candidates import Candidate
from simulator.execution.search import Range
from simulator.execution.specs import OPTION
from simulator.store.options import StudyOptions

_PROBES = (0.49, 0.01, 0.99, 0.0, 1.0)  # shares of a range at which a key is tried, to learn what it takes
_MOSTLY_REFUSED = 0.25  # a smaller accepted share of a range would be missed by the search's first look
_HALVINGS = 24  # of a range, in search of where its accepted values end


def range_as_asked(key: str, ends: Any) -> Range:
    """A unit may follow both ends, or only the last."""
    if np.shape(ends) == (2,):
        (low, first_unit), (high, unit) = map(_with_unit, ends)
        are_numbers = all(isinstance(end, Real) for end in (low, high))
        if are_numbers and first_unit in ("", unit) and -np.inf < low < high < np.inf:
            return Range(low, high, whole=False, unit=unit)
    raise InputError(f"--vary {key}: give a range from a lower to a higher number, as KEY=LOW:HIGH, in one unit.")


def _with_unit(end: Any) -> tuple[Any, str]:
    return (measured.numbers, measured.unit) if (measured := as_measured(end)) else (end, "")


def warn_of_lost_units(options: StudyOptions, asked: Mapping[str, Range]) -> None:
    """Only the case as it is written knows that a value had a unit."""
    for key, each in asked.items():
        if key.startswith(OPTION):
            continue
        near_the_middle = each.spelled(each.value(_PROBES[0]))
        with suppress(InputError):  # `accepted_range` deals with refusals
            warnings = read_case(options.case, {**(options.overrides or {}), key: near_the_middle}).warnings
            for warning, about in warnings.items():
                if about == key:
                    log.warning("%s", warning)


def accepted_range(given: Candidate, key: str, asked: Range) -> Range:
    """Raises if the key takes no number in its range, and narrows one that is mostly refused."""
    low, high = asked.low, asked.high

    def refusal(value: float) -> InputError | None:
        try:
            replace(given, values={key: asked.spelled(value)}).prepared()
        except InputError as error:
            return error
        return None

    inside = [low + share * (high - low) for share in _PROBES]
    is_whole = key.startswith(OPTION) and given.spec.takes_whole_numbers(key.removeprefix(OPTION))
    accepted = None if is_whole else next((value for value in inside if not refusal(value)), None)
    if accepted is None:
        accepted = next((value for value in map(round, inside) if not refusal(value)), None)
        if accepted is None:
            raise refusal(round(inside[0]) if is_whole else inside[0]) or InputError(f"--vary {key}: is refused.")
        if math.ceil(low) > math.floor(high):
            raise InputError(f"--vary {key}: takes only whole numbers, and {low:g} to {high:g} has none. Widen it.")
        return asked._replace(low=math.ceil(low), high=math.floor(high), whole=True)
    if accepted == inside[0]:
        return asked
    ends = [_last_accepted(lambda value: not refusal(value), accepted, end) for end in (low, high)]
    if not 0 < ends[1] - ends[0] < _MOSTLY_REFUSED * (high - low):
        return asked
    log.warning("--vary %s: only about %.3g to %.3g is accepted, so the search keeps to that.", key, *ends)
    return asked._replace(low=ends[0], high=ends[1])


def _last_accepted(is_accepted: Callable[[float], bool], inside: float, end: float) -> float:
    """Finds the last accepted value towards `end` by bisection."""
    if is_accepted(end):
        return end
    for _ in range(_HALVINGS):
        middle = (inside + end) / 2
        inside, end = (middle, end) if is_accepted(middle) else (inside, middle)
    return inside
