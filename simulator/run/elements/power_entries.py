"""The grid's entries in the ledger: what each bus lacks, and what wind and solar it cannot use."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from simulator.run.elements.booking import Booked, Entries, Executed, cost_of, lacking, summed_by
from simulator.run.elements.power import supply_without_pumps
from simulator.run.elements.rules import Inputs


def booked(months: Executed) -> Booked:
    basin, limit, decisions = months.basin, months.limit, months.decisions
    thermal, flows, bought, sold = (decisions[:, at] for at in (basin.thermal, basin.flows, basin.bought, basin.sold))
    demand, available = limit("bus_demand"), limit("renewable_output")
    renewable = summed_by(basin.renewable_bus, len(basin.buses), available)
    supply = mean_supply(basin, decisions, months.energy)
    supply += renewable - _pumping(months)
    shortage, surplus = lacking(demand, supply), np.minimum(lacking(supply, demand), renewable)
    if basin.varies_within:  # Calm hours can lack what windy ones have too much of. Only whole steps then balance.
        shortage, whole = months.security("shortage"), (len(demand), -1, len(basin.hours))
        left = lacking(*(each.reshape(whole).sum(axis=2) for each in (supply + shortage, demand)))
        share = np.minimum(left / np.maximum(renewable.reshape(whole).sum(axis=2), 1e-300), 1)
        surplus = renewable * share.repeat(len(basin.hours), axis=1)
    curtailed = available * (surplus / np.maximum(renewable, 1e-300))[:, basin.renewable_bus]
    lost = {"lost": flows * (1 - basin.line_arrival)} if (basin.line_arrival < 1).any() else {}
    entries: Entries = {
        ("bus", basin.buses): {"demand": demand, "shortage": shortage} | months.logged("prices", "price"),
        ("thermal", basin.thermals): {"output": thermal},
        ("line", basin.lines): {"flow": flows} | lost,
        ("renewable", basin.renewables): {"output": available - curtailed, "curtailed": curtailed},
        ("market", basin.markets): {"bought": bought, "sold": sold},
        ("battery", basin.batteries): {key: decisions[:, basin.parts[key]] for key in ("charged", "discharged")},
    }
    if basin.varies_within:
        hours, days = months.security("hours"), months.security("days")
        buses = tuple(bus.name for bus in basin.case.buses)
        entries["security", buses] = {"hours_shed": hours[:, :-1], "days_shed": days[:, :-1]}
        whole_system = {
            "hours_shed": hours[:, -1:],
            "days_shed": days[:, -1:],
            "chance": months.security("chance")[:, None],
        }
        entries["system security", ("system",)] = whole_system
    costs = {
        "power_shortage_cost": tier_costs(basin, limit("tier_cost"), demand, shortage),
        "thermal_cost": cost_of(limit("thermal_cost"), thermal),
        "line_cost": limit("line_cost") * flows,
    }
    if basin.markets:
        costs["market_cost"] = limit("buy_price") * bought - limit("sell_price") * sold
    return Booked(entries, costs)


def mean_supply(basin: Basin, decisions: Array, energy: Array) -> Array:
    """Returns each bus's supply without wind and solar, and without pumps unless there are load blocks."""
    return np.asarray((_supply(basin) @ np.concatenate((decisions, energy), axis=1).T).T)


def tier_costs(basin: Basin, terms: Array, demand: Array, shortage: Array) -> Array:
    demand = demand[..., basin.tier_bus]
    beyond_the_last = shortage[..., basin.tier_bus] - basin.tier_start * demand
    return cost_of(terms, np.minimum(np.maximum(beyond_the_last, 0), basin.tier_share * demand))


@lru_cache(maxsize=20)
def _supply(basin: Basin) -> Any:
    """The matrix that gives each bus's from the decision and the plants' energy."""
    inputs = Inputs(basin)
    return supply_without_pumps(basin, inputs) @ sparse.vstack([inputs.decision, inputs.energy], format="csr").T


def _pumping(months: Executed) -> Array | float:
    """Returns the energy that pumps take at each bus.

    Under load blocks it is part of the decision, and so of the supply.
    """
    basin = months.basin
    if basin.blocks or not basin.pump_bus.any():
        return 0.0
    taken = months.limit("canal_energy") * months.decisions[:, basin.transfers]
    return np.asarray((sparse.csr_array(basin.pump_bus) @ taken.T).T)
