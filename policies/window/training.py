"""The training scheme of NSDDP: each window of a run, at the trial points that the policy itself reaches.

There is a window for each month whose future differs: those of one year in a case that never changes.
A round does this:

1. Simulate the current policy, on varied paths and on plain ones.
2. Improve each window by sampled passes from the varied states.
3. Cut its first stage at the plain states too, since decisions rest on those cuts alone.
4. Measure its gap at plain states that were set aside.

A calendar month whose own gap is within the tolerance gets only a few passes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from math import ceil
from typing import Any

import numpy as np

from policies.model.typical_states import scattered_around
from policies.sddp.cost_to_go import CostToGo
from policies.sddp.cut_selection import all_that_rise
from policies.sddp.gap import Gap
from policies.sddp.passes import backward, sampled_gaps, sampled_pass
from policies.sddp.trainer import Round, Scheme
from policies.window.belief import Belief
from policies.window.horizon import Horizon, WindowData
from policies.window.trial_points import TrialPaths, trial_points_of
from policies.window.window import Window
from scenarios.arrays import Array
from simulator.run.contract import Policy, Workers
from simulator.run.observation import Observation, Observations

ROUND = 48  # iterations for each calendar month, each from a state that no earlier round saw
FEWEST_ROUNDS = 4
_FEWEST_STATES = 8  # in a round, for each of the many windows of a case that changes
_STATES_WHEN_DONE = 8  # as the other months' policies move on, and with them the states of the driest year
_PASSES_IN_THE_DRIEST = 30  # at most so many more from that state, as every stress test asks about it
_SIDE_BY_SIDE = 4  # states of each kind in a pass: more share its overhead, but fewer gain from the others' cuts
_YEARS = 3  # of a path, in a case that never changes
_PLAIN_PER_VARIED = 6  # paths: a cut of the first stage costs about a sixth of a whole pass
_FEWER_UNDER_HEAD = 4  # times, since head makes each simulated month that much slower
_FEWER_WITH_MANY_BRANCHES = 6  # times, of the work that takes every branch where passes take only a few
_MEASURED = 24  # states in a round, for each calendar month
_WORTH_A_CUT = 1e-6  # of the cost, at a plain state
_PASSES_ON_THE_SPOT = 4  # from each typical state
_STATES_ON_THE_SPOT = 96  # at which its first stage is cut too

FirstCuts = dict[int, CostToGo]  # by a step that has the window


@dataclass(frozen=True)
class WindowProgress:
    step: int
    cuts: list[list[Array]] = field(default_factory=list)  # by stage and node
    iterations: list[int] = field(default_factory=list)  # so far, after each of its rounds
    gaps: list[Gap] = field(default_factory=list)
    fallbacks: int = 0


@dataclass(frozen=True)
class AllWindows:
    windows: list[WindowProgress]

    def first_cuts(self) -> FirstCuts:
        return {window.step: CostToGo(window.cuts[0]) for window in self.windows if window.cuts}


@dataclass(frozen=True, eq=False)
class WindowsScheme(Scheme[AllWindows]):
    horizon: Horizon
    months: int  # of the runs
    belief: Belief
    policy_with: Callable[[FirstCuts], Policy]  # that follows some cuts, or without any one to start with
    tolerance: float
    seed: int
    workers: Workers

    def _steps(self) -> list[list[int]]:
        """The steps of a run that share each window. In a case that never changes, January's come first."""
        timeline, by_future = self.horizon.timeline, dict[tuple[object, ...], list[int]]()
        for step in sorted(range(self.months if timeline.settles else timeline.year * _YEARS), key=timeline.period):
            by_future.setdefault(self.horizon.expected(step).future, []).append(step)
        return list(by_future.values())

    def start(self) -> AllWindows:
        return AllWindows([WindowProgress(steps[0]) for steps in self._steps()])

    def restored(self, data: dict[str, Any]) -> AllWindows:
        return AllWindows([WindowProgress(**w | {"gaps": [Gap(*gap) for gap in w["gaps"]]}) for w in data["windows"]])

    def _month_of(self, window: WindowProgress) -> int:
        return self.horizon.basin.time_grid.month_of(self.horizon.timeline.period(window.step))

    def by_month(self, progress: AllWindows) -> list[list[tuple[int, Gap]]]:
        """Returns for each month from January, after each round, its windows' iterations and their mean gap."""
        histories = []
        for month in range(1, 13):
            own = [window for window in progress.windows if self._month_of(window) == month]
            rounds = range(len(own[0].gaps))
            histories.append([(sum(w.iterations[k] for w in own), Gap.mean([w.gaps[k] for w in own])) for k in rounds])
        return histories

    def next_round(self, progress: AllWindows, number: int, most_iterations: int) -> Round[AllWindows]:
        horizon, steps, count = self.horizon, self._steps(), min(ROUND, most_iterations)
        policy, years = self.policy_with(progress.first_cuts()), 1 + max(map(max, steps)) // horizon.timeline.year
        each, when_done = (_for_one_window(horizon, states) for states in (count, _STATES_WHEN_DONE))
        paths = self._paths(number, each, years)
        simulated = self.workers(
            [partial(trial_points_of, horizon, self.belief, policy, (self.seed, number), p) for p in paths]
        )
        open_months, calls = self._open_months(progress), []
        for window, own in zip(progress.windows, steps, strict=True):
            is_open = self._month_of(window) in open_months
            varied, plain, set_aside = (_in(runs, own) for runs in simulated)
            work = (each, varied, plain, set_aside) if is_open else (when_done, varied, [], [])
            calls.append(partial(_train, horizon, window, self.seed, *work))
        progress = AllWindows(self.workers(calls))
        gap = Gap.mean([window.gaps[-1] for window in progress.windows])
        return Round(progress, gap, count, is_converged=not self._open_months(progress))

    def _open_months(self, progress: AllWindows) -> list[int]:
        """The gap says little of droughts, which are rare. So a month also gets some rounds, unless it is exact."""

        def is_done(history: list[tuple[int, Gap]]) -> bool:
            if len(history) < 2 or (gap := history[-1][1]).most > self.tolerance:
                return False
            # A round's states are those of the policy before it, so only a cost that has stopped moving is exact.
            has_settled = abs(gap.cost - history[-2][1].cost) <= self.tolerance * abs(gap.cost) + gap.negligible
            return len(history) >= FEWEST_ROUNDS or (has_settled and not gap.most)

        return [month for month, history in enumerate(self.by_month(progress), 1) if not is_done(history)]

    def is_worse(self, new: Round[AllWindows], best: Round[AllWindows]) -> bool:
        return False  # cuts are only ever added

    def _paths(self, number: int, count: int, years: int) -> tuple[TrialPaths, TrialPaths, TrialPaths]:
        """The varied ones, the plain ones, and those that are set aside."""
        varied = max(ceil(count / years), min(count, _FEWEST_STATES) if self.horizon.timeline.settles else 1)
        plain = _PLAIN_PER_VARIED * _for_one_window(self.horizon, max(ceil(ROUND / years), _FEWEST_STATES))
        if number == 0:
            plain = 0  # the states of the policy that training starts with are not worth so many cuts
        elif self.horizon.basin.head_factors:
            plain //= _FEWER_UNDER_HEAD
        measured = max(ceil(min(_MEASURED, count) / years), 2)
        return (
            TrialPaths(varied, years, "varied"),
            TrialPaths(plain, years, "plain"),
            TrialPaths(measured, years, "untilted"),
        )


