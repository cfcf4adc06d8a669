"""Meets goals in order of priority, by lexicographic goal programming, as WEAP allocates water.

A goal is a few columns that should be zero, such as the shortages of one rank of cities. The month is solved for each
goal in turn, and what it has reached becomes a cap on those columns in all later solves. Within a goal, the least sum
of squares over sizes leaves each column lacking the same share.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from policies.solvers.problem import Problem, Terms
from policies.solvers.program import Builder, Program
from scenarios.arrays import Array

_SLOPE = 0.01  # per unit, beside the squares: a pure square is too flat near zero for the last drops to count
_ROUNDING = 1e-10  # added to a cap, so that the solve that set it stays feasible
_NO_CAP = 1e4  # in a column's own unit


def _none() -> Array:
    return np.zeros(0, int)


@dataclass(frozen=True)
class Goal:
    columns: Array
    sizes: Array  # in the case's units
    uncapped: int = 0  # so many of the last columns share in this goal's shortage, but later goals may use them
    avoided: Array = field(default_factory=_none)  # columns that are not to be raised for this goal's sake
    before_all: Array = field(default_factory=_none)  # capped columns that outweigh the others
    lifts: Array = field(default_factory=_none)  # columns whose caps end with this goal

    @property
    def capped(self) -> Array:
        return np.concatenate([self.columns[: len(self.columns) - self.uncapped], self.before_all])


class Goals:
    """The caps are the program's last parameters."""

    def __init__(self, builder: Builder, goals: list[Goal]) -> None:
        self._goals = goals
        self._columns = np.concatenate([_none(), *(goal.capped for goal in goals)])
        unit = builder.units_of(self._columns)
        rows = builder.rows(unit, upper=0.0)
        builder.add(rows, self._columns)
        builder.add(rows, builder.parameters(unit), -1.0)

    def in_program(self, program: Program, longest_way: int) -> None:
        """A unit of water can serve one column in each reservoir on its `longest_way`."""
        self._problem = Problem(replace(program, cost_shift=None))  # goals know no prices
        self._terms = [_terms(program, goal, 4.0 * longest_way) for goal in self._goals]
        self._uncapped = np.full(len(program.cost), _NO_CAP)
        for goal in self._goals:
            self._uncapped[goal.columns] += goal.sizes / program.unit[goal.columns]

    def start_from(self, samples: Array) -> None:
        first = next((terms for goal, terms in zip(self._goals, self._terms, strict=True) if len(goal.capped)), None)
        self._problem.start_from(self._with_caps(samples, np.tile(self._uncapped, (len(samples), 1))), first)

    def meet(self, parameters: Array) -> tuple[Array, Array]:
        """Gives the parameters with the caps, and each run's count of fallbacks."""
        caps, bases = np.tile(self._uncapped, (len(parameters), 1)), None
        fallbacks = np.zeros(len(parameters), int)
        for goal, terms in zip(self._goals, self._terms, strict=True):
            if len(goal.capped):
                answers = self._problem.solve_afresh(self._with_caps(parameters, caps), terms, bases)
                caps[:, goal.capped] = np.maximum(answers.x[:, goal.capped], 0) + _ROUNDING
                bases, fallbacks = answers.bases, fallbacks + answers.fallbacks
            caps[:, goal.lifts] = self._uncapped[goal.lifts]
        return self._with_caps(parameters, caps), fallbacks

    def _with_caps(self, parameters: Array, caps: Array) -> Array:
        return np.hstack([parameters, caps[:, self._columns]])


def _terms(program: Program, goal: Goal, outweighing: float) -> Terms:
    cost, curvature, unit = np.zeros(len(program.cost)), np.zeros(len(program.cost)), program.unit
    sizes = np.where(goal.sizes > 0, goal.sizes, unit[goal.columns])
    cost[goal.columns], curvature[goal.columns] = _SLOPE, 2 * unit[goal.columns] / sizes
    cost[goal.avoided], cost[goal.before_all] = outweighing, outweighing**2
    per_unit = unit / np.exp(np.log(unit[goal.capped]).mean()) if len(goal.capped) else unit
    return replace(Terms.of(program), cost=cost * per_unit, curvature=curvature * per_unit)
