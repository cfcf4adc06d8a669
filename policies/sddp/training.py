"""Trains the twelve windows over the states that the policy itself visits, in rounds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from policies.sddp.horizon import Horizon
from policies.sddp.passes import NEGLIGIBLE_GAP, dry_pass, leave_root, sampled_pass
from policies.sddp.window import Window
from policies.solvers.cuts import Cuts
from scenarios.arrays import Array
from scenarios.inflows.model import InflowModel
from simulator.run.contract import Policy, Workers
from simulator.run.engine import play
from simulator.run.observation import Observation
from simulator.run.referee import Referee

ROUND = 48  # iterations per window, each from a state that no earlier round saw
_YEARS = 3
_PATHS = ROUND // _YEARS
_TILTS = (0.0, 0.0, 0.0, 0.0, 0.0, -0.8, -2.0, 1.0)  # of the noise: ordinary years, droughts, wet years
_DRIEST = -4.0
_DROUGHT_PASSES = 6  # more for the driest year's state, where a small error costs much
_POLISHES = 2
_MEASURE_EVERY = 6  # states, where inexact cuts are so much cheaper than measuring

State = tuple[Array, Array, Array, Array]  # storage, inflow, quota used less that carried, the inflows so far
FirstCuts = list[list[Cuts]]  # [month - 1][node]


@dataclass
class Progress:
    month: int
    cuts: list[list[Cuts]] | None = None
    history: list[tuple[int, float]] = field(default_factory=list)  # iterations so far, relative gap
    converged: bool = False
    fallbacks: int = 0


def train_windows(
    horizon: Horizon,
    belief: InflowModel,
    policy_with: Callable[[FirstCuts | None], Policy],
    tolerance: float,
    iterations: int,
    workers: Workers,
) -> tuple[FirstCuts, dict[str, Any]]:
    """`policy_with` gives the policy that follows some cuts, or one to start with."""
    windows = [Progress(month) for month in range(1, 13)]
    first: FirstCuts | None = None
    for number, done in enumerate(range(0, iterations, ROUND)):
        count = min(ROUND, iterations - done)
        paths = range(number * _PATHS, number * _PATHS + -(-count // _YEARS))
        label = f"training round {number + 1}"
        halves = [partial(_visit, horizon, belief, policy_with(first), part) for part in (paths[::2], paths[1::2])]
        visits = [visit for half in workers(halves, f"{label}: simulating") for visit in half]
        calls = [
            partial(_train, horizon, window, [s for month, s in visits if month == window.month][:count], tolerance)
            for window in windows
            if not window.converged
        ]
        for window in workers(calls, label):
            windows[window.month - 1] = window
        first = [window.cuts[0] for window in windows if window.cuts]
        if all(window.converged for window in windows):
            break
    assert first is not None
    worst = max(window.history[-1][1] for window in windows)
    converged = all(window.converged for window in windows)
    stopped = f"every window's gap on new states is within {100 * tolerance:g}%"
    if not converged:
        stopped = f"the limit of {iterations} iterations was reached with a gap of up to {100 * worst:.2g}%"
    return first, {
        "converged": converged,
        "stopped": stopped,
        "fallbacks": sum(window.fallbacks for window in windows),
        "history": [[list(point) for point in window.history] for window in windows],
    }


def _visit(horizon: Horizon, belief: InflowModel, policy: Policy, paths: range) -> list[tuple[int, State]]:
    basin, visits = horizon.basin, []
    referee, limits = Referee(basin, cut_back=True), basin.limits(basin.start_month)
    reachable = np.maximum(basin.initial_storage, limits.storage_min) + 10 * np.abs(horizon.lattice.mean).sum()
    for path in paths:
        rng = np.random.default_rng([1, path])
        noise = belief.noise(rng, 12 * _YEARS)
        tilt = np.repeat(rng.choice(_TILTS, _YEARS), 12)
        noise[-len(tilt) :, 0] += tilt / (2 if horizon.lattice.autoregressive or horizon.lattice.markov else 1)
        if path % _PATHS == 0:  # the driest year there is, which every stress test asks about
            noise[-len(tilt) : 12 - len(tilt), 0] = _DRIEST
        storage = basin.initial_storage
        if path % 4 >= 2:  # starts that long runs and stress tests reach
            storage = limits.storage_min + rng.random() * (
                np.minimum(limits.storage_max, reachable) - limits.storage_min
            )
        trace = play(referee, policy, belief.realise(basin.start_month, noise), storage=storage)
        visits += [
            (
                now.month,
                (
                    now.storage.array,
                    now.inflow.array,
                    now.quota_used.array - now.quota_carried.array,
                    now.inflows_so_far,
                ),
            )
            for now in trace.seen()
        ]
    return visits


def _train(horizon: Horizon, progress: Progress, states: list[State], tolerance: float) -> Progress:
    """One round of one window. The first state is that of the driest year."""
    month, basin = progress.month, horizon.basin
    done = progress.history[-1][0] if progress.history else 0
    window = Window(horizon, horizon.usual(month), progress.cuts)
    rng = np.random.default_rng([2, month, done])
    gap = total = 0.0
    every = _MEASURE_EVERY if window.has_dual_pool else 1
    for index, state in enumerate(states):
        parameters, node = window.start(Observation(basin, 0, month, basin.limits(month), *state[:3], (), state[3]))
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
        # Decisions rest on the first stage's cuts alone, and more of those come cheaply.
        polish = window.stages[0].add_cut if measure else window.stages[0].add_inexact_cut
        for _ in range(_POLISHES * (3 if driest else 1)):
            if polish(leave_root(window, parameters, node)[0], node, horizon.risk) <= tolerance / 30 * (cost + to_go):
                break
    relative = max(gap - NEGLIGIBLE_GAP * len(states), 0.0) / max(total + gap, NEGLIGIBLE_GAP)
    history = [*progress.history, (done + len(states), relative)]
    return Progress(month, window.cuts, history, relative <= tolerance, progress.fallbacks + window.fallbacks)
