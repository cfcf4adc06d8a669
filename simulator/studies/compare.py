"""Policies side by side: on many shared inflow paths, or on one."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Array
from scenarios.basin import Basin
from scenarios.case.loading import CaseLike, load_case
from scenarios.errors import InputError
from scenarios.inflows.build import inflow_model
from scenarios.inflows.model import InflowModel
from scenarios.inflows.paths import Drawn, Fixed, path_of_levels, read_path
from simulator.engine import Process
from simulator.plugins.specs import PolicyList, code_fingerprint, contenders
from simulator.results.comparison import Comparison
from simulator.storage import digest
from simulator.studies.sampling import parse_until, runs_to_make, sample
from simulator.studies.session import Session
from simulator.studies.setup import MOST_YEARS, Overrides, PathLike, Scenario, command_line, enter, require_range

DEFAULT_CASE = "yellow-river"
DEFAULT_POLICIES = ("foresight", "nsddp", "deterministic", "myopic")


def compare(
    case: CaseLike = DEFAULT_CASE,
    policies: PolicyList = DEFAULT_POLICIES,
    *,
    runs: int | None = None,
    years: int = 1,
    seed: int = 0,
    until: float | str | None = None,
    overrides: Overrides = None,
    processes: Sequence[Process] = (),
    cut_back: bool = False,
    out: PathLike | None = None,
    keep_ledger: bool = True,
    jobs: int | None = None,
    cluster: Any = None,
    progress: bool = False,
) -> Comparison:
    """Run every policy on the same `runs` random inflow paths (200, or with `until` at most 100,000)."""
    loaded = load_case(case, overrides)
    entrants, model, share = enter(contenders(policies), loaded), inflow_model(loaded), parse_until(until)
    runs = runs_to_make(model, loaded.start_month, runs, years, seed, share)
    shared = {"years": years, "seed": seed, "cut_back": cut_back}
    scenario = Scenario(
        name="",
        paths=Drawn(model, seed, loaded.start_month, 12 * years),
        months=12 * years,
        replay=partial(command_line, "simulate", case, overrides, **shared),
        processes=processes,
    )
    identity = {"study": "compare", "case": loaded.to_data(), **shared, "processes": _fingerprints(processes)}
    tracks = [(scenario, entrant) for entrant in entrants]
    with Session(
        identity, entrants, out=out, keep_ledger=keep_ledger, jobs=jobs, cluster=cluster, progress=progress
    ) as session:
        made = sample(session, tracks, runs, share)
        command = partial(command_line, "compare", case, overrides, runs=runs if share else made, until=until, **shared)
        return session.finish(Comparison, tracks, made, command)


def simulate(
    case: CaseLike,
    policies: PolicyList,
    *,
    levels: str | Sequence[str | int] | None = None,
    inflows: PathLike | pd.DataFrame | Array | None = None,
    run: int | None = None,
    years: int = 1,
    seed: int = 0,
    inflow_scale: float = 1.0,
    overrides: Overrides = None,
    processes: Sequence[Process] = (),
    cut_back: bool = False,
    out: PathLike | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Comparison:
    """Run one path: given by `levels`, by `inflows`, or as a comparison's `run` under its `seed` and `years`."""
    loaded = load_case(case, overrides)
    entrants, model = enter(contenders(policies), loaded), inflow_model(loaded)
    basin = entrants[0].setting.basin
    if sum(source is not None for source in (levels, inflows, run)) != 1:
        raise InputError("say which path to run. Give exactly one of --levels, --inflows and --run.")
    if not 0 <= inflow_scale < np.inf:
        raise InputError(f"--inflow-scale {inflow_scale}: give a factor of 0 or more.")
    require_range("years", years, 1, MOST_YEARS)
    source: dict[str, Any]
    if levels is not None:
        names = [name.strip() for name in levels.split(",")] if isinstance(levels, str) else list(levels)
        try:
            path = path_of_levels(model, basin.start_month, names * (12 * years) if len(names) == 1 else names)
        except InputError as error:
            raise InputError(f"--levels: {error}") from None
        source = {"levels": ",".join(map(str, names)), "years": years if years > 1 else None}
    elif run is not None:
        runs_to_make(model, basin.start_month, 1, years, seed, None)
        require_range("run", run, 0, (model.most_runs(basin.start_month, 12 * years) or 2**63) - 1)
        path, source = (
            model.sample(seed, run, basin.start_month, 12 * years),
            {"run": run, "years": years, "seed": seed},
        )
    else:
        path, source = (
            _given_path(inflows, basin, model),
            {"inflows": inflows if isinstance(inflows, str | os.PathLike) else "FILE"},
        )
    if years > 1 and "years" not in source:
        raise InputError("--years does not apply to --inflows, whose rows set the length. Remove it.")
    path = path * inflow_scale
    command = partial(
        command_line,
        "simulate",
        case,
        overrides,
        **source,
        inflow_scale=None if inflow_scale == 1 else inflow_scale,
        cut_back=cut_back,
    )
    scenario = Scenario("", Fixed(path), len(path), command, processes)
    identity = {
        "study": "simulate",
        "case": loaded.to_data(),
        "path": [digest(path.tobytes())],
        "cut_back": cut_back,
        "processes": _fingerprints(processes),
    }
    tracks = [(scenario, entrant) for entrant in entrants]
    with Session(identity, entrants, out=out, keep_ledger=True, jobs=jobs, cluster=None, progress=progress) as session:
        session.run(tracks, 1, here=True)
        return session.finish(Comparison, tracks, 1, command)


def _given_path(inflows: Any, basin: Basin, model: InflowModel) -> Array:
    if isinstance(inflows, str | os.PathLike):
        path = read_path(Path(inflows), basin, fed=np.abs(model.lattice().mean).sum(axis=0) > 0)
    else:
        if isinstance(inflows, pd.DataFrame):
            inflows = inflows.reindex(columns=list(basin.reservoirs))
        path = np.array(inflows, float)
    if path.ndim != 2 or path.shape[1] != len(basin.reservoirs) or not np.isfinite(path).all():
        raise InputError(f"the inflows need a row a month, with a number for each of {', '.join(basin.reservoirs)}.")
    if not 0 < len(path) <= 12 * MOST_YEARS:
        raise InputError(f"the inflows have {len(path):,} months. Give from 1 to {12 * MOST_YEARS:,}.")
    return path


def _fingerprints(processes: Sequence[Process]) -> list[str]:
    return list(map(code_fingerprint, processes))
