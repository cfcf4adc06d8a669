"""What all the windows of one planner share, and what sets one of them apart."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from policies.model.first_month import at_risk
from policies.model.mean_year import operating_points
from policies.model.power import most_earned
from policies.model.scales import Scales
from policies.sddp.risk import Risk
from policies.sddp.stage import memory_unit
from policies.solvers.cuts import Cuts
from scenarios.arrays import Array, month_after
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits
from scenarios.inflows.lattice import Lattice
from simulator.run.observation import Moment, Observation, Observations
from simulator.run.water_values import WaterValues


class View(NamedTuple):
    month: int
    limits: tuple[Limits, ...]
    at_risk: bytes  # a flag for each reservoir that can fall below its minimum with nothing released
    empty: tuple[tuple[int, int], ...] = ()  # (month ahead, reservoir) where the plan takes it to be empty


@dataclass(frozen=True, eq=False)
class Horizon:
    """With `values`, windows end on them instead of on targets, and no quota is split."""

    basin: Basin
    lattice: Lattice
    months: int
    branches: tuple[int | None, ...] = ()
    risk: Risk = field(default_factory=Risk)
    values: WaterValues | None = None

    @cached_property
    def scales(self) -> Scales:
        return Scales.of(self.basin, self.lattice.mean)

    @cached_property
    def memory_unit(self) -> Array:
        return memory_unit(self.scales, len(self.lattice.mean_memory(1)))

    @cached_property
    def state_unit(self) -> Array:
        """The state is storage, quota left, the later years' allowance, and the inflow memory."""
        return np.concatenate([self.scales.storage, self.scales.quota, self.scales.quota, self.memory_unit])

    @cached_property
    def own_state_size(self) -> int:
        return len(self.state_unit) - len(self.memory_unit)

    @cached_property
    def at_risk(self) -> Array:
        year = self.basin.known_months
        risks = [limits.evaporates | (limits.storage_min > self.basin.lowest_minimum) for limits in year]
        return np.asarray(np.any(risks, axis=0) | self.lattice.may_be_negative)

    @cached_property
    def reserves(self) -> Array:
        """[month - 1, reservoir]: what keeps a minimum through the worst losses, where no branch shows them."""
        year, reserves = self.basin.usual_months(), np.zeros(self.lattice.mean.shape)
        if self.lattice.least is None or not np.isnan(year[0].below_min):
            return reserves
        losses = [m.evaporation_base + m.evaporation_rate * m.storage_min for m in year] - self.lattice.least
        for ahead in range(12, 0, -1):
            reserves = np.maximum(reserves + np.roll(losses, -ahead, axis=0), 0)
        return np.asarray(reserves * [limits.storage_min > 0 for limits in year])

    @cached_property
    def operating_points(self) -> Array:
        if self.values:
            return self.values.operating_points
        return operating_points(self.basin, self.scales, self.lattice.mean, self.at_risk)

    @cached_property
    def on_the_mean(self) -> "Horizon":
        if not self.branches:
            return self
        mean = replace(self, branches=())
        vars(mean).update(scales=self.scales, operating_points=self.operating_points)
        return mean

    def usual(self, month: int) -> View:
        return self._usual[month - 1]

    @cached_property
    def _usual(self) -> list[View]:
        def limits(month: int) -> tuple[Limits, ...]:
            return tuple(self.basin.limits(month_after(month, ahead)) for ahead in range(self.months))

        return [View(month, limits(month), self.at_risk.tobytes()) for month in range(1, 13)]

    def limits_from(self, now: Moment) -> tuple[Limits, ...]:
        if now.announced or self.basin.changes_over_years:
            return tuple(now.limits_ahead(ahead) for ahead in range(self.months))
        return (now.limits, *self.usual(now.month).limits[1:])

    def risks(self, now: Observation | Observations, limits: tuple[Limits, ...]) -> Array:
        risk = self.at_risk | at_risk(now)
        if self.lattice.autoregressive:
            risk |= np.asarray(now.inflow) < 0
        return np.asarray(
            risk | np.any([month.inflow_added < 0 for month in limits], axis=0) if now.announced else risk
        )

    def seen_from(self, now: Observation) -> View:
        limits = self.limits_from(now)
        return View(now.month, limits, self.risks(now, limits).tobytes())

    def earnings(self, view: View) -> float:
        """What the window's programs add to its cost."""
        return sum(self.basin.discount**k * most_earned(self.basin, self.scales, m) for k, m in enumerate(view.limits))

    def losses_ahead(self, view: View) -> Array:
        """What each reservoir loses beyond its mean inflow in the later months, where its water has any use."""
        later = [
            month.evaporation_base
            - month.inflow_added
            - month.inflow_scale * self.lattice.mean[(view.month + ahead) % 12]
            for ahead, month in enumerate(view.limits[1:])
        ]
        return np.asarray(np.maximum(later, 0).sum(axis=0) * (self.scales.worth > 0))

    def end_cuts(self, month: int, levels: Array) -> list[Cuts]:
        """The long-run cost-to-go after `month`, for each row's mix of Markov levels."""
        if self.values is None:
            return []
        cuts, own = np.tensordot(levels, self.values.cuts[month - 1], 1), 1 + self.own_state_size
        quotas = len(self.basin.quotas)
        cuts = np.insert(cuts, [own - quotas] * quotas, 0.0, axis=2) * np.append(1, self.state_unit) / self.scales.cost
        return [Cuts(len(self.state_unit), node) for node in cuts]
