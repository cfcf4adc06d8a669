"""Checks that need the whole basin, and so wait until all else is sound."""

from scenarios.case.basin import Basin
from scenarios.case.elevations import surface_line
from scenarios.case.schema import Case
from scenarios.case.values import LARGEST_NUMBER
from scenarios.errors import InputError
from scenarios.validation import Problems

_POOR_LINE = 0.15  # of the largest area


def check_as_a_whole(case: Case, problems: Problems) -> list[tuple[str, str]]:
    """Gives warnings, each with its key."""
    try:
        basin = Basin(case)
    except InputError as error:
        problems.add(("units",), str(error))
        return []
    for at, name in enumerate(basin.markets):
        place, months = ("markets", at // len(basin.hours)), basin.known_months
        if any(m.sell_price[at] > m.buy_price[at] and min(m.buy_max[at], m.sell_max[at]) > 0 for m in months):
            problems.add((*place, "sell_price"), f"is above buy_price, so {name} would buy only to sell. Lower it.")
        elif any(basin.sellable(limits, 0 * limits.turbine_max)[at] > 1e-6 * LARGEST_NUMBER for limits in months):
            problems.add(
                (*place, "sell_max"), "has no limit, and nor has a cheaper supply. Give the most that can be sold."
            )
    warnings = []
    for index, item in enumerate(case.reservoirs):
        if item.evaporation and item.evaporation.depth:
            high = max(limits.storage_max[index] for limits in basin.known_months)
            if (error_share := surface_line(item, case.units, basin.lowest_minimum[index], high)[2]) > _POOR_LINE:
                line = f"the area is taken as a straight line of storage, which is off by up to {error_share:.0%}"
                warnings.append((f"reservoirs.{item.name}.evaporation.depth", f"{line} of the largest area."))
    return warnings
