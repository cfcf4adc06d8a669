"""Searches for the best numbers of a rule, or options of a policy, and judges them on runs that it never saw."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Array
from scenarios.case.schema import Case
from scenarios.errors import InputError
from scenarios.inflows.build import belief_model, inflow_model
from scenarios.loading import CaseLike
from simulator.commands.sweep import INFLOW_SCALE
from simulator.errors import log
from simulator.execution.candidates import Candidate
from simulator.execution.pool import Pool
from simulator.execution.progress import progress_bar
from simulator.execution.specs import OPTION, PolicyLike, PolicySpec, parse_spec
from simulator.execution.training import prepare_all
from simulator.measures.statistics import worst_mean
from simulator.measures.tuning import Judged, tuning_findings
from simulator.results.answer import Answer
from simulator.run.contract import Bound
from simulator.store.options import Overrides, StudyOptions, parse_share, require_range

_MOST_KEYS = 30
_FEWEST_FRESH = 200
_FEWEST_TO_HALVE = 10  # replayed runs
_ALIKE = 0.01  # the share by which bounds may be broken further than under the given values
_RUINOUS = 1e30


def tune(
    case: CaseLike,
    policy: PolicyLike = "rule-curve",
    *,
    vary: Mapping[str, tuple[float, float]],
    worst: float | str | None = None,
    runs: int = 50,
    years: int = 1,
    seed: int = 0,
    evaluations: int = 400,
    overrides: Overrides = None,
    cut_back: bool = False,
    jobs: int | None = None,
    cluster: Any = None,
    progress: bool = False,
) -> Answer:
    """`vary` maps keys of the case, or "policy.OPTION", to their ranges.

    It minimises the mean total cost of `runs` runs, or the mean of their `worst` share.
    """
    options = StudyOptions.among(locals())
    require_range("evaluations", evaluations, 10, 1_000_000)
    loaded, spec = options.load(), parse_spec(policy)
    worst = None if worst is None else parse_share(worst)
    _check(vary, worst, spec)
    seen, fresh, independent, how = _paths(loaded, runs, 12 * years, seed)
    objective: Callable[[Array], float] = partial(worst_mean, share=worst or 1.0)
    with options.pool(isolate=spec.own_code) as pool:
        [prepared] = prepare_all([spec], loaded, 12 * years)
        given = Candidate(loaded.to_data(), spec, {}, seen, cut_back, None)
        whole = [_is_whole(given, key, *ends) for key, ends in vary.items()]
        prepared.train(pool)
        given = replace(given, water_values=prepared.water_values(pool) if loaded.water_values == "computed" else None)
        best, tried = _search(pool, given, vary, whole, objective, evaluations, seed)
        candidates = [replace(given, values=values, paths=paths) for paths in (seen, fresh) for values in ({}, best)]
        before, after, fresh_before, fresh_after = map(_succeeded, pool.run_all(candidates, "judging on fresh runs"))
    options_found = {key.removeprefix(OPTION): value for key, value in best.items() if key.startswith(OPTION)}
    judged = Judged(best, vary, worst, (before, after), (fresh_before, fresh_after), independent, how, tried)
    finding, data, sections = tuning_findings(
        judged, replace(spec, options=spec.options | options_found).text, loaded.units.cost
    )
    return Answer(finding, data, sections, {"best": pd.DataFrame({"value": best})})


def _check(vary: Mapping[str, Any], worst: float | None, spec: PolicySpec) -> None:
    if not 1 <= len(vary) <= _MOST_KEYS:
        raise InputError(f"--vary: give from 1 to {_MOST_KEYS} keys, each as KEY=LOW:HIGH.")
    if worst is not None and not 0 < worst <= 1:
        raise InputError("--worst: give a share of the runs, such as 10%.")
    if isinstance(spec.policy, Bound):
        raise InputError(f"policy '{spec.label}' is a bound, and has nothing to tune. Name another.")
    for key, ends in vary.items():
        if (
            np.shape(ends) != (2,)
            or not all(isinstance(end, Real) for end in ends)
            or not -np.inf < ends[0] < ends[1] < np.inf
        ):
            raise InputError(f"--vary {key}: give a range from a lower to a higher number, as KEY=LOW:HIGH.")
        if key == INFLOW_SCALE or key.split(".")[0] in ("inflows", "record", "start_month"):
            raise InputError(f"--vary {key}: all values are tried on the same inflows. To vary those, use sweep.")
        if key.startswith(OPTION) and not spec.accepts(key.removeprefix(OPTION)):
            raise InputError(f"--vary {key}: policy '{spec.label}' has no such option. Check its name.")


def _is_whole(given: Candidate, key: str, low: float, high: float) -> bool:
    """Raises if the key takes no number in its range."""
    if key.startswith(OPTION) and given.spec.takes_whole_numbers(key.removeprefix(OPTION)):
        return True
    inside = [low + share * (high - low) for share in (0.49, 0.01, 0.99)]
    errors = []
    for value in (*inside, *map(round, inside)):
        try:
            replace(given, values={key: value}).prepared()
        except InputError as error:
            errors.append(error)
        else:
            return isinstance(value, int)
    raise errors[0]


def _paths(case: Case, runs: int, months: int, seed: int) -> tuple[Array, Array, bool, str]:
    """Those to search on, those to judge on, whether the latter are independent, and where both come from."""
    model, month = inflow_model(case), case.start_month

    def drawn(source: Any, numbers: range) -> Array:
        return np.array([source.sample(seed, run, month, months) for run in numbers])

    if (calendar := model.calendar(month, months)) is None:
        return drawn(model, range(runs)), drawn(model, range(runs, runs + max(runs, _FEWEST_FRESH))), True, ""
    if not (count := len(calendar.starts)):
        raise InputError(f"--years {months // 12}: the record has no such stretch without a gap. Use fewer.")
    if count >= _FEWEST_TO_HALVE and not calendar.overlapping:
        how = "Every other replayed run was kept from the search."
        return drawn(model, range(0, count, 2)[:runs]), drawn(model, range(1, count, 2)), True, how
    how = "The replay has too few separate runs to halve, so the search ran on the model that planners believe."
    return drawn(belief_model(case), range(runs)), drawn(model, range(count)), not calendar.overlapping, how


def _succeeded(outcome: Any) -> tuple[Array, float]:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome[0], outcome[1]


def _search(
    pool: Pool,
    given: Candidate,
    vary: Mapping[str, tuple[float, float]],
    whole: list[bool],
    objective: Callable[[Array], float],
    evaluations: int,
    seed: int,
) -> tuple[dict[str, Any], int]:
    """SciPy's differential evolution, a generation at a time, so that the result does not depend on the workers."""
    from scipy.optimize import differential_evolution  # slow to import

    costs, allowed = _succeeded(pool.run_all([given])[0])
    scores: dict[tuple[Any, ...], float] = {}
    refused: list[Exception] = []
    digits = [4 - int(np.ceil(np.log10(high - low))) for low, high in vary.values()]

    def numbers(point: Array) -> tuple[Any, ...]:
        rounded = (np.clip(round(x, n), *ends) for x, n, ends in zip(point, digits, vary.values(), strict=True))
        return tuple(round(x) if is_whole else float(x) for x, is_whole in zip(rounded, whole, strict=True))

    def score(points: Array) -> Array:
        new = list(dict.fromkeys(each for each in map(numbers, points.T) if each not in scores))
        outcomes = pool.run_all([replace(given, values=dict(zip(vary, each, strict=True))) for each in new])
        for each, outcome in zip(new, outcomes, strict=True):
            if isinstance(outcome, Exception):
                refused.append(outcome)
                scores[each] = _RUINOUS
            else:  # a cost that is saved by breaking bounds is no saving
                further = max(outcome[1] - (1 + _ALIKE) * allowed, 0) / (outcome[1] or 1)
                scores[each] = objective(outcome[0]) + (abs(objective(costs)) + 1) * (further + (further > 0)) * 10
        if len(refused) == len(scores):
            raise refused[0]
        advance(len(points.T))
        return np.array([scores[numbers(point)] for point in points.T])

    size = max(min(5 * len(vary), evaluations // 8), min(10, evaluations // 2), 5)
    each_key = -(-size // len(vary))
    with progress_bar("searching", evaluations, pool.progress) as advance:
        differential_evolution(
            score,
            list(vary.values()),
            popsize=each_key,
            maxiter=max(evaluations // (each_key * len(vary)) - 1, 1),
            tol=1e-6,
            seed=seed % 2**32,
            polish=False,
            updating="deferred",
            vectorized=True,
            integrality=whole,
        )
    if refused:
        log.warning("%d of %d sets of values were refused, such as: %s", len(refused), len(scores), refused[0])
    return dict(zip(vary, min(scores, key=scores.__getitem__), strict=True)), len(scores)
