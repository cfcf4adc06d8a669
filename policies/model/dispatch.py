"""The cheapest use of thermal units and lines, once the water is decided."""

from dataclasses import replace
from functools import lru_cache
from threading import get_ident

import numpy as np

from policies.model import power
from policies.model.month import Month
from policies.model.reservoirs import planned_leeway
from policies.model.scales import Scales
from policies.solvers.problem import Problem
from policies.solvers.program import Builder
from scenarios.case.basin import Basin
from scenarios.case.limits import Limits
from simulator.run.decision import Decision, from_vector
from simulator.run.observation import Observation
from simulator.run.referee import settle


def dispatch(now: Observation, decision: Decision) -> Decision:
    """The decision made feasible, with thermal output and line flows that meet the rest at least cost."""
    basin = now.basin
    settled = settle(now, replace(decision, thermal=None, flows=None))
    fallbacks = decision.fallbacks
    if basin.thermals or basin.lines:
        problem = _power_problem(basin, now.limits, get_ident())
        before = problem.fallbacks
        x = problem.solve_afresh(basin.plant_bus @ settled.energy / problem.program.parameter_unit).x[0]
        grid = settled.vector[basin.thermal.start :]
        grid[:] = (x * problem.program.unit)[: len(grid)]
        fallbacks += problem.fallbacks - before
    return replace(from_vector(basin, settled.vector), water_values=decision.water_values, fallbacks=fallbacks)


@lru_cache(maxsize=100)
def _power_problem(basin: Basin, limits: Limits, thread: int) -> Problem:
    """One for each thread, since solvers keep state."""
    scales = Scales.of(basin, np.zeros((12, len(basin.reservoirs))))
    builder, nothing = Builder(scales.cost), np.zeros(len(basin.reservoirs), bool)
    month = Month(
        builder, basin, scales, limits, planned_leeway(basin, scales, limits, nothing, False), nothing, nothing, 1.0
    )
    power.add(month)
    builder.add(month.power_rows, builder.parameters(scales.bus))
    builder.charge(np.concatenate([month.thermal, month.flows]), scales.power_tie)
    return Problem(builder.finish())
