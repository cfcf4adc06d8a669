"""The window as one problem over the whole tree, in CVXPY. Each month's variable has a row for every node."""

import warnings
from dataclasses import dataclass
from operator import eq, ge, le
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from policies.model.first_month import FirstMonth
from policies.model.subproblem import Subproblem
from policies.model.ties import release_least
from policies.solvers.problem import Answers, SolverError, Terms
from policies.window.window import Window
from scenarios.arrays import Array
from simulator.run.decision import Decision
from simulator.run.observation import Observation


@dataclass(frozen=True)
class Generation:
    """The nodes of one month."""

    parent: Array
    probability: Array  # given the parent
    inflow: Array
    exogenous: Array
    memory: Array  # after the month; within the tail, that after its end
    node: Array


def generations(window: Window, now: Observation) -> list[Generation]:
    inflow = now.inflow.array
    memory, node = window.horizon.memory(now)[None], window.horizon.node(now)[None]
    result = [Generation(np.zeros(1, int), np.ones(1), inflow[None], now.limits.exogenous[None], memory, node)]
    for layer in window.tree:
        parent, branch = np.nonzero(layer.probabilities[node])
        probability, chain = layer.probabilities[node[parent], branch], np.arange(len(parent))
        outcomes = layer.offset[branch] + (layer.gain[branch] @ memory[parent, :, None])[..., 0]
        all_inflows, memory = layer.split(outcomes)
        first, *later = zip(
            np.hsplit(all_inflows, layer.months), np.hsplit(layer.exogenous[branch], layer.months), strict=True
        )
        node = layer.node_after[branch]
        result.append(Generation(parent, probability, *first, memory, node))
        result += [Generation(chain, np.ones(len(chain)), *each, memory, node) for each in later]
    return result


