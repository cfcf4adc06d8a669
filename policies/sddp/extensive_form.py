"""The window as one problem over the whole tree, in CVXPY. Each month's variable has a row for every node."""

import warnings
from dataclasses import dataclass
from operator import eq, ge, le
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from policies.sddp.tree import layers
from policies.sddp.window import Horizon, Window
from policies.solvers.problem import SolverError
from scenarios.arrays import Array
from simulator.run.decision import Decision, from_vector
from simulator.run.observation import Observation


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
        self.horizon, self.now = horizon, now
        self.window = window = Window(horizon, *horizon.seen_from(now))
        self.blocks = [window.months_block(ahead, ahead + 1) for ahead in range(horizon.months)]
        self.generations = generations(horizon, now)

    def optimum(self) -> Optimum:
        start = self.window.start(self.now)[0][: self.horizon.own_state_size]
        cost, x, fixed = self._solve(0, start)
        program, scales = self.blocks[0].program, self.horizon.scales
        decision = from_vector(self.now.basin, x.value[0] * program.unit)
        return Optimum(cost, decision, *self.window.prices(self.now, fixed.dual_value[0] * scales.cost / scales.water))

    def cost_after(self, storage: Array, quota_use: Array) -> float:
        """The discounted cost of the later months, once the first has left this storage and used this much."""
        limits = self.now.limits
        if len(self.blocks) == 1:
            return float(limits.below_target * np.maximum(limits.target - storage, 0).sum())
        left, allowance = self.window.quota_budgets(self.now.quota_used.array)
        state = np.concatenate([storage, np.maximum(left - quota_use, 0), allowance])
        return self._solve(1, state / self.horizon.scales.water)[0]

    def _solve(self, first: int, start: Array) -> tuple[float, Any, Any]:
        """The cost from month `first` on, that month's variable, and the constraint that sets its state."""
        state: Any = cp.Variable((1, len(start)))
        constraints, costs, months = [state == start[None]], [], []
        for block, nodes in list(zip(self.blocks, self.generations, strict=True))[first:]:
            program = block.program
            x = cp.Variable((len(nodes.parent), len(program.cost)))
            from_parent = sparse.eye_array(state.shape[0], format="csr")[nodes.parent]
            inflows = program.shift[:, len(start) : len(start) + nodes.inflow.shape[1]] @ nodes.inflow.T
            levels = x @ program.matrix.T + from_parent @ state @ program.shift[:, : len(start)].T
            levels += inflows.T / self.horizon.scales.water
            constraints += _within(x, program.lower, program.upper)
            constraints += _within(levels, program.row_lower, program.row_upper)
            bent = np.flatnonzero(program.curvature)
            costs.append(x @ program.cost + (cp.square(x[:, bent]) @ program.curvature[bent] / 2 if len(bent) else 0))
            months.append(x)
            if block.state is not None:
                state = x[:, block.state[: len(start)]]
        total = costs.pop()
        for nodes in self.generations[:0:-1]:
            total = self.now.basin.discount * self._risk(total, nodes) + (costs.pop() if costs else 0)
        problem = cp.Problem(cp.Minimize(cp.sum(total)), constraints)
        return _solved(problem) * self.horizon.scales.cost, months[0], constraints[0]

    def _risk(self, costs: Any, nodes: Generation) -> Any:
        """For each parent, the mean of its children's costs, mixed with their CVaR."""
        count, risk = len(nodes.parent), self.horizon.risk
        mean = sparse.csr_array((nodes.chance, (nodes.parent, np.arange(count))))
        if not risk.weight or mean.shape[0] == count:
            return mean @ costs
        threshold = cp.Variable(mean.shape[0])
        tail = threshold + mean @ cp.pos(costs - threshold[nodes.parent]) / risk.share
        return (1 - risk.weight) * mean @ costs + risk.weight * tail


def _within(levels: Any, lower: Array, upper: Array) -> list[Any]:
    equal, nodes = lower == upper, (levels.shape[0], 1)
    sides = ((equal, lower, eq), (np.isfinite(lower) & ~equal, lower, ge), ((upper < 1e6) & ~equal, upper, le))
    return [holds(levels[:, some], np.tile(bound[some], nodes)) for some, bound, holds in sides if some.any()]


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
