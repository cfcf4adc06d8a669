"""A comparison repeated over one or two values of the case, the inflow scale or a policy option."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from math import prod
from numbers import Real
from typing import Any

import numpy as np

from scenarios.case.draft import repeated
from scenarios.case.loading import CaseLike, load_case
from scenarios.case.overrides import parse_value
from scenarios.errors import InputError
from scenarios.inflows.build import inflow_model
from scenarios.inflows.paths import Drawn
from simulator.plugins.specs import Contender, PolicyList, contenders, spell_option
from simulator.results.result import plain
from simulator.results.sweep import Sweep
from simulator.studies.compare import DEFAULT_POLICIES
from simulator.studies.sampling import parse_until, runs_to_make, sample
from simulator.studies.session import Session, Track
from simulator.studies.setup import Overrides, PathLike, Scenario, command_line, enter

INFLOW_SCALE = "inflow_scale"
_OPTION = "policy."
_MOST_POINTS = 400


def sweep(
    case: CaseLike,
    policies: PolicyList = DEFAULT_POLICIES,
    *,
    vary: Mapping[str, Iterable[Any]],
    runs: int | None = None,
    years: int = 1,
    seed: int = 0,
    until: float | str | None = None,
    overrides: Overrides = None,
    cut_back: bool = False,
    out: PathLike | None = None,
    keep_ledger: bool = True,
    jobs: int | None = None,
    cluster: Any = None,
    progress: bool = False,
) -> Sweep:
    """`vary` maps one or two keys to their values: a key of the case, "inflow_scale" or "policy.OPTION"."""
    base, rivals, share = load_case(case, overrides), contenders(policies), parse_until(until)
    axes: dict[str, list[Any]] = plain({key: list(values) for key, values in vary.items()})
    _check_axes(axes, rivals)
    shared = {"years": years, "seed": seed, "cut_back": cut_back}
    tracks: list[Track] = []
    counts = []
    for combination in product(*axes.values()):
        values = dict(zip(axes, combination, strict=True))
        options = {key.removeprefix(_OPTION): value for key, value in values.items() if key.startswith(_OPTION)}
        changed = dict(overrides or {}) | {
            k: v for k, v in values.items() if k != INFLOW_SCALE and not k.startswith(_OPTION)
        }
        loaded = load_case(case, changed) if changed != dict(overrides or {}) else base
        model, scale = inflow_model(loaded), values.get(INFLOW_SCALE)
        counts.append(runs_to_make(model, loaded.start_month, runs, years, seed, share))
        replay = partial(command_line, "simulate", case, changed, inflow_scale=scale, **shared)
        scenario = Scenario(
            name=", ".join(f"{key}={spell_option(value)}" for key, value in values.items()),
            paths=Drawn(model, seed, loaded.start_month, 12 * years, 1.0 if scale is None else scale),
            months=12 * years,
            replay=replay,
            facts={"values": values},
        )
        tracks += [
            (scenario, entrant) for entrant in enter([_with_options(rival, options) for rival in rivals], loaded)
        ]
    identity = {"study": "sweep", "case": base.to_data(), "vary": list(axes.items()), **shared}
    listed = [replace(entrant, contender=rival) for (_, entrant), rival in zip(tracks, rivals, strict=False)]
    with Session(
        identity, listed, out=out, keep_ledger=keep_ledger, jobs=jobs, cluster=cluster, progress=progress
    ) as session:
        made = sample(session, tracks, min(counts), share)
        words = [f"{key}={','.join(map(spell_option, values))}" for key, values in axes.items()]
        command = partial(
            command_line,
            "sweep",
            case,
            overrides,
            vary=words,
            runs=min(counts) if share else made,
            until=until,
            **shared,
        )
        return session.finish(Sweep, tracks, made, command)


def parse_axes(texts: Sequence[str]) -> dict[str, list[Any]]:
    """KEY=A,B,C or KEY=FIRST:LAST:COUNT."""
    axes: dict[str, list[Any]] = {}
    for text in texts:
        key, _, listed = map(str.strip, text.partition("="))
        ends = [parse_value(part) for part in listed.split(":")]
        is_range = (
            len(ends) == 3
            and all(isinstance(end, int | float) for end in ends)
            and ends[2] in range(2, _MOST_POINTS + 1)
        )
        if not key or not listed or key in axes or (len(ends) > 1 and not is_range):
            raise InputError(f"--vary {text}: write KEY=A,B,C or KEY=FIRST:LAST:COUNT, and each key once.")
        if is_range:
            steps = [float(f"{value:.12g}") for value in np.linspace(ends[0], ends[1], int(ends[2]))]
            axes[key] = [int(value) if value.is_integer() else value for value in steps]
        else:
            axes[key] = [parse_value(part) for part in listed.split(",")]
    return axes


def _check_axes(axes: dict[str, list[Any]], rivals: Sequence[Contender]) -> None:
    if not 1 <= len(axes) <= 2 or not 1 <= prod(map(len, axes.values())) <= _MOST_POINTS:
        raise InputError(f"--vary: give one or two keys, with 1 to {_MOST_POINTS} points in all.")
    for key, values in axes.items():
        if repeated(list(map(repr, values))) or any(isinstance(value, list | dict) for value in values):
            raise InputError(f"--vary {key}: give single values, and each only once.")
        if key == INFLOW_SCALE and not all(isinstance(value, Real) and float(value) >= 0 for value in values):
            raise InputError(f"--vary {key}: give factors of 0 or more, such as 0.8,0.9,1.")
        if key.startswith(_OPTION) and not any(rival.accepts(key.removeprefix(_OPTION)) for rival in rivals):
            raise InputError(f"--vary {key}: none of the policies has that option. Check its name.")


def _with_options(rival: Contender, options: dict[str, Any]) -> Contender:
    accepted = {key: value for key, value in options.items() if rival.accepts(key)}
    return rival.with_options(accepted) if accepted else rival
