"""The lower bound: the cheapest whole run, knowing every inflow.

The run is one program. Where a lake may run empty or break a bound, branch and bound settles in which months. Under
head, and where that search is cut short, it follows a relaxation (model/relaxation.py), which is still a true bound.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from policies.model.first_month import NEARLY_DRY
from policies.model.month import Month
from policies.model.power import marginal_prices
from policies.model.quota_caps import Cap, add_caps, ways_to_keep_the_quotas
from policies.model.relaxation import Reachable, month_data, reachable_storages, tighten
from policies.model.scales import Scales
from policies.model.subproblem import add_months, counted_storage, switches_of
from policies.model.ties import equal_users
from policies.solvers.cuts import Cuts
from policies.solvers.problem import Answers, Problem, Successive, Terms
from policies.solvers.program import Builder
from scenarios.arrays import Array
from scenarios.cache import Cache
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import PARTS
from simulator.run.contract import Bound, Setting, UsesValues
from simulator.run.decision import Decision, RelaxedDecision, from_vector
from simulator.run.observation import Observation
from simulator.run.referee import make_feasible
from simulator.run.water_values import WaterValues

_MOST_SOLVES, _COLUMNS_SOLVED = 2000, 400_000  # the limits of one branch and bound
# Under head a relaxation remains however long the search, so one that cannot finish anyway gets fewer solves.
_FEWER_UNDER_HEAD, _TOO_LARGE_TO_FINISH = 10, 5000  # times, and columns
_MOST_SPARED = 50  # times a lake's minimum: emptying it is taken to spare no larger a loss
_LONGEST_SPELL = 24  # months for which one unit of water is taken to keep a minimum, or prices would swamp the solver
_STARTS = 8  # drawn runs, from whose nearest optimum each solve starts. That saves most of its pivots
_SHARING = 1e-5  # of a linear cost: enough curvature to cut equal users by equal shares
_DUST = 1e-10  # a smaller amount, in its own unit, is the solver's rounding
_ENERGY_ROUNDING = 1e-7  # of a bus's unit: output that is further above the true one comes from the relaxation


class Foresight(Bound, UsesValues):
    """Minimises a run's total cost under the real quota, breaking bounds only as far as it must.

    No policy that breaks them no further can beat it on any path.
    """

    def prepare(self, setting: Setting) -> None:
        self._basin, self._belief = setting.basin, setting.belief
        self._scales = Scales.of(setting.basin, setting.belief.lattice().mean)
        self._values: WaterValues | None = None
        self._problems: Cache[tuple[Problem, list[Month]]] = Cache()

    def values_options(self) -> dict[str, Any] | None:
        return {} if self._basin.computes_values else None

    def use_values(self, values: WaterValues) -> None:
        self._values = values

    def for_run(self) -> Self:
        return copy.copy(self)

    def reveal(self, inflows: Array, limits: Sequence[Limits]) -> None:
        self._inflows = inflows.copy()
        self._limits = list(limits)
        self._plan: dict[int, Decision] = {}

    def decide(self, now: Observation) -> Decision:
        step = now.step
        # Only a process that reacts to the run itself can still surprise it.
        if (
            step not in self._plan
            or now.limits.usual is not self._limits[step].usual
            or (now.inflow.array != self._inflows[step]).any()
        ):
            self._limits[step], self._inflows[step] = now.limits, now.inflow.array
            self._plan = dict(enumerate(self._solve(now, tuple(self._limits[step:]), self._inflows[step:]), step))
        decision = self._plan[step]
        if isinstance(decision, RelaxedDecision) or not self._delicate:
            return decision
        return make_feasible(now, decision)

    def _solve(self, now: Observation, limits: tuple[Limits, ...], inflows: Array) -> list[Decision]:
        reachable = list(reachable_storages(self._basin, limits, now.storage.array, inflows))
        convex = not (self._basin.head_factors or self._basin.outlet_storages) and all(
            map(Reachable.is_convex, reachable, limits)
        )
        # What is shed within a step is not linear in what is drawn, so no parameter can stand for that.
        is_bent = self._basin.varies_within and self._basin.exogenous.is_drawn.any()
        solutions, fallbacks, usual = [], 0, tuple(each.usual for each in limits)
        paths = np.append(inflows, [each.exogenous for each in limits] if convex and not is_bent else [])
        for caps in ways_to_keep_the_quotas(self._basin, now, limits):
            if convex and not is_bent:
                build = partial(self._build_with_starts, now, usual, reachable, caps)
                problem, months = self._problems.get((now.run_step, usual, caps), build)
            else:
                problem, months = self._build(now, limits, reachable, caps)
            before = problem.fallbacks
            solutions.append((*self._optimum(problem, months, now, paths), problem.program, months))
            fallbacks += problem.fallbacks - before
        _, answers, broken, program, months = min(solutions, key=lambda solution: solution[0])
        x = np.where(np.abs(answers.x[0]) > _DUST, answers.x[0], 0.0) * program.unit
        storage = [now.storage.array, *(x[month.storage] for month in months)]
        decisions = [self._decision(x, *each) for each in zip(months, limits, storage, broken, strict=False)]
        for decision, month in zip(decisions, months, strict=True):
            decision.prices = marginal_prices(month, answers.duals[0])
        decisions[0].fallbacks = fallbacks
        self._delicate = not convex or bool(fallbacks) or any(_is_nearly_dry(x, month) for month in months)
        return decisions

    def _build(
        self, now: Observation, limits: Sequence[Limits], reachable: Sequence[Reachable], caps: Sequence[Cap]
    ) -> tuple[Problem, list[Month]]:
        basin, scales = self._basin, self._scales.covering(self._basin, limits)
        scales = replace(
            scales,
            penalty_bounds=replace(scales.penalty_bounds, violation=_price_of_a_breach(scales, limits, reachable)),
        )
        # A unit of water can keep a minimum for many months.
        spell = sum((each.lowest[1] < month.storage_min).any() for each, month in zip(reachable, limits, strict=True))
        closed = 2 * scales.penalty_bounds.violation * (1 + min(spell, basin.time_grid.in_steps(_LONGEST_SPELL)))
        months_data = [
            month_data(basin, scales, month, each, max(basin.discount**step, 1e-200), closed)
            for step, (month, each) in enumerate(zip(limits, reachable, strict=True))
        ]
        builder = Builder(scales.cost)
        storage, inflows = (builder.parameters(unit) for unit in (scales.storage, np.tile(scales.flow, len(limits))))
        serves_all_runs = limits[0] is limits[0].usual  # whose exogenous variables are then parameters
        exogenous = [builder.parameters(scales.exogenous) for _ in limits] if serves_all_runs else []
        months = add_months(
            builder, basin, scales, months_data=months_data, storage=storage, inflows=inflows, exogenous=exogenous
        )
        tighten(months, reachable)
        for month in months:
            users = equal_users(month)
            sharing = month.weight * _SHARING * month.limits.city_cost[0, users] / month.limits.city_demand[users]
            builder.charge(month.shortage[users], 0.0, sharing)
        last, left = months[-1], builder.columns(scales.quota if self._values else np.zeros(0))  # of each quota
        add_caps(months, caps, left)
        if not self._values:
            builder.charge(last.storage, -last.weight * last.limits.end_value)
            return Problem(builder.finish(), far_apart=True), months
        storage = last.storage.copy()
        storage[basin.lakes] = counted_storage(last, self._values.at(now.run_step + len(limits) - 1).counting)
        builder.columns(np.array([scales.cost]), lower=-np.inf, linear=last.weight * basin.discount)
        state = self._values.layout_given_inflows.join(storage=storage, quota_left=left).astype(int)
        return Problem(builder.finish(), state=state, far_apart=True), months

    def _build_with_starts(
        self, now: Observation, limits: Sequence[Limits], reachable: Sequence[Reachable], caps: Sequence[Cap]
    ) -> tuple[Problem, list[Month]]:
        """The starts owe nothing to the run that comes first, or the other runs' bits would."""
        problem, months = self._build(now, limits, reachable, caps)
        if problem.pivots_from_cold:
            grid = self._basin.time_grid
            length, passed = grid.months_for(now.period, len(limits)), now.period - grid.first_in(now.month)
            drawn = (self._belief.path(0, run, now.month, length)[passed:] for run in range(_STARTS))
            paths = [np.hsplit(path[: len(limits)], [len(self._basin.reservoirs)]) for path in drawn]
            self._end_on_values(problem, now.run_step + len(limits) - 1, paths[0][0], limits[-1])
            starts = [_parameters(problem, self._basin.initial_storage, np.append(*path)) for path in paths]
            problem.start_from(np.array(starts))
        return problem, months

    def _end_on_values(self, problem: Problem, last_step: int, inflows: Array, last: Limits) -> None:
        if self._values:
            unit = self._values.layout_given_inflows.join(storage=self._scales.storage, quota_left=self._scales.quota)
            cuts = self._values.after(last_step, inflows, last.exogenous)
            problem.cuts = Cuts(cuts * np.append(1.0, unit) / self._scales.cost)

    def _optimum(
        self, problem: Problem, months: list[Month], now: Observation, paths: Array
    ) -> tuple[float, Answers, Array]:
        """The value, the answer, and the months in which it follows a relaxation of the water's physics."""
        program, parameters = problem.program, _parameters(problem, now.storage.array, paths)
        self._end_on_values(problem, now.run_step + len(months) - 1, self._inflows, self._limits[-1])
        broken = np.zeros(len(months), bool)
        if not (switches := switches_of(program, months)):
            answers = problem.solve_afresh(parameters)
            return answers.value[0], answers, broken
        terms = Terms.of(program)
        budget = min(_COLUMNS_SOLVED // len(program.cost), _MOST_SOLVES)
        if self._basin.head_factors and len(program.cost) > _TOO_LARGE_TO_FINISH:
            budget //= _FEWER_UNDER_HEAD
        solve = Successive(problem, parameters)
        best = switches.branch_and_bound(lambda cost: solve(replace(terms, cost=cost)), budget)
        owners = np.repeat(np.arange(len(months)), [len(month.switches) for month in months])
        broken[owners[switches.broken(best.answers.x[0])]] = True
        return best.value, best.answers, broken

    def _decision(self, x: Array, month: Month, limits: Limits, before: Array, broken: bool) -> Decision:
        basin, decision = self._basin, from_vector(self._basin, x[month.decision].clip(0))
        placed = np.bincount(basin.machine_owner, x[month.by_block], len(before))  # This may be more, at a price.
        energy = {
            at: max(x[column], placed[at], 0.0) for at, column in month.energy.items() if at in basin.head_factors
        }
        if energy:
            true = basin.energy(limits, x[month.turbined], before, x[month.storage])
            rounding = _ENERGY_ROUNDING * self._scales.bus @ basin.plant_bus
            energy = {plant: amount for plant, amount in energy.items() if amount > true[plant] + rounding[plant]}
        most = basin.machine_max(limits, before, x[month.storage])
        beyond_its_head = x[month.by_block] > most + _ENERGY_ROUNDING * self._scales.bus[basin.machine_bus]
        outlets = basin.release_limit(month.limits, before, x[month.storage]) + _ENERGY_ROUNDING * self._scales.flow
        is_full = x[month.storage] >= month.limits.storage_max - _ENERGY_ROUNDING * self._scales.storage
        beyond_outlets = ((x[month.turbined] + x[month.spilled] > outlets) & ~is_full)[list(basin.outlet_storages)]
        if not (broken or energy or beyond_its_head.any() or beyond_outlets.any()):
            return decision
        spared = np.zeros(len(before))
        spared[list(month.loss_slack)] = x[list(month.loss_slack.values())].clip(0)
        amounts = {part: getattr(decision, part) for part in PARTS}
        release_max = month.limits.release_max + month.slacks.overflow
        return RelaxedDecision(
            **amounts, floor=month.slacks.floor, unmet_loss=spared, release_max=release_max, energy=energy
        )


def _price_of_a_breach(scales: Scales, limits: Sequence[Limits], reachable: Sequence[Reachable]) -> float:
    """Returns more than a unit below a minimum can earn.

    An empty lake is spared its losses, however small its minimum.
    """
    spared = [
        np.divide(-each.least_water, month.storage_min, 0 * each.gain, where=month.storage_min > 0).max()
        for each, month in zip(reachable, limits, strict=True)
        if np.isnan(month.below_min)
    ]
    return scales.penalty_bounds.violation * float(np.clip(max(spared, default=1), 1, _MOST_SPARED))


def _parameters(problem: Problem, storage: Array, paths: Array) -> Array:
    """`paths` has all months' inflows, and then any exogenous variables."""
    return np.asarray(np.concatenate([storage, paths]) / problem.program.parameter_unit)


def _is_nearly_dry(x: Array, month: Month) -> bool:
    return bool((x[month.storage] + x[month.turbined] + x[month.spilled] < NEARLY_DRY * month.scales.flow).any())
