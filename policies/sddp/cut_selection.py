"""Cut selection: which cuts a stage keeps, once the backward pass has made new ones."""

from collections.abc import Callable

import numpy as np

from policies.sddp.cost_to_go import CostToGo, NewCuts, heights
from scenarios.arrays import Array

CutSelection = Callable[[int, CostToGo, NewCuts], None]  # gets the stage's place in its graph, and changes its cuts
ROUNDING = 1e-9  # of the cost to go


def all_that_rise(by: float = ROUNDING) -> CutSelection:
    """Every old cut, and each new one that raises the cost to go at its state by more than this share."""

    def select(_: int, old: CostToGo, new: NewCuts) -> None:
        for node, cuts, values in zip(new.nodes, new.cuts, new.values.tolist(), strict=True):
            highest, added = old.by_node[node].value(new.states), []
            for at, value in enumerate(values):
                if value - highest[at] > by * (1 + abs(value)):
                    added.append(at)
                    highest = np.maximum(highest, cuts[at, 0] + new.states @ cuts[at, 1:])
            if added:
                old.by_node[node].add(cuts[added])

    return select


def the_highest_at(states: Callable[[int], Array]) -> CutSelection:
    """Old or new, those that are highest at one of the stage's states."""

    def select(at: int, old: CostToGo, new: NewCuts) -> None:
        old.assign(_highest_somewhere(np.concatenate([new.cuts, old.aligned()], axis=1), states(at)))

    return select


def only_the_new(_: int, old: CostToGo, new: NewCuts) -> None:
    """Drops all old cuts, for when they are no longer valid or look fewer years ahead."""
    old.assign(_highest_somewhere(new.cuts, new.states))


def _highest_somewhere(cuts: Array, states: Array) -> Array:
    """Linear costs make the same cut many times, and the first is kept."""
    levels = heights(cuts, states)
    top = levels.max(axis=1, keepdims=True)
    return np.asarray(cuts[:, np.unique((levels >= top - ROUNDING * (1 + np.abs(top))).argmax(axis=1))])
