"""The window as one problem over the whole tree, in CVXPY: the model stated a second time, to be read.

Each variable is a matrix with a row for every node of one month. Water and energy are counted in the
horizon's scales.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from policies.optimisation.outlook import layers
from policies.optimisation.plants import curved_plants, output_planes
from policies.optimisation.problem import SolverError
from policies.optimisation.window import Horizon
from scenarios.arrays import Array, month_after
from scenarios.limits import Limits
from simulator.decision import Decision
from simulator.observation import Observation


@dataclass(frozen=True)
class Generation:
    """The nodes of one month."""

    parent: Array
    chance: Array  # given the parent
    inflow: Array


@dataclass(frozen=True)
class Optimum:
    cost: float
    decision: Decision
    water_values: Array
    quota_prices: Array


def generations(horizon: Horizon, now: Observation) -> list[Generation]:
    result = [Generation(np.zeros(1, int), np.ones(1), now.inflow.array[None])]
    node = np.array([horizon.lattice.node(now.month, now.inflow.array)])
    for layer in layers(horizon.lattice, now.month, horizon.months, horizon.branches):
        parent, branch = np.nonzero(layer.chances[node])
        inflows = layer.offset[branch] + layer.gain[branch] * result[-1].inflow[parent, None]
        result.append(Generation(parent, layer.chances[node[parent], branch], inflows[:, 0]))
        chain = np.arange(len(parent))
        result += [Generation(chain, np.ones(len(chain)), inflows[:, month]) for month in range(1, layer.months)]
        node = layer.node_after(branch)
    return result


class Tree:
    def __init__(self, horizon: Horizon, now: Observation) -> None:
        self.horizon, self.basin, self.now = horizon, horizon.basin, now
        _, self.limits, self.rescue = horizon.seen_from(now)
        self.water, self.energy, self.money = horizon.scales.water, horizon.scales.energy, horizon.scales.cost
        self.generations = generations(horizon, now)
        self.constraints: list[Any] = []

    def optimum(self) -> Optimum:
        cost, (amounts, balance, caps) = self._solve(0, self.now.storage.array, np.zeros(len(self.basin.quotas)))
        values = {name: np.ravel(amount.value) * unit for name, (amount, unit) in amounts.items() if amount.size}
        prices = np.zeros(len(self.basin.quotas))
        for quota, per_limit, cap in caps:
            prices[quota] += per_limit * np.sum(cap.dual_value)
        price_unit = self.money / self.water
        kept = 1 - self.limits[0].evaporation_rate / 2
        water_values = np.ravel(balance.dual_value) * kept * price_unit
        return Optimum(cost, Decision(**values), water_values, prices * price_unit)

    def cost_after(self, storage: Array, quota_use: Array) -> float:
        """The discounted cost of the later months, once the first has left this storage and used this much."""
        if len(self.limits) == 1:
            return float(self.limits[0].below_target * np.maximum(self.limits[0].target - storage, 0).sum())
        return self._solve(1, storage, quota_use)[0]

    def _solve(self, first: int, storage: Any, spent: Any) -> tuple[float, tuple[Any, ...]]:
        basin, self.constraints = self.basin, []
        storage, spent = storage[None] / self.water, [np.array([use / self.water]) for use in spent]
        costs, months, caps = [], [], []
        for ahead in range(first, len(self.limits)):
            nodes, limits = self.generations[ahead], self.limits[ahead]
            from_parent = sparse.eye_array(int(nodes.parent.max()) + 1, format="csr")[nodes.parent]
            cost, storage, delivered, *month = self._month(limits, from_parent @ storage, nodes.inflow)
            for quota, cities in enumerate(basin.quota_cities):
                renews = ahead > 0 and month_after(self.now.month, ahead) == basin.year_starts[quota]
                spent[quota] = (0 if renews else from_parent @ spent[quota]) + (
                    delivered @ cities if cities.size else 0 * cost
                )
                ends = month_after(self.now.month, ahead + 1) == basin.year_starts[quota]
                if cities.any() and (ends or ahead == len(self.limits) - 1):
                    budget, per_limit = self._budget(quota, ahead)
                    caps.append((quota, per_limit, spent[quota] <= budget / self.water))
            costs.append(cost)
            months.append(month)
        below = self._variable(storage.shape)
        self.constraints += [storage + below >= _rows(limits.target / self.water, below), *(cap for *_, cap in caps)]
        costs[-1] = costs[-1] + self._priced(below, self.water, limits.below_target)
        total = costs.pop()
        for ahead in range(len(self.limits) - 1, 0, -1):
            total = basin.discount * self._risk(total, self.generations[ahead]) + (costs.pop() if costs else 0)
        problem = cp.Problem(cp.Minimize(cp.sum(total)), self.constraints)
        return _solved(problem) * self.money, (*months[0], caps)

    def _budget(self, quota: int, ahead: int) -> tuple[float, float]:
        """The split quota: the most that the quota year of this month may use, and its slope in the limit."""
        basin, now = self.basin, self.now
        used, this_year = now.quota_used.array[quota], basin.months_left(now.month)[quota]
        ample = 2 * sum(limits.city_demand.sum() for limits in self.limits)
        if ahead < this_year:
            limit = min(limits.quota_limit[quota] for limits in self.limits[:this_year])
            return min(max(limit - used, 0), ample), 1.0
        limit = self.limits[this_year].quota_limit[quota]
        if len(self.limits) == 12:
            return min(used, limit, ample), 0.0
        months, whole = (ahead - this_year) % 12 + 1, basin.quota_demand(quota, 1, 12)
        share = basin.quota_demand(quota, basin.year_starts[quota], months) / whole if whole else months / 12
        return min(limit * share, ample), share

    def _month(self, limits: Limits, before: Any, inflow: Array) -> tuple[Any, ...]:
        basin, water, nodes = self.basin, self.water, len(inflow)
        shape, violation = (nodes, len(basin.reservoirs)), self.horizon.scales.violation
        turbined = self._variable(shape, upper=limits.turbine_max / water)
        spilled = self._variable(shape)
        storage = self._variable(shape, limits.storage_min / water, limits.storage_max / water)
        taken = self._variable((nodes, len(basin.intakes)))
        release, mean_storage = turbined + spilled, (before + storage) / 2
        cost = self._priced(spilled, water, limits.spill_cost)

        gained = (inflow * limits.inflow_scale + limits.inflow_added - limits.evaporation_base) / water
        change = gained + release @ basin.routing.T - release - mean_storage @ np.diag(limits.evaporation_rate)
        delivered = None
        if basin.cities:
            delivered = taken @ np.eye(len(basin.cities))[basin.intake_city]
            shortage = self._variable(delivered.shape)
            self.constraints.append(delivered + shortage == _rows(limits.city_demand / water, shortage))
            change += delivered @ basin.returns.T - taken @ np.eye(shape[1])[basin.intake_source]
            cost += self._priced(shortage, water, *limits.city_cost)
        if self.rescue:
            rescue = self._variable(shape)
            change += rescue
            cost += self._priced(rescue, water, violation)
        balance = storage - before - change == 0
        self.constraints.append(balance)

        if limits.min_release.any():
            lacking = self._variable(shape)
            self.constraints.append(release + lacking >= _rows(limits.min_release / water, release))
            cost += self._priced(lacking, water, limits.below_min_release)
        if len(capped := np.flatnonzero(np.isfinite(limits.release_max))):
            overflow = self._variable((nodes, len(capped)))
            self.constraints.append(
                release[:, capped] - overflow <= _rows(limits.release_max[capped] / water, overflow)
            )
            cost += self._priced(overflow, water, violation)

        amounts = {"turbined": (turbined, water), "spilled": (spilled, water), "withdrawals": (taken, water)}
        if basin.buses:
            cost += self._power(limits, turbined * water, mean_storage * water, amounts)
        return cost, storage, delivered, amounts, balance

    def _power(self, limits: Limits, turbined: Any, mean_storage: Any, amounts: dict[str, Any]) -> Any:
        basin, unit, nodes = self.basin, self.energy, turbined.shape[0]
        at_bus, curved = np.eye(len(basin.buses)), curved_plants(basin)
        straight = np.where(np.isin(np.arange(len(basin.reservoirs)), curved), 0, limits.efficiency)
        supply = turbined @ (basin.plant_bus * straight / unit).T
        for plant in curved:
            output = self._variable((nodes, 1))
            supply += output @ basin.plant_bus[:, [plant]].T
            self.constraints += [
                output[:, 0] <= (per_flow * turbined[:, plant] + per_storage * mean_storage[:, plant] + constant) / unit
                for per_flow, per_storage, constant in output_planes(basin, limits, plant, self.rescue)
            ]
        depth = limits.bus_demand[basin.tier_bus] * basin.tier_share
        cost: Any = 0
        for name, lower, upper, prices, reach in (
            ("thermal", limits.thermal_min, limits.thermal_max, limits.thermal_cost, at_bus[basin.thermal_bus]),
            ("flows", 0, limits.line_max, [limits.line_cost], at_bus[basin.line_to] - at_bus[basin.line_from]),
            ("", 0, depth, limits.tier_cost, at_bus[basin.tier_bus]),
        ):
            if len(upper):
                amount = self._variable((nodes, len(upper)), lower / unit, upper / unit)
                supply += amount @ reach
                cost += self._priced(amount, unit, *prices)
                amounts |= {name: (amount, unit)} if name else {}
        self.constraints.append(supply >= _rows(limits.bus_demand / unit, supply))
        return cost

    def _risk(self, costs: Any, nodes: Generation) -> Any:
        """For each parent, the mean of its children's costs, mixed with their CVaR."""
        count, risk = len(nodes.parent), self.horizon.risk
        mean = sparse.csr_array((nodes.chance, (nodes.parent, np.arange(count))))
        if not risk.weight or mean.shape[0] == count:
            return mean @ costs
        threshold = cp.Variable(mean.shape[0])
        tail = threshold + mean @ cp.pos(costs - threshold[nodes.parent]) / risk.share
        return (1 - risk.weight) * mean @ costs + risk.weight * tail

    def _variable(self, shape: tuple[int, int], lower: Any = 0.0, upper: Array | None = None) -> Any:
        if not shape[1]:
            return np.zeros(shape)
        variable = cp.Variable(shape)
        self.constraints.append(variable >= _rows(lower, variable))
        if upper is not None and len(real := np.flatnonzero(upper < 1e6)):  # beyond that it means "no limit"
            self.constraints.append(variable[:, real] <= np.tile(upper[real], (shape[0], 1)))
        return variable

    def _priced(self, amount: Any, unit: float, linear: Any, quadratic: Any = 0.0) -> Any:
        cost = amount @ np.broadcast_to(linear * unit / self.money, amount.shape[1])
        return cost + cp.square(amount) @ (quadratic * unit**2 / self.money) if np.any(quadratic) else cost


def _rows(values: Any, like: Any) -> Array:
    return np.broadcast_to(values, like.shape)


def _solved(problem: Any) -> float:
    """As tightly as Clarabel can, since the losses that this measures are about 0.01%."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for tolerance in (1e-10, 1e-8, 1e-7):
            try:
                problem.solve(
                    cp.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance, max_threads=1
                )
            except cp.SolverError:
                continue
            if problem.status == cp.OPTIMAL:
                return float(problem.value)
    raise SolverError(f"the whole tree could not be solved tightly (Clarabel: {problem.status})")
