"""Solves a subproblem whose first month is executed, with all in it that is not convex, and makes the decision.

The runs of a batch are solved together, as often as head (head.py) or short equal users (equal_shares.py) need it.
Only a run in which a switch is worth opening (switch_search.py) searches by itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from policies.model.dispatch import dispatch
from policies.model.equal_shares import EqualShares
from policies.model.head import Head
from policies.model.month import Month
from policies.model.power import marginal_prices
from policies.model.subproblem import Subproblem
from policies.model.switch_search import AT_A_BOUND, SwitchSearch
from policies.solvers.cuts import Cuts
from policies.solvers.either_or import CLOSED, OPEN, Choice
from policies.solvers.problem import Answers, Problem, Solvable, Solve, Successive, Terms
from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from simulator.run.decision import Decision, from_vector, only_run, to_vector
from simulator.run.observation import Observation, Observations
from simulator.run.referee import make_feasible

_DUST = 1e-9  # a smaller amount, in its own unit, is the solver's rounding
_ROUNDING = 1e-4  # of an amount's unit: a smaller change of a decision is no mending
NEARLY_DRY = 1e-2  # of a reservoir's usual flow: beside so little, that rounding could pass for an impossible decision
_SPARE = 28  # At least so many are kept beside those of one year.
_AMOUNTS_KEPT = 400_000  # in the decisions of all the months that a policy keeps built, which takes some 200 MB


@dataclass(slots=True)
class Solution:
    answers: Answers
    value: float  # in scaled units, with the ties
    fallbacks: int
    reshaped: bool = False  # whether head or an open switch has made it differ from the convex program's
    empty: tuple[tuple[int, int], ...] = ()  # (month ahead, reservoir)
    exact: bool = True  # whether the planned output is the true one


class _Solved(NamedTuple):
    """What the solves of a batch leave, with a row for each run."""

    answers: Answers
    terms: Terms  # with the prices of the switches as they were chosen
    choices: dict[int, Choice]  # by run
    fallbacks: Array
    exact: Array


def at_risk(now: Observation | Observations) -> Array:
    """The reservoirs that can end this month below their minimum even if nothing is released."""
    kept = np.asarray(now.storage) + np.minimum(np.asarray(now.inflow), 0)
    return np.asarray((kept < now.limits.storage_min) | now.limits.evaporates)


def months_kept(basin: Basin, months_in_each: int = 1) -> int:
    """How many built subproblems a policy may keep. A run through dated months needs one for each."""
    return int(np.clip(_AMOUNTS_KEPT // (basin.decision_size * months_in_each), basin.steps_a_year + _SPARE, 1500))


class FirstMonth:
    def __init__(self, subproblem: Subproblem, cuts: Cuts | None = None, problem: Solvable | None = None) -> None:
        """The subproblem ends on `cuts`, unless another `problem` stands in for both."""
        self.subproblem, self.problem = subproblem, problem or Problem(subproblem.program, cuts, subproblem.valued)
        self._month = month = subproblem.months[0]
        self._columns = month.decision
        self._unit = subproblem.program.unit[self._columns]
        self._savings = subproblem.program.shift[:, : subproblem.opening].T.tocsr()
        self._per_saving = month.scales.cost / subproblem.program.parameter_unit[: subproblem.opening]
        self.has_head = any(plant in month.basin.head_factors and plant not in month.planes for plant in month.energy)
        self._capped = np.flatnonzero(np.isfinite(month.limits.release_max))
        self._with_minimum = [index for index in month.loss_slack if month.limits.storage_min[index] > 0]
        self._shares = EqualShares(subproblem)
        self._search = SwitchSearch(subproblem) if subproblem.switches else None

    @cached_property
    def _closed(self) -> Terms:
        terms, switches = Terms.of(self.subproblem.program), self.subproblem.switches
        return replace(terms, cost=switches.cost(np.full(len(switches.slack), CLOSED))) if switches else terms

    def start_from(self, samples: Array, like: "FirstMonth | None" = None) -> None:
        """Let each later solve begin at the optimal basis of the nearest of these parameters."""
        assert isinstance(self.problem, Problem)
        self.problem.start_from(samples, self._closed, like.problem if like else None)

    def solve_closed(self, parameters: Array) -> Answers:
        """Solves with every switch closed."""
        return self.problem.solve_afresh(parameters, self._closed)

    def decide_all(self, now: Observations, parameters: Array, flows: Array) -> Decision:
        solved = self._solve_all(now, parameters, flows)
        return self._decided(now, solved.answers, solved.fallbacks, solved.exact)

    def solve(self, now: Observation, parameters: Array, flows: Array) -> Solution:
        """`flows` is [month, reservoir]: the turbined water to start from, under head."""
        answers, terms, choices, fallbacks, exact = self._solve_all(Observations.of(now), parameters[None], flows)
        solution = Solution(
            answers, terms.objective(answers.x).item(), fallbacks.item(), self.has_head, (), exact.item()
        )
        if (choice := choices.get(0)) and (search := self._search):
            is_open = choice.sides == OPEN
            emptied = is_open & search.empties
            solution.value += choice.fees
            solution.reshaped |= bool(is_open.any())
            solution.empty = tuple(zip(search.ahead[emptied].tolist(), search.reservoir[emptied].tolist(), strict=True))
        return solution

    def _solve_all(self, now: Observations, parameters: Array, flows: Array) -> _Solved:
        successive, every = Successive(self.problem, parameters), np.arange(len(now))
        solve = partial(self._shares.solve, now.limits.city_demand, successive)
        terms = replace(self._closed, priced=self.subproblem.program.priced(parameters))
        head = Head(self.subproblem, now.storage, flows) if self.has_head else None
        first_terms = head.touching(terms, head.points, every) if head else terms
        answers, exact = solve(first_terms, every), np.ones(len(now), bool)
        if choices := self._switches_chosen(solve, first_terms, parameters, answers):
            terms = replace(terms, cost=np.tile(terms.cost, (len(now), 1)))
            for run, choice in choices.items():
                answers.put(every[[run]], choice.answers)
                terms.cost[run] = choice.cost
        if head:
            answers, exact = head.optimum(solve, terms, answers)
        return _Solved(answers, terms, choices, successive.fallbacks, exact)

    def _switches_chosen(self, solve: Solve, terms: Terms, parameters: Array, closed: Answers) -> dict[int, Choice]:
        """Returns the choice of each run in which a switch is worth trying, given the answers with all closed."""
        if not ((switches := self.subproblem.switches) and (search := self._search)):
            return {}

        def chosen(run: int) -> Choice:
            alone = np.array([run])
            own, worth_trying = terms.some(alone), partial(search.worth_opening, parameters[run])
            return switches.descend(lambda cost: solve(replace(own, cost=cost), alone), worth_trying)

        return {
            run: chosen(run) for run in np.flatnonzero(search.worth_opening(parameters, closed.x).any(axis=1)).tolist()
        }

    def real_cost(self, solution: Solution) -> float:
        """Returns the cost of the whole subproblem and its cost to go, in the case's units and without the ties."""
        return (
            float(self.subproblem.real_cost(solution.answers.x[0], np.array(solution.value))) * self._month.scales.cost
        )

    def savings(self, answers: Answers) -> Array:
        """What a unit more of each opening parameter saves, in the case's units. A row for each answer."""
        return np.asarray((self._savings @ answers.duals.T).T * self._per_saving)

    def decision(self, now: Observation, solution: Solution) -> Decision:
        fallbacks, exact = np.array([solution.fallbacks]), np.array([solution.exact])
        return only_run(self._decided(Observations.of(now), solution.answers, fallbacks, exact))

    def _decided(self, now: Observations, answers: Answers, fallbacks: Array, exact: Array) -> Decision:
        """The answers as a decision that the referee accepts. Any change beyond rounding is counted in `mended`."""
        basin, month, x = now.basin, self._month, answers.x
        planned = np.where(x[:, self._columns] > _DUST, x[:, self._columns], 0.0) * self._unit
        # Where the referee may find other water or energy than was planned, the grid is dispatched anew.
        has_loose_output = ~exact | (self.has_head and bool(basin.blocks))
        may_differ = (fallbacks > 0) | has_loose_output | self._may_break_a_bound(x, now.storage)
        is_nearly_dry = (x[:, month.storage] + x[:, month.turbined] + x[:, month.spilled] < NEARLY_DRY).any(axis=1)
        vectors = _mended(now, _mended(now, planned, may_differ, dispatch), is_nearly_dry & ~may_differ, make_feasible)
        mended = 0 if vectors is planned else differs(month, self._unit, planned, vectors).astype(int)
        if basin.within.are_drawn:  # The plan has allowed for the hours of a usual step, and these may ask less.
            vectors = _mended(now, vectors, ~may_differ, dispatch)
        return replace(
            from_vector(basin, vectors),
            water_values=self.savings(answers)[:, self.subproblem.given.at["storage"]],
            prices=marginal_prices(month, answers.duals),
            fallbacks=fallbacks,
            mended=mended,
        )

    def _may_break_a_bound(self, x: Array, before: Array) -> Array | bool:
        month, capped, guarded = self._month, self._capped, self._with_minimum
        if not (len(capped) or guarded):
            return False
        release = (x[:, month.turbined[capped]] + x[:, month.spilled[capped]]) * month.scales.flow[capped]
        if month.basin.outlet_storages:  # the plan has seen a concave curve
            most = month.basin.release_limit(month.limits, before, x[:, month.storage] * month.scales.storage)
        else:
            most = month.limits.release_max
        low = x[:, month.storage[guarded]] < (month.limits.storage_min / month.scales.storage)[guarded] + AT_A_BOUND
        return np.asarray(low.any(axis=1) | (release > most[..., capped]).any(axis=1))


def _mended(now: Observations, vectors: Array, chosen: Array, mend: Callable[..., Decision]) -> Array:
    """Returns the decisions, with those of the `chosen` runs passed through `mend`."""
    if not len(runs := np.flatnonzero(chosen)):
        return vectors
    result, decision = vectors.copy(), mend(now.some(runs), from_vector(now.basin, vectors[runs]))
    result[runs] = to_vector(now.basin, now.limits.of_runs(runs), decision, len(runs))
    return result


def differs(month: Month, unit: Array, planned: Array, mended: Array) -> Array:
    """Tells for each run whether mending has moved water, or changed what thermal units and markets give in all.

    Among equally cheap uses of the grid, a new dispatch may take another. That is no change.
    """
    basin, moved = month.basin, mended - planned
    water = np.abs(moved[..., : basin.water_size]) / unit[: basin.water_size]
    energy = (moved[..., basin.thermal].sum(-1) + moved[..., basin.bought].sum(-1)) - moved[..., basin.sold].sum(-1)
    return np.asarray((water.max(axis=-1) > _ROUNDING) | (np.abs(energy) > _ROUNDING * month.scales.bus.sum()))
