"""Trains the windows of NSDDP over the states that the policy itself visits.

There is a window for each month whose future differs: twelve in a case that never changes. Each round does this:

1. Simulate the current policy, on varied paths and on plain ones.
2. Improve each window by passes of SDDP from the varied states.
3. Cut its first stage at the plain states too, and measure there what its decisions lost.

A calendar month is done when its windows' decisions lose little.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from policies.sddp.horizon import Horizon, View
from policies.sddp.passes import NEGLIGIBLE_GAP, leave_root, sampled_pass
from policies.sddp.sharpening import sharpen
from policies.sddp.visits import Paths, visit
from policies.sddp.window import Window
from policies.solvers.cuts import Cuts
from scenarios.arrays import Array
from scenarios.inflows.model import InflowModel
from simulator.run.contract import Policy, Workers
from simulator.run.observation import Observation, Observations

ROUND = 48  # iterations for each calendar month, each from a state that no earlier round saw
_FEWEST_STATES = 8  # in a round, for each of the many windows of a case that changes
_YEARS = 3  # of a path, in a case that never changes
_PLAIN_PER_VARIED = 6  # paths: a cut of the first stage costs about a sixth of a whole pass
_FEWER_UNDER_HEAD = 4  # times, since head makes each simulated month that much slower
_MEASURE_EVERY = 6  # states, where inexact cuts are so much cheaper than measuring

# The default test: a decision loses at most this share of what one on mean inflows loses, or of the window's cost.
_LOSS_SHARE, _SMALL_LOSS = 0.05, 3e-6
_FEWEST_ROUNDS = 4  # before that, later stages are too rough to judge the first

FirstCuts = dict[int, list[Cuts]]  # by a step that has the window, then by node


@dataclass
class Progress:
    """Of one window."""

    step: int
    cuts: list[list[Array]] = field(default_factory=list)  # by stage and node
    history: list[list[float]] = field(default_factory=list)  # after each round: iterations so far, relative gap
    loss: float = np.inf  # of a decision in the last round's new states, as a share of the window's cost
    loss_on_the_mean: float = 0.0
    fallbacks: int = 0


class _Standing(NamedTuple):
    """Of a calendar month: the mean over its windows."""

    rounds: int
    gap: float
    loss_share: float

    def meets(self, tolerance: float | None) -> bool:
        if tolerance is not None:
            return self.gap <= tolerance
        return (self.rounds >= _FEWEST_ROUNDS or self.gap <= _SMALL_LOSS) and self.loss_share <= _LOSS_SHARE


def trained_steps(horizon: Horizon, months: int) -> list[list[int]]:
    """The steps of a run that share each window. In a case that never changes, January's come first."""
    by_future: dict[tuple[object, ...], list[int]] = {}
    for step in sorted(range(months if horizon.timeline.settles else 12 * _YEARS), key=horizon.timeline.month):
        by_future.setdefault(horizon.expected(step).future, []).append(step)
    return list(by_future.values())


def train_windows(
    horizon: Horizon,
    steps: list[list[int]],
    belief: InflowModel,
    policy_with: Callable[[FirstCuts], Policy],
    tolerance: float | None,
    iterations: int,
    workers: Workers,
) -> tuple[FirstCuts, dict[str, Any]]:
    """`policy_with` gives the policy that follows some cuts, or without any one to start with."""
    recalled = workers.recall()
    windows = [Progress(**each) for each in recalled["windows"]] if recalled else [Progress(each[0]) for each in steps]
    years, month_of = 1 + max(map(max, steps)) // 12, horizon.timeline.month
    for round_ in range(max(len(window.history) for window in windows), ceil(iterations / ROUND)):
        done = {month for month, standing in _standings(windows, month_of).items() if standing.meets(tolerance)}
        if len(done) == 12:
            break
        note = f"round {round_ + 1}; {len(done)} of the 12 months are sharp"
        rounds_left = min(_rounds_expected(round_, len(done)), ceil(iterations / ROUND) - round_)
        before, after = (min(rounds / (round_ + rounds_left), 1) for rounds in (round_, round_ + 1))
        workers.report(before, note)
        count = min(ROUND, iterations - round_ * ROUND)
        policy = policy_with(_first_cuts(windows))
        varied, plain = workers(
            [partial(visit, horizon, belief, policy, round_, each) for each in _paths(horizon, round_, count, years)]
        )
        going = [at for at, window in enumerate(windows) if month_of(window.step) not in done]
        calls = [
            partial(_train, horizon, windows[at], _in(varied, steps[at]), _in(plain, steps[at]), count) for at in going
        ]
        workers.report(before, note, then=after)
        for at, trained in zip(going, workers(calls), strict=True):
            windows[at] = trained
        workers.remember({"windows": list(map(asdict, windows))})
    return _first_cuts(windows), _summary(windows, month_of, tolerance, iterations)


def _rounds_expected(round_: int, months_done: int) -> float:
    """Only for the progress shown: about two more for each month that is not sharp yet."""
    return max(_FEWEST_ROUNDS - round_, 2 * (12 - months_done) / 12, 0.5)


def _in(months: list[Observations], steps: list[int]) -> list[Observations]:
    return [months[step] for step in steps if months]


