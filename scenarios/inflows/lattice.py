"""Inflows as finitely many branches a month: the form in which planners and searches see any model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenarios.arrays import Array, month_after
from scenarios.inflows.reduction import cluster


@dataclass(frozen=True, eq=False)
class Branches:
    """One calendar month. Branch k brings `offset[k] + gain[k] × last month's inflow` to each reservoir."""

    offset: Array
    probability: Array  # in the long run
    transition: Array | None = None  # [last month's branch, this month's], for Markov levels
    gain: Array | None = None

    def inflow(self, branch: int, last: Array) -> Array:
        inflow: Array = self.offset[branch]
        return inflow if self.gain is None else inflow + self.gain[branch] * last

    def chances(self, last_branch: int | None) -> Array:
        if self.transition is None or last_branch is None:
            return self.probability
        row: Array = self.transition[last_branch]
        return row


@dataclass(frozen=True, eq=False)
class Lattice:
    months: tuple[Branches, ...]
    mean: Array  # [month - 1, reservoir]
    least: Array | None = None  # likewise: a very low inflow, where the branches stand for a continuous model

    def __getitem__(self, month: int) -> Branches:
        return self.months[month - 1]

    @cached_property
    def markov(self) -> bool:
        return any(branches.transition is not None for branches in self.months)

    @cached_property
    def autoregressive(self) -> bool:
        return any(branches.gain is not None for branches in self.months)

    @cached_property
    def may_be_negative(self) -> Array:
        return np.asarray(np.any([(branches.offset < 0).any(axis=0) for branches in self.months], axis=0))

    def memory(self, month: int, inflows: Array) -> Array:
        """What the inflows up to `month`, one a row, say of those to come: under autoregression, the last."""
        return inflows[-1] if self.autoregressive else np.zeros(0)

    def mean_memory(self, month: int) -> Array:
        return self.memory(month, self.mean[[month - 1]])

    def outcomes(self, branches: Branches) -> tuple[Array, Array]:
        """Each branch's inflows and then the memory after them, as `offset + gain @ the memory before`."""
        if branches.gain is None:
            return branches.offset, np.zeros((*branches.offset.shape, 0))
        gain = branches.gain[:, :, None] * np.eye(branches.gain.shape[1])
        return np.hstack([branches.offset] * 2), np.hstack([gain] * 2)

    def node(self, month: int, inflow: Array) -> int:
        """The Markov level nearest to an observed inflow; 0 for other models."""
        return int(((self[month].offset - inflow) ** 2).sum(axis=1).argmin()) if self.markov else 0

    def nodes(self, month: int) -> int:
        return len(self[month].offset) if self.markov else 1

    def expectation(self, month: int, chances: Array | None, months: int) -> tuple[Array, Array, Array]:
        """The conditional mean of the months after `month` in the form of `outcomes`, and the last one's chances.

        `chances` is what is known of that month's Markov level.
        """
        count, size = self.mean.shape[1], len(self.mean_memory(month))
        memory, inflows = np.column_stack([np.zeros(size), np.eye(size)]), []
        for ahead in range(months):
            branches = self[month_after(month, ahead + 1)]
            known = chances is not None and branches.transition is not None
            chances = chances @ branches.transition if known else branches.probability  # type: ignore[operator]
            offset, gain = (np.tensordot(chances, part, 1) for part in self.outcomes(branches))
            after = gain @ memory
            after[:, 0] += offset
            inflows.append(after[:count])
            memory = after[count:]
        assert chances is not None
        whole = np.vstack([*inflows, memory])
        return whole[:, 0], whole[:, 1:], chances

    def reduced(self, month: int, count: int | None) -> tuple[Branches, Array]:
        """At most `count` branches with the same mean, and the share of each old branch in each new one."""
        branches = self[month]
        size = len(branches.offset)
        if count is None or count >= size:
            return branches, np.eye(size)
        last = self.mean[month_after(month, -1) - 1]
        typical = np.array([branches.inflow(branch, last) for branch in range(size)])
        weights = np.maximum(branches.probability, 1e-12)
        member = cluster(typical, weights, count)
        mix = member.T * weights
        mix /= mix.sum(axis=1, keepdims=True)
        merged = Branches(
            offset=mix @ branches.offset,
            probability=branches.probability @ member,
            transition=None if branches.transition is None else branches.transition @ member,
            gain=None if branches.gain is None else mix @ branches.gain,
        )
        return merged, mix

    def path(self, month: int, choices: Sequence[int]) -> Array:
        """The inflows of one branch a month, after a mean month."""
        last, rows = self.mean[month_after(month, -1) - 1], []
        for ahead, branch in enumerate(choices):
            last = self[month_after(month, ahead)].inflow(branch, last)
            rows.append(last)
        return np.array(rows)

    def log_probability(self, month: int, choices: Array) -> Array:
        """The log-probability of each row of branch choices."""
        total = np.zeros(len(choices))
        for ahead, column in enumerate(choices.T):
            branches = self[month_after(month, ahead)]
            if ahead and branches.transition is not None:
                chance = branches.transition[choices[:, ahead - 1], column]
            else:
                chance = branches.probability[column]
            with np.errstate(divide="ignore"):
                total += np.log(chance)
        return total

    def without_transitions(self) -> "Lattice":
        return Lattice(tuple(replace(branches, transition=None) for branches in self.months), self.mean)
