"""The planners' one statement of a month's constraints and costs."""

from dataclasses import dataclass

import numpy as np

from policies.model.plants import curved_plants, output_planes
from policies.model.scales import Scales
from policies.solvers.program import Builder
from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits


@dataclass(frozen=True, eq=False)
class Slack:
    """How a plan may break the bounds that nature can break. Arrays are per reservoir."""

    floor: Array  # the lowest storage
    rescue: Array | None  # the most water from nowhere; None where none can be needed
    overflow: Array  # the most release above release_max
    price: float


@dataclass(frozen=True, eq=False)
class MonthColumns:
    decision: Array
    storage: Array
    withdrawals: Array
    curved_energy: Array
    rescue: Array
    power_rows: Array

    def placed(self, builder: Builder) -> "MonthColumns":
        """The same columns, as positions in the finished program's x."""
        columns = (self.decision, self.storage, self.withdrawals, self.curved_energy, self.rescue)
        decision, storage, withdrawals, energy, rescue = map(builder.position, columns)
        return MonthColumns(decision, storage, withdrawals, energy, rescue, self.power_rows)


def add_month(
    builder: Builder,
    basin: Basin,
    scales: Scales,
    limits: Limits,
    slack: Slack,
    before: Array,
    inflow: Array,
    weight: float,
) -> MonthColumns:
    """One month from the storage columns `before`, its costs multiplied by `weight`."""
    count, water = len(basin.reservoirs), scales.water
    turbined = builder.columns(count, water, upper=limits.turbine_max)
    spilled = builder.columns(count, water, linear=weight * limits.spill_cost)
    withdrawals = builder.columns(len(basin.intakes), water)
    thermal, flows, power = add_power(builder, basin, scales, limits, weight)
    storage = builder.columns(count, water, slack.floor, limits.storage_max)

    fixed_gain = limits.inflow_added - limits.evaporation_base
    balance = builder.definitions(storage, water, fixed_gain)
    builder.add(balance, storage, 1 + limits.evaporation_rate / 2)
    builder.add(balance, before, limits.evaporation_rate / 2 - 1)
    builder.add(balance, inflow, -limits.inflow_scale)
    for release in (turbined, spilled):
        builder.add(balance, release)
        builder.add_matrix(balance, release, -basin.routing)
    builder.add(balance[basin.intake_source], withdrawals)
    builder.add_matrix(balance, withdrawals, -basin.returns[:, basin.intake_city])
    rescue = np.array([], int)
    if slack.rescue is not None:
        rescue = builder.columns(count, water, upper=slack.rescue, linear=weight * slack.price)
        builder.add(balance, rescue, -1.0)

    linear, quadratic = weight * limits.city_cost
    shortage = builder.columns(len(basin.cities), water, linear=linear, quadratic=quadratic)
    first_intakes = withdrawals[np.unique(basin.intake_city, return_index=True)[1]]
    supply = builder.definitions(first_intakes, water, limits.city_demand)
    builder.add(supply, shortage)
    builder.add(supply[basin.intake_city], withdrawals)

    low = np.flatnonzero(limits.min_release)
    at_least = builder.rows(len(low), water, lower=limits.min_release[low])
    builder.add(at_least, builder.columns(len(low), water, linear=weight * limits.below_min_release))
    high = np.flatnonzero(np.isfinite(limits.release_max))
    at_most = builder.rows(len(high), water, upper=limits.release_max[high])
    overflow = builder.columns(len(high), water, upper=slack.overflow[high], linear=weight * slack.price)
    builder.add(at_most, overflow, -1.0)
    for release in (turbined, spilled):
        builder.add(at_least, release[low])
        builder.add(at_most, release[high])

    curved = curved_plants(basin)
    straight = limits.efficiency.copy()
    straight[curved] = 0
    builder.add_matrix(power, turbined, basin.plant_bus * straight)
    energy = builder.columns(len(curved), scales.energy)
    builder.add_matrix(power, energy, basin.plant_bus[:, curved])
    for plant, column in zip(curved, energy, strict=True):
        per_turbined, per_storage, constant = output_planes(basin, limits, plant, slack.rescue is not None).T
        planes = builder.rows(len(constant), scales.energy, upper=constant)
        builder.add(planes, column)
        builder.add(planes, turbined[plant], -per_turbined)
        builder.add(planes, storage[plant], -per_storage / 2)
        builder.add(planes, before[plant], -per_storage / 2)

    decision = np.concatenate([turbined, spilled, withdrawals, thermal, flows])
    return MonthColumns(decision, storage, withdrawals, energy, rescue, power)


def add_power(
    builder: Builder, basin: Basin, scales: Scales, limits: Limits, weight: float
) -> tuple[Array, Array, Array]:
    """Thermal output, line flows, and each bus's balance, which still lacks its hydro output."""
    unit = scales.energy
    thermal = builder.columns(
        len(basin.thermals), unit, limits.thermal_min, limits.thermal_max, *(weight * limits.thermal_cost)
    )
    flows = builder.columns(len(basin.lines), unit, upper=limits.line_max, linear=weight * limits.line_cost)
    depth = limits.bus_demand[basin.tier_bus] * basin.tier_share
    shortage = builder.columns(len(depth), unit, 0.0, depth, *(weight * limits.tier_cost))
    power = builder.rows(len(basin.buses), unit, lower=limits.bus_demand)
    builder.add(power[basin.thermal_bus], thermal)
    builder.add(power[basin.line_to], flows)
    builder.add(power[basin.line_from], flows, -1.0)
    builder.add(power[basin.tier_bus], shortage)
    return thermal, flows, power
