"""The moving window: the months ahead, the split quota, and the tree of stages."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from policies.model.block import Block, Month, build_block
from policies.model.first_month import execute, may_run_dry
from policies.model.scales import Scales
from policies.model.ties import put_off_use
from policies.sddp.risk import Risk
from policies.sddp.stage import Stage
from policies.sddp.tree import count_nodes, layers
from policies.solvers.cuts import Cuts
from policies.solvers.problem import Problem
from scenarios.arrays import Array, month_after
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits
from scenarios.inflows.lattice import Lattice
from simulator.run.decision import Decision
from simulator.run.observation import Observation


@dataclass(frozen=True, eq=False)
class Horizon:
    """What all the windows of one planner share."""

    basin: Basin
    lattice: Lattice
    months: int
    branches: tuple[int | None, ...] = ()
    risk: Risk = field(default_factory=Risk)

    @cached_property
    def scales(self) -> Scales:
        return Scales.of(self.basin, self.lattice.mean)

    @cached_property
    def state_size(self) -> int:
        """Storage, quota left, the later years' allowance, and under autoregression the last inflow."""
        return self.own_state_size + len(self.basin.reservoirs) * self.lattice.autoregressive

    @cached_property
    def own_state_size(self) -> int:
        return len(self.basin.reservoirs) + 2 * len(self.basin.quotas)

    @cached_property
    def can_run_dry(self) -> bool:
        year = [self.basin.limits(month) for month in range(1, 13)]
        seasonal = any((limits.storage_min != year[0].storage_min).any() for limits in year)
        return seasonal or self.lattice.may_be_negative or any(limits.evaporates for limits in year)

    def limits(self, month: int) -> tuple[Limits, ...]:
        return self._usual_limits[month - 1]

    @cached_property
    def _usual_limits(self) -> list[tuple[Limits, ...]]:
        ahead = range(self.months)
        return [tuple(self.basin.limits(month_after(month, k)) for k in ahead) for month in range(1, 13)]

    def seen_from(self, now: Observation) -> tuple[int, tuple[Limits, ...], bool]:
        """What sets this month's window apart: the month, its limits, and whether it may need rescue."""
        rescue = self.can_run_dry or may_run_dry(now)
        rescue = rescue or (self.lattice.autoregressive and bool((now.inflow.array < 0).any()))
        if not now.announced:
            return now.month, (now.limits, *self.limits(now.month)[1:]), rescue
        limits = tuple(now.limits_ahead(ahead) for ahead in range(self.months))
        return now.month, limits, rescue or any((month.inflow_added < 0).any() for month in limits)


