"""The lower bound: the cheapest whole run, knowing every inflow."""

import copy
from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import Self

import numpy as np

from policies.cache import Cache
from policies.model.month import MonthColumns, Slack, add_month
from policies.model.plants import curved_plants
from policies.model.scales import Scales
from policies.solvers.problem import Problem
from policies.solvers.program import Builder
from scenarios.arrays import Array, month_after
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits
from simulator.run.contract import Bound, Setting
from simulator.run.decision import Decision, RelaxedDecision, from_vector
from simulator.run.observation import Observation

Cap = tuple[int, int, int, float]  # quota, first month, end month, the most use in between
_MOST_COMBINATIONS = 1024


class Foresight(Bound):
    """Minimises a run's total cost under the real quota. No policy can beat it on any path."""

    def prepare(self, setting: Setting) -> None:
        self._basin = setting.basin
        self._scales = Scales.of(setting.basin, setting.belief.lattice().mean)
        self._problems: Cache[tuple[Problem, list[MonthColumns]]] = Cache()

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
            or now.limits is not self._limits[step]
            or (now.inflow.array != self._inflows[step]).any()
        ):
            self._limits[step], self._inflows[step] = now.limits, now.inflow.array
            self._plan = dict(enumerate(self._solve(now, tuple(self._limits[step:]), self._inflows[step:]), step))
        return self._plan[step]

    def _solve(self, now: Observation, limits: tuple[Limits, ...], inflows: Array) -> list[Decision]:
        basin = self._basin
        slacks = _relaxation(basin, limits, now.storage.array, inflows)
        relaxed = any(slack.rescue is not None or slack.overflow.any() for slack in slacks)
        parameters = np.concatenate([now.storage.array, inflows.ravel()]) / self._scales.water
        solutions, fallbacks = [], 0
        for caps in _ways_to_keep_the_quota(basin, now, limits):
            key = (limits, caps)
            problem, months = (
                self._build(limits, slacks, caps)
                if relaxed
                else self._problems.get(key, lambda: self._build(limits, slacks, key[1]))  # noqa: B023
            )
            before = problem.fallbacks
            answers = problem.solve_afresh(parameters)
            fallbacks += problem.fallbacks - before
            solutions.append((answers.value[0], answers.x[0] * problem.program.unit, months))
        _, x, months = min(solutions, key=lambda solution: solution[0])
        decisions = [
            self._decision(x, *month) if relaxed or basin.head_factors else from_vector(basin, x[month[0].decision])
            for month in zip(months, limits, slacks, strict=True)
        ]
        decisions[0].fallbacks = fallbacks
        return decisions

    def _build(
        self, limits: Sequence[Limits], slacks: Sequence[Slack], caps: Sequence[Cap]
    ) -> tuple[Problem, list[MonthColumns]]:
        basin, scales = self._basin, self._scales
        builder, months = Builder(scales.cost), []
        storage = builder.parameters(len(basin.reservoirs), scales.water)
        inflows = [builder.parameters(len(basin.reservoirs), scales.water) for _ in limits]
        for step, (month, slack, inflow) in enumerate(zip(limits, slacks, inflows, strict=True)):
            months.append(add_month(builder, basin, scales, month, slack, storage, inflow, basin.discount**step))
            storage = months[-1].storage
        builder.charge(storage, -limits[-1].end_value)
        for quota, start, stop, most in caps:
            row = builder.rows(1, scales.water, upper=most)
            for within in months[start:stop]:
                builder.add(row, within.withdrawals, basin.quota_cities[quota, basin.intake_city])
        return Problem(builder.finish()), [month.placed(builder) for month in months]

    def _decision(self, x: Array, columns: MonthColumns, limits: Limits, slack: Slack) -> RelaxedDecision:
        basin, vector = self._basin, x[columns.decision]
        energy = dict(zip(curved_plants(basin), x[columns.curved_energy].tolist(), strict=True))
        return RelaxedDecision(
            **{
                name: vector[getattr(basin, name)]
                for name in ("turbined", "spilled", "withdrawals", "thermal", "flows")
            },
            floor=slack.floor,
            unmet_loss=x[columns.rescue].clip(0) if len(columns.rescue) else np.zeros(len(slack.floor)),
            release_max=limits.release_max + slack.overflow,
            energy={plant: energy[plant] for plant in basin.head_factors},
        )


def _relaxation(basin: Basin, limits: Sequence[Limits], storage: Array, inflows: Array) -> list[Slack]:
    """Let the bound break a limit for free as far as nature could make any policy break it."""
    lowest, highest, slacks = storage, storage, []
    capped = any(np.isfinite(month.release_max).any() for month in limits)
    for month, inflow in zip(limits, inflows, strict=True):
        half = month.evaporation_rate / 2
        water = lowest * (1 - half) + inflow - month.evaporation_base
        lowest = np.clip(water / (1 + half), 0, month.storage_min)
        overflow = np.zeros(len(storage))
        if capped:
            most = highest + inflow + basin.returns @ month.city_demand
            for index in basin.downstream_order:
                overflow[index] = max(most[index] - month.storage_max[index] - month.release_max[index], 0)
                release = min(max(most[index] - lowest[index], 0), month.release_max[index] + overflow[index])
                most += basin.routing[:, index] * release
            highest = np.clip(most, 0, month.storage_max)
        dry = (lowest < month.storage_min).any() or (water < 0).any() or (storage < month.storage_min).any()
        slacks.append(Slack(lowest, np.maximum(-water, 0) if dry else None, overflow, price=0.0))
        storage = lowest
    return slacks


def _ways_to_keep_the_quota(basin: Basin, now: Observation, limits: Sequence[Limits]) -> Iterator[tuple[Cap, ...]]:
    """One set of caps, unless a limit changes within its year.

    A cut below what is already used only forbids further use. So while a limit holds, either the year's use
    so far stays within it or nothing is used, and the bound takes the cheapest combination.
    """
    choices = []
    for quota, year_starts in enumerate(basin.year_starts):
        year, used, start = 0, float(now.quota_used.array[quota]), 0
        ample = 0.0
        for stop, month in enumerate(limits, 1):
            limit = month.quota_limit[quota]
            ample += 2 * basin.quota_cities[quota] @ month.city_demand
            renews = month_after(now.month, stop) == year_starts
            if renews or stop == len(limits) or limits[stop].quota_limit[quota] != limit:
                ways = [(quota, year, stop, float(min(max(limit - used, 0), ample)))]
                before = limits[year:start]
                could_pass = used + sum(basin.quota_cities[quota] @ earlier.city_demand for earlier in before) > limit
                if could_pass and any(earlier.quota_limit[quota] > limit for earlier in before):
                    ways.append((quota, start, stop, 0.0))
                choices.append(ways)
                start = stop
            if renews:
                year, used, ample = stop, 0.0, 0.0
    if prod(map(len, choices)) > _MOST_COMBINATIONS:
        raise ValueError("quotas are cut within their year more than ten times. Start the cuts with the quota's year")
    return product(*choices)