def _for_one_window(horizon: Horizon, count: int) -> int:
    """The windows of a month's steps share that month's work."""
    return ceil(horizon.basin.time_grid.in_months(count))


def _in(months: list[Observations], steps: list[int]) -> list[Observations]:
    return [months[step] for step in steps if months]


def _train(
    horizon: Horizon,
    progress: WindowProgress,
    seed: int,
    count: int,
    varied: list[Observations],
    plain: list[Observations],
    set_aside: list[Observations],
) -> WindowProgress:
    """Trains one window for one round."""
    window_data, done = horizon.expected(progress.step), max(progress.iterations, default=0)
    window = Window(horizon, window_data, list(map(CostToGo, progress.cuts)))
    rng = np.random.default_rng(
        [2, window_data.period, sum(len(node) for stage in progress.cuts for node in stage), seed]
    )
    states = [now[run] for run in range(len(varied[0])) for now in varied][:count]
    in_the_driest = min(_for_one_window(horizon, _PASSES_IN_THE_DRIEST), 4 * count) * (
        progress.step < horizon.timeline.year
    )
    passes = ceil(max(len(states), in_the_driest) / _SIDE_BY_SIDE)
    for at in range(passes):
        _improve(window, states[at::passes] + (states[:1] * in_the_driest)[at::passes], rng)
    if not set_aside:
        return replace(progress, cuts=[each.arrays() for each in window.cuts])
    every = _FEWER_WITH_MANY_BRANCHES if window.has_dual_pool else 1
    for now in plain:
        _cut_the_first_stage(window, now.some(slice(None, None, every)))
    gap = _gap(window, [now.some(slice(max(len(now) // every, 2))) for now in set_aside], rng)
    return WindowProgress(
        step=progress.step,
        cuts=[each.arrays() for each in window.cuts],
        iterations=[*progress.iterations, done + len(states)],
        gaps=[*progress.gaps, gap],
        fallbacks=progress.fallbacks + window.fallbacks,
    )


def _improve(window: Window, states: list[Observation], rng: np.random.Generator) -> None:
    parameters, nodes = map(np.array, zip(*map(window.start, states), strict=True))
    for _ in range(2 if window.has_dual_pool else 1):  # inexact cuts are cheap and weak
        after = [window.first_step(parameters[nodes == node], node).states for node in np.unique(nodes).tolist()]
        sampled_pass(window.graph, np.concatenate(after), np.sort(nodes), rng)


def _cut_the_first_stage(window: Window, now: Observations) -> None:
    """Adds cuts to the first stage. Two passes are needed, as the first cuts move the decisions."""
    for node, parameters in window.starts(now):
        for _ in range(2):
            states = window.first_step(parameters, node).states
            distinct = np.sort(np.unique(states.round(9), axis=0, return_index=True)[1])
            backward(window.graph, [states[distinct]], all_that_rise(_WORTH_A_CUT), [node])


def _gap(window: Window, simulated: list[Observations], rng: np.random.Generator) -> Gap:
    bounds, excesses = [], []
    for node, parameters in (start for now in simulated for start in window.starts(now)):
        first = window.first_step(parameters, node)
        bounds.append(first.bound)
        excesses.append(sampled_gaps(window.graph, first.states, np.full(len(parameters), node), rng))
    excess = np.concatenate(excesses)
    return Gap.sampled((np.concatenate(bounds) + excess).mean(), excess, window.horizon.months)


def train_on_the_spot(horizon: Horizon, window_data: WindowData) -> CostToGo:
    """The first cuts of a window that training did not foresee. They depend on no run, as decisions must not."""
    window, rng = Window(horizon, window_data), np.random.default_rng(0)
    typical = window.typical_states()
    passes = ceil(len(typical) / _SIDE_BY_SIDE)
    for at in [*range(passes)] * _PASSES_ON_THE_SPOT:
        _improve(window, [typical[run] for run in range(at, len(typical), passes)], rng)
    _cut_the_first_stage(window, scattered_around(typical, _STATES_ON_THE_SPOT, rng))
    return window.cuts[0]
