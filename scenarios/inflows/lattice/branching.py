"""Adds exogenous variables to the branches of any lattice, from a long sample of its model.

An amount, such as wind or load, follows its branch's inflow as far as the two are correlated. For the rest, each branch
is split in two halves that stray to opposite sides, so that the amounts keep their means and their covariance.

A price cannot be a state, as the cost to go is not convex in it. So prices have a few Markov levels, which all of them
share. Each branch is split into those, with probabilities that depend on the last level and on the branch's inflow.

The largest unit that fails has two Markov levels likewise, out and in service.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from scenarios.arrays import Array, stationary_probabilities
from scenarios.case.system.exogenous import Exogenous
from scenarios.inflows.lattice.lattice import Branches, Lattice

_LEVEL_SHARES = np.array([0.1, 0.25, 0.3, 0.25, 0.1])
_EDGES = ndtri(np.append(0, _LEVEL_SHARES.cumsum()).clip(0, 1))
_BALANCINGS = 20  # rounds in which the probabilities of moving are scaled, until the levels keep their shares
_TINY = 1e-300


def with_series(
    base: Lattice, inflows: Array, series: Array, lacking: Array, exogenous: Exogenous, persistence: bool
) -> Lattice:
    """The sample is [year, month - 1, column]. `lacking` marks the series that the branches do not have yet."""
    varies = lacking & (np.ptp(series, axis=0).max(axis=0) > 0)
    prices, amounts = varies & exogenous.is_price, varies & exogenous.is_amount & ~exogenous.is_price
    news = _news(inflows.sum(axis=2), base.autoregressive)
    levels = _PriceLevels(series[..., prices], news, persistence) if prices.any() else None
    months = []
    for index, branches in enumerate(base.months):
        totals = np.array([base.usual_inflow(index + 1, at).sum() for at in range(len(branches.offset))])
        wetness, own = _standardised(totals, branches.probability), series[:, index]
        values = np.tile(own.mean(axis=0), (len(totals), 1))
        values = values if branches.exogenous is None else np.where(lacking, values, branches.exogenous)
        branches = replace(branches, exogenous=values, leads_to=branches.node_after)
        if amounts.any():
            halves = _halves(
                own[:, amounts], news[:, index], wetness, branches.probability, exogenous.hard_side[amounts]
            )
            branches = _split(branches, np.full((1, 1, 2), 0.5), amounts, halves)
            wetness = wetness.repeat(2)
        if levels:
            at_levels = np.broadcast_to(levels.prices[index], (len(wetness), *levels.prices[index].shape))
            branches = _split(branches, levels.moves(wetness, branches.probability), prices, at_levels)
        months.append(branches)
    of_inflows, of_series = base.node_weights or (float(base.markov), np.zeros(len(prices)))
    of_series = np.where(
        prices & persistence, 1 / np.maximum(series.var(axis=0).mean(axis=0), _TINY), of_series * ~lacking
    )
    copies = base.copies * len(months[0].offset) // len(base.months[0].offset)
    return replace(base, months=_settled(months), copies=copies, node_weights=(of_inflows, of_series))


def with_outage(base: Lattice, shares: Array, count: int, persistence: bool) -> Lattice:
    """`shares` is a long sample of the months in service of `count` elements that fail together."""
    level = (shares >= 0.5).astype(int)
    moves = np.bincount(2 * level[:-1] + level[1:], minlength=4).reshape(2, 1, 2) + 1e-9
    moves = moves if persistence else moves.sum(axis=0, keepdims=True)
    means, months = np.bincount(level, shares, 2) / np.maximum(np.bincount(level, minlength=2), 1), []
    for branches in base.months:
        known, size = branches.exogenous_values, len(branches.offset)
        branches = replace(branches, exogenous=np.pad(known, [(0, 0), (0, count)]), leads_to=branches.node_after)
        columns, values = known.shape[1] + np.arange(count), np.tile(means[:, None], (size, 1, count))
        months.append(_split(branches, moves / moves.sum(axis=2, keepdims=True), columns, values))
    of_inflows, weights = base.node_weights or (float(base.markov), np.zeros(known.shape[1]))
    node_weights = of_inflows, np.append(weights, np.full(count, float(persistence)))
    return replace(base, months=_settled(months), copies=2 * base.copies, node_weights=node_weights)


def _standardised(values: Array, probabilities: Array | None = None) -> Array:
    """Standardises the values along the first axis. What does not vary beyond rounding becomes zero."""
    mean = np.average(values, axis=0, weights=probabilities)
    spread = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=probabilities))
    return np.asarray((values - mean) / np.where(spread > 1e-9 * np.abs(mean), spread, np.inf))


def _month_before(sample: Array) -> Array:
    return np.roll(sample.ravel(), 1).reshape(sample.shape)


def _news(totals: Array, has_memory: bool) -> Array:
    """What a branch says of a month's total inflow. With a memory, that is what the month before did not."""
    now = _standardised(totals)
    before = _month_before(now) * has_memory
    return _standardised(now - before * (now * before).mean(axis=0))


