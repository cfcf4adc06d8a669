"""Solves a subproblem for the true output under head, by sequential quadratic programming.

1. Replace each plant's output by planes that touch it at a flow and a storage, and solve.
2. Touch it again where that solution works, and add the curvature that turbining's loss of head gives. Repeat.
3. The output is not concave, so near a dent, such as the edge of a power pool, start again on its other side.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import chain, product

import numpy as np

from policies.model.month import Month
from policies.model.plants import concave_head, dents, output_at, tangent_planes, turbine_lines
from policies.model.subproblem import Subproblem
from policies.solvers.data import Rows
from policies.solvers.problem import Answers, Solve, Terms
from scenarios.arrays import Array, times
from scenarios.case.network.curves import lines
from scenarios.case.system.basin import Basin

_MOST_ROUNDS = 25  # of Newton steps. After that, the grid is dispatched anew on the true output
_LATER_ROUNDS = 2  # in which the months after the first follow the plan too
_STILL = 2e-4  # a step, in the usual flow, whose square is within the solvers' rounding
_SAME = 1e-8  # a relative change in cost, when steps only wander among ties
# Steps that jump to and fro across a corner of the head are damped: after the first few, whenever one is not clearly
# shorter than the last, the curvature is multiplied.
_UNDAMPED_ROUNDS, _CLEARLY_SHORTER, _DAMPING = 2, 0.6, 3
_CHEAPER = 1e-9  # in scaled units: a rival optimum that saves less is none
_LEAST_RISE = 1e-3  # of the head factor per usual flow, once damped, so that a flat segment has a curvature to multiply
_PROBE = 1e-3  # of the usual flow: the head's slope is read this far to either side


class Head:
    """Solves some runs side by side. `points` are [run, month, reservoir, (flow, mean storage)]: where planes touch."""

    def __init__(self, subproblem: Subproblem, storage: Array, flows: Array) -> None:
        """`storage` is [run, reservoir], and `flows` is [month, reservoir]: the turbined water to start from."""
        self._months, self._storage, self._unit = subproblem.months, storage, subproblem.program.unit
        self._first = first = subproblem.months[0]
        self._plants = [plant for plant in first.energy if plant in first.basin.head_factors]
        self.points = np.stack(np.broadcast_arrays(flows, storage[:, None]), axis=3)

    def touching(self, terms: Terms, points: Array, runs: Array) -> Terms:
        columns, values, floors = [], [], []
        for (ahead, month), plant in product(enumerate(self._months), self._plants):
            size, (flow, storage) = self._unit[month.energy[plant]], points[:, ahead, plant].T
            planes = (
                _later_planes(month, plant, flow, storage)
                if ahead
                else _exact_planes(month, plant, flow, storage, size)
            )
            own = [
                month.energy[plant],
                month.turbined[plant],
                month.storage[plant],
                *month.before[[plant] * bool(ahead)],
            ]
            entries = np.empty((*planes.shape[:2], len(own)))
            entries[..., 0], entries[..., 1], entries[..., 2:] = -1, planes[..., 0], planes[..., 1:2] / 2
            known = 0 if ahead else planes[..., 1] / 2 * self._storage[runs, plant, None]
            columns += [own] * planes.shape[1]
            values.append((entries * (self._unit[own] / size)).reshape(len(runs), -1))
            floors.append((-planes[..., 2] - known) / size)
        row = np.repeat(np.arange(len(columns)), [len(own) for own in columns])
        return replace(terms, rows=Rows(row, np.array([*chain(*columns)]), np.hstack(values), np.hstack(floors)))

    def optimum(self, solve: Solve, terms: Terms, answers: Answers) -> tuple[Answers, Array]:
        """Goes on from the `answers` at the starting points. Also tells in which runs the steps have settled."""
        points, every = self.points, np.arange(len(self.points))
        for _ in range(_LATER_ROUNDS if len(self._months) > 1 else 0):
            reached = self._reached(answers.x, every)
            points = np.concatenate([reached[:, :1], (points[:, 1:] + reached[:, 1:]) / 2], axis=1)
            answers = solve(self.touching(terms, points, every), every)
        settled = self._converge(solve, terms, points, answers, every)
        for runs, start in self._beyond_dents(points):
            own = terms.some(runs)
            other = solve(self.touching(own, start, runs), runs)
            wins = self._converge(solve, own, start, other, runs)
            wins &= own.objective(other.x) < own.objective(answers.x[runs]) - _CHEAPER
            answers.put(runs[wins], other.some(wins))
            settled[runs[wins]] = True
        return answers, settled

    def _converge(self, solve: Solve, terms: Terms, points: Array, answers: Answers, runs: Array) -> Array:
        """Moves `points` and `answers` on in place, each run's until they are still. Returns which have settled."""
        plants, going = self._plants, np.arange(len(runs))
        turbined, size = self._first.turbined[plants], self._first.scales.usual_flow[plants, None]
        damping, (last_step, last_value) = np.ones(len(runs)), np.full((2, len(runs)), np.inf)
        for number in range(_MOST_ROUNDS):
            reached = self._reached(answers.x[going], runs[going])[:, 0]
            step = (np.abs(reached - points[going, 0])[:, plants] / size).max(axis=(1, 2))
            value = terms.some(going).objective(answers.x[going])
            costs_the_same = np.abs(value - last_value[going]) < _SAME * (1 + np.abs(value))
            if number > _UNDAMPED_ROUNDS:
                damping[going] *= np.where(step > _CLEARLY_SHORTER * last_step[going], _DAMPING, 1)
            points[going, 0], last_step[going], last_value[going] = reached, step, value
            is_still = step < _STILL
            if (costs_the_same & ~is_still).any():
                is_still |= costs_the_same & self._is_true(answers.x[going], reached)
            if not len(going := going[~is_still]):
                break
            # Turbining lowers the head. With that curvature the steps are Newton's.
            own, (bend, pull) = terms.some(going), np.zeros((2, len(going), len(self._unit)))
            bend[:, turbined] = self._curvature(points[going, 0], answers.duals[going], damping[going])
            pull[:, turbined] = bend[:, turbined] * points[going, 0][:, plants, 0] / self._unit[turbined]
            own = replace(own, cost=own.cost - pull, curvature=own.curvature + bend)
            answers.put(going, solve(self.touching(own, points[going], runs[going]), runs[going]))
        settled = np.ones(len(runs), bool)
        settled[going] = False
        return settled

    def _is_true(self, x: Array, point: Array) -> Array:
        first, flow, storage = self._first, point[..., 0], point[..., 1]
        columns = [first.energy[plant] for plant in self._plants]
        true = first.basin.energy(first.limits, flow, storage, storage)[:, self._plants] / self._unit[columns]
        return np.asarray((x[:, columns] <= true + _STILL**2).all(axis=1))

    def _curvature(self, point: Array, duals: Array, damping: Array) -> Array:
        """Returns it as [run, plant]."""
        first, bends, least_rise = self._first, [], _LEAST_RISE * (damping > 1)
        basin, scales = first.basin, first.scales
        prices = times(duals[:, first.power_rows] / scales.bus, basin.plant_bus)
        for plant in self._plants:
            (storages, factors), flow = basin.head_factors[plant], scales.flow[plant]
            below, above = np.interp(point[:, plant, 1] + np.array([[-_PROBE], [_PROBE]]) * flow, storages, factors)
            rise = (above - below) / (2 * _PROBE)
            rate = turbine_lines(basin, first.limits, plant)[0, 0]
            bends.append(damping * np.maximum(prices[:, plant], 0.0) * rate * flow * np.maximum(rise, least_rise))
        return np.transpose(bends)

    def _reached(self, x: Array, runs: Array) -> Array:
        amounts, reached = x * self._unit, np.empty((len(x), *self.points.shape[1:]))
        before = self._storage[runs]
        for ahead, month in enumerate(self._months):
            after = amounts[:, month.storage]
            reached[:, ahead, :, 0], reached[:, ahead, :, 1], before = (
                amounts[:, month.turbined],
                (before + after) / 2,
                after,
            )
        return reached

    def _beyond_dents(self, points: Array) -> Iterator[tuple[Array, Array]]:
        """A solution in a dent or at its edge, such as that of a power pool, may have a rival on either side.

        Yields for each dent the runs that are near it, with their points on its other side.
        """
        for plant in self._plants:
            (flow, storage), usual = points[:, 0, plant].T, self._first.scales.usual_flow[plant]
            for low, deepest, high in dents(self._first.basin, plant):
                is_inside = (low - _STILL * usual <= storage) & (storage <= high + _STILL * usual)
                can_be_crossed = np.abs(storage - deepest) < flow + 2 * usual  # within this month
                if len(runs := np.flatnonzero(is_inside & can_be_crossed)):
                    start = points[runs]
                    start[:, 0, plant, 0] = np.maximum(flow[runs], usual)
                    start[:, 0, plant, 1] = np.where(storage[runs] <= deepest, high, (low + deepest) / 2)
                    yield runs, start


