"""Trains the twelve windows over the states that the policy itself visits, in rounds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from policies.sddp.horizon import Horizon
from policies.sddp.passes import NEGLIGIBLE_GAP, dry_pass, leave_root, sampled_pass
from policies.sddp.sharpening import sharpen
from policies.sddp.window import Window
from policies.solvers.cuts import Cuts
from scenarios.inflows.model import InflowModel
from simulator.run.contract import Policy, Workers
from simulator.run.engine import play
from simulator.run.observation import Observations
from simulator.run.referee import Referee

ROUND = 48  # iterations per window, each from a state that no earlier round saw
# The default test: a decision loses at most this share of what one on mean inflows loses, or of the window's cost.
_LOSS_SHARE, _SMALL_LOSS = 0.05, 3e-6
_YEARS = 3
_PLAIN_PATHS = 96  # as runs go. At their states only the first stage gets cuts
_TILTS = (0.0, 0.0, 0.0, 0.0, 0.0, -0.8, -2.0, 1.0)  # of the noise: ordinary years, droughts, wet years
_PLAIN_TILTS = (0.0, -0.5)  # most is lost in the states after a few dry months, which plain draws seldom reach
_DRIEST = -4.0
_DROUGHT_PASSES = 6  # more for the driest year's state, where a small error costs much
_POLISHES = 2
_MEASURE_EVERY = 6  # states, where inexact cuts are so much cheaper than measuring
_FEWEST_ROUNDS = 4

FirstCuts = list[list[Cuts]]  # [month - 1][node]
Visits = dict[int, list[Observations]]  # by calendar month


@dataclass
class Progress:
    month: int
    cuts: list[list[Cuts]] | None = None
    history: list[tuple[int, float]] = field(default_factory=list)  # iterations so far, relative gap
    loss: float = np.inf  # of a decision in the last round's new states, as a share of the window's cost
    loss_on_the_mean: float = 0.0
    fallbacks: int = 0

    def loss_share(self, usual: float) -> float:
        return self.loss / max(self.loss_on_the_mean, usual, _SMALL_LOSS / _LOSS_SHARE)

    def meets(self, tolerance: float | None, usual: float) -> bool:
        if tolerance is not None:
            return self.history[-1][1] <= tolerance
        settled = len(self.history) >= _FEWEST_ROUNDS or self.history[-1][1] <= _SMALL_LOSS
        return settled and self.loss_share(usual) <= _LOSS_SHARE


def train_windows(
    horizon: Horizon,
    belief: InflowModel,
    policy_with: Callable[[FirstCuts | None], Policy],
    tolerance: float | None,
    iterations: int,
    workers: Workers,
) -> tuple[FirstCuts, dict[str, Any]]:
    """`policy_with` gives the policy that follows some cuts, or one to start with."""
    windows = going = [Progress(month) for month in range(1, 13)]
    first: FirstCuts | None = None
    for number, done in enumerate(range(0, iterations, ROUND)):
        count, label, policy = min(ROUND, iterations - done), f"training round {number + 1}", policy_with(first)
        paths = [
            (-(-count // _YEARS), True),
            (_PLAIN_PATHS * bool(number) // (1 + 3 * bool(horizon.basin.head_factors)), False),
        ]
        varied, plain = workers(
            [partial(_visit, horizon, belief, policy, number, *each) for each in paths], f"{label}: simulating"
        )
        calls = [partial(_train, horizon, each, varied[each.month], plain[each.month], count) for each in going]
        trained = {window.month: window for window in workers(calls, label)}
        windows = [trained.get(window.month, window) for window in windows]
        first, usual = (
            [window.cuts[0] for window in windows if window.cuts],
            sum(w.loss_on_the_mean for w in windows) / 12,
        )
        if not (going := [window for window in windows if not window.meets(tolerance, usual)]):
            break
    assert first is not None
    gap, worst = max(window.history[-1][1] for window in windows), max(window.loss_share(usual) for window in windows)
    if tolerance is None and not going:
        stopped = f"in new states, no month's decisions lose over {_LOSS_SHARE:.0%} of what those on mean inflows lose"
    elif not going:
        stopped = f"every window's gap on new states is within {100 * (tolerance or 0):g}%"
    else:
        stopped = (
            f"the limit of {iterations} iterations was reached with a gap of up to {gap:.{0 if gap > 0.1 else 3}%}"
        )
        if worst < 10:
            stopped += f", and one month's decisions lose {worst:.0%} of what those on mean inflows lose"
    return first, {
        "converged": not going,
        "stopped": stopped,
        "fallbacks": sum(window.fallbacks for window in windows),
        "history": [[list(point) for point in window.history] for window in windows],
    }


def _visit(horizon: Horizon, belief: InflowModel, policy: Policy, number: int, paths: int, varied: bool) -> Visits:
    """`varied` paths have droughts, wet years and other starts, and the driest year comes first."""
    basin, inflows, storages = horizon.basin, [], []
    limits, visits = basin.limits(basin.start_month), {month: list[Observations]() for month in range(1, 13)}
    reachable = np.maximum(basin.initial_storage, limits.storage_min) + 10 * np.abs(horizon.lattice.mean).sum()
    for path in range(paths):
        rng = np.random.default_rng([1, number, varied, path])
        noise, tilt = (
            belief.noise(rng, 12 * _YEARS),
            np.repeat(rng.choice(_TILTS if varied else _PLAIN_TILTS, _YEARS), 12),
        )
        noise[-len(tilt) :, 0] += tilt / (2 if horizon.lattice.autoregressive or horizon.lattice.markov else 1)
        if varied and not path:  # every stress test asks about it
            noise[-len(tilt) : 12 - len(tilt), 0] = _DRIEST
        elsewhere = limits.storage_min + rng.random() * (np.minimum(limits.storage_max, reachable) - limits.storage_min)
        storages.append(elsewhere if varied and path % 4 >= 2 else basin.initial_storage)
        inflows.append(belief.realise(basin.start_month, noise))
    if paths:
        for now in play(Referee(basin, cut_back=True), policy, np.array(inflows), storage=np.array(storages)).months:
            visits[now.month].append(now)
    return visits


def _train(
    horizon: Horizon, progress: Progress, varied: list[Observations], plain: list[Observations], count: int
) -> Progress:
    """One round of one window. The first state is that of the driest year."""
    month, risk, done = progress.month, horizon.risk, progress.history[-1][0] if progress.history else 0
    window, rng = Window(horizon, horizon.usual(month), progress.cuts), np.random.default_rng([2, month, done])
    states, every = (
        [now[run] for run in range(len(varied[0])) for now in varied][:count],
        _MEASURE_EVERY if window.has_dual_pool else 1,
    )
    gap = total = 0.0
    for index, state in enumerate(states):
        parameters, node = window.start(state)
        after, cost, to_go = leave_root(window, parameters, node)
        measure, driest = index % every == 0, index == 0
        shortfall = sampled_pass(window, after, node, rng, measure)
        if measure:
            gap, total = gap + shortfall, total + cost + to_go
        else:
            sampled_pass(window, leave_root(window, parameters, node)[0], node, rng, measure=False)
        for _ in range(_DROUGHT_PASSES * driest):
            dry_pass(window, leave_root(window, parameters, node)[0], node)
            sampled_pass(window, leave_root(window, parameters, node)[0], node, rng, measure=False)
        polish = window.stages[0].add_cut if measure else window.stages[0].add_inexact_cut
        for _ in range(_POLISHES * (3 if driest else 1)):
            if polish(leave_root(window, parameters, node)[0], node, risk) <= _SMALL_LOSS * (cost + to_go):
                break
    relative = max(gap - NEGLIGIBLE_GAP * len(states), 0.0) / max(total + gap, NEGLIGIBLE_GAP)

    mean, losses = Window(horizon.on_the_mean, horizon.usual(month)), []
    for now in (each.some(slice(None, None, every)) for each in plain):
        nodes = horizon.lattice.node(month, now.inflow)
        losses += [
            sharpen(window, mean, now.some(np.flatnonzero(nodes == node)), node) for node in np.unique(nodes).tolist()
        ]
    size = max(total / len(states[::every]), 1.0)
    ours, theirs = (
        (float(np.concatenate(each).mean() / size) for each in zip(*losses, strict=True)) if losses else (np.inf, 0.0)
    )
    return Progress(
        month,
        window.cuts,
        [*progress.history, (done + len(states), relative)],
        ours,
        theirs,
        progress.fallbacks + window.fallbacks,
    )
