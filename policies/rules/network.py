"""Allocates a month's water over any network of rivers, canals and pumps, with storage zones.

It is the planners' own month, solved for these goals in order (goals.py):

1. Keep the bounds, and then the minimum flows that have no rank.
2. For each rank of cities and minimum flows: fill the zones that are closed to it, and then serve it.
3. Fill the remaining zones that have no price, and release what the tables say.

A last solve settles the rest. If any zone has a price, it minimises the month's real cost less the worth of the water
kept. Otherwise the turbines take what is above the curves.
"""

from dataclasses import dataclass, replace

import numpy as np

from policies.model.dispatch import dispatch
from policies.model.first_month import FirstMonth, months_kept
from policies.model.month import Month
from policies.model.reservoirs import planned_slacks
from policies.model.scales import Scales
from policies.model.subproblem import MonthData, build_subproblem
from policies.model.ties import keep_most_water
from policies.model.typical_states import typical_states
from policies.rules.goals import Goal, Goals
from policies.rules.zones import Lack, add_zones, groups_of
from policies.solvers.problem import Problem, Terms
from scenarios.arrays import Array
from scenarios.cache import Cache
from scenarios.case.schema import Zones
from scenarios.case.system.basin import Basin
from scenarios.case.system.storage_fractions import StorageFractions
from scenarios.case.system.stored_energy import water_energy
from scenarios.inflows.lattice.lattice import Lattice
from simulator.run.decision import Decision, from_vector
from simulator.run.observation import Observations
from simulator.run.restrictions import forecast_back

_TIE = 0.01  # of the reward for a unit turbined, so that no water moves without a reason


@dataclass(frozen=True, eq=False)
class Order:
    """Who comes first."""

    rank: Array  # by city
    flow_rank: Array  # by reservoir and then canal: -inf before all, and NaN where only its price counts
    zones: list[Zones]
    ruled: Array  # by reservoir: whether it has a release table
    trigger: float  # the share of the storage below which cities share a shortage with their reservoirs


class NetworkAllocation:
    def __init__(self, basin: Basin, lattice: Lattice, order: Order, fractions: StorageFractions) -> None:
        self._lattice, self._order, self._fractions = lattice, order, fractions
        self._scales = Scales.of(basin, lattice.mean)
        self._months: Cache[_RuledMonth] = Cache(months_kept(basin))

    def decide_all(self, now: Observations, wanted: Array, due: Array, curve: Array) -> Decision:
        def build() -> _RuledMonth:
            month = _RuledMonth(now, self._scales, self._order, self._fractions, curve)
            month.start_from(typical_states(now.basin, self._lattice, now))
            return month

        energy = water_energy(now.basin, now.run_step).per_unit if self._order.zones else np.zeros(0)
        return self._months.get((now.limits.usual, energy.tobytes()), build).decide_all(now, wanted, due)


