"""Groups of lakes, each of which is one number of the state. All in the case's units.

A group holds the sum of its lakes' storage, each weighed by the energy that it makes, or else as volume. But water that
is likely to be spilled, or that cannot reach a use, is worth less. So each quarter of each lake counts by its own share
in each calendar month, which is learnt from the duals where the policy really goes. These shares fall from a lake's
bottom to its top. That keeps the month convex, and tells the policy which lake to draw on.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenarios.arrays import Array
from simulator.run.state import counted

QUARTERS = 4
_TILT = np.array([0.06, 0.03, 0.01, 0.0])  # the least by which lower quarters count more, which keeps lakes alike
_LEAST_SHARE = 0.01
_INERTIA = 12  # the shares so far weigh as much as so many months' duals
_MOST_EXPENSIVE = 3  # times the mean price: a month in which water is more expensive says no more than this
_WORTH_SPLITTING = 0.15  # of the price: how far the worth of one part of a group must typically stray from the rest
MOST_GROUPS = 4


@dataclass(frozen=True)
class LakeGroups:
    """Arrays by month are [month - 1], and hold for the storage after that month."""

    group: Array  # by lake
    weight: Array  # by lake
    shares: Array  # [month, lake, quarter]
    offset: Array  # [month, group]: added to the sum, so that it is the plain one's on average

    @classmethod
    def single(cls, weight: Array, year: int) -> "LakeGroups":
        shares = np.tile(1 + _TILT - _TILT.mean(), (year, len(weight), 1))
        weight = np.maximum(weight, _LEAST_SHARE * weight.max())
        return cls(np.zeros(len(weight), int), weight, shares, np.zeros((year, 1)))

    @cached_property
    def members(self) -> Array:
        """Returns which lakes each group has, as [group, lake]."""
        return np.asarray(np.arange(self.group.max() + 1)[:, None] == self.group, float)

    def plain_sums(self, storage: Array) -> Array:
        return np.asarray((storage * self.weight) @ self.members.T)

    def counting(self, month: int, low: Array, high: Array) -> Array:
        """Returns lines as [lake, quarter, (slope, constant)], the lowest of which meets the storage at `low` and
        `high`.
        """
        slopes = self.shares[month - 1] / self.shares[month - 1].mean(axis=1, keepdims=True)
        quarter, low = (high - low)[:, None] / QUARTERS, low[:, None]
        bottoms, counted_bottoms = low + quarter * np.arange(QUARTERS), low + quarter * (slopes.cumsum(axis=1) - slopes)
        return np.stack([slopes, counted_bottoms - slopes * bottoms], axis=2)

    def as_linear(self, month: int, low: Array) -> tuple[Array, Array]:
        """The groups' storage as a constant, and a matrix on the lakes' counted storage."""
        matrix = self.members * self.weight * self.shares[month - 1].mean(axis=1)
        return self.plain_sums(low) - matrix @ low + self.offset[month - 1], matrix

    def sums(self, month: int, low: Array, high: Array, storage: Array) -> Array:
        constant, matrix = self.as_linear(month, low)
        return np.asarray(constant + counted(storage, self.counting(month, low, high)) @ matrix.T)

    def learnt(self, seen: "list[MonthSample]") -> "LakeGroups":
        """Returns the groups as they follow from what a forward simulation saw after each calendar month."""
        from scipy.optimize import isotonic_regression  # slow to import

        shares = self.shares.copy()
        for month, each in enumerate(seen):
            weights, ratios = self._against_the_group(each)
            quarter = np.clip(QUARTERS * (each.storage - each.low) / each.room, 0, QUARTERS - 1).astype(int)
            weights = weights[..., None] * (quarter[..., None] == np.arange(QUARTERS))
            evidence = _INERTIA + weights.sum(axis=0)
            means = (_INERTIA * shares[month] + (weights * ratios[..., None]).sum(axis=0)) / evidence
            for lake, (mean, weight) in enumerate(zip(means - _TILT, evidence, strict=True)):
                falling = isotonic_regression(mean, weights=weight, increasing=False).x
                shares[month, lake] = np.maximum(falling + _TILT, _LEAST_SHARE * (1 + _TILT))
        return replace(self, shares=shares).centred(seen)

    def centred(self, seen: "list[MonthSample]") -> "LakeGroups":
        bare, offsets = replace(self, offset=np.zeros((len(seen), len(self.members)))), []
        for month, each in enumerate(seen, 1):
            apart = self.plain_sums(each.storage) - bare.sums(month, each.low, each.low + each.room, each.storage)
            offsets.append(apart.mean(axis=0))
        return replace(self, offset=np.array(offsets))

    def split(self, seen: "list[MonthSample]") -> "LakeGroups | None":
        """Returns one more group, where the worth of some lakes' water strays together from that of their group."""
        size = np.mean([each.room for each in seen], axis=0) * self.weight
        strays = []
        for each in seen:
            weights, ratios = self._against_the_group(each)
            usual = (weights * ratios).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
            strays.append((ratios - usual) * np.sqrt(weights * size / size.sum()))
        best, leaving = _WORTH_SPLITTING, None
        for lakes in map(np.flatnonzero, self.members if len(self.members) < MOST_GROUPS else ()):
            own = np.vstack(strays)[:, lakes]
            variances, patterns = np.linalg.eigh(own.T @ own / len(own))
            pattern = patterns[:, -1] / np.sqrt(size[lakes])
            is_apart = pattern > (pattern.min() + pattern.max()) / 2
            if np.sqrt(max(variances[-1], 0)) > best and is_apart.any():
                best, leaving = np.sqrt(variances[-1]), lakes[is_apart]
        if leaving is None:
            return None
        group = self.group.copy()
        group[leaving] = len(self.members)
        return replace(LakeGroups.single(self.weight, len(seen)), group=group).centred(
            seen
        )  # the shares stood in for the split

    def _against_the_group(self, seen: "MonthSample") -> tuple[Array, Array]:
        """Returns as [sample, lake] how much a sample says, and the worth of a lake's water as a share of its
        group's price.
        """
        prices = ((seen.worth * seen.room) @ self.members.T / self.plain_sums(seen.room))[:, self.group]
        weights = np.clip(prices, 0, _MOST_EXPENSIVE * np.maximum(prices.mean(axis=0), 0))
        ratios = np.divide(seen.worth / self.weight, prices, np.ones(prices.shape), where=prices > 0)
        return weights / np.maximum(weights.mean(axis=0), 1e-300), ratios.clip(0, len(self.weight))


@dataclass(frozen=True)
class MonthSample:
    """What a forward simulation saw after one calendar month, by lake.

    `storage` and the `worth` of a unit have a row for each sample.
    """

    low: Array
    room: Array
    storage: Array
    worth: Array
