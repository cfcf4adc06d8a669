"""The inflow memory of many sites, as a few components.

Under an autoregression each site's last inflow says something of its next, so each would be a state of the planners.
Instead, sites whose wet and dry spells come together form a group, and the group's component is what its last
inflows predict: the worth of the extra water still to come. All weights are positive, so no inflow is ever predicted
to fall below its floor.

Groups are merged two at a time, always the pair whose merging loses least of what is predicted.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios.arrays import Array

# Each component is a state, and cuts grow sparser with each state. Up to this many sites keep one each.
MOST_COMPONENTS = 6
_KEPT = 0.9  # of what all sites predict: fewer components are taken as long as they keep this share
_MONTHS_PREDICTED = 24
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Memory:
    weights: Array  # [month - 1, component, site]: of the sites' inflows in that month
    component: Array  # by site: the one that predicts it
    worth: Array  # by site: how much a unit of its inflow matters

    @property
    def merges_sites(self) -> bool:
        return bool(((self.weights > 0).sum(axis=2) > 1).any())

    def to_data(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in vars(self).items()}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Memory":
        return cls(np.array(data["weights"], float), np.array(data["component"], int), np.array(data["worth"], float))


def choose_memory(slope: Array, samples: Array, worth: Array) -> Memory:
    """`slope` is [month - 1, site], on the month before's inflow, and `samples` is [month - 1, draw, site]."""
    groups = [[site] for site in np.flatnonzero(slope.any(axis=0)).tolist()] or [[0]]
    weights = np.ones(slope.shape)
    if len(groups) > MOST_COMPONENTS:
        weights = worth * _lasting_effect(slope)
        predicted = (samples - samples.mean(axis=1, keepdims=True)) * weights[:, None]
        groups = _merged(groups, np.mean([month.T @ month for month in predicted], axis=0))
    by_component, component = np.zeros((12, len(groups), len(worth))), np.zeros(len(worth), int)
    for number, sites in enumerate(groups):
        by_component[:, number, sites] = weights[:, sites] / max(weights[:, sites].max(), _TINY)
        component[sites] = number
    return Memory(by_component, component, worth)


def _lasting_effect(slope: Array) -> Array:
    """[month - 1, site]: how much more flows in the months to come, after a unit more in this one."""
    effect = np.zeros(slope.shape)
    for _ in range(_MONTHS_PREDICTED):
        effect = np.roll(slope * (1 + effect), -1, axis=0)
    return effect


def _merged(groups: list[list[int]], covariance: Array) -> list[list[int]]:
    """A group's sum explains a part of each member's variation. Members count by their spread."""
    spread = np.sqrt(covariance.diagonal())

    def explained(sites: list[int]) -> float:
        with_sum = covariance[np.ix_(sites, sites)].sum(axis=1)
        return float((with_sum**2 / np.maximum(spread[sites], _TINY)).sum() / max(with_sum.sum(), _TINY))

    def loss(first: int, second: int) -> float:
        return own[first] + own[second] - explained(members[first] + members[second])

    members = dict(enumerate(groups))
    own = {number: explained(sites) for number, sites in members.items()}
    losses = {(first, second): loss(first, second) for first in members for second in members if first < second}
    may_lose = (1 - _KEPT) * sum(own.values())
    while losses:
        first, second = min(losses, key=losses.__getitem__)
        may_lose -= losses[first, second]
        if may_lose < 0 and len(members) <= MOST_COMPONENTS:
            break
        members[first] = sorted(members[first] + members.pop(second))
        own[first] = explained(members[first])
        losses = {pair: loss(*pair) if first in pair else value for pair, value in losses.items() if second not in pair}
    return list(members.values())
