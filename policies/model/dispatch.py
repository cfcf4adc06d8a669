"""The cheapest use of the grid, once the water is decided."""

from dataclasses import replace
from functools import lru_cache
from threading import get_ident

import numpy as np

from policies.model import power
from policies.model.merit_order import MeritOrder
from policies.model.month import Month
from policies.model.reservoirs import planned_leeway
from policies.model.scales import Scales
from policies.solvers.problem import Problem
from policies.solvers.program import NO_LIMIT, Builder
from scenarios.arrays import Array, times
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits
from simulator.run.decision import Decision, from_vector, merged, only_run, to_vector
from simulator.run.observation import Observation, Observations
from simulator.run.referee import lenient_referee, make_feasible


def dispatch(now: Observation | Observations, decision: Decision) -> Decision:
    """The decision made feasible, with the use of the grid that meets the rest of the demand at least cost.

    Args:
        now: The Observation, or Observations, that the policy was given.
        decision: What the policy does with the water. Thermal units, lines and markets are filled in.
    """
    if isinstance(now, Observation):
        return only_run(dispatch(Observations.of(now), decision))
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
    basin, limits, referee = now.basin, now.limits, lenient_referee(now.basin, True)
    rows, _ = referee.execute(now, decision)
    vectors, energy = np.zeros((len(now), basin.decision_size)), rows[:, referee.energy]
    vectors[:, referee.decision] = rows[:, referee.decision]
    if not (basin.lines or basin.markets or basin.blocks or basin.most_pumping(limits).any()):
        prices = times(energy, basin.plant_bus.T)
        for bus, order in enumerate(_merit_orders(basin, limits)):
            vectors[:, order.positions], prices[:, bus] = order.meet(prices[:, bus])
        return replace(from_vector(basin, vectors), prices=prices), np.zeros(len(now), bool)

    month, problem, unpowered = _grid_problem(basin, limits, get_ident())
    most = basin.machine_max(limits, now.storage, rows[:, referee.storage])
    given = np.hstack([energy, -basin.pumping(limits, vectors), most]) / problem.program.parameter_unit
    answers = problem.solve_afresh(np.minimum(given, NO_LIMIT))
    columns = month.decision
    vectors[:, basin.water_size :] = np.maximum(answers.x[:, columns], 0) * problem.program.unit[columns]
    prices = power.marginal_prices(month, answers.duals)
    decided = replace(from_vector(basin, vectors), prices=prices, fallbacks=answers.fallbacks.astype(int))
    return decided, np.asarray((answers.x[:, unpowered] > 1e-9).any(axis=1))


@lru_cache(maxsize=2000)
def _merit_orders(basin: Basin, limits: Limits) -> list[MeritOrder]:
    return [MeritOrder(basin, limits, bus) for bus in range(len(basin.buses))]


@lru_cache(maxsize=20)
def _scales(basin: Basin) -> Scales:
    return Scales.of(basin, np.zeros((12, len(basin.reservoirs))))


@lru_cache(maxsize=500)
def _grid_problem(basin: Basin, limits: Limits, thread: int) -> tuple[Month, Problem, Array]:
    """One for each thread, since solvers keep state. Its parameters are the machines' energy, then their limits."""
    scales, nothing = _scales(basin), np.zeros(len(basin.reservoirs), bool)
    builder, leeway = Builder(scales.cost), planned_leeway(basin, scales, limits, nothing, False)
    month = Month(builder, basin, scales, limits, leeway, nothing, nothing, 1.0)
    for part in basin.ways:  # the water is decided already
        setattr(month, part, np.zeros(0, int))
    power.add(month)
    unit = np.full(len(month.machine_rows), scales.bus.max())
    power.add_energy(month, np.arange(len(unit)), builder.parameters(unit))
    rows = builder.rows(scales.bus[basin.machine_bus], upper=0.0)
    builder.add(rows, month.by_block)
    builder.add(rows, builder.parameters(scales.bus[basin.machine_bus]), -1.0)
    pumps = len(basin.reservoirs) + np.flatnonzero(basin.most_pumping(limits))
    price = 2 * power.dearest_energy(basin, limits) / max(basin.line_arrival.prod(), 0.01) + scales.cost / unit[0]
    unpowered = builder.columns(unit[pumps], linear=price)
    power.add_energy(month, pumps, unpowered)
    builder.charge(month.decision, scales.power_tie)
    problem = Problem(builder.finish())
    problem.start_from(np.append(np.zeros(len(unit)), np.ones(len(rows)))[None])
    return month, problem, unpowered
