"""Where each plant typically works: the best year on mean inflows that ends as full as it began."""

import numpy as np

from policies.model import quotas
from policies.model.plants import typical_planes
from policies.model.reservoirs import planned_slacks
from policies.model.scales import Scales
from policies.model.subproblem import MonthData, add_months
from policies.solvers.problem import Problem
from policies.solvers.program import Builder
from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from simulator.run.timeline import SPARE_QUOTA

_ROUNDS = 4  # each touches the output where the one before it worked; a lake that is drawn far down needs several
_PULL = 1e-3  # of a month's typical cost: towards even flows and the initial storage, where little else decides


def operating_points(basin: Basin, scales: Scales, mean_inflow: Array, at_risk: Array) -> Array:
    """Returns where the plants work in a mean year, as [month - 1, reservoir, (turbined water, mean storage)]."""
    points = np.tile(np.column_stack([scales.usual_flow, basin.initial_storage]), (basin.steps_a_year, 1, 1))
    for number in range(_ROUNDS if basin.head_factors else 0):
        reached = _best_year(basin, scales, mean_inflow, at_risk, points)
        # Real years are less sure of their timing, so each month's flow moves halfway to the year's mean.
        reached[..., 0] = (reached[..., 0] + reached[..., 0].mean(axis=0)) / 2
        points = (points + reached) / 2 if number else reached
    return points


def _best_year(basin: Basin, scales: Scales, mean_inflow: Array, at_risk: Array, points: Array) -> Array:
    months_data = [
        MonthData(
            limits,
            planned_slacks(basin, scales, limits, at_risk, False),
            np.zeros(0),
            typical_planes(basin, limits, point, lower_heads=False),
        )
        for limits, point in zip(basin.usual_months(), points, strict=True)
    ]
    builder, last = Builder(scales.cost), months_data[-1]
    size = np.maximum(basin.initial_storage, basin.steps_a_year * scales.usual_flow)
    pull = _PULL * scales.cost / size**2
    start = builder.columns(
        scales.storage, last.slacks.floor, last.limits.storage_max, -2 * pull * basin.initial_storage, pull
    )
    months = add_months(builder, basin, scales, months_data, start)
    rows = builder.rows(scales.storage, lower=0.0)
    builder.add(rows, months[-1].storage)
    builder.add(rows, start, -1.0)
    for quota, limit in enumerate(last.limits.quota_free):
        most = min(limit, SPARE_QUOTA * basin.quota_demand(quota, 1, basin.steps_a_year))
        if not basin.covers_releases[quota]:  # It could leave a full lake no way out.
            quotas.add_use(builder.rows(scales.quota[[quota]], upper=most), months, quota)
    for month in months:
        builder.charge(month.turbined, 0.0, _PULL * scales.cost / scales.usual_flow**2)
    problem = Problem(builder.finish())
    x = problem.solve_afresh(mean_inflow.ravel() / problem.program.parameter_unit).x[0] * problem.program.unit
    return np.stack([[x[m.turbined] for m in months], [(x[m.before] + x[m.storage]) / 2 for m in months]], axis=2)