class Window:
    """`cuts[stage][node]` approximates the cost from that stage on. Without near months there are no stages."""

    def __init__(
        self, horizon: Horizon, month: int, limits: Sequence[Limits], rescue: bool, cuts: list[list[Cuts]] | None = None
    ) -> None:
        self.horizon = horizon
        self.month = month
        self.rescue = rescue
        self.tree = layers(horizon.lattice, month, horizon.months, horizon.branches)
        self.nodes = count_nodes(self.tree)
        self.months = _with_renewals(horizon.basin, month, limits)
        self._staged = self.tree if horizon.branches else []
        self.cuts = cuts or [[Cuts(horizon.state_size) for _ in layer.chances] for layer in self._staged]
        self.block = self._root_block(executed=True)
        self._roots: dict[int, Problem] = {}
        self._usual_moves: dict[int, Array] = {}
        basin = horizon.basin
        self._months_left = basin.months_left(month)
        stated = np.array([month.quota_limit for month in limits])
        quotas = list(enumerate(self._months_left))
        # An announced cut binds at once, since quota that is used cannot be given back.
        self._limit = np.array([stated[:months, quota].min() for quota, months in quotas])
        self._later_limit = np.array([stated[min(months, len(limits) - 1), quota] for quota, months in quotas])
        demand = basin.quota_cities @ sum(month.city_demand for month in limits)
        self._ample = 2 * np.maximum(demand, [basin.quota_demand(quota, 1, 12) for quota, _ in quotas])

    def months_block(self, start: int, stop: int, executed: bool = False) -> Block:
        horizon, last = self.horizon, stop == len(self.months)
        return build_block(
            horizon.basin,
            horizon.scales,
            self.months[start:stop],
            rescue=self.rescue,
            ties=put_off_use if executed else None,
            target=last,
            state_size=0 if last else horizon.state_size,
        )

    def _root_block(self, executed: bool) -> Block:
        return self.months_block(0, 1 if self._staged else len(self.months), executed)

    @cached_property
    def stages(self) -> list[Stage]:
        stages, start = [], 1
        for layer, cuts, later in zip(self._staged, self.cuts, [*self.cuts[1:], []], strict=False):
            block = self.months_block(start, start + layer.months)
            stages.append(Stage(layer, block, self.horizon.scales, cuts, later))
            start += layer.months
        return stages

    @property
    def has_dual_pool(self) -> bool:
        return any(stage.has_dual_pool for stage in self.stages)

    def root(self, node: int) -> Problem:
        """The first month's problem. Ties are broken in it, so its value is a hair off the bound."""
        if node not in self._roots:
            self._roots[node] = self._problem(self.block, node)
        return self._roots[node]

    def _problem(self, block: Block, node: int) -> Problem:
        return Problem(block.program, self.cuts[0][node] if self._staged else None, block.state)

    @property
    def fallbacks(self) -> int:
        problems = [*self._roots.values(), *(problem for stage in self.stages for problem in stage.problems)]
        return sum(problem.fallbacks for problem in problems)

    def quota_budgets(self, used: Array) -> tuple[Array, Array]:
        """What is left of this quota year, and the allowance of which later years get their share."""
        left = np.minimum(np.maximum(self._limit - used, 0), self._ample)
        allowance = np.minimum(used, self._later_limit) if len(self.months) == 12 else self._later_limit
        return left, np.minimum(allowance, self._ample)

    def start(self, now: Observation) -> tuple[Array, int]:
        """The root's scaled parameters, and its Markov node."""
        inflow = now.inflow.array
        node = self.horizon.lattice.node(self.month, inflow)
        parts = [now.storage.array, *self.quota_budgets(now.quota_used.array), inflow]
        if self.tree and not self._staged:
            parts.append((self.tree[0].offset[node] + self.tree[0].gain[node] * inflow).ravel())
        if now.basin.head_factors:
            parts.append(np.zeros(len(now.basin.buses)))
        return np.concatenate(parts) / self.horizon.scales.water, node

    def decide(self, now: Observation) -> Decision:
        parameters, node = self.start(now)
        count, guess = len(now.storage), self._guess(parameters, node) if self._staged else None
        decision, answers = execute(now, self.block, self.root(node), parameters, guess)
        scales = self.horizon.scales
        decision.water_values = self.root(node).slopes(answers)[0, :count] * (-scales.cost / scales.water)
        return decision

    def _guess(self, parameters: Array, node: int) -> Array:
        """Roughly the state after this month, which tells the cuts to start with."""
        if node not in self._usual_moves:
            basin, limits = self.horizon.basin, self.months[0].limits
            storage = np.clip(basin.initial_storage, limits.storage_min, limits.storage_max)
            used = np.minimum(limits.quota_limit, self._ample / 2) * (1 - self._months_left / 12)
            inflow = np.maximum(self.horizon.lattice.mean[self.month - 1], 0)
            usual = self.start(Observation(basin, 0, self.month, limits, storage, inflow, used))[0]
            after = self.root(node).solve_afresh(usual, self._unmoved(usual)).x[0, self.block.state]
            self._usual_moves[node] = after - self._unmoved(usual)
        guess, program, columns = (
            self._unmoved(parameters) + self._usual_moves[node],
            self.block.program,
            self.block.state,
        )
        return np.asarray(np.minimum(np.maximum(guess, program.lower[columns]), program.upper[columns]))

    def _unmoved(self, parameters: Array) -> Array:
        """The state if nothing were released."""
        count = len(self.horizon.basin.reservoirs)
        state, own = parameters[: self.horizon.state_size].copy(), count + 2 * len(self._months_left)
        state[:count] += parameters[own : own + count]
        return state

    def bound(self, now: Observation) -> tuple[float, Array, Array]:
        """The lower bound that the cuts prove, with the water values and quota prices behind it."""
        parameters, node = self.start(now)
        problem = self._problem(self._root_block(executed=False), node)
        parameters, scales = parameters[: len(problem.program.parameter_unit)], self.horizon.scales
        answers = problem.solve(parameters[None])
        prices = problem.savings(parameters, self.horizon.own_state_size) * (scales.cost / scales.water)
        value = (answers.value[0] - answers.gap[0]) * scales.cost
        return max(float(value), 0.0), *self.prices(now, prices)

    def prices(self, now: Observation, savings: Array) -> tuple[Array, Array]:
        """Water values and the prices of the quotas' limits, from what a unit more of each state saves."""
        count, quotas = len(now.storage), len(now.quota_used)
        quota_prices = savings[count : count + quotas] * (self._limit >= now.quota_used.array)
        if len(self.months) != 12:  # then the later years' allowance follows the limit too
            quota_prices += savings[count + quotas : count + 2 * quotas]
        return savings[:count], quota_prices


def _with_renewals(basin: Basin, month: int, limits: Sequence[Limits]) -> list[Month]:
    renewal = np.full((len(limits), len(basin.quotas)), np.nan)
    for quota, first in enumerate(basin.months_left(month)):
        for start in range(first, len(limits), 12):
            months = min(12, len(limits) - start)
            whole = basin.quota_demand(quota, 1, 12)
            share = basin.quota_demand(quota, month_after(month, start), months) / whole if whole else months / 12
            renewal[start, quota] = 1.0 if len(limits) == 12 else share
    return [Month(*pair) for pair in zip(limits, renewal, strict=True)]
