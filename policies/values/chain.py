"""The months of a timeline as stages, and the states that can occur between them. All in scaled units."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from policies.model.first_month import months_kept
from policies.model.month import Month
from policies.model.subproblem import build_subproblem
from policies.model.ties import TiePrices, release_least
from policies.sddp.cost_to_go import CostToGo, heights, lowered
from policies.sddp.passes import ForwardSimulation, Graph, forward
from policies.sddp.stage import Stage
from policies.sddp.tree import Layer, layers
from policies.values.groups import LakeGroups
from policies.window.horizon import Horizon
from scenarios.arrays import Array
from scenarios.cache import Cache
from simulator.run.contract import Workers
from simulator.run.state import counted
from simulator.run.water_values import MonthValues

Item = TypeVar("Item")

_TABLE = np.linspace(0, 1, 11)  # how full, at the states that the table of values is read from
_YEARS_OF_INFLOW = 10  # the most that a reservoir without a real limit is taken to gain
_UNEVENNESS = 0.25  # of a lake's range: how much scattered lakes differ in their storage fraction


class Chain:
    """`horizon` has one branching month after the first. `points` are the plants' operating points.

    With `groups`, the cuts after each month take the lakes' storage as it counts there.
    """

    def __init__(self, horizon: Horizon, points: Array, groups: LakeGroups | None = None) -> None:
        self.horizon, self.timeline, self.points, self.groups = horizon, horizon.timeline, points, groups
        self.year = horizon.basin.steps_a_year
        self.layout = horizon.layout.with_units(allowance=np.zeros(0))  # the quotas' limits are known
        basin, gain = horizon.basin, self.year * _YEARS_OF_INFLOW * horizon.scales.usual_flow
        most = np.maximum(basin.initial_storage, basin.lowest_minimum) + gain
        self.most_storage = basin.usual_in_transit(horizon.scales.usual_flow, most)
        self._layers: Cache[Layer] = Cache()
        self._built: Cache[tuple[Stage, Array]] = Cache(months_kept(basin))

    def lake_range(self, step: int) -> tuple[Array, Array]:
        """The least and the most that each lake can hold after a step, in the case's units."""
        limits, lakes = self.timeline.limits(step), self.horizon.basin.lakes
        return limits.storage_min[lakes], np.clip(self.most_storage, limits.storage_min, limits.storage_max)[lakes]

    def storage_part(self, lakes: Array) -> Array:
        """Returns the storage's part of the state, from the lakes' storage."""
        return lakes

    def counting(self, step: int) -> Array | None:
        return self.groups.counting(self.timeline.period(step), *self.lake_range(step)) if self.groups else None

    def counted(self, step: int, states: Array) -> Array:
        """States after a step, as its cuts take them."""
        parts, counting = self.layout.split(states * self.layout.unit), self.counting(step)
        return (
            states if counting is None else self.layout.pack(**parts | {"storage": counted(parts["storage"], counting)})
        )

    def step_before(self, month: int) -> int:
        """Returns the step before a month of the year that repeats, which is counted from 0."""
        return self.timeline.settles + (month - 1) % self.year

    def by_calendar(self, by_month: list[Item]) -> list[Item]:
        """Reorders months from the order of the year that repeats to that from January on."""
        return [by_month[self.horizon.basin.step_of(period)] for period in range(1, self.year + 1)]

    def stages(self, steps: Sequence[int], executed: bool = False) -> list[Stage]:
        """An `executed` month breaks ties as the policy will."""
        return [self.real_month(step, executed)[0].fresh() for step in steps]

    def real_month(self, step: int, executed: bool) -> tuple[Stage, Array]:
        """The stage, and its columns of turbined water."""
        horizon, timeline, counting = self.horizon, self.timeline, self.counting(step)
        basin, month, limits = horizon.basin, timeline.period(step), timeline.limits(step)
        limit, renews = timeline.quota_limit(step), basin.quota_periods == month
        added = np.where(renews, 0.0, np.maximum(limit - timeline.quota_limit(step - 1), 0))

        def build() -> tuple[Stage, Array]:
            scales, before = horizon.scales.covering(basin, [limits]), timeline.period(step - 1)
            risks = horizon.at_risk | (limits.inflow_added < 0) | limits.evaporates
            renewal = np.where(renews, limit / scales.quota, np.nan)  # the allowance is one unit
            month_data = horizon.month_data(month, limits, scales, risks, renewal, self.points[month - 1])
            months_data, ties = [replace(month_data, quota_added=added)], _plain_ties if executed else None
            subproblem = build_subproblem(
                basin, scales, months_data, ties=ties, hands_on=self.layout, counting=counting, today=False
            )
            layer = self._layers.get(month, lambda: layers(horizon.lattice, before, 2, horizon.branches)[0])
            stage = Stage.of(layer, subproblem, self.layout, horizon.lattice.mean_memory(before))
            merges_levels = not np.array_equal(layer.levels, np.eye(len(layer.levels)))
            return replace(stage, mixes=layer.levels if merges_levels else None), subproblem.months[0].turbined

        return self._built.get((month, limits, (limit * renews + added).tobytes(), executed), build)

    def graph(
        self, first: int, cuts: Sequence[Array], end: Array | None, workers: Workers | None, executed: bool = False
    ) -> Graph:
        """Returns a graph with a step for each of `cuts`, which are those before that step.

        Without an `end`, it is a cycle.
        """
        own, stages = list(map(CostToGo, cuts)), self.stages(range(first, first + len(cuts)), executed)
        last = own[0] if end is None else CostToGo(end)
        return Graph(stages, own, last, self.horizon.risk, self.horizon.basin.discount, workers)

    def simulate(
        self, first: int, cuts: Sequence[Array], end: Array | None, start: tuple[Array, Array], draws: Array
    ) -> ForwardSimulation:
        """Follows the cuts from some states and nodes."""
        return forward(self.graph(first, cuts, end, None, executed=True), *start, draws, watch=self.watched(first))

    def watched(self, step: int) -> Array | None:
        """Returns the columns that a simulation keeps, which are those of the turbines where there is head."""
        return self.real_month(step, executed=True)[1] if self.horizon.basin.head_factors else None

    def points_after(self, simulation: ForwardSimulation, paths: slice) -> Array:
        """Moves the operating points halfway to where the plants really worked on these paths, so that they settle.

        Of whole years.
        """
        if not simulation.watched.size:
            return self.points
        reached = np.zeros((len(simulation.costs), *self.points.shape[1:]))
        storage = self.layout.split(simulation.states[:, paths].mean(axis=1) * self.layout.unit)["storage"]
        reached[..., 0] = simulation.watched[:, paths].mean(axis=1) * self.horizon.scales.flow
        reached[:, self.horizon.basin.lakes, 1] = (storage[:-1] + storage[1:]) / 2
        by_month = np.roll(reached.reshape(-1, *self.points.shape).mean(axis=0), self.timeline.period(0) - 1, axis=0)
        return np.asarray((self.points + by_month) / 2)

    def at_points(self, points: Array) -> "Chain":
        return self if np.array_equal(points, self.points) else Chain(self.horizon, points, self.groups)

    def for_storing(self, step: int, cuts: Array) -> Array:
        """The cuts after a step in the case's units, counted from their lowest, so that costs keep their size."""
        within = StateRange(self, step)
        lowest = heights(cuts, within.with_table(within.high[None])).max(axis=1).min()
        return self.horizon.unscaled(lowered(cuts, lowest), self.layout)

    def month_values(self, step: int, stored: Array) -> MonthValues:
        return MonthValues(stored, self.timeline.quota_limit(step), self.timeline.ample(step))


