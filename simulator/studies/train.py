"""Trains a policy and saves it as a file that every command takes."""

import time
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.arrays import MONTH_NAMES
from scenarios.case.loading import CaseLike, load_case
from scenarios.errors import InputError
from simulator.plugins.saved import SavedPolicy
from simulator.plugins.specs import PolicyLike, contender, installed
from simulator.plugins.training import educate
from simulator.results.result import Answer, Section
from simulator.results.wording import percent
from simulator.studies.setup import Overrides, PathLike, enter, open_pool


def train(
    case: CaseLike,
    policy: PolicyLike = "nsddp",
    *,
    save: PathLike,
    overrides: Overrides = None,
    jobs: int | None = None,
    cluster: Any = None,
    progress: bool = False,
) -> Answer:
    """Write the trained policy to `save`, which may replace only another trained policy."""
    loaded, path = load_case(case, overrides), Path(save)
    [entrant] = enter([contender(policy)], loaded)
    if not path.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist. Make it first.")
    if path.exists() and not SavedPolicy.is_one(path):
        raise InputError(f"{path}: exists, and is not a trained policy. Choose another name.")
    began = time.perf_counter()
    with closing(open_pool(jobs, cluster, progress)) as pool:
        saved = educate(entrant.contender, entrant.policy, loaded, pool.run_all)
    if saved is None or saved.name not in installed():
        raise InputError(f"policy '{entrant.label}' has nothing to train and save. Train nsddp, without replan.")
    saved.write(path)
    summary = saved.learned["summary"]
    windows = pd.DataFrame([history[-1] for history in summary["history"]], list(MONTH_NAMES), ["iterations", "gap"])
    rows = [[month, str(iterations), percent(gap)] for month, iterations, gap in windows.itertuples()]
    data = {
        "file": str(path),
        "options": saved.options,
        "case_fingerprint": saved.case_fingerprint,
        "seconds": time.perf_counter() - began,
    }
    finding = f"Stopped: {summary['stopped']}. Use it with --policy {path}"
    return Answer(
        finding,
        data | summary,
        [Section("", ["Window", "Iterations", "Gap on new states"], rows)],
        {"windows": windows},
    )
