"""The cheapest use of the grid, once the water is decided."""

from dataclasses import replace
from functools import lru_cache
from threading import get_ident

import numpy as np

from policies.model import ponds, power
from policies.model.merit_order import MeritOrder
from policies.model.month import Month
from policies.model.reservoirs import planned_slacks
from policies.model.scales import Scales
from policies.solvers.problem import Problem
from policies.solvers.program import NO_LIMIT, Builder
from scenarios.arrays import Array, times
from scenarios.case.network.limits import Limits
from scenarios.case.system.basin import Basin
from simulator.run.decision import Decision, from_vector, merged, only_run, to_vector
from simulator.run.law import law_of
from simulator.run.observation import Observation, Observations
from simulator.run.referee import lenient_referee, make_feasible

_BELOW_SHEDDING = 0.9  # of what a unit of quota saves where load would be shed: the price of going beyond a budget


def dispatch(now: Observation | Observations, decision: Decision) -> Decision:
    """The decision made feasible, with the use of the grid that meets the rest of the demand at least cost.

    Args:
        now: The Observation, or Observations, that the policy was given.
        decision: What the policy does with the water. Thermal units, lines and markets are filled in.
            Units under a quota get its ration, or what the decision has them use, and more only to avoid a shortage.
    """
    if isinstance(now, Observation):
        return only_run(dispatch(Observations.of(now), decision))
    decision = law.applied(now, decision) if (law := law_of(now.basin)) else decision
    dispatched, unpowered = _dispatched(now, decision)
    if unpowered.any():  # those pumps are cut back, which moves water
        rows = np.flatnonzero(unpowered)
        some = now.some(rows)
        feasible = make_feasible(
            some, from_vector(now.basin, to_vector(now.basin, now.limits, dispatched, len(now))[rows])
        )
        again = make_feasible(some, _dispatched(some, feasible)[0])
        dispatched = merged(now.basin, now.limits, [(np.arange(len(now)), dispatched), (rows, again)])
    fallbacks = decision.fallbacks + dispatched.fallbacks
    return replace(dispatched, water_values=decision.water_values, fallbacks=fallbacks, mended=decision.mended)


def _dispatched(now: Observations, decision: Decision) -> tuple[Decision, Array]:
    referee = lenient_referee(now.basin, True)
    rows, _ = referee.execute(now, replace(decision, thermal=None))
    return with_the_grid(now, decision, rows[:, referee.decision], rows[:, referee.storage], rows[:, referee.energy])


def with_the_grid(
    now: Observations, decision: Decision, water: Array, storage: Array, energy: Array
) -> tuple[Decision, Array]:
    """Completes the grid's part of a decision whose `water` is possible, and leaves this storage and energy.

    Also whose pumps lack power.
    """
    basin, limits, vectors = now.basin, now.limits, np.zeros((len(now), now.basin.decision_size))
    vectors[:, : basin.water_size] = water
    is_plain = not (
        basin.quotas_cover_fuel or basin.lines or basin.markets or basin.blocks or (basin.buses and limits.varying)
    )
    if is_plain and not basin.most_pumping(limits).any():
        prices = times(energy, basin.plant_bus.T)
        for bus, order in enumerate(_merit_orders(basin, limits)):
            vectors[:, order.positions], prices[:, bus] = order.meet(prices[:, bus])
        return from_vector(basin, vectors, prices=prices), np.zeros(len(now), bool)

    month, problem, unpowered = _grid_problem(basin, limits.usual, get_ident())
    most = basin.machine_max(limits, now.storage, storage)
    for_ponds = [vectors[:, : basin.water_size]] if limits.has_small_ponds else []
    budgets = _fuel_budgets(now, decision, vectors)
    given = np.hstack([now.exogenous, energy, -basin.pumping(limits, vectors), most, *for_ponds, *budgets])
    answers = problem.solve_afresh(np.minimum(given / problem.program.parameter_unit, NO_LIMIT))
    columns = month.decision
    vectors[:, basin.water_size :] = np.maximum(answers.x[:, columns], 0) * problem.program.unit[columns]
    prices = power.marginal_prices(month, answers.duals)
    decided = from_vector(basin, vectors, prices=prices, fallbacks=answers.fallbacks.astype(int))
    return decided, np.asarray((answers.x[:, unpowered] > 1e-9).any(axis=1))


