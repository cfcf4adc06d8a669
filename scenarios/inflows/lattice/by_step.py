"""Lattices for steps that are shorter than the months of an inflow model.

Levels that hold through their months become a Markov chain, exactly. Any other model is fitted to a long sample of its
steps, in the form of affine.py. One wet week says little of the months to come, so the memory is smoothed.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from scenarios.arrays import Array
from scenarios.inflows.lattice.affine import NoiseBranches, regressed
from scenarios.inflows.lattice.lattice import Branches, Lattice, RunningMean
from scenarios.inflows.lattice.memory import Memory, usual_running_mean
from scenarios.time_grid import TimeGrid

MOST_HELD_LEVELS = 12  # A week in two months has a branch for each pair.
_SMOOTHINGS = (1.0, 0.7, 0.5, 0.35, 0.25, 0.18)  # These are tried as the weight of a new step in the memory.
_MONTHS_PREDICTED = 3
_SETTLING_YEARS = 3


def holding_levels(monthly: Lattice, grid: TimeGrid) -> Lattice:
    """Returns the chain whose node is the level of the month in which a step ends."""
    steps = []
    for period in grid.periods:
        parts = np.flatnonzero(grid.part_period == period - 1)
        months, shares = [monthly.months[at] for at in grid.part_month[parts]], grid.part_share[parts]
        levels = np.array(list(product(*(range(len(each.offset)) for each in months))))  # [branch, part]
        before = monthly.months[grid.part_month[parts[0] - 1]]
        moves, last = np.ones((len(before.offset), len(levels))), np.arange(len(before.offset))[:, None]
        for month, is_new, own in zip(months, grid.part_slot[parts] == 0, levels.T, strict=True):
            chances = month.probability[own] if month.transition is None else month.transition[last, own]
            moves, last = moves * (chances if is_new else last == own), own[None]
        by_part = list(zip(shares, months, levels.T, strict=True))
        series = sum(share * month.exogenous_values[own] for share, month, own in by_part) / shares.sum()
        steps.append(
            Branches(
                offset=np.sum([share * month.offset[own] for share, month, own in by_part], axis=0),
                probability=before.probability @ moves,
                transition=moves,
                exogenous=None if months[0].exogenous is None else series,
                leads_to=levels[:, -1],
            )
        )
    mean, weights = np.array([each.probability @ each.offset for each in steps]), monthly.node_weights
    weights = weights and (weights[0] * grid.per_month**2, weights[1])
    return Lattice(tuple(steps), mean, copies=max(len(each.offset) for each in monthly.months), node_weights=weights)


def fitted_to_steps(sample: Array, grid: TimeGrid, monthly: Lattice, components: Memory | None, count: int) -> Lattice:
    """`sample` is [path, step from a January, site]. Without `components`, steps are independent."""
    years = sample.reshape(len(sample), -1, grid.count, sample.shape[2])
    mean, least = _with_the_means_of(monthly, years.mean(axis=(0, 1))), years.min(axis=(0, 1))
    floor, worth = np.minimum(least, 0), components.worth if components and components.merges_sites else None
    if components is None:
        noises = (years - floor).reshape(-1, *mean.shape).swapaxes(0, 1) / np.maximum(mean - floor, 1e-300)[:, None]
        by_period = zip(noises.round(9), floor, mean - floor, strict=True)
        return Lattice(
            tuple(NoiseBranches.of(own, above, count).around(low, above) for own, low, above in by_period), mean, least
        )
    running = None
    if of_months := monthly.running:
        smoothing = 1 - (1 - of_months.smoothing) ** grid.in_months(1)
        running = RunningMean(
            usual_running_mean((mean - floor) @ of_months.weights, smoothing), of_months.weights, smoothing
        )
    floors = floor @ running.weights if running else np.zeros(grid.count)
    smoothing = _best_smoothing((years - mean).reshape(sample.shape) @ components.weights.T, grid)
    bare = Lattice(
        tuple(
            Branches(row[None], np.ones(1), gain=0 * row[None], floor=low)
            for row, low in zip(mean, floors, strict=True)
        ),
        mean,
        least,
        running,
        components,
        usual_running_mean(floor @ components.weights.T, smoothing),
        smoothing=smoothing,
    )
    remembered, size, steps = bare.memories(sample), len(components.weights), []
    for index, plain in enumerate(bare.months):
        rows = slice(_SETTLING_YEARS * grid.count + index, None, grid.count)
        known, inflows = (
            each.reshape(-1, each.shape[2])
            for each in (remembered[:, rows.start - 1 : -1 : grid.count], sample[:, rows])
        )
        fit = regressed(known, inflows, bare.mean_memory(grid.after(index + 1, -1)), mean[index], count, worth=worth)
        branches = fit.branches()
        annual = fit.noise.factors * fit.slopes[:, size] if running else None
        steps.append(
            replace(branches, gain=fit.noise.factors, mix=fit.slopes[:, :size], annual=annual, floor=plain.floor)
        )
    return replace(bare, months=tuple(steps))


def _with_the_means_of(monthly: Lattice, mean: Array) -> Array:
    """Takes the sample's own error out of each site's mean year."""
    sizes = np.abs(mean)
    return np.asarray(
        mean + (monthly.mean.sum(axis=0) - mean.sum(axis=0)) * sizes / np.maximum(sizes.sum(axis=0), 1e-300)
    )


def _best_smoothing(wetter: Array, grid: TimeGrid) -> float:
    """Returns the one under which the memory best predicts the next months. `wetter` is [path, step, component]."""
    from scipy.signal import lfilter  # slow to import

    ahead, so_far = grid.in_steps(_MONTHS_PREDICTED), wetter.cumsum(axis=1)
    coming = so_far[:, ahead:] - so_far[:, :-ahead]

    def explained(smoothing: float) -> float:
        memory = lfilter([smoothing], [1, smoothing - 1], wetter, axis=1)[:, :-ahead]
        return float(((memory * coming).sum(axis=(0, 1)) ** 2 / np.maximum((memory**2).sum(axis=(0, 1)), 1e-300)).sum())

    return max(_SMOOTHINGS, key=explained)
