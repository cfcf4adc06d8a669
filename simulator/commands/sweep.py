"""A comparison repeated over one or two values of the case, the inflow scale or a policy option."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from numbers import Real
from typing import Any

from scenarios.case.draft import repeated
from scenarios.errors import InputError
from scenarios.loading import CaseLike, read_case
from simulator.commands.arguments import command
from simulator.commands.compare import DEFAULT_POLICIES
from simulator.commands.sampling import drawn_scenario, sampled
from simulator.errors import log
from simulator.execution.specs import (
    OPTION,
    PolicyList,
    PolicySpec,
    options_and_overrides,
    specs_or_default,
    spell_option,
)
from simulator.measures.tables import plain
from simulator.results.study import Sweep
from simulator.store.manifest import Manifest
from simulator.store.options import Overrides, PathLike, StudyOptions

INFLOW_SCALE = "inflow_scale"
_MOST_POINTS = 400


@command
def sweep(
    case: CaseLike,
    policies: PolicyList | None = None,
    *,
    vary: Mapping[str, Iterable[Any]],
    runs: int | None = None,
    years: int = 1,
    seed: int = 0,
    until: float | str | None = None,
    show: Sequence[str] = (),
    failure_threshold: float | str | None = None,
    overrides: Overrides = None,
    cut_back: bool = False,
    out: PathLike | None = None,
    keep_ledger: bool = True,
    jobs: int | None = None,
    cluster: Any = None,
    progress: bool = False,
) -> Sweep:
    """Repeat a comparison over one or two values, on shared paths.

    It shows where the ranking flips, and what a quota costs.

    Args:
        vary: One or two keys, each with its values. A key is one of the case, inflow_scale or policy.OPTION.
    """
    options = StudyOptions.among(locals())
    base, warnings, *_ = read_case(case, overrides)
    specs = specs_or_default(policies, DEFAULT_POLICIES, base)
    axes: dict[str, list[Any]] = plain({key: list(values) for key, values in vary.items()})
    _check_axes(axes, specs)
    scenarios = []
    for combination in product(*axes.values()):
        values = dict(zip(axes, combination, strict=True))
        varied, changed = options_and_overrides(values)
        changed.pop(INFLOW_SCALE, None)
        here = replace(options, overrides={**(overrides or {}), **changed})
        name = ", ".join(f"{key}={spell_option(value)}" for key, value in values.items())
        rivals = [_with_options(spec, varied) for spec in specs]
        loaded, more = read_case(case, here.overrides)[:2] if changed else (base, {})
        warnings |= more
        scenarios.append(drawn_scenario(name, loaded, rivals, here, values.get(INFLOW_SCALE)))
        scenarios[-1].entry.values = values
    for warning in warnings:
        log.warning("%s", warning)
    identity = {"vary": list(axes.items()), "years": years, "seed": seed, "cut_back": cut_back}
    manifest = Manifest.new(study="sweep", case=base.to_data(), **identity)
    words = [f"{key}={','.join(map(spell_option, values))}" for key, values in axes.items()]
    with sampled(manifest, specs, scenarios, options, vary=words) as stored:
        return Sweep(stored, report=True)


def _check_axes(axes: dict[str, list[Any]], rivals: Sequence[PolicySpec]) -> None:
    if not 1 <= len(axes) <= 2 or not 1 <= prod(map(len, axes.values())) <= _MOST_POINTS:
        raise InputError(f"--vary: give one or two keys, with 1 to {_MOST_POINTS} points in all.")
    for key, values in axes.items():
        if repeated(list(map(repr, values))) or any(isinstance(value, list | dict) for value in values):
            raise InputError(f"--vary {key}: give single values, and each only once.")
        if key == INFLOW_SCALE and not all(isinstance(value, Real) and float(value) >= 0 for value in values):
            raise InputError(f"--vary {key}: give factors of 0 or more, such as 0.8,0.9,1.")
        if key.startswith(OPTION) and not any(rival.accepts(key.removeprefix(OPTION)) for rival in rivals):
            raise InputError(f"--vary {key}: none of the policies has that option. Check its name.")


def _with_options(rival: PolicySpec, options: dict[str, Any]) -> PolicySpec:
    accepted = {key: value for key, value in options.items() if rival.accepts(key)}
    return rival.with_options(accepted) if accepted else rival
