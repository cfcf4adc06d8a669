"""One month's limits, demands and costs, and changes to them."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from scenarios.arrays import Array, read_only


@dataclass(frozen=True, eq=False)
class Limits:
    """Read-only arrays in the case's order. A `_cost` with two rows holds linear, then quadratic terms."""

    storage_min: Array
    storage_max: Array
    target: Array
    turbine_max: Array  # with the capacity allowed for, where output follows from the flow alone
    stated_turbine_max: Array
    capacity: Array
    efficiency: Array
    min_release: Array
    min_release_cost: Array
    release_max: Array  # where it follows the storage, at its highest
    outlet_flows: Array  # at each point of those curves
    shiftable: Array  # the water that can be moved between load blocks in the month
    delay: Array  # of a stretch of river: the share of what enters that it holds until the next month
    spill_cost: Array
    end_value: Array
    evaporation_base: Array
    evaporation_rate: Array
    city_demand: Array
    city_cost: Array
    quota_limit: Array
    bus_demand: Array
    tier_cost: Array
    thermal_min: Array
    thermal_max: Array
    thermal_cost: Array
    line_max: Array
    line_cost: Array
    canal_min: Array
    canal_min_cost: Array
    canal_max: Array
    canal_cost: Array
    canal_energy: Array
    renewable_output: Array
    battery_power: Array
    battery_energy: Array  # that each can give in the month
    buy_max: Array
    buy_price: Array
    sell_max: Array
    sell_price: Array
    inflow_scale: Array  # with inflow_added, how a change alters the inflow that the model gives
    inflow_added: Array
    below_target: float
    below_min_release: float
    below_min: float  # these two are NaN where the case gives no price
    above_release_max: float

    def __post_init__(self) -> None:
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                read_only(value)

    @cached_property
    def evaporates(self) -> Array:
        return np.asarray((self.evaporation_base > 0) | (self.evaporation_rate > 0))

    @cached_property
    def water_physics(self) -> bytes:
        """Months in which this is the same have the same coefficients in their rules for water."""
        return b"".join(each.tobytes() for each in (self.evaporation_rate, self.outlet_flows, self.delay))

    @cached_property
    def has_small_ponds(self) -> bool:
        return bool(np.isfinite(self.shiftable).any())

    @cached_property
    def pays_for_buying(self) -> bool:
        """Then energy that is bought must be used, as throwing it away would earn money."""
        return bool(((self.buy_price < 0) & (self.buy_max > 0)).any())


@dataclass(frozen=True)
class Change:
    """Scales or replaces a limit, demand or inflow, named as in `--set`: "reservoirs.R1.turbine_max".

    It lasts from step `start` for `months` months, or to the end of the run. A * stands for every name.
    """

    key: str
    scale: float | None = None
    value: float | tuple[float, ...] | str | None = None  # text has a unit, as in "300 MW"
    start: int = 0
    months: int | None = None
    announced: bool = False
    known_from: int = 0  # the step in which an announced change became known

    @property
    def alters_inflow(self) -> bool:
        return self.key.endswith(".inflow")

    def covers(self, step: int) -> bool:
        return self.start <= step and (self.months is None or step < self.start + self.months)
