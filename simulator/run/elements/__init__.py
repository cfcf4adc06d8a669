"""What a run does with each kind of element, with a file for each.

`rules` states what must hold, so that one product accepts a sound decision. `cut_back` mends any other. `booked` gives
the element's entries in the ledger, and its costs.
"""

from simulator.run.elements import canals, cities, plants, power, power_entries, quotas, reservoirs

WATER = (cities, canals, quotas, reservoirs, plants)  # each cuts back what those before it have left
ALL = (*WATER, power)
BOOKED = (reservoirs, cities, quotas, canals, power_entries)  # in the ledger's order
# The fields of Limits that may differ by run and bound an element's rules. Those then get a row for each run.
VARYING = {
    cities: {"city_demand"},
    reservoirs: {"turbine_max"},
    power: {"bus_demand", "renewable_output", "thermal_min", "thermal_max", "line_max"},
}