def _halves(sample: Array, news: Array, wetness: Array, probabilities: Array, hard_side: Array) -> Array:
    """Returns the amounts in the two halves of each branch, as [branch, half, amount]."""
    mean, slope = sample.mean(axis=0), news @ (sample - sample.mean(axis=0)) / len(news) * wetness.any()
    rest = np.atleast_2d(np.cov(sample, rowvar=False, ddof=0)) - np.outer(slope, slope)
    # Signs as the bits of each branch's rank, so that the driest has all amounts hard in one half.
    rank, count = wetness.argsort(kind="stable").argsort(), len(mean)
    signs = hard_side * (-1.0) ** np.bitwise_count(rank[:, None] & np.arange(count))
    strays = signs @ _power(signs.T * probabilities @ signs, -0.5) @ _power(rest, 0.5)
    strays *= np.sqrt(
        rest.diagonal().clip(0) / np.maximum(probabilities @ strays**2, _TINY)
    )  # for more amounts than branches
    values = (mean + np.outer(wetness, slope))[:, None] + np.stack([strays, -strays], axis=1)
    values = values.clip(sample.min(axis=0), sample.max(axis=0))
    return np.asarray(values * (mean / np.maximum(probabilities @ values.mean(axis=1), _TINY)))


def _power(matrix: Array, power: float) -> Array:
    strengths, patterns = np.linalg.eigh(matrix)
    kept = strengths > 1e-9 * max(strengths.max(), _TINY)
    return np.asarray(patterns[:, kept] * strengths[kept] ** power @ patterns[:, kept].T)


class _PriceLevels:
    def __init__(self, sample: Array, news: Array, persistence: bool) -> None:
        apart = _standardised(sample)
        common = apart @ np.linalg.eigh(np.tensordot(apart, apart, ((0, 1), (0, 1))))[1][:, -1]
        common *= np.sign(np.sum(common * apart[..., 0])) or 1.0
        score = ndtri((common.argsort(axis=0, kind="stable").argsort(axis=0) + 0.5) / len(common))
        level = np.searchsorted(_EDGES[1:-1], score)
        self.prices = np.array(  # [month - 1, level, price]
            [
                [sample[level[:, at] == each, at].mean(axis=0) for each in range(len(_LEVEL_SHARES))]
                for at in range(sample.shape[1])
            ]
        )
        causes = np.column_stack([_month_before(score).ravel() * persistence, news.ravel()])
        self._slopes, self._persistence = np.linalg.lstsq(causes, score.ravel(), rcond=None)[0], persistence
        self._centres = np.array([score[level == each].mean() for each in range(len(_LEVEL_SHARES))])
        by_level = np.column_stack([_month_before(self._centres[level]).ravel() * persistence, news.ravel()])
        self._spread = max(float((score.ravel() - by_level @ self._slopes).std()), 1e-3)

    def moves(self, wetness: Array, probabilities: Array) -> Array:
        """Returns the transition probabilities as [last level, branch, level].

        Without persistence there is one row for all last levels.
        """
        last, before = (self._centres, _LEVEL_SHARES) if self._persistence else (np.zeros(1), np.ones(1))
        expected = self._slopes[0] * last[:, None] + self._slopes[1] * wetness
        moves = np.diff(ndtr((_EDGES - expected[..., None]) / self._spread)) + 1e-9
        for _ in range(_BALANCINGS):
            moves *= _LEVEL_SHARES / (before @ (probabilities @ moves))
            moves /= moves.sum(axis=2, keepdims=True)
        return np.asarray(moves)


def _split(branches: Branches, moves: Array, columns: Array, values: Array) -> Branches:
    """Each branch into parts, whose exogenous variables have these `values`, [branch, part, column].

    `moves` is [last part, branch, part]. With several rows, the parts are Markov levels.
    """
    count, (last_parts, _, parts) = len(branches.offset), moves.shape
    split = branches.mixed(np.eye(count).repeat(parts, axis=0))
    assert split.exogenous is not None
    split.exogenous[:, columns] = values.reshape(count * parts, -1)
    before = branches.probability[None] if branches.transition is None else branches.transition
    transition = (before[:, None, :, None] * moves).reshape(len(before) * last_parts, -1)
    leads_to = (branches.node_after[:, None] * last_parts + np.arange(parts) % last_parts).ravel()
    probabilities = (branches.probability[:, None] * moves.mean(axis=0)).ravel()
    is_markov = branches.transition is not None or last_parts > 1
    return replace(split, probability=probabilities, transition=transition if is_markov else None, leads_to=leads_to)


def _settled(months: list[Branches]) -> tuple[Branches, ...]:
    """Returns the months with the probabilities that their Markov chain settles on."""
    if months[0].transition is None:
        return tuple(months)
    steps = [np.asarray(each.transition) @ each.to_nodes for each in months]
    nodes = stationary_probabilities(steps, months[-1].probability @ months[-1].to_nodes)
    return tuple(replace(each, probability=nodes[at - 1] @ each.transition) for at, each in enumerate(months))
