"""What a policy's decisions lose against the optimum of the whole tree."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import MONTH_NAMES
from scenarios.errors import InputError
from scenarios.forecasts.forecaster import Issued
from scenarios.inflows.build import inflow_model
from scenarios.loading import CaseLike
from simulator.commands.arguments import command
from simulator.errors import RunError
from simulator.execution.specs import PolicyLike, parse_spec
from simulator.execution.training import PreparedPolicy, prepare_all
from simulator.measures.statistics import half_width
from simulator.measures.tables import Section
from simulator.measures.wording import NONE, counted, number, percent
from simulator.results.answer import Answer
from simulator.run.contract import Bound, Judge, Losses, Planner, Policy
from simulator.run.decision import Decision, from_vector
from simulator.run.engine import RunStopped, play
from simulator.run.observation import Observation
from simulator.run.referee import Referee
from simulator.store.options import Overrides, StudyOptions, require_range

_BASELINE = "deterministic"
_MONTHS = 24  # of the runs that states are taken from


@command
def audit(
    case: CaseLike,
    policy: PolicyLike = "nsddp",
    *,
    states: int = 12,
    seed: int = 0,
    against: str = "exact",
    overrides: Overrides = None,
    jobs: int | None = None,
    cluster: Any = None,
    progress: bool = False,
) -> Answer:
    """Measure what a policy's decisions lose against the exact optimum.

    Args:
        states: How many of the policy's decisions to judge, each from a run of its own.
        against: The tree to judge them on, as in exact:near=2. By default the policy's own.
    """
    require_range("states", states, 1, 10_000)
    options = StudyOptions.among(locals())
    loaded, judge = options.load(), parse_spec(against)
    [prepared] = prepare_all([parse_spec(policy)], loaded, _MONTHS)
    if isinstance(prepared.policy, Bound):
        raise InputError(f"policy '{prepared.label}' knows the future, so no tree can judge it. Audit another.")
    if not isinstance(judge.policy, Judge):
        raise InputError(f"--against {against}: it cannot judge. Give exact, with options if you like.")
    tree = prepared.policy.window_options() if isinstance(prepared.policy, Planner) else {}
    if {"near", "branches"} & set(judge.options):
        tree |= {"near": None, "branches": None}
    tree |= judge.options
    baseline = parse_spec(_BASELINE)
    rivals = [
        judge.with_options(tree),
        baseline.with_options({key: value for key, value in tree.items() if baseline.accepts(key)}),
    ]
    exact, deterministic = (PreparedPolicy(rival, loaded, prepared.setting) for rival in rivals)
    model, basin = inflow_model(loaded), prepared.setting.basin
    with options.pool() as pool:
        for each in (prepared, exact, deterministic):
            each.train(pool)
        calls, issued = [], Issued.of(loaded)
        for state in range(states):
            # Five months on each time visits every calendar month, in first and second years.
            months = 5 * state % _MONTHS + 1
            most = model.most_runs(basin.start_month, months)
            months = (months - 1) % 12 + 1 if most == 0 else months
            path = model.path(seed, state % (most or 1) if most is not None else state, basin.start_month, months)
            calls.append(
                partial(
                    _judge,
                    prepared.label,
                    prepared.policy,
                    deterministic.policy,
                    exact.policy,
                    Referee(basin),
                    path,
                    issued,
                )
            )
        judged = pool.run_all(calls, "auditing")
    return _answer(prepared.label, judged)


def _judge(
    label: str, policy: Policy, baseline: Policy, judge: Any, referee: Referee, path: Any, issued: Issued | None
) -> tuple[int, Losses]:
    try:
        trace = play(referee, policy, path, forecasts=issued(range(1), path[None]) if issued else None)
    except RunStopped as stop:
        raise RunError(f"policy '{label}', {stop.describe(referee.basin)}") from None
    now: Observation = trace.months[-1][0]
    decisions: list[Decision] = [from_vector(referee.basin, trace.rows[-1][0]), baseline.decide(now)]
    return now.month, judge.losses(now, decisions)


def _answer(label: str, judged: list[tuple[int, Losses]]) -> Answer:
    frame = pd.DataFrame(
        [(month, each.optimum, *each.losses) for month, each in judged],
        columns=["month", "optimum", "loss", "deterministic_loss"],
    )
    exact, nodes = all(each.exact for _, each in judged), max(each.nodes for _, each in judged)
    optimum = frame["optimum"].mean()
    figures: dict[str, dict[str, Any]] = {
        key: {
            "mean_loss": frame[column].mean(),
            "worst_loss": frame[column].max(),
            "mean_share": frame[column].mean() / optimum if optimum > 0 else np.nan,
        }
        for key, column in (("policy", "loss"), (_BASELINE, "deterministic_loss"))
    }
    ours, theirs = figures["policy"]["mean_loss"], figures[_BASELINE]["mean_loss"]
    ratio = ours / theirs if theirs > 1e-8 * optimum else np.nan
    by_month = frame.groupby("month")[["loss", "deterministic_loss"]].mean()
    for row, column in zip(figures.values(), by_month, strict=True):
        margin = half_width(frame[column].to_numpy())
        row |= {"ci95": [max(row["mean_loss"] - margin, 0), row["mean_loss"] + margin]}
        row |= {"worst_month": by_month[column].idxmax(), "worst_month_loss": by_month[column].max()}
    # The delta method, for a ratio of two means on the same states.
    margin = half_width((frame["loss"] - ratio * frame["deterministic_loss"]).to_numpy()) / (theirs or np.nan)
    interval = [np.maximum(ratio - margin, 0), ratio + margin]
    rows = [
        [
            name,
            number(row["mean_loss"], 3),
            " to ".join(number(end, 3) for end in row["ci95"]) if len(frame) > 1 else NONE,
            percent(row["mean_share"]),
            number(row["worst_loss"], 3),
            f"{MONTH_NAMES[row['worst_month'] - 1]}: {number(row['worst_month_loss'], 3)}",
        ]
        for name, row in zip((label, _BASELINE), figures.values(), strict=True)
    ]
    title = (
        f"Loss per decision in {counted(len(frame), 'state')}, "
        f"on a tree of {counted(nodes, 'node')} with a mean optimum of {number(optimum)}"
    )
    if exact:
        finding = f"Against the exact optimum, a decision of {label} loses {number(ours, 3)} on average"
        finding += "" if np.isnan(ratio) else f": {percent(ratio)} of what deterministic loses"
        finding += "." if np.isnan(margin) else f" (95% interval {percent(interval[0])} to {percent(interval[1])})."
        finding += f" Its worst month is {rows[0][-1].replace(':', ', with')}." * bool(ours > 0)
    else:
        finding = (
            "The tree is too large to solve exactly, so each loss is a statistical bound: at 95% confidence the true "
            f"one is no larger. A decision of {label} loses at most {number(ours, 3)} on average."
        )
    data = {
        "audited": label,
        "exact": exact,
        "nodes": nodes,
        "mean_optimum": optimum,
        **figures,
        "ratio": ratio,
        "ratio_ci95": interval,
        "by_month": by_month.to_dict("index"),
        "states": frame.to_dict("records"),
    }
    return Answer(
        finding,
        data,
        [Section(title, ["Policy", "Mean", "95% interval", "Of the optimum", "Worst", "Worst month"], rows)],
        {"states": frame},
    )