class Tree:
    """Stands in for the root's `Problem`, with the whole tree in place of its cuts."""

    def __init__(self, window: Window, now: Observation, convex: bool = False) -> None:
        """With `convex`, the first month is as the passes of SDDP see it."""
        self.window, self.horizon, self.now = window, window.horizon, now
        self.generations = generations(window, now)
        self._later = [window.subproblem_of(ahead, ahead + 1) for ahead in range(1, self.horizon.months)]
        self._root = window.subproblem_of(0, 1, release_least, exact=not convex)

    def optimum(self) -> tuple[Decision, float, Array, Array]:
        """The decision, the window's cost, the water values and the quotas' prices."""
        window, now, first = self.window, self.now, FirstMonth(self._root, problem=self)
        self.solution = solution = first.solve(now, window.start(now, 1)[0], window.flows[:1])
        cost = max(first.real_cost(solution), self.horizon.least_cost)
        return first.decision(now, solution), cost, *window.prices(now, first.savings(solution.answers)[0])

    def cost_after(self, storage: Array, quota_use: Array) -> float:
        """The discounted cost of the later months, once the first has left this storage and used this much."""
        horizon, limits = self.horizon, self.now.limits
        if horizon.months == 1 and not horizon.values:
            return float(limits.below_target * np.maximum(limits.target - storage, 0).sum())
        if horizon.months == 1 and self.window.window_data.end:
            storage = self.window.window_data.end.counted(storage, horizon.basin.lakes)
        constraints: list[Any] = []
        later = self._cost_to_go(cp.Constant(self.window.state_after(self.now, storage, quota_use)[None]), constraints)
        return _solved(cp.Problem(cp.Minimize(later), constraints)) * horizon.basin.discount * horizon.scales.cost

    def solve_afresh(self, parameters: Array, terms: Terms | None = None, start: Any = None) -> Answers:
        program, state = self._root.program, self._root.valued
        terms, parameters = terms or Terms.of(program), parameters.ravel()
        cost, curvature = terms.cost.ravel() + program.priced(parameters), terms.curvature.ravel()
        x, levels = cp.Variable((1, len(cost))), cp.Variable((1, len(program.row_lower)))
        constraints = [levels == x @ program.matrix.T + (program.shift @ parameters)[None]]
        constraints += _within(levels, program.row_lower, program.row_upper) + _bounded(x, self._root)
        if rows := terms.rows:
            matrix = sparse.csr_array((rows.values[0], (rows.row, rows.column)), (rows.floors.size, len(cost)))
            constraints.append(matrix @ x[0] >= rows.floors[0])
        later = cp.Constant(0.0) if state is None else self._cost_to_go(_handed_on(x, state), constraints)
        objective = cp.sum(_cost(x, cost, curvature)) + self.horizon.basin.discount * later
        value = _solved(cp.Problem(cp.Minimize(objective), constraints))
        x.value[0, -1] += later.value
        return Answers(x.value, np.array([value]), np.zeros(1), constraints[0].dual_value, np.zeros(1, bool))

    def _cost_to_go(self, state: Any, constraints: list[Any]) -> Any:
        """Returns the cost from the second month on, given the state after the first."""
        costs = []
        for subproblem, nodes in zip(self._later, self.generations[1:], strict=True):
            program = subproblem.program
            x = cp.Variable((len(nodes.parent), len(program.cost)))
            parameters = subproblem.given.pack(inflows=nodes.inflow, exogenous=nodes.exogenous, memory=nodes.memory)
            levels = x @ program.matrix.T + parameters @ program.shift.T
            if len(carried := subproblem.carried(self.horizon.layout)):
                before = sparse.eye_array(state.shape[0], format="csr")[nodes.parent] @ state[:, : len(carried)]
                levels = levels + before @ program.shift[:, carried].T
            constraints += _within(levels, program.row_lower, program.row_upper) + _bounded(x, subproblem)
            priced = 0 if program.cost_shift is None else cp.sum(cp.multiply(x, program.priced(parameters)), axis=1)
            costs.append(_cost(x, program.cost, program.curvature) + priced)
            state = x if subproblem.valued is None else _handed_on(x, subproblem.valued)
        total = cp.Variable(state.shape[0]) if self.window.end_cuts else 0.0
        for node, cuts in enumerate(self.window.end_cuts.by_node if self.window.end_cuts else ()):
            if len(leaves := np.flatnonzero(self.generations[-1].node == node)):
                constant, slopes = cuts.coefficients[:, 0], cuts.coefficients[:, 1:]
                heights = state[leaves] @ (slopes.T if slopes.size else np.zeros((1, len(cuts)))) + np.tile(
                    constant, (len(leaves), 1)
                )
                constraints.append(cp.max(heights, axis=1) <= total[leaves])  # type: ignore[index]
        for nodes in self.generations[:0:-1]:
            total = self._risk(costs.pop() + self.horizon.basin.discount * total, nodes)
        return cp.sum(total)

    def _risk(self, costs: Any, nodes: Generation) -> Any:
        """Returns for each parent the mean of its children's costs, mixed with their CVaR."""
        count, risk = len(nodes.parent), self.horizon.risk
        mean = sparse.csr_array((nodes.probability, (nodes.parent, np.arange(count))))
        if not risk.weight or mean.shape[0] == count:
            return mean @ costs
        threshold = cp.Variable(mean.shape[0])
        tail = threshold + mean @ cp.pos(costs - threshold[nodes.parent]) / risk.share
        return (1 - risk.weight) * mean @ costs + risk.weight * tail


def _handed_on(x: Any, state: Array) -> Any:
    """CVXPY has no empty expressions, so an empty state is one zero."""
    return x[:, state] if len(state) else cp.Constant(np.zeros((x.shape[0], 1)))


def _cost(x: Any, cost: Array, curvature: Array) -> Any:
    bent = np.flatnonzero(curvature)
    return x @ cost + (cp.square(x[:, bent]) @ curvature[bent] / 2 if len(bent) else 0)


def _bounded(x: Any, subproblem: Subproblem) -> list[Any]:
    """The subproblem's own cost-to-go is held at zero, as the tree takes its place."""
    upper = subproblem.program.upper
    return _within(x, subproblem.program.lower, upper if subproblem.state is None else np.append(upper[:-1], 0.0))


def _within(levels: Any, lower: Array, upper: Array) -> list[Any]:
    equal, nodes = lower == upper, (levels.shape[0], 1)
    sides = ((equal, lower, eq), (np.isfinite(lower) & ~equal, lower, ge), (np.isfinite(upper) & ~equal, upper, le))
    return [holds(levels[:, some], np.tile(bound[some], nodes)) for some, bound, holds in sides if some.any()]


def _solved(problem: Any) -> float:
    """Solves the problem as tightly as Clarabel can, since the losses that this measures are about 0.01%."""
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
