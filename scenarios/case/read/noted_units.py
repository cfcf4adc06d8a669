"""A unit that a table states only in a title or a comment."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from scenarios.case.schema.quantities import Kind, factor
from scenarios.errors import InputError
from scenarios.records.cells.months import fold
from scenarios.records.units.headings import units_mentioned


def unit_in_notes(
    notes: Sequence[str], heading: str, kind: Kind, units: Mapping[str, Any], is_alone: bool
) -> tuple[str | None, str]:
    """The unit to take, and what to warn of. Only one that fits the key and differs from the case's own counts.

    It is taken where its clause names the column, or where the table has no other column.
    """
    fitting: dict[str, bool] = {}
    for clause, unit in (each for note in notes for each in units_mentioned(note)):
        with suppress(InputError):
            if not np.allclose(factor(unit, kind, units), 1):
                names_it = re.search(rf"\b{re.escape(fold(heading))}\b", fold(clause)) if heading else None
                fitting[unit] = fitting.get(unit, False) or bool(names_it) or (is_alone and "from" not in clause)
    if len(tied := [unit for unit, is_tied in fitting.items() if is_tied]) == 1:
        return tied[0], f"'{heading}' was taken to be in {tied[0]}, as a title or a comment says."
    if fitting:
        return (
            None,
            f"a title or a comment mentions {next(iter(fitting))}, but '{heading}' was taken in the case's units.",
        )
    return None, ""
