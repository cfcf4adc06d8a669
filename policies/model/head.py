"""Solves a subproblem for the true output under head, by sequential quadratic programming.

1. Replace each plant's output by planes that touch it at a flow and a storage, and solve.
2. Touch it again where that solution works, and add the curvature that turbining's loss of head gives. Repeat.
3. The output is not concave, so near a dent, such as the edge of a power pool, start again on its other side.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from policies.model.month import Month
from policies.model.plants import dents, output_at, tangent_planes, turbine_lines, typical_planes
from policies.model.subproblem import Subproblem
from policies.solvers.problem import Answers, Terms
from scenarios.arrays import Array
from scenarios.case.network.curves import lines

_MOST_ROUNDS = 25  # of Newton steps. After that, the grid is dispatched anew on the true output
_LATER_ROUNDS = 2  # in which the months after the first follow the plan too
_STILL = 2e-4  # a step, in the usual flow, whose square is within the solvers' rounding
_SAME = 1e-8  # a relative change in cost, when steps only wander among ties
# Steps that jump to and fro across a corner of the head are damped: after the first few, whenever one is not clearly
# shorter than the last, the curvature is multiplied.
_UNDAMPED_ROUNDS, _CLEARLY_SHORTER, _DAMPING = 2, 0.6, 3
_LEAST_RISE = 1e-3  # of the head factor per usual flow, once damped, so that a flat segment has a curvature to multiply
_PROBE = 1e-3  # of the usual flow: the head's slope is read this far to either side

Solve = Callable[[Terms], Answers]


class Head:
    """`points` is [month, reservoir, (flow, mean storage)]: where the planes touch the output."""

    def __init__(self, subproblem: Subproblem, storage: Array, flows: Array) -> None:
        self._subproblem, self._storage, self._unit = subproblem, storage, subproblem.program.unit
        self._first = first = subproblem.months[0]
        self._plants = [plant for plant in first.energy if plant in first.basin.head_factors]
        self.points = np.stack([flows, np.broadcast_to(storage, flows.shape)], axis=2)
        self.settled = False

    def touching(self, terms: Terms, points: Array) -> Terms:
        rows, floors = [], []
        for ahead, (month, point) in enumerate(zip(self._subproblem.months, points, strict=True)):
            planes = typical_planes(month.basin, month.limits, point, lower_heads=False) if ahead else {}
            for plant in self._plants:
                each = planes[plant] if ahead else _exact_planes(month, plant, *point[plant])
                row = np.zeros((len(each), len(self._unit)))
                row[:, month.energy[plant]], row[:, month.turbined[plant]] = -1, each[:, 0]
                row[:, month.storage[plant]], floor = each[:, 1] / 2, -each[:, 2]
                if ahead:
                    row[:, month.before[plant]] = each[:, 1] / 2
                else:
                    floor = floor - each[:, 1] / 2 * self._storage[plant]
                size = self._unit[month.energy[plant]]
                rows.append(row * (self._unit / size))
                floors.append(floor / size)
        return replace(terms, rows=np.concatenate(rows), floors=np.concatenate(floors))

    def optimum(self, solve: Solve, terms: Terms, answers: Answers) -> Answers:
        """`answers` are those at the starting points."""
        points = self.points
        for _ in range(_LATER_ROUNDS if len(points) > 1 else 0):
            reached = self._reached(answers)
            points = np.concatenate([reached[:1], (points[1:] + reached[1:]) / 2])
            answers = solve(self.touching(terms, points))
        best, points, self.settled = self._converge(solve, terms, points, answers)
        for start in self._beyond_dents(points):
            other, _, settled = self._converge(solve, terms, start, solve(self.touching(terms, start)))
            if settled and terms.objective(other.x[0]) < terms.objective(best.x[0]) - 1e-9:
                best, self.settled = other, True
        return best

    def _converge(self, solve: Solve, terms: Terms, points: Array, answers: Answers) -> tuple[Answers, Array, bool]:
        first, plants = self._first, self._plants
        turbined, size = first.turbined[plants], first.scales.usual_flow[plants, None]
        damping, last_step, last_value = 1.0, np.inf, np.inf
        for number in range(_MOST_ROUNDS):
            reached = np.concatenate([self._reached(answers)[:1], points[1:]])
            step = (np.abs(reached - points)[0, plants] / size).max()
            value = terms.objective(answers.x[0])
            costs_the_same = abs(value - last_value) < _SAME * (1 + abs(value))
            if step < _STILL or (costs_the_same and self._is_true(answers, reached)):
                return answers, reached, True
            if number > _UNDAMPED_ROUNDS and step > _CLEARLY_SHORTER * last_step:
                damping *= _DAMPING
            points, last_step, last_value = reached, step, value
            # Turbining lowers the head. With that curvature the steps are Newton's.
            bend = damping * self._curvature(points[0], answers, least_rise=_LEAST_RISE if damping > 1 else 0.0)
            cost, curvature = terms.cost.copy(), terms.curvature.copy()
            curvature[turbined] += bend
            cost[turbined] -= bend * points[0, plants, 0] / self._unit[turbined]
            answers = solve(self.touching(replace(terms, cost=cost, curvature=curvature), points))
        return answers, points, False

    def _is_true(self, answers: Answers, points: Array) -> bool:
        first, (flow, storage) = self._first, points[0].T
        columns = [first.energy[plant] for plant in self._plants]
        true = first.basin.energy(first.limits, flow, storage, storage)[self._plants] / self._unit[columns]
        return bool((answers.x[0, columns] <= true + _STILL**2).all())

    def _curvature(self, point: Array, answers: Answers, least_rise: float) -> Array:
        first, bends = self._first, []
        basin, scales = first.basin, first.scales
        prices = answers.duals[0, first.power_rows] / scales.bus @ basin.plant_bus
        for plant in self._plants:
            (storages, factors), flow = basin.head_factors[plant], scales.flow[plant]
            below, above = np.interp(point[plant, 1] + np.array([-_PROBE, _PROBE]) * flow, storages, factors)
            rise = (above - below) / (2 * _PROBE)
            rate = turbine_lines(basin, first.limits, plant)[0, 0]
            bends.append(max(prices[plant], 0.0) * rate * flow * max(rise, least_rise))
        return np.array(bends)

    def _reached(self, answers: Answers) -> Array:
        x, months = answers.x[0] * self._unit, self._subproblem.months
        storage = np.array([self._storage, *(x[month.storage] for month in months)])
        return np.stack([[x[month.turbined] for month in months], (storage[:-1] + storage[1:]) / 2], axis=2)

    def _beyond_dents(self, points: Array) -> Iterator[Array]:
        """A solution in a dent or at its edge, such as that of a power pool, may have a rival on either side."""
        for plant in self._plants:
            (flow, storage), usual = points[0, plant], self._first.scales.usual_flow[plant]
            for low, deepest, high in dents(self._first.basin, plant):
                is_inside = low - _STILL * usual <= storage <= high + _STILL * usual
                can_be_crossed = abs(storage - deepest) < flow + 2 * usual  # within this month
                if is_inside and can_be_crossed:
                    start = points.copy()
                    start[0, plant] = max(flow, usual), high if storage <= deepest else (low + deepest) / 2
                    yield start


def _exact_planes(month: Month, plant: int, flow: float, storage: float) -> Array:
    """Returns the head factor's segment at `storage`, and its neighbours where they bend down from it."""
    storages, factors = month.basin.head_factors[plant]
    flat = [[0.0, factors[0]]], [[0.0, factors[-1]]]
    head = np.vstack([flat[0], lines(storages, factors), flat[1]])
    at = max(int(np.searchsorted(storages, storage, "right")), int(storages[0] <= 0))
    low = at - 1 if at > 0 and head[at - 1, 0] > head[at, 0] else at
    high = at + 1 if at + 1 < len(head) and head[at + 1, 0] < head[at, 0] else at
    curve = turbine_lines(month.basin, month.limits, plant)
    return tangent_planes(
        curve, head[low : high + 1], output_at(curve, flow), float(np.interp(storage, storages, factors))
    )