def _plain_ties(month: Month) -> TiePrices:
    """Without their curvature, which would slow a forward simulation and only makes its states unique."""
    prices = release_least(month)
    return prices._replace(quadratic=0 * prices.quadratic)


class StateRange:
    """The states that can occur after one step. In all three corners the inflow memory is its mean."""

    def __init__(self, chain: Chain, step: int) -> None:
        timeline, basin, self._layout = chain.timeline, chain.horizon.basin, chain.layout
        (empty, full), limit, spent = chain.lake_range(step), timeline.quota_limit(step), timeline.quota_demand(step)[0]
        memory = chain.horizon.lattice.mean_memory(timeline.period(step))

        def state(lakes: Array, quota_left: Array) -> Array:
            return chain.layout.pack(storage=chain.storage_part(lakes), quota_left=quota_left, memory=memory)

        self.low = state(empty, np.maximum(limit - spent, 0))
        self.high = state(full, limit + np.minimum(basin.carry_cap, basin.carry_share * limit))
        usual = state(basin.initial_storage[basin.lakes], timeline.quota_on_schedule(step))
        self.usual = np.clip(usual, self.low, self.high)

    def scattered(self, like: Array, rng: np.random.Generator) -> Array:
        """Any storage, the lakes more or less alike. The memory, and half the quotas, are those of `like`."""
        quota, memory = self._layout.at["quota_left"], self._layout.at["memory"]
        shares = rng.random((len(like), 1)) + rng.normal(0, _UNEVENNESS, like.shape)
        shares[:, quota] = rng.random(like[:, quota].shape)
        states = self.low + shares.clip(0, 1) * (self.high - self.low)
        states[::2, quota], states[:, memory] = like[::2, quota], like[:, memory]
        return np.asarray(states)

    def table(self) -> Array:
        """The states with all lakes equally full from empty to full, and with the quotas from least left to most."""
        storage, quota_left = self._layout.at["storage"], self._layout.at["quota_left"]
        spread = self.low + _TABLE[:, None] * (self.high - self.low)
        by_water, by_quota = np.tile(self.usual, (2, len(_TABLE), 1))
        by_water[:, storage], by_quota[:, quota_left] = spread[:, storage], spread[:, quota_left]
        table = np.concatenate([by_water, by_quota[::2]])
        return self.emptiest_first(np.unique(table, axis=0) if table.size else table[:1])

    def with_table(self, states: Array) -> Array:
        return self.emptiest_first(np.concatenate([self.table(), states]))

    def emptiest_first(self, states: Array) -> Array:
        """Sorts states by their total storage, because neighbours solve faster."""
        stored = (states * self._layout.unit)[:, self._layout.at["storage"]].sum(axis=1)
        return np.asarray(states[np.argsort(stored, kind="stable")])
