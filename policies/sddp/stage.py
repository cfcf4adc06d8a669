"""A stage: a month, or a window's tail, with its branches. It is solved from a state, and gives cuts there.

All is in scaled units.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil

import numpy as np

from policies.model.subproblem import Subproblem
from policies.sddp.cost_to_go import CostToGo, NewCuts
from policies.sddp.dual_pool import DualPool
from policies.sddp.risk import Risk
from policies.sddp.tree import Layer
from policies.solvers.problem import Answers, Problem
from policies.solvers.program import Program
from scenarios.arrays import Array
from simulator.run.state import Layout

_STEEPEST = 10  # times a unit's penalty bound, as one allowance can serve that many years
_MANY_BRANCHES = 16  # with more, solving them all for each cut costs more than inexact cuts lose
_GOLDEN = (5**0.5 - 1) / 2  # steps of it spread evenly, so every branch gets its turn


@dataclass(slots=True)
class Outcomes:
    """What a stage's solves give, with one row for each."""

    value: Array  # the stage's cost plus its cuts' cost to go
    proven: Array  # the lower bound on it that the duals give
    slope: Array  # by the incoming state
    state: Array
    to_go: Array
    x: Array


@dataclass(eq=False)
class Stage:
    """It holds no basin, so it travels cheaply to a worker. Each solve starts where the one before it ended."""

    layer: Layer
    layout: Layout
    programs: list[Program]  # one for all branches, or one for each
    state: Array | None  # the columns that it hands on,
    valued: Array | None  # and those that the later cuts apply to
    offset: Array  # branch k has the parameters offset[k] + gain[k] @ memory,
    gain: Array
    carried: Array  # and at these places the rest of the state
    steepest: Array  # by number of that rest: no unit is worth more
    driest_first: Array  # the branches
    order: Array  # the same, with neighbours together
    mixes: Array | None = None  # [node after, Markov level], where the later cuts are by level
    _problems: dict[int, Problem] = field(init=False, default_factory=dict)

    @classmethod
    def of(cls, layer: Layer, subproblem: Subproblem, layout: Layout, usual_memory: Array) -> "Stage":
        given, scales = subproblem.given, subproblem.months[0].scales
        (inflows, memory), (inflow_gain, memory_gain) = layer.split(layer.offset), layer.split(layer.gain.mT)
        penalty_bounds = scales.penalty_bounds
        most = layout.join(
            storage=penalty_bounds.violation, quota_left=penalty_bounds.quota, allowance=penalty_bounds.quota
        )
        usual = (inflows + usual_memory @ inflow_gain)[:, : len(scales.flow)]
        return cls(
            layer=layer,
            layout=layout,
            programs=[subproblem.program],
            state=subproblem.state,
            valued=subproblem.valued,
            offset=given.pack(
                allowance=scales.quota, inflows=inflows, exogenous=layer.exogenous, memory=memory
            ),  # unless it is a state
            gain=np.ascontiguousarray(given.pack(inflows=inflow_gain, memory=memory_gain).mT * layout.units["memory"]),
            carried=subproblem.carried(layout),
            steepest=_STEEPEST * np.delete(most * layout.unit, layout.at["memory"]) / scales.cost,
            driest_first=np.argsort(usual.sum(axis=1), kind="stable"),
            order=_neighbours_together(usual),
        )

    def fresh(self) -> "Stage":
        """A copy that remembers no solve, so that its bits are the same wherever it runs."""
        return replace(self)

    @property
    def fallbacks(self) -> int:
        return sum(problem.fallbacks for problem in self._problems.values())

    @cached_property
    def dual_pool(self) -> DualPool | None:
        is_one_problem = (
            not self.layer.node_after.any() and len(self.programs) == 1 and self.programs[0].cost_shift is None
        )
        is_worth_it = len(self.order) > _MANY_BRANCHES and is_one_problem
        return DualPool(self.offset.shape[1]) if is_worth_it else None

    def reachable(self, node: int | None) -> Array:
        """The branches after a node, or after any."""
        return self.order if node is None else np.asarray(self.order[self.layer.probabilities[node, self.order] > 0])

    def drawn(self, probabilities: Array, quantiles: Array) -> Array:
        """A branch for each row of probabilities. A low quantile is a dry one."""
        edges = probabilities[:, self.driest_first].cumsum(axis=1)
        return np.asarray(self.driest_first[(edges[:, :-1] <= quantiles[:, None] * edges[:, -1:]).sum(axis=1)])

    def solve(self, states: Array, branches: Array, later: CostToGo | None) -> Outcomes:
        """Solves each branch from its own row of `states`."""
        parameters = self._parameters(states, branches)
        later = later.mixed(self.mixes) if later and self.mixes is not None else later
        keys = branches if len(self.programs) > 1 else self.layer.node_after[branches]
        parts, slopes = list[Answers](), np.empty(parameters.shape)
        for key in np.unique(keys).tolist():
            problem, rows = self._problem(key, later), keys == key
            parts.append(problem.solve(parameters[rows]))
            slopes[rows] = problem.slopes(parts[-1])
        answers = parts[0] if len(parts) == 1 else Answers.joined(parts, np.argsort(np.argsort(keys, kind="stable")))
        x, proven = answers.x, answers.value - answers.gap
        if self.dual_pool is not None:
            # Far from where it was found, a very steep dual solution would magnify its rounding error.
            sound = np.abs(slopes).max(axis=1) <= (self.steepest.max(initial=0) or np.inf)
            self.dual_pool.add(parameters[sound], proven[sound], slopes[sound])
        to_go = np.zeros(len(x)) if self.state is None else x[:, -1]
        return Outcomes(answers.value, proven, self._by_state(slopes, branches), self._state_in(x), to_go, x)

    def solve_all(self, states: Array, node: int | None, later: CostToGo | None) -> Outcomes:
        """Solves every branch that can follow the node, for each state in turn."""
        branches = self.reachable(node)
        return self.solve(states.repeat(len(branches), axis=0), np.tile(branches, len(states)), later)

    def cuts_at(self, states: Array, node: int | None, later: CostToGo | None, risk: Risk) -> NewCuts:
        outcomes = self.solve_all(states, node, later)
        return self.cuts_from(states, node, outcomes.proven, outcomes.slope, risk)

    def inexact_cuts_at(self, states: Array, node: int | None, later: CostToGo | None, risk: Risk) -> NewCuts:
        """Solves only a few of many branches, and lets earlier duals bound the rest. The cuts are valid, but lower."""
        if (pool := self.dual_pool) is None:
            return self.cuts_at(states, node, later, risk)
        branches = self.reachable(node)
        count = ceil(len(branches) ** 0.5 / 2)
        few = branches[((np.arange(count) + len(pool) * _GOLDEN % 1) * len(branches) / count).astype(int)]
        self.solve(states.repeat(count, axis=0), np.tile(few, len(states)), later)
        if not len(pool):
            return self.cuts_at(states, node, later, risk)
        every = np.tile(branches, len(states))
        proven, slopes = pool.highest(self._parameters(states.repeat(len(branches), axis=0), every))
        return self.cuts_from(states, node, proven, self._by_state(slopes, every), risk)

    def cuts_from(self, states: Array, node: int | None, proven: Array, slopes: Array, risk: Risk) -> NewCuts:
        """The mean of the branches' values and slopes, in the order of `solve_all`, weighted by the risk measure."""
        probabilities = self.layer.probabilities[:, self.reachable(node)]
        # The same solves serve every node that can reach no other branches.
        served = np.flatnonzero(probabilities.sum(axis=1) > 1 - 1e-9).tolist() if len(probabilities) > 1 else [0]
        proven = proven.reshape(len(states), -1)
        weights = risk.weights(probabilities[served, None], proven)
        slope = (weights[..., None, :] @ slopes.reshape(*proven.shape, states.shape[1]))[..., 0, :]
        constant = (weights * proven).sum(axis=2) - (slope * states).sum(axis=2)
        return NewCuts(states, served, np.concatenate([constant[..., None], slope], axis=2))

    def _problem(self, key: int, later: CostToGo | None) -> Problem:
        """Returns the problem of a branch if each has its own program, or else that of a node after the stage."""
        if key not in self._problems:
            self._problems[key] = Problem(self.programs[key % len(self.programs)], None, self.valued)
        node = self.layer.node_after[key] if len(self.programs) > 1 else key
        self._problems[key].cuts = later.by_node[node] if later else None
        return self._problems[key]

    def _parameters(self, states: Array, branches: Array) -> Array:
        parameters: Array = self.offset[branches]
        parameters[:, self.carried] = states[:, : len(self.carried)]
        if self.gain.shape[2]:
            parameters += (self.gain[branches] @ states[:, self.layout.at["memory"], None])[..., 0]
        return parameters

    def _by_state(self, slopes: Array, branches: Array) -> Array:
        """Turns slopes by parameter into slopes by state.

        With no water or quota left any dual is optimal, however steep, so it is capped.
        """
        own: Array = np.maximum(slopes[:, self.carried], -self.steepest)
        return np.hstack([own, (slopes[:, None] @ self.gain[branches])[:, 0]]) if self.gain.shape[2] else own

    def _state_in(self, x: Array) -> Array:
        """Returns the state within its bounds, since the solver's rounding could leave the next stage without a
        solution.
        """
        if self.state is None:
            return x[:, :0]
        lower, upper = self.programs[0].lower[self.state], self.programs[0].upper[self.state]
        return np.asarray(np.minimum(np.maximum(x[:, self.state], lower), upper))


def _neighbours_together(inflows: Array) -> Array:
    """Orders the branches from the driest on to the nearest one left, so that a basis changes little."""
    points = inflows / np.sqrt(np.maximum(inflows.std(axis=0), 1e-300))
    order, left = [int(inflows.sum(axis=1).argmin())], np.ones(len(inflows), bool)
    for _ in range(len(inflows) - 1):
        left[order[-1]] = False
        order.append(int(np.where(left, np.abs(points - points[order[-1]]).sum(axis=1), np.inf).argmin()))
    return np.array(order)
