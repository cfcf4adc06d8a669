"""Checks that several kinds of element share."""

import numpy as np

from scenarios.arrays import month_label
from scenarios.case.draft import Draft
from scenarios.case.schema.values import is_by_block
from scenarios.time_grid import Spread

_ROUNDING = 1e-12  # of a sum over days


def check_ends(link: Draft, kind: str, what: str) -> None:
    if link.get("to") is not None and link.get("from") == link.get("to"):
        link.report("to", f"the {kind} ends where it starts. Name another {what}.")


def check_order(element: Draft, lower: str, upper: str, spread: Spread = Spread.AMOUNT) -> None:
    low, high = (element.monthly(key, spread=spread) for key in (lower, upper))
    if low is not None and high is not None and (is_above := low > high + _ROUNDING * np.abs(high)).any():
        at = int(np.argmax(is_above))
        when = f" in {month_label(element.months()[at])}" if len(low) > 12 else f" in month {at + 1}"
        when *= not is_above.all()
        element.report(lower, f"{low[at]:g} is above {upper} ({high[at]:g}){when}. Lower it, or raise {upper}.")


def require_bus(element: Draft, case: Draft) -> None:
    """An element may leave out its bus only where the case has just one."""
    if len(buses := case.element_names("buses")) != 1:
        element.require("bus", f"Name one of: {', '.join(buses)}." if buses else "Add a [[buses]] table.")


def check_monthly_cost(element: Draft, key: str) -> None:
    cost = element.table(key)
    for term in (term for term in cost.data if is_by_block(cost.get(term))):
        cost.report(term, "water is not used by load block. Give one value for the month.")