def _later_planes(month: Month, plant: int, flow: Array, storage: Array) -> Array:
    """Returns each run's planes for a month to come, in which the head factor is made concave."""
    curve, head = turbine_lines(month.basin, month.limits, plant), concave_head(month.basin, plant)
    output = output_at(curve, np.minimum(flow, month.limits.turbine_max[plant]))
    return tangent_planes(curve, head, output, output_at(head, storage))


def _exact_planes(month: Month, plant: int, flow: Array, storage: Array, slack: float) -> Array:
    """Returns each run's planes from the head factor's segment at its `storage`, and from the two beside it.

    One beside it counts only if it bends down. Otherwise its place is filled by a plane that is `slack` too high.
    """
    (storages, factors), curve = month.basin.head_factors[plant], turbine_lines(month.basin, month.limits, plant)
    at = np.maximum(np.searchsorted(storages, storage, "right"), storages[0] <= 0)
    segments, is_filler = _segments(month.basin, plant)
    planes = tangent_planes(curve, segments[at], output_at(curve, flow), np.interp(storage, storages, factors))
    planes[..., 2] += slack * np.tile(is_filler[at], len(curve))
    return planes


@lru_cache(maxsize=1000)
def _segments(basin: Basin, plant: int) -> tuple[Array, Array]:
    """Returns each segment of the head factor between its neighbours, and where it stands in for one of them."""
    storages, factors = basin.head_factors[plant]
    head = np.vstack([[0.0, factors[0]], lines(storages, factors), [0.0, factors[-1]]])
    bends_down, own = np.diff(head[:, 0]) < 0, np.arange(len(head))
    chosen = np.column_stack([own - np.append(False, bends_down), own, own + np.append(bends_down, False)])
    return head[chosen], (chosen == own[:, None]) & [True, False, True]
