"""The inflow memory of many sites, as a few components.

Under an autoregression each site's last inflow says something of its next, so each would be a state of the planners.
Instead, sites whose wet and dry spells come together form a group, and the group's component is the worth of its last
inflows. All weights are positive, so no inflow is ever predicted to fall below its floor.

Groups are merged two at a time, always the pair whose merging loses least of what they predict. Sites are compared by
the whole flow that passes them, as a local inflow is often a difference between gauges, and mostly their error.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios.arrays import Array

# Each component is a state, and cuts grow sparser with each state. Up to this many sites keep one each.
MOST_COMPONENTS = 6
_KEPT = 0.9  # of what all sites predict: fewer components are taken as long as they keep this share
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Memory:
    weights: Array  # [component, site]
    component: Array  # by site: that of its group
    worth: Array  # by site: how much a unit of its inflow matters

    @property
    def merges_sites(self) -> bool:
        return bool(((self.weights > 0).sum(axis=1) > 1).any())

    def mix(self, before: Array, after: Array) -> Array:
        """Returns the positive mix of last month's components that best predicts each site's group, as [site,
        component].
        """
        from scipy.optimize import nnls  # slow to import

        causes, effects = ((each - each.mean(axis=0)) @ self.weights.T for each in (before, after))
        return np.array([nnls(causes, effect)[0] for effect in effects.T])[self.component]

    def to_data(self) -> dict[str, Any]:
        return dict(vars(self))


def choose_memory(
    before: Array, after: Array, persists: Array, worth: Array, arriving: Array, most: int = MOST_COMPONENTS
) -> Memory:
    """`before` and `after` are [sample, site]: inflows in two months in a row, less their means.

    `persists` marks the sites that the model remembers, and `arriving` is [to, from]: how the river joins them.
    """
    groups, weight = [[site] for site in np.flatnonzero(persists).tolist()] or [[0]], np.ones(len(worth))
    if len(groups) > most:
        flows_before, flows_after = (_standardised(each @ arriving.T) for each in (before, after))
        predicted = worth * before.std(axis=0) * np.maximum((flows_before * flows_after).mean(axis=0), 0)
        covariance = np.outer(predicted, predicted) * (flows_before.T @ flows_before) / len(before)
        groups, weight = (
            _merged([[site] for site in np.flatnonzero(before.any(axis=0)).tolist()], covariance, most),
            worth,
        )
    weights, component = np.zeros((len(groups), len(worth))), np.zeros(len(worth), int)
    for number, sites in enumerate(groups):
        weights[number, sites], component[sites] = weight[sites] / max(weight[sites].max(), _TINY), number
    return Memory(weights, component, worth)


def _standardised(values: Array) -> Array:
    return np.asarray(values / np.maximum(values.std(axis=0), _TINY))


def _merged(groups: list[list[int]], covariance: Array, most: int) -> list[list[int]]:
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
        if may_lose < 0 and len(members) <= most:
            break
        members[first] = sorted(members[first] + members.pop(second))
        own[first] = explained(members[first])
        losses = {pair: loss(*pair) if first in pair else value for pair, value in losses.items() if second not in pair}
    return list(members.values())


def usual_running_mean(means: Array, smoothing: float) -> Array:
    """Returns it after each period, were every step as its mean. `smoothing` is the weight of a new step."""
    back = np.arange(len(means))
    weights = (1 - smoothing) ** back
    return np.array([means[(index - back) % len(means)].T @ weights / weights.sum() for index in back])
