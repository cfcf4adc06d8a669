"""What all the windows of one planner share, and what sets one of them apart."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from policies.model.first_month import at_risk
from policies.model.mean_year import operating_points
from policies.model.plants import typical_planes
from policies.model.power import least_cost
from policies.model.reservoirs import planned_slacks
from policies.model.scales import Scales
from policies.model.subproblem import MonthData
from policies.sddp.cost_to_go import CostToGo
from policies.sddp.risk import Risk
from scenarios.arrays import Array
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin
from scenarios.inflows.lattice.lattice import Lattice
from simulator.run.observation import Moment, Observation, Observations
from simulator.run.state import Layout, state_layout
from simulator.run.timeline import Timeline
from simulator.run.water_values import MonthValues, WaterValues


class WindowData(NamedTuple):
    """All that a window knows besides the state. Equal data share one window."""

    period: int
    limits: tuple[Limits, ...]
    end: MonthValues | None  # that its last month ends on, in place of targets
    at_risk: bytes  # a flag for each reservoir that can fall below its minimum with nothing released
    empty: tuple[tuple[int, int], ...] = ()  # (month ahead, reservoir) where the plan takes it to be empty

    @property
    def future(self) -> tuple[object, ...]:
        """What cuts on the state after the first month depend on."""
        return self.period, self.limits[1:], self.end


@dataclass(frozen=True, eq=False)
class Horizon:
    """With `values`, windows end on them instead of on targets, and no quota is split."""

    timeline: Timeline
    lattice: Lattice
    months: int
    branches: tuple[int | None, ...] = ()
    risk: Risk = field(default_factory=Risk)
    values: WaterValues | None = None
    like: "Horizon | None" = None  # with the same basin and lattice, whose costly figures it shares

    @property
    def basin(self) -> Basin:
        return self.timeline.basin

    @cached_property
    def scales(self) -> Scales:
        return self.like.scales if self.like else Scales.of(self.basin, self.lattice.mean)

    @cached_property
    def layout(self) -> Layout:
        components, size = self.lattice.components, len(self.lattice.mean_memory(1))
        memory_unit = self.scales.of_memory(components.weights if components else None, size)
        storage, quota = self.scales.storage[self.basin.lakes], self.scales.quota
        return state_layout(storage=storage, quota_left=quota, allowance=quota, memory=memory_unit)

    @property
    def least_cost(self) -> float:
        """Returns the least that any window can cost, as far as that is known before it is solved."""
        return -np.inf if self.values else least_cost(self.basin)

    @cached_property
    def at_risk(self) -> Array:
        year = self.basin.known_months
        risks = [limits.evaporates | (limits.storage_min > self.basin.lowest_minimum) for limits in year]
        return np.asarray(np.any(risks, axis=0) | self.lattice.may_be_negative)

    @cached_property
    def reserves(self) -> Array:
        """Returns the storage, as [period - 1, reservoir], that keeps a minimum through the worst losses where no
        branch shows them.
        """
        year, reserves = self.basin.usual_months(), np.zeros(self.lattice.mean.shape)
        if self.lattice.least is None or not np.isnan(year[0].below_min):
            return reserves
        losses = [m.evaporation_base + m.evaporation_rate * m.storage_min for m in year] - self.lattice.least
        for ahead in range(len(year), 0, -1):
            reserves = np.maximum(reserves + np.roll(losses, -ahead, axis=0), 0)
        return np.asarray(reserves * [limits.storage_min > 0 for limits in year])

    @cached_property
    def operating_points(self) -> Array:
        if self.values:
            return self.values.operating_points
        if self.like:
            return self.like.operating_points
        return operating_points(self.basin, self.scales, self.lattice.mean, self.at_risk)

    def with_months(self, months: int, branches: tuple[int | None, ...] = ()) -> "Horizon":
        return replace(self, months=months, branches=branches, like=self)

    @cached_property
    def on_the_mean(self) -> "Horizon":
        return self.with_months(self.months) if self.branches else self

    def expected(self, step: int) -> WindowData:
        """Returns the window's data at a step of a run in which nothing is announced, and no reservoir is at more
        risk than usual.
        """
        period = self.timeline.period(step)
        return self.window_data(Moment(self.basin, step, period, self.basin.limits_at(step), ()), self.at_risk)

    def first_year(self, period: int) -> WindowData:
        """Returns the window's data as if the run's first year repeated."""
        step = self.basin.step_of(period)
        limits = tuple(self.basin.limits_at((step + ahead) % self.timeline.year) for ahead in range(self.months))
        end = self.values.at((step + self.months - 1) % self.timeline.year) if self.values else None
        return WindowData(period, limits, end, self.at_risk.tobytes())

    def window_data(self, now: Moment, risks: Array) -> WindowData:
        step = now.run_step
        later = [
            self.timeline.ahead(ahead, [change for change in now.announced if change.covers(ahead)])
            for ahead in range(step + 1, step + self.months)
        ]
        end = self.values.under(now.announced).at(step + self.months - 1) if self.values else None
        if now.announced:
            risks = np.any([risks, *((limits.inflow_added < 0) | limits.evaporates for limits in later)], axis=0)
        return WindowData(now.period, (now.limits.usual, *later), end, risks.tobytes())

    def risks(self, now: Observation | Observations) -> Array:
        """The reservoirs at risk in a window from this state, or a row for each of several."""
        risks = self.at_risk | at_risk(now)
        return np.asarray(risks | (np.asarray(now.inflow) < 0) if self.lattice.autoregressive else risks)

    def seen_from(self, now: Observation) -> WindowData:
        return self.window_data(now, self.risks(now))

    def memory(self, now: Observation | Observations) -> Array:
        inflows, issued = self.timeline.without_trend(now.run_step, now.inflows_so_far), now.forecasts_so_far
        if issued is not None:
            issued = self.timeline.without_trend(now.run_step, issued[..., -1:, -len(self.basin.forecasts) :])[
                ..., 0, :
            ]
        return self.lattice.memory(now.period, inflows, issued)

    def node(self, now: Observation | Observations) -> Array:
        """The Markov level of this month's inflow and exogenous variables."""
        inflow = self.timeline.without_trend(now.run_step, now.inflows_so_far[..., -1:, :])
        return np.asarray(self.lattice.node(now.period, inflow[..., 0, :], now.limits.exogenous))

    def month_data(
        self,
        period: int,
        limits: Limits,
        scales: Scales,
        risks: Array,
        renewal: Array,
        points: Array | None,
        empty: Array | None = None,
    ) -> MonthData:
        """With the plants' operating `points` the month is convex, and without them it is exact."""
        slacks = planned_slacks(
            self.basin,
            scales,
            limits,
            at_risk=risks,
            switched=points is None,
            empty=empty,
            reserve=self.reserves[period - 1],
        )
        return MonthData(limits, slacks, renewal, {} if points is None else typical_planes(self.basin, limits, points))

    def losses_ahead(self, window_data: WindowData) -> Array:
        """What each reservoir loses beyond its mean inflow in the later months, where its water has any use.

        A node without storage is never emptied to any gain while the river above it brings more than it loses.
        """
        basin, losses = self.basin, np.zeros(len(self.basin.reservoirs))
        stores = np.isin(np.arange(len(losses)), basin.lakes)
        for ahead, limits in enumerate(window_data.limits[1:]):
            inflow = (
                limits.inflow_scale * self.lattice.mean[(window_data.period + ahead) % self.timeline.year]
                + limits.inflow_added
            )
            from_above = np.maximum(basin.arriving @ inflow - inflow, 0)
            is_an_error = (inflow < 0) & ~limits.evaporates  # of the gauges, as a difference between two often is
            losses += np.maximum(limits.evaporation_base - inflow - from_above * (is_an_error | ~stores), 0)
        return np.asarray(losses * (self.scales.penalty_bounds.water > 0))

    def end_cuts(self, end: MonthValues | None, levels: Array) -> CostToGo | None:
        """The scaled long-run cost to go, for each row's mix of Markov levels."""
        if end is None or self.values is None:
            return None
        cuts = self.layout.cuts_from(self.values.layout, end.cuts)
        return CostToGo(self.scaled(cuts, self.layout)).mixed(levels)

    def scaled(self, cuts: Array, layout: Layout) -> Array:
        """Scales cuts from the case's units, in which they are stored so that they outlive any change to the
        scaling.
        """
        return np.asarray(cuts * np.append(1, layout.unit) / self.scales.cost)

    def unscaled(self, cuts: Array, layout: Layout) -> Array:
        return np.asarray(cuts * self.scales.cost / np.append(1, layout.unit))


def to_store(horizon: Horizon) -> dict[str, Any]:
    """Returns what any cuts need in order to be read again."""
    memory = horizon.lattice.components
    return {"settles": horizon.timeline.settles, "memory": memory and memory.to_data()}
