"""Checks that need the whole basin, and so wait until all else is sound."""

from scenarios.case.basin import Basin
from scenarios.case.elevations import surface_line
from scenarios.case.schema import Case
from scenarios.case.unbounded import arbitrage, free_energy_loop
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
    for limits in basin.known_months if basin.markets else ():
        for at, key, problem in arbitrage(basin, basin, limits):
            if not problems.touches("markets", at // len(basin.hours)):
                problems.add(("markets", at // len(basin.hours), key), problem)

    warnings = []
    for loop in dict.fromkeys(" and ".join(free_energy_loop(basin, limits)) for limits in basin.known_months):
        if loop:
            gain = f"water that goes round through {loop} makes more energy than lifting it takes"
            remedy = "Check the pump's energy against the turbine's output at its highest head"
            warnings.append(("canals", f"{gain}, and planners will use that. {remedy}."))
    for index, item in enumerate(case.reservoirs):
        if item.evaporation and item.evaporation.depth:
            high = max(limits.storage_max[index] for limits in basin.known_months)
            if (error_share := surface_line(item, case.units, basin.lowest_minimum[index], high)[2]) > _POOR_LINE:
                line = f"the area is taken as a straight line of storage, which is off by up to {error_share:.0%}"
                warnings.append((f"reservoirs.{item.name}.evaporation.depth", f"{line} of the largest area."))
    return warnings
