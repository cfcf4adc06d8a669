"""Searches for the best numbers of a rule, or options of a policy, and judges them on runs that it never saw."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Array
from scenarios.case.schema import Case
from scenarios.case.system.basin import Basin
from scenarios.errors import InputError
from scenarios.inflows.build import belief_model, inflow_model
from scenarios.loading import CaseLike
from simulator.commands.arguments import command
from simulator.commands.sweep import INFLOW_SCALE
from simulator.commands.tune_ranges import accepted_range, range_as_asked, warn_of_lost_units
from simulator.errors import log
from simulator.execution.candidates import Candidate
from simulator.execution.goals import Goals, spread_out, undominated
from simulator.execution.pool import Pool
from simulator.execution.progress import progress_report
from simulator.execution.search import Range, Search, Values
from simulator.execution.specs import OPTION, PolicyLike, PolicySpec, options_and_overrides, parse_spec
from simulator.execution.training import PreparedPolicy, prepare_all
from simulator.execution.trials import Trials, succeeded
from simulator.files import digest, write_whole
from simulator.ledger.figures import figure_names, require_names
from simulator.measures.front import front_findings
from simulator.measures.statistics import worst_mean
from simulator.measures.tuning import Judged, Point, tuning_findings
from simulator.measures.wording import RunCosts
from simulator.report.front import front_charts
from simulator.report.page import page
from simulator.results.answer import Answer
from simulator.run.contract import BatchPolicy, Bound
from simulator.shell import command_line
from simulator.store.folder import REPORT
from simulator.store.manifest import BEHAVIOUR
from simulator.store.options import Overrides, PathLike, StudyOptions, parse_share, require_range

_MOST_KEYS = 30
_FEWEST_FRESH = 200
_FEWEST_TO_HALVE = 10  # replayed runs
_NEAR_THE_LIMIT, _SHORTLISTED = 12, 6  # sets of values: the best within the limits, and those of them that are judged
_POINTS = 15  # of a front


@command
def tune(
    case: CaseLike,
    policy: PolicyLike = "rule-curve",
    *,
    vary: Mapping[str, tuple[float | str, float | str]],
    minimise: Sequence[str] = (),
    maximise: Sequence[str] = (),
    subject_to: Sequence[str] = (),
    show: Sequence[str] = (),
    worst: float | str | None = None,
    runs: int = 50,
    years: int = 1,
    seed: int = 0,
    evaluations: int = 400,
    overrides: Overrides = None,
    cut_back: bool = False,
    out: PathLike | None = None,
    jobs: int | None = None,
    cluster: Any = None,
    progress: bool = False,
) -> Answer:
    """Search for the best numbers of a rule, or options of a policy.

    It stops when further gain is below the noise of the runs, and then measures the gain on fresh runs.

    Args:
        vary: Keys, each with its lowest and highest value. A key is one of the case, or policy.OPTION. The
            values may carry a unit, as "5%" and "40%" do.
        minimise: Figures to make small, by name. By default total_cost. With two to four objectives in all, the
            answer is the Pareto front.
        maximise: Figures to make large, likewise.
        subject_to: Limits on the means of figures, such as levels.mead.intake.chance<=0.05.
        out: Keep the search in this folder, with report.html. The same command resumes it.
        worst: Minimise the mean of this most expensive share of the runs, such as 10%, instead of the mean of all.
        runs: Inflow paths on which each set of values is tried.
        evaluations: The most sets of values to try.

    Returns:
        An Answer. Its data hold the `best` values, and the words to `paste` into another command. With several
        objectives they hold the `front`.
    """
    options = StudyOptions.among(locals())
    require_range("evaluations", evaluations, 10, 1_000_000)
    loaded, spec = options.load(), parse_spec(policy)
    worst = None if worst is None else parse_share(worst)
    check_keys(vary, worst, spec)
    goals, basin = Goals.read(minimise, maximise, subject_to), Basin(loaded)
    require_names("--minimise, --maximise, --subject-to or --show", [*goals.names, *show], basin)
    if worst and len(goals.objectives) > 1:
        raise InputError("--worst: a front is made of means. Remove it, or keep one objective.")
    asked = {key: range_as_asked(key, ends) for key, ends in vary.items()}
    warn_of_lost_units(options, asked)
    seen, fresh, independent, how = _paths(loaded, runs, 12 * years, seed)
    identity = [loaded.to_data(), spec.fingerprint, list(asked), goals.names, runs, years, seed, cut_back, BEHAVIOUR]
    file = Path(out) / f"trials-{digest(identity)}.json" if out else None
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
    with options.pool(isolate=spec.own_code) as pool:
        [prepared] = prepare_all([spec], loaded, 12 * years)
        given, trials = _trials(seen, prepared, asked, pool, cut_back, goals, worst, file)
        with progress_report("searching", pool.progress) as report:
            if len(goals.objectives) > 1:
                trials.search_a_front(evaluations, seed, report)
                shortlist = _shortlist(trials, None)
            else:
                search = Search(list(trials.ranges.values()), trials, evaluations, report)
                shortlist = _shortlist(trials, search.run(seed))
        sets = [{}, *map(trials.spelled, shortlist)]
        candidates = [replace(given, values=own, paths=fresh, figures=figure_names(basin)) for own in sets]
        before, *after = map(succeeded, pool.run_all(candidates, "judging on fresh runs"))
    points = [
        Point(own, numbers, _pasted(spec, own), trials.outcomes[numbers], on_fresh)
        for own, numbers, on_fresh in zip(sets[1:], shortlist, after, strict=True)
    ]
    judged = Judged(
        given=Point({}, (), "", trials.as_given, before),
        points=points,
        ranges=asked,
        goals=goals,
        show=show,
        worst=worst,
        independent=independent,
        how=how,
        tried=len(trials.outcomes) + len(trials.refused),
    )
    findings = front_findings if len(goals.objectives) > 1 else tuning_findings
    finding, data, sections = findings(judged, RunCosts.of(loaded, 12 * years))
    if out:
        words = {
            "vary": [f"{key}={low}:{high}" for key, (low, high) in vary.items()],
            "runs": runs,
            "years": years,
            "seed": seed,
        }
        words |= {"minimise": minimise, "maximise": maximise, "subject_to": subject_to, "evaluations": evaluations}
        parts = {
            "title": f"Tuning: {loaded.name}",
            "finding": finding,
            "assumptions": [],
            "command": command_line(options.command("tune", spec.text, **words)),
        }
        write_whole(Path(out) / REPORT, page(front_charts(data), sections, **parts).encode())
    tables = {"best": pd.DataFrame({"value": data["best"]})} if "best" in data else {}
    tables |= (
        {"front": pd.DataFrame([each["values"] | each["measures"] for each in data["front"]])}
        if "front" in data
        else {}
    )
    return Answer(finding, data, sections, tables)


def tuned_on(
    paths: Array,
    prepared: PreparedPolicy,
    vary: Mapping[str, Any],
    pool: Pool,
    options: StudyOptions,
    budget: int,
    start: Values | None,
) -> tuple[Values, dict[str, Any]]:
    """Returns the numbers with the least mean cost on these paths, and the same as a case takes them."""
    asked = {key: range_as_asked(key, ends) for key, ends in vary.items()}
    _, trials = _trials(paths, prepared, asked, pool, options.cut_back, Goals.read(), None, None)
    with progress_report(f"tuning {prepared.label}", pool.progress) as report:
        [best] = _shortlist(
            trials, Search(list(trials.ranges.values()), trials, budget, report).run(options.seed, start)
        )
    return best, trials.spelled(best)


def _trials(
    paths: Array,
    prepared: PreparedPolicy,
    asked: Mapping[str, Range],
    pool: Pool,
    cut_back: bool,
    goals: Goals,
    worst: float | None,
    file: Path | None,
) -> tuple[Candidate, Trials]:
    given = Candidate(prepared.case.to_data(), prepared.spec, {}, paths, cut_back, None, figures=goals.names)
    ranges = {key: accepted_range(given, key, each) for key, each in asked.items()}
    prepared.train(pool)
    given = replace(
        given, water_values=prepared.water_values(pool) if prepared.case.water_values == "computed" else None
    )
    mean, is_batch = partial(worst_mean, share=worst or 1.0), isinstance(prepared.policy, BatchPolicy)
    return given, Trials(pool, given, ranges, goals, mean=mean, is_batch=is_batch, file=file)


def _shortlist(trials: Trials, best: Values | None) -> list[Values]:
    """Returns the sets to judge on fresh runs.

    The best on the search's runs is likely to be just within a limit, and so to miss it on others. So some with more
    room to spare go with it.
    """
    if not trials.outcomes:
        raise trials.refused[0]
    if refused := trials.refused:
        log.warning(
            "%d of %d sets of values were refused, such as: %s",
            len(refused),
            len(refused) + len(trials.outcomes),
            refused[0],
        )
    goals, faults = trials.goals, {values: trials.fault(own) for values, own in trials.outcomes.items()}
    if best and not goals.limits:
        return [best]
    least = min(faults.values())
    sets = [values for values, fault in faults.items() if fault <= least]
    room = [[max(limit.excess(trials.outcomes[own]) for limit in goals.limits)] if best else [] for own in sets]
    scores = np.array([[*goals.scores(trials.outcomes[own]), *more] for own, more in zip(sets, room, strict=True)])
    kept = undominated(scores)
    kept = kept[np.argsort(scores[kept, 0])[:_NEAR_THE_LIMIT]] if best else kept
    return [sets[at] for at in kept[spread_out(scores[kept], _SHORTLISTED if best else _POINTS)]]


def _pasted(spec: PolicySpec, values: Mapping[str, Any]) -> str:
    options, overrides = options_and_overrides(values)
    settings = [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]
    return command_line(["--policy", replace(spec, options=spec.options | options).text, *settings])


def check_keys(vary: Mapping[str, Any], worst: float | None, spec: PolicySpec) -> None:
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