def _paths(horizon: Horizon, round_: int, count: int, years: int) -> tuple[Paths, Paths]:
    varied = max(ceil(count / years), min(count, _FEWEST_STATES) if horizon.timeline.settles else 1)
    plain = _PLAIN_PER_VARIED * max(ceil(ROUND / years), _FEWEST_STATES)
    if round_ == 0:
        plain = 0  # the states of the policy that training starts with are not worth sharpening at
    elif horizon.basin.head_factors:
        plain //= _FEWER_UNDER_HEAD
    return Paths(varied, years, varied=True), Paths(plain, years, varied=False)


def _first_cuts(windows: list[Progress]) -> FirstCuts:
    return {window.step: list(map(Cuts, window.cuts[0])) for window in windows if window.cuts}


def _standings(windows: list[Progress], month_of: Callable[[int], int]) -> dict[int, _Standing]:
    """A month in which mean inflows happen to lose little is judged by what they usually lose."""
    usual, standings = float(np.mean([window.loss_on_the_mean for window in windows])), {}
    for month in range(1, 13):
        if own := [window for window in windows if month_of(window.step) == month and window.history]:
            gap, loss, on_the_mean = np.mean([(w.history[-1][1], w.loss, w.loss_on_the_mean) for w in own], axis=0)
            standings[month] = _Standing(
                len(own[0].history), gap, loss / max(on_the_mean, usual, _SMALL_LOSS / _LOSS_SHARE)
            )
    return standings


def _summary(
    windows: list[Progress], month_of: Callable[[int], int], tolerance: float | None, iterations: int
) -> dict[str, Any]:
    standings = _standings(windows, month_of).values()
    converged = all(standing.meets(tolerance) for standing in standings)
    gap, worst = max(each.gap for each in standings), max(each.loss_share for each in standings)
    if converged and tolerance is None:
        stopped = f"in new states, no month's decisions lose over {_LOSS_SHARE:.0%} of what those on mean inflows lose"
    elif converged:
        stopped = f"every window's gap on new states is within {100 * (tolerance or 0):g}%"
    else:
        stopped = (
            f"the limit of {iterations} iterations was reached with a gap of up to {gap:.{0 if gap > 0.1 else 3}%}"
        )
        if worst < 10:
            stopped += f", and one month's decisions lose {worst:.0%} of what those on mean inflows lose"
    histories = [[window.history for window in windows if month_of(window.step) == month] for month in range(1, 13)]
    by_round = [
        [[int(sum(w[0] for w in at)), float(np.mean([w[1] for w in at]))] for at in zip(*each, strict=True)]
        for each in histories
    ]
    fallbacks = sum(window.fallbacks for window in windows)
    return {"converged": converged, "stopped": stopped, "fallbacks": fallbacks, "history": by_round}


def _train(
    horizon: Horizon, progress: Progress, varied: list[Observations], plain: list[Observations], count: int
) -> Progress:
    """One round of one window."""
    view, done = horizon.expected(progress.step), int(progress.history[-1][0]) if progress.history else 0
    window = Window(horizon, view, [list(map(Cuts, stage)) for stage in progress.cuts])
    rng = np.random.default_rng([2, view.month, done])
    states = [now[run] for run in range(len(varied[0])) for now in varied][:count]
    every = _MEASURE_EVERY if window.has_dual_pool else 1
    improved = [_improve(window, state, rng, measure=at % every == 0) for at, state in enumerate(states)]
    measured = improved[::every]
    gap, cost = np.sum(measured, axis=0)
    relative_gap = max(gap - NEGLIGIBLE_GAP * len(states), 0.0) / max(cost + gap, NEGLIGIBLE_GAP)

    on_the_mean, ours, theirs = Window(horizon.on_the_mean, view), [], []
    for now in (each.some(slice(None, None, every)) for each in plain):
        nodes = horizon.node(now)
        for node in np.unique(nodes).tolist():
            lost, lost_on_the_mean = sharpen(window, on_the_mean, now.some(np.flatnonzero(nodes == node)), node)
            ours += lost.tolist()
            theirs += lost_on_the_mean.tolist()
    usual_cost = max(cost / len(measured), 1.0)
    return Progress(
        step=progress.step,
        cuts=[[node.coefficients for node in stage] for stage in window.cuts],
        history=[*progress.history, [done + len(states), float(relative_gap)]],
        loss=float(np.mean(ours) / usual_cost) if ours else np.inf,
        loss_on_the_mean=float(np.mean(theirs) / usual_cost) if theirs else 0.0,
        fallbacks=progress.fallbacks + window.fallbacks,
    )


def _improve(window: Window, state: Observation, rng: np.random.Generator, measure: bool) -> tuple[float, float]:
    """A pass from one state. Gives the gap that was there, and the size of the window's cost."""
    parameters, node = window.start(state)
    after, cost, to_go = leave_root(window, parameters, node)
    gap = sampled_pass(window, after, node, rng, measure)
    if not measure:  # inexact cuts are cheap and weak, so there are two
        sampled_pass(window, leave_root(window, parameters, node)[0], node, rng, measure=False)
    return gap, abs(cost + to_go)


def train_on_the_spot(horizon: Horizon, view: View) -> list[Cuts]:
    """The first cuts of one window, from typical states. They depend on the view alone, as decisions must."""
    window, rng = Window(horizon, view), np.random.default_rng(0)
    states = window.typical_states()
    for run in [*range(len(states))] * 2:
        _improve(window, states[run], rng, measure=False)
    return window.cuts[0]
