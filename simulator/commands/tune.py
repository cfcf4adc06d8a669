"""Searches for the best numbers of a rule, or options of a policy, and judges them on runs that it never saw."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Array
from scenarios.case.schema import Case
from scenarios.errors import InputError
from scenarios.inflows.build import belief_model, inflow_model
from scenarios.loading import CaseLike
from simulator.commands.arguments import command
from simulator.commands.sweep import INFLOW_SCALE
from simulator.commands.tune_ranges import accepted_range, range_as_asked, warn_of_lost_units
from simulator.errors import log
from simulator.execution.candidates import Candidate
from simulator.execution.pool import Pool
from simulator.execution.progress import progress_report
from simulator.execution.search import Range, Search, Trial, Values
from simulator.execution.specs import OPTION, PolicyLike, PolicySpec, parse_spec
from simulator.execution.training import prepare_all
from simulator.measures.statistics import worst_mean
from simulator.measures.tuning import Judged, tuning_findings
from simulator.measures.wording import RunCosts
from simulator.results.answer import Answer
from simulator.run.contract import BatchPolicy, Bound
from simulator.store.options import Overrides, StudyOptions, parse_share, require_range

_MOST_KEYS = 30
_FEWEST_FRESH = 200
_FEWEST_TO_HALVE = 10  # replayed runs
_ALIKE = 0.01  # the share by which bounds may be broken further than under the given values
_BREAKING = 10  # times the cost: added for breaking bounds further, which makes any such saving a loss


@command
def tune(
    case: CaseLike,
    policy: PolicyLike = "rule-curve",
    *,
    vary: Mapping[str, tuple[float | str, float | str]],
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
    """Search for the best numbers of a rule, or options of a policy.

    It stops when further gain is below the noise of the runs, and then measures the gain on fresh runs.

    Args:
        vary: Keys, each with its lowest and highest value. A key is one of the case, or policy.OPTION. The
            values may carry a unit, as "5%" and "40%" do.
        worst: Minimise the mean of this most expensive share of the runs, such as 10%, instead of the mean of all.
        runs: Inflow paths on which each set of values is tried.
        evaluations: The most sets of values to try.

    Returns:
        An Answer. Its data hold the `best` values, and the words to `paste` into another command.
    """
    options = StudyOptions.among(locals())
    require_range("evaluations", evaluations, 10, 1_000_000)
    loaded, spec = options.load(), parse_spec(policy)
    worst = None if worst is None else parse_share(worst)
    _check(vary, worst, spec)
    asked = {key: range_as_asked(key, ends) for key, ends in vary.items()}
    warn_of_lost_units(options, asked)
    seen, fresh, independent, how = _paths(loaded, runs, 12 * years, seed)
    objective: Callable[[Array], float] = partial(worst_mean, share=worst or 1.0)
    with options.pool(isolate=spec.own_code) as pool:
        [prepared] = prepare_all([spec], loaded, 12 * years)
        given = Candidate(loaded.to_data(), spec, {}, seen, cut_back, None)
        ranges = {key: accepted_range(given, key, each) for key, each in asked.items()}
        prepared.train(pool)
        given = replace(given, water_values=prepared.water_values(pool) if loaded.water_values == "computed" else None)
        trials = _Trials(pool, given, ranges, objective, isinstance(prepared.policy, BatchPolicy))
        with progress_report("searching", pool.progress) as report:
            search = Search(list(ranges.values()), trials, evaluations, report)
            numbers, tried = search.run(seed), len(search.trials)
        if len(trials.refused) == tried:
            raise trials.refused[0]
        if trials.refused:
            log.warning(
                "%d of %d sets of values were refused, such as: %s", len(trials.refused), tried, trials.refused[0]
            )
        best, after = trials.spelled(numbers), _succeeded(trials.outcomes[numbers])
        candidates = [replace(given, values=values, paths=fresh) for values in ({}, best)]
        fresh_before, fresh_after = map(_succeeded, pool.run_all(candidates, "judging on fresh runs"))
    options_found = {key.removeprefix(OPTION): value for key, value in best.items() if key.startswith(OPTION)}
    on_seen, on_fresh = (trials.as_given, after), (fresh_before, fresh_after)
    judged = Judged(
        best=dict(zip(vary, numbers, strict=True)),
        ranges=asked,
        worst=worst,
        seen=on_seen,
        fresh=on_fresh,
        independent=independent,
        how=how,
        tried=tried,
    )
    found = replace(spec, options=spec.options | options_found)
    finding, data, sections = tuning_findings(judged, found.text, RunCosts.of(loaded, 12 * years))
    return Answer(finding, data, sections, {"best": pd.DataFrame({"value": best})})


def _check(vary: Mapping[str, Any], worst: float | None, spec: PolicySpec) -> None:
    if not 1 <= len(vary) <= _MOST_KEYS:
        raise InputError(f"--vary: give from 1 to {_MOST_KEYS} keys, each as KEY=LOW:HIGH.")
    if worst is not None and not 0 < worst <= 1:
        raise InputError("--worst: give a share of the runs, such as 10%.")
    if isinstance(spec.policy, Bound):
        raise InputError(f"policy '{spec.label}' is a bound, and has nothing to tune. Name another.")
    for key in vary:
        if key == INFLOW_SCALE or key.split(".")[0] in ("inflows", "record", "series", "start_month", "step"):
            raise InputError(f"--vary {key}: all values are tried on the same inflows. To vary those, use sweep.")
        if key.startswith(OPTION) and not spec.accepts(key.removeprefix(OPTION)):
            raise InputError(f"--vary {key}: policy '{spec.label}' has no such option. Check its name.")


def _paths(case: Case, runs: int, months: int, seed: int) -> tuple[Array, Array, bool, str]:
    """Returns the paths to search on, those to judge on, whether the latter are independent, and where both come
    from.
    """
    model, month = inflow_model(case), case.start_month

    def drawn(source: Any, numbers: range) -> Array:
        return np.array([source.path(seed, run, month, months) for run in numbers])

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
    costs, broken = outcome
    return costs, float(broken.sum())


class _Trials:
    """Scores sets of values on the search's runs. A run's cost is the same however the work is shared out."""

    def __init__(
        self,
        pool: Pool,
        given: Candidate,
        ranges: Mapping[str, Range],
        objective: Callable[[Array], float],
        is_batch: bool,
    ) -> None:
        self._pool, self._given, self._ranges, self._objective = pool, given, ranges, objective
        self._is_batch = is_batch  # then many runs take hardly longer than one, and are not worth splitting
        self.outcomes: dict[Values, Any] = {}
        self.refused: list[Exception] = []
        self.as_given = _succeeded(self._run([given])[0])

    def __call__(self, sets: list[Values]) -> list[Trial]:
        outcomes = self._run([replace(self._given, values=self.spelled(each)) for each in sets])
        self.outcomes |= zip(sets, outcomes, strict=True)
        self.refused += [outcome for outcome in outcomes if isinstance(outcome, Exception)]
        return list(map(self._trial, outcomes))

    def spelled(self, values: Values) -> dict[str, Any]:
        return {key: each.spelled(value) for (key, each), value in zip(self._ranges.items(), values, strict=True)}

    def _run(self, candidates: list[Candidate]) -> list[Any]:
        runs = len(self._given.paths)
        pieces = 1 if self._is_batch else min(max(self._pool.size // max(len(candidates), 1), 1), runs)
        shares = [range(runs * at // pieces, runs * (at + 1) // pieces) for at in range(pieces)]
        done = iter(self._pool.run_all([replace(each, runs=share) for each in candidates for share in shares]))
        return [_joined([next(done) for _ in shares]) for _ in candidates]

    def _trial(self, outcome: Any) -> Trial:
        if isinstance(outcome, Exception):
            return Trial(np.inf, np.zeros(0))
        (costs, broken), (usual, allowed) = _succeeded(outcome), self.as_given
        score = self._objective(costs)
        if broken > (1 + _ALIKE) * allowed:
            further = 1 - (1 + _ALIKE) * allowed / broken
            score += _BREAKING * (abs(self._objective(usual)) + 1) * (1 + further)
        return Trial(score, costs)


def _joined(outcomes: list[Any]) -> Any:
    failure = next((outcome for outcome in outcomes if isinstance(outcome, Exception)), None)
    return failure or tuple(map(np.concatenate, zip(*outcomes, strict=True)))
