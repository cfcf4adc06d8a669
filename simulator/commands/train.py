"""Trains a policy and saves it as a file that every command takes."""

import time
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.arrays import MONTH_NAMES
from scenarios.errors import InputError
from scenarios.loading import CaseLike
from simulator.commands.arguments import command
from simulator.execution.policy_file import SavedPolicy
from simulator.execution.specs import PolicyLike, installed, parse_spec
from simulator.execution.training import prepare_all
from simulator.measures.tables import Section
from simulator.measures.training import LEFT_OUT, gap_sentence
from simulator.measures.wording import amount, percent
from simulator.results.answer import Answer
from simulator.run.contract import Valuer
from simulator.store.options import Overrides, PathLike, StudyOptions


@command
def train(
    case: CaseLike,
    policy: PolicyLike = "nsddp",
    *,
    save: PathLike,
    years: int | None = None,
    overrides: Overrides = None,
    jobs: int | None = None,
    cluster: Any = None,
    progress: bool = False,
) -> Answer:
    """Train a policy and save it.

    Args:
        save: Where to write it. Other commands take that file as a policy. It may replace only another trained policy.
        years: For a case that grows: how long growth goes on. By default 30.
    """
    options = StudyOptions.among(locals() | {"years": 1 if years is None else years})
    loaded, path = options.load(), Path(save)
    [prepared] = prepare_all([parse_spec(policy)], loaded, years and 12 * years)
    if not path.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist. Make it first.")
    if path.exists() and not SavedPolicy.is_one(path):
        raise InputError(f"{path}: exists, and is not a trained policy. Choose another name.")
    began = time.perf_counter()
    with options.pool() as pool:
        saved = prepared.train(pool)
    if saved is None or saved.name not in installed():
        raise InputError(
            f"policy '{prepared.label}' has nothing to train and save. Train long-run, or nsddp without replan."
        )
    saved.write(path)
    summary = saved.learned["summary"]
    if isinstance(prepared.policy, Valuer):
        name, header = "rounds", ["Round", "Sweeps", "Gap"]
        table = pd.DataFrame(summary["history"][0], range(1, len(summary["history"][0]) + 1), ["iterations", "gap"])
        table["saved"] = -table["gap"].diff()  # by how much each round closed it
    else:
        name, header = "windows", ["Window", "Iterations", "Gap on new states"]
        table = pd.DataFrame([history[-1] for history in summary["history"]], list(MONTH_NAMES), ["iterations", "gap"])
    rows = [[str(label), str(iterations), percent(share)] for label, iterations, share, *_ in table.itertuples()]
    data = {
        "file": str(path),
        "options": saved.options,
        "case_fingerprint": saved.case_fingerprint,
        "seconds": time.perf_counter() - began,
    }
    sentences = [f"Stopped: {summary['stopped']}.", *_how_near(summary, loaded.units.cost)]
    finding = " ".join([*sentences, f"Use it with --policy {path}"])
    return Answer(finding, data | summary, [Section("", header, rows)], {name: table})


def _how_near(summary: dict[str, Any], unit: str) -> list[str]:
    if "gap" not in summary:
        return []
    cost, best = (amount(summary[key], unit, 5) for key in ("policy_cost", "lower_bound"))
    at_least = "about" if summary["estimate_because"] else "at least"
    costs = f"For {summary['cost_of']}, that is {cost}, where the best costs {at_least} {best}."
    return [gap_sentence(summary), costs, LEFT_OUT]