class _RuledMonth:
    def __init__(
        self, now: Observations, scales: Scales, order: Order, fractions: StorageFractions, curve: Array
    ) -> None:
        basin, limits = now.basin, now.limits.usual
        self._order, self._fractions, self._curve, self._period = order, fractions, curve, now.period
        self._groups = list(groups_of(basin, order.zones, now.run_step))
        scales = replace(scales.covering(basin, [limits]), duties=np.zeros(0))  # The rules have the law among them.
        slacks = planned_slacks(basin, scales, limits, np.ones(len(curve), bool), switched=False)
        month_data = MonthData(limits, slacks, np.full(len(basin.quotas), np.nan))
        self._subproblem = build_subproblem(basin, scales, [month_data], ties=keep_most_water, further=self._add_rules)
        is_priced = any(group.is_priced for group in self._groups)
        self._last = Problem(
            self._subproblem.program if is_priced else replace(self._subproblem.program, cost_shift=None)
        )
        self._first = FirstMonth(self._subproblem, problem=self._last)
        self._goals.in_program(self._subproblem.program, basin.longest_way)
        self._habits = None if is_priced else self._terms_without_prices()

    def _add_rules(self, month: Month) -> None:
        order, limits, is_lake = self._order, month.limits, self._fractions.usable(month.limits) > 0
        beyond_cut = _add_cuts(month)
        short_of_table, self._beyond_table = _add_tables(month, np.flatnonzero(order.ruled))
        lacks = [lack for group in self._groups for lack in add_zones(month, self._period, group, self._fractions)]
        zoned, priced = (
            np.isin(np.arange(len(is_lake)), [index for group in groups for index in group.reservoirs])
            for groups in (self._groups, [group for group in self._groups if group.is_priced])
        )
        self._curved = np.flatnonzero(is_lake & ~priced & ~order.ruled)
        self._below_curve = _add_floors(month, self._curved, self._curve)
        above_any_use = month.scales.penalty_bounds.water + month.scales.usual_price
        month.builder.charge(self._below_curve, above_any_use[self._curved])
        month.builder.charge(self._beyond_table, 2 * above_any_use.max())

        def fraction(zones: list[Lack]) -> Goal:
            """Other lakes are not drawn down to fill a zone."""
            columns, sizes = np.array([zone.column for zone in zones], int), np.array([zone.size for zone in zones])
            return Goal(columns, sizes, avoided=_outflows(month, is_lake & ~zoned))

        hedged, trigger = np.flatnonzero(is_lake * order.trigger), order.trigger * self._fractions.usable(limits)
        below_trigger = _add_floors(month, hedged, trigger)
        lacking, minimum_flows = (np.concatenate(parts) for parts in zip(*month.lacking_flows, strict=True))
        flow_rank = order.flow_rank[np.append(limits.min_release, limits.canal_min) != 0]
        first, self._priced_flows = np.isneginf(flow_rank), lacking[np.isnan(flow_rank)]
        goals, unfilled = [Goal(lacking[first], minimum_flows[first], before_all=np.concatenate(month.breaches))], lacks
        for rank in np.unique([*order.rank, *flow_rank[np.isfinite(flow_rank)]]):
            cities, flows = order.rank == rank, flow_rank == rank
            columns = np.concatenate([beyond_cut[cities], lacking[flows], below_trigger])
            sizes = np.concatenate([limits.city_demand[cities], minimum_flows[flows], trigger[hedged]])
            goals.append(fraction([zone for zone in unfilled if zone.priority < rank]))
            goals.append(Goal(columns, sizes, uncapped=len(hedged)))
            unfilled = [zone for zone in unfilled if zone.priority >= rank]
        for_sale = np.array([zone.column for zone in lacks if zone.is_priced], int)
        goals.append(replace(fraction([zone for zone in unfilled if not zone.is_priced]), lifts=for_sale))
        others = np.append(_outflows(month, is_lake & ~order.ruled), self._beyond_table)
        goals.append(Goal(short_of_table, month.scales.usual_flow[order.ruled], avoided=others))
        self._goals = Goals(month.builder, goals)

    def _terms_without_prices(self) -> Terms:
        """Each unit turbined earns 1, so a unit of water earns at most `most`. The other prices outweigh that."""
        month, program = self._subproblem.months[0], self._subproblem.program
        basin, limits, most = month.basin, month.limits, len(month.storage)
        price, is_lake = np.zeros(len(program.cost)), limits.storage_max > limits.storage_min
        price[month.turbined] = -1.0
        price[month.transfers] = np.where(basin.canal_in_a_loop | (limits.canal_energy > 0), 4 * most, _TIE)
        upstream = 1.5 * (
            basin.drains_to.sum(axis=1) + basin.dams_below
        )  # or a lake would fill the next for the reward
        price[self._below_curve] = 6 * most + upstream[self._curved]
        price[month.spilled] = np.where(is_lake & (limits.turbine_max > 0), 10 * most, _TIE)
        price[self._beyond_table] = 30 * most
        price[self._priced_flows] = 5 * most  # so that they get only what is above the curves
        per_unit = program.unit / (most * month.scales.flow.max())
        # A slight curvature makes the choice unique, so that it owes nothing to the order of the elements.
        curvature, moving = 0 * price, np.concatenate([month.withdrawals, month.transfers, month.spilled])
        curvature[np.append(moving, self._below_curve)] = _TIE / 10
        return replace(Terms.of(program), cost=price * per_unit, curvature=curvature * per_unit)

    def start_from(self, states: Observations) -> None:
        parameters = self._parameters(states, states.limits.city_demand, np.zeros(states.storage.shape))
        self._goals.start_from(parameters)
        self._last.start_from(self._goals.meet(parameters)[0], self._habits)

    def _parameters(self, now: Observations, wanted: Array, due: Array) -> Array:
        ration = np.minimum(
            now.quota_ration,
            np.maximum(now.limits.city_demand.sum(axis=-1, keepdims=True), now.basin.wanted_of_quotas(now.limits)),
        )
        cuts = np.broadcast_to(now.limits.city_demand - wanted, (len(now), len(now.basin.cities)))
        given = np.hstack([now.storage, ration, ration, now.inflow, now.exogenous, cuts, due[:, self._order.ruled]])
        to_come = [forecast_back(now, group.plus_forecast) for group in self._groups if group.plus_forecast]
        given = np.column_stack([given, *to_come])
        return np.asarray(given / self._subproblem.program.parameter_unit[: given.shape[1]])

    def decide_all(self, now: Observations, wanted: Array, due: Array) -> Decision:
        parameters, fallbacks = self._goals.meet(self._parameters(now, wanted, due))
        if self._habits is None:
            decision = self._first.decide_all(now, parameters, np.zeros((1, len(self._curve))))
            return replace(decision, water_values=None, fallbacks=decision.fallbacks + fallbacks)
        answers, columns = self._last.solve_afresh(parameters, self._habits), self._subproblem.months[0].decision
        amounts = np.maximum(answers.x[:, columns], 0) * self._subproblem.program.unit[columns]
        return dispatch(
            now, replace(from_vector(now.basin, amounts), thermal=None, fallbacks=fallbacks + answers.fallbacks)
        )


