"""Policies side by side: on many shared inflow paths, or on one."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from scenarios.errors import InputError
from scenarios.inflows.build import inflow_model
from scenarios.inflows.models.model import InflowModel
from scenarios.inflows.paths import Fixed, path_of_levels, read_path, scaled, whole, with_given_exogenous
from scenarios.loading import CaseLike
from scenarios.variants import VariantsLike
from simulator.commands.arguments import command
from simulator.commands.sampling import drawn_scenario, runs_to_make, sampled
from simulator.commands.variants import compare_variants
from simulator.execution.specs import PolicyList, code_fingerprint, parse_specs, specs_or_default
from simulator.execution.training import prepare_all
from simulator.files import digest
from simulator.results.study import Comparison, Variants
from simulator.run.engine import Process
from simulator.store.manifest import Manifest, ScenarioEntry
from simulator.store.options import MOST_YEARS, Overrides, PathLike, StudyOptions, require_range
from simulator.store.runner import Runner, Scenario

DEFAULT_CASE = "yellow-river"
DEFAULT_POLICIES = ("foresight", "nsddp", "deterministic", "myopic")


@command
def compare(
    case: CaseLike = DEFAULT_CASE,
    policies: PolicyList | None = None,
    *,
    runs: int | None = None,
    years: int = 1,
    seed: int = 0,
    until: float | str | None = None,
    variants: VariantsLike | None = None,
    show: Sequence[str] = (),
    baseline: str | None = None,
    failure_threshold: float | str | None = None,
    overrides: Overrides = None,
    processes: Sequence[Process] = (),
    cut_back: bool = False,
    out: PathLike | None = None,
    keep_ledger: bool = True,
    jobs: int | None = None,
    cluster: Any = None,
    progress: bool = False,
) -> Comparison | Variants:
    """Compare policies by Monte Carlo, on shared inflow paths.

    By default: foresight, nsddp, deterministic and myopic, and under computed water values long-run, which on a
    very large system takes the place of nsddp.

    Args:
        variants: Set the case against the variants in this TOML file, such as a new plant, on the same weather. In
            Python also its data.
    """
    options = StudyOptions.among(locals())
    loaded = options.load()
    specs = specs_or_default(policies, DEFAULT_POLICIES, loaded)
    if variants is not None:
        return compare_variants(variants, specs, options)
    scenario = drawn_scenario("", loaded, specs, options)
    identity = {"years": years, "seed": seed, "cut_back": cut_back, "processes": _fingerprints(processes)}
    manifest = Manifest.new(study="compare", case=loaded.to_data(), **identity)
    with sampled(manifest, specs, [scenario], options) as stored:
        return Comparison(stored, report=True)


@command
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
    baseline: str | None = None,
    failure_threshold: float | str | None = None,
    overrides: Overrides = None,
    processes: Sequence[Process] = (),
    cut_back: bool = False,
    out: PathLike | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Comparison:
    """Run one inflow path, month by month.

    Give the path with `levels`, `inflows` or `run`.

    Args:
        levels: A level for each month, by name or number, as in wet,dry,dry. One alone holds for all months.
        inflows: A table with a row for each month and a column for each reservoir. In Python also a frame or array.
        run: The path of a comparison's run with this number, under the same `seed` and `years`.
        inflow_scale: Multiply the inflows by this, without telling the policy.
    """
    options = StudyOptions.among(locals())
    loaded, specs = options.load(), parse_specs(policies)
    basin, model = Basin(loaded), inflow_model(loaded)
    if sum(source is not None for source in (levels, inflows, run)) != 1:
        raise InputError("say which path to run. Give exactly one of --levels, --inflows and --run.")
    if not 0 <= inflow_scale < np.inf:
        raise InputError(f"--inflow-scale {inflow_scale}: give a factor of 0 or more.")
    source: dict[str, Any]
    if levels is not None:
        names = [name.strip() for name in levels.split(",")] if isinstance(levels, str) else list(levels)
        try:
            path = path_of_levels(model, basin.start_month, names * (12 * years) if len(names) == 1 else names)
        except InputError as error:
            raise InputError(f"--levels: {error}") from None
        source = {"levels": ",".join(map(str, names)), "years": years if years > 1 else None}
    elif run is not None:
        runs_to_make(model, basin.start_month, options)
        require_range("run", run, 0, (model.most_runs(basin.start_month, 12 * years) or 2**63) - 1)
        path, source = (
            model.path(seed, run, basin.start_month, 12 * years),
            {"run": run, "years": years, "seed": seed},
        )
    else:
        path, source = (
            _given_path(inflows, basin, model),
            {"inflows": inflows if isinstance(inflows, str | os.PathLike) else "FILE"},
        )
    if years > 1 and "years" not in source:
        raise InputError("--years does not apply to --inflows, whose rows set the length. Remove it.")
    path, months = (
        scaled(model, whole(basin, path), inflow_scale),
        basin.time_grid.months_for(basin.start_period, len(path)),
    )
    if len(path) != basin.steps_in(months):
        remedy = f"Give {basin.steps_in(months) - len(path)} more"
        raise InputError(f"the inflows end within a month, after {len(path):,} {basin.time_grid.noun}s. {remedy}.")
    calendar = None if run is None else model.calendar(basin.start_month, months)
    replay = partial(options.command, "simulate", **source, inflow_scale=None if inflow_scale == 1 else inflow_scale)
    scenario = Scenario(
        "",
        ScenarioEntry(months=months, calendar=calendar.only(run) if calendar and run is not None else None),
        prepare_all(specs, loaded, months),
        Fixed(path),
        replay,
        processes,
        key=(seed, run or 0),
    )
    identity = {"path": [digest(path.tobytes())], "cut_back": cut_back, "processes": _fingerprints(processes)}
    with Runner(Manifest.new(study="simulate", case=loaded.to_data(), **identity), specs, options, months) as runner:
        runner.run([scenario], 1, here=True)
        return Comparison(runner.finish([scenario], 1, replay), report=True)


def _given_path(inflows: Any, basin: Basin, model: InflowModel) -> Array:
    if isinstance(inflows, str | os.PathLike):
        path = read_path(Path(inflows), basin, fed=np.abs(model.monthly.lattice().mean).sum(axis=0) > 0)
    else:
        given = {}
        if isinstance(inflows, pd.DataFrame):
            given = {name: inflows[name].to_numpy(float) for name in basin.exogenous.names if name in inflows}
            inflows = inflows.reindex(columns=[item.name for item in basin.stated_reservoirs])
        path = np.array(inflows, float)
        if path.ndim == 2 and path.shape[1] == len(basin.stated_reservoirs):
            path = np.pad(path, [(0, 0), (0, basin.is_reach.sum())])
        if path.ndim != 2 or path.shape[1] != len(basin.reservoirs) or not np.isfinite(path).all():
            raise InputError(
                f"the inflows need a row a {basin.time_grid.noun}, "
                f"with a number for each of {', '.join(basin.reservoirs)}."
            )
        path = with_given_exogenous(basin, path, given, "inflows")
    if not 0 < len(path) <= (most := basin.steps_a_year * MOST_YEARS):
        raise InputError(f"the inflows have {len(path):,} {basin.time_grid.noun}s. Give from 1 to {most:,}.")
    return path


def _fingerprints(processes: Sequence[Process]) -> list[str]:
    return list(map(code_fingerprint, processes))