def _fuel_budgets(now: Observations, decision: Decision, water: Array) -> list[Array]:
    """What the thermal units may use of each quota: as planned or else rationed, and at most to keep the lights on."""
    basin = now.basin
    if not basin.quotas_cover_fuel:
        return []
    by_water, planned = times(water, basin.quota_use.T), to_vector(basin, now.limits, decision, len(now))
    by_plan = times(np.nan_to_num(planned[:, basin.thermal]), basin.quota_use[:, basin.thermal].T)
    must_run = basin.must_run_use(now.limits)
    most = must_run + np.clip(now.quota_left - by_water, 0, basin.wanted_of_quotas(now.limits))
    return [
        np.clip(must_run + now.quota_ration - by_water if decision.thermal is None else by_plan, must_run, most),
        most,
    ]


def _keep_within_budgets(month: Month) -> None:
    builder, basin, limits, unit = month.builder, month.basin, month.limits, month.scales.quota
    rates, usual, most = basin.quota_use[:, basin.thermal], *(builder.rows(unit, upper=0.0) for _ in range(2))
    for rows in (usual, most):
        builder.add_matrix(rows, month.thermal, rates)
        builder.add(rows, builder.parameters(unit), -1.0)
    spared = np.maximum(limits.tier_cost[0].min(initial=np.inf) - limits.thermal_cost[0], 0)
    price = np.divide(spared, rates, np.full(rates.shape, np.inf), where=rates > 0).min(axis=1, initial=np.inf)
    builder.add(usual, builder.columns(unit, linear=np.where(price < np.inf, _BELOW_SHEDDING * price, 0.0)), -1.0)


@lru_cache(maxsize=2000)
def _merit_orders(basin: Basin, limits: Limits) -> list[MeritOrder]:
    return [MeritOrder(basin, limits, bus) for bus in range(len(basin.buses))]


@lru_cache(maxsize=20)
def _scales(basin: Basin) -> Scales:
    return Scales.of(basin, np.zeros((1, len(basin.reservoirs))))


@lru_cache(maxsize=500)
def _grid_problem(basin: Basin, limits: Limits, thread: int) -> tuple[Month, Problem, Array]:
    """One for each thread, since solvers keep state.

    Its parameters are the exogenous variables, the machines' energy and limits, and where they matter the water and the
    budgets of fuel.
    """
    scales, nothing = _scales(basin), np.zeros(len(basin.reservoirs), bool)
    builder, slacks = Builder(scales.cost), planned_slacks(basin, scales, limits, nothing, False)
    month = Month(builder, basin, scales, limits=limits, slacks=slacks, before=nothing, inflow=nothing, weight=1.0)
    month.exogenous = builder.parameters(scales.exogenous)
    for part in basin.ways:  # the water is decided already
        setattr(month, part, np.zeros(0, int))
    power.add(month)
    unit = np.full(len(month.machine_rows), scales.bus.max())
    power.add_energy(month, np.arange(len(unit)), builder.parameters(unit))
    rows = builder.rows(scales.bus[basin.machine_bus], upper=0.0)
    builder.add(rows, month.by_block)
    builder.add(rows, builder.parameters(scales.bus[basin.machine_bus]), -1.0)
    if limits.has_small_ponds:
        ponds.add(month, builder.parameters(np.concatenate([scales.flow[way.source] for way in basin.ways.values()])))
    if basin.quotas_cover_fuel:
        _keep_within_budgets(month)
    pumps = len(basin.reservoirs) + np.flatnonzero(basin.most_pumping(limits))
    price = 2 * power.highest_energy_price(basin, limits) / max(basin.line_arrival.prod(), 0.01) + scales.cost / unit[0]
    unpowered = builder.columns(unit[pumps], linear=price)
    power.add_energy(month, pumps, unpowered)
    builder.charge(month.decision, scales.power_tie)
    problem = Problem(builder.finish())
    start = np.append(limits.exogenous / scales.exogenous, np.zeros(len(unit)))
    problem.start_from(np.append(start, np.ones(len(problem.program.parameter_unit) - len(start)))[None])
    return month, problem, unpowered