def _add_cuts(month: Month) -> Array:
    """A city's shortage is its cut, which is a parameter, and a column for what it lacks beyond that."""
    builder, unit = month.builder, month.scales.city
    beyond, rows = builder.columns(unit), builder.equations(unit)
    builder.add(rows, month.shortage, -1.0)
    builder.add(rows, beyond)
    builder.add(rows, builder.parameters(unit))
    return beyond


def _add_tables(month: Month, ruled: Array) -> tuple[Array, Array]:
    """The columns of what each release falls short of its table, and goes beyond it. What is due is a parameter."""
    builder, unit = month.builder, month.scales.flow[ruled]
    short, beyond, rows = builder.columns(unit), builder.columns(unit), builder.equations(unit)
    for columns in (month.turbined[ruled], month.spilled[ruled], short):
        builder.add(rows, columns)
    for columns in (beyond, builder.parameters(unit)):
        builder.add(rows, columns, -1.0)
    return short, beyond


def _add_floors(month: Month, lakes: Array, above_minimum: Array) -> Array:
    """The columns of what these lakes lack of so much usable storage."""
    builder, unit = month.builder, month.scales.storage[lakes]
    lacking, rows = builder.columns(unit), builder.rows(unit, lower=(month.limits.storage_min + above_minimum)[lakes])
    builder.add(rows, month.storage[lakes])
    builder.add(rows, lacking)
    return lacking


def _outflows(month: Month, lakes: Array) -> Array:
    return np.concatenate([month.turbined[lakes], month.spilled[lakes], month.transfers[lakes[month.basin.canal_from]]])
