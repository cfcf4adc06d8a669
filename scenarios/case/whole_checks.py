"""Checks that need the whole basin, and so wait until all else is sound."""

from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.case.elements import KINDS
from scenarios.case.elements.kind import Remark, Whole
from scenarios.case.idle_inputs import idle_inputs
from scenarios.case.schema import Case
from scenarios.case.sizes import implausible_sizes
from scenarios.case.unbounded import arbitrage
from scenarios.errors import InputError
from scenarios.validation import Problems


def check_as_a_whole(case: Case, problems: Problems, mean_inflow: Array | None) -> list[Remark]:
    """Gives warnings, each with its key."""
    try:
        basin = Basin(case)
    except InputError as error:
        problems.add(("units",), str(error))
        return []
    for limits in basin.known_months if basin.markets else ():
        for at, key, problem in arbitrage(basin, basin, limits):
            if not problems.touches("markets", at // len(basin.hours)):
                problems.add(("markets", at // len(basin.hours), key), problem)

    whole = Whole(case, basin, basin, basin.known_months)
    doubts = [doubt for kind in KINDS.values() for doubt in kind.doubts(whole)]
    doubts += [] if mean_inflow is None else implausible_sizes(basin, mean_inflow)
    return doubts + [(key, f"has no effect: {why}.") for key, why in idle_inputs(whole)]
