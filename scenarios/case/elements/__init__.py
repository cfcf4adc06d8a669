"""What loading knows of each kind of element, with a file for each. Their keys are in `schema`."""

from scenarios.case.elements import (
    batteries,
    buses,
    canals,
    cities,
    lines,
    markets,
    quotas,
    renewables,
    reservoirs,
    thermals,
)

# By the name of its list in a case.
KINDS = {
    each.KIND.table: each.KIND
    for each in (reservoirs, cities, quotas, buses, thermals, lines, canals, renewables, markets, batteries)
}
