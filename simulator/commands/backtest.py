"""One unbroken replay of the record, in which every policy knows only the years before each of its fits."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import month_label
from scenarios.case.schema import Case, Inflows
from scenarios.case.schema.years import serial
from scenarios.case.system import past_forecasts
from scenarios.case.system.exogenous import recorded_series
from scenarios.case.system.known import known_in, with_gaps_filled_from_the_past
from scenarios.errors import InputError
from scenarios.forecasts.forecaster import Forecaster, Issued
from scenarios.forecasts.ranks import ranks_of, summary_of
from scenarios.inflows.build import inflow_model
from scenarios.inflows.history import History
from scenarios.inflows.models.autoregression import FEWEST_YEARS
from scenarios.inflows.models.calendar import Calendar
from scenarios.inflows.paths import Fixed
from scenarios.loading import CaseLike, read_case
from scenarios.threads import one_thread
from simulator.commands.arguments import command
from simulator.commands.second_opinion import heeding_past_forecasts, set_against
from simulator.commands.tune import check_keys, tuned_on
from simulator.commands.tune_ranges import range_as_asked
from simulator.execution.refitted import Refitted
from simulator.execution.specs import OPTION, VALUER, PolicyList, PolicySpec, options_and_overrides, parse_specs
from simulator.execution.training import PreparedPolicy
from simulator.files import digest
from simulator.measures.backtest import IN_SAMPLE, TUNED
from simulator.results.study import Backtest
from simulator.run.contract import Bound, Planner, Setting
from simulator.store.manifest import Manifest, ScenarioEntry
from simulator.store.options import MOST_YEARS, Overrides, PathLike, StudyOptions, require_range
from simulator.store.runner import Runner, Scenario

Ranges = Mapping[str, tuple[float | str, float | str]]


class _Fit(NamedTuple):
    """What was known as some months of the replay began."""

    months: range
    case: Case
    setting: Setting
    valuers: dict[str, PreparedPolicy]  # shared by its policies

    def prepared(self, spec: PolicySpec, values: Mapping[str, Any] | None = None) -> PreparedPolicy:
        options, overrides = options_and_overrides(values or {})
        spec = spec.with_options(options) if options else spec
        if not overrides:
            return PreparedPolicy(spec, self.case, self.setting, self.valuers)
        case = read_case(self.case, overrides).case
        return PreparedPolicy(spec, case, Setting.of(case, self.setting.months))


@command
def backtest(
    case: CaseLike,
    policies: PolicyList | None = None,
    *,
    first_year: int,
    last_year: int | None = None,
    refit_every: int = 5,
    vary: Ranges | None = None,
    runs: int = 20,
    years: int = 10,
    evaluations: int = 40,
    in_sample: bool = False,
    show: Sequence[str] = (),
    seed: int = 0,
    baseline: str | None = None,
    failure_threshold: float | str | None = None,
    overrides: Overrides = None,
    cut_back: bool = False,
    out: PathLike | None = None,
    keep_ledger: bool = True,
    jobs: int | None = None,
    cluster: Any = None,
    progress: bool = False,
) -> Backtest:
    """Replay the record from a year on, with policies that know only the years before.

    Args:
        first_year: The replay starts in this year, with the case's start_month and initial storage.
        last_year: Its last year starts in this one. By default the record's last whole year.
        refit_every: After so many years, everything is fitted anew on the record so far. 0 fits once.
        vary: Keys that are tuned anew at each fit, each with its lowest and highest value, as for `tune`.
        runs: With `vary`: the paths of the fitted model on which each set of values is tried.
        years: With `vary`: the length of those paths.
        evaluations: With `vary`: the most sets of values to try at each fit.
        in_sample: Also run each policy as fitted to the whole record, to see how much that flatters it.
    """
    options = StudyOptions.among(locals())
    require_range("refit-every", refit_every, 0, MOST_YEARS)
    require_range("evaluations", evaluations, 10, 1_000_000)
    loaded, specs = options.load(), parse_specs(policies or ["rule-curve", VALUER])
    truth, months = _replay(loaded, first_year, last_year)
    apart = 12 * refit_every or len(months)
    fits = [_fit(loaded, months[at : at + apart], months) for at in range(0, len(months), apart)]
    to_tune = _to_tune(specs, vary or {}).values()
    tuned = [_labelled(spec, TUNED) for spec, _ in to_tune]
    knowing_all = [_labelled(spec, IN_SAMPLE) for spec in specs if in_sample and isinstance(spec.policy, Planner)]
    flags: dict[str, Any] = {"from": first_year, "to": last_year, "refit_every": refit_every, "in_sample": in_sample}
    if vary:
        flags |= {"vary": [f"{key}={low}:{high}" for key, (low, high) in vary.items()]}
        flags |= {"runs": runs, "years": years, "evaluations": evaluations, "seed": seed}
    identity = {
        "years": len(months) // 12,
        "seed": seed,
        "cut_back": cut_back,
        "path": [digest(flags | {"in_sample": 0})],
    }
    manifest = Manifest.new(study="backtest", case=loaded.to_data(), **identity)
    with Runner(manifest, [*specs, *tuned, *knowing_all], options, len(months)) as runner:
        setting, found = Setting.of(truth, len(months)), runner.manifest.findings
        steps = [setting.basin.steps_in(fit.months.start - months.start) for fit in fits]
        valuer = fits[-1].prepared(parse_specs("myopic")[0])

        def refitted(spec: PolicySpec, each: Sequence[PreparedPolicy]) -> PreparedPolicy:
            return Refitted(spec, truth, setting, dict(zip(steps, each, strict=False)), valuer)

        everyone = [
            refitted(spec, [] if isinstance(spec.policy, Bound) else [fit.prepared(spec) for fit in fits])
            for spec in specs
        ]
        for (spec, ranges), labelled in zip(to_tune, tuned, strict=True):
            values = _tuned_at_each_fit(runner, fits, spec, ranges, options, evaluations)
            everyone.append(
                refitted(labelled, [fit.prepared(spec, own) for fit, own in zip(fits, values, strict=True)])
            )
        if knowing_all:
            after_the_record = History.of(loaded).dates[-1] + 1
            whole = _fit(loaded, range(after_the_record, after_the_record), months)
            everyone += [refitted(spec, [whole.prepared(spec)]) for spec in knowing_all]
        found["fits"] = [{"year": fit.months.start // 12, "knows_from": _known_from(fit.case)} for fit in fits]
        found["ranks"] = found.get("ranks") or _ranks(truth, fits)
        command = partial(_command, options, [spec.text for spec in specs], flags)
        scenario = _scenario(truth, months, fits, everyone, command, seed)
        runner.run([scenario], 1)
        if heeding := heeding_past_forecasts(specs, truth):
            blind = heeding.with_options({"forecasts": False})
            set_against(runner, scenario, refitted(blind, [fit.prepared(blind) for fit in fits]), 1)
        return Backtest(runner.finish([scenario], 1, command), report=True)


def _command(options: StudyOptions, policies: list[str], flags: dict[str, Any], *_: str) -> list[str]:
    return options.command("backtest", *policies, **flags)


def _labelled(spec: PolicySpec, suffix: str) -> PolicySpec:
    return replace(spec, label=spec.label + suffix)


def _replay(case: Case, first_year: int, last_year: int | None) -> tuple[Case, range]:
    """Returns the case that replays its record, and the months of the replay."""
    if not (case.record and case.record.volumes):
        raise InputError(f"{case.name}: a backtest replays the record, and the case has none. Add [record].")
    replay = Inflows(model="historical", scale=case.inflows.scale)
    truth = with_gaps_filled_from_the_past(case).model_copy(update={"inflows": replay, "belief": None, "beliefs": {}})
    record = History.of(truth)
    earliest = record.first // 12 + FEWEST_YEARS
    require_range("from", first_year, 0, 9999)
    start, dates = 12 * first_year + case.start_month - 1, np.arange(12 * MOST_YEARS)
    if first_year < earliest:
        needed = f"a model needs at least {FEWEST_YEARS} years of the record before it"
        raise InputError(f"--from {first_year}: {needed}. Start in {earliest} or later.")
    values = np.hstack([each.at(start + dates) for each in (record, History(*recorded_series(truth)))])
    whole = int(np.append(np.isnan(values).any(axis=1), True).argmax())
    count = whole // 12 if last_year is None else last_year - first_year + 1
    if last_year is not None and count < 1:
        raise InputError(f"--to {last_year}: is before --from {first_year}. Give a later year.")
    if not 0 < 12 * count <= whole:
        lacking = f"the record or a series has no value for {month_label(start + whole)}"
        raise InputError(f"--from {first_year}: {lacking}. Choose other years, or fill the gap.")
    return truth, range(start, start + 12 * count)


def _fit(case: Case, months: range, replayed: range) -> _Fit:
    """Each model keeps the start of its `period`, and takes all years from there on that are known."""

    def on_the_past(table: Inflows) -> Inflows:
        period = table.period and (table.period[0], (months.start - 1) // 12)
        return table.model_copy(update={"period": period if period and period[0] < period[1] else None})

    try:
        known, belief = (
            known_in(case, range(months.start)),
            case.belief or case.inflows.model_copy(update={"trend": 0.0}),
        )
        belief = on_the_past(Inflows(model="historical") if belief.traces else belief)
        beliefs = {name: on_the_past(table) for name, table in case.beliefs.items()}
        known = known.model_copy(update={"inflows": belief, "belief": belief, "beliefs": beliefs})
        return _Fit(months, known, Setting.of(known, len(replayed)), {})
    except InputError as error:
        too_little = f"too little is known before {month_label(months.start)}"
        raise InputError(
            f"--from {replayed.start // 12}: {too_little}: {str(error).rstrip('.')}. Or start later."
        ) from None


def _known_from(case: Case) -> int:
    assert case.record
    return case.inflows.period[0] if case.inflows.period else serial(str(case.record.first_month)) // 12


def _to_tune(specs: Sequence[PolicySpec], vary: Ranges) -> dict[str, tuple[PolicySpec, Ranges]]:
    """An option is tuned for each policy that has it, and a key of the case for each that is no planner, if any is."""
    real = [spec for spec in specs if not isinstance(spec.policy, Bound)]
    for spec in (spec for spec in real if spec.saved):
        raise InputError(f"{spec.name}: was trained beforehand, so it may know the future. Name its policy instead.")
    rules, found = [spec for spec in real if not isinstance(spec.policy, Planner)] or real, dict[str, Any]()
    for key, ends in vary.items():
        range_as_asked(key, ends)
        takers = [spec for spec in real if spec.accepts(key.removeprefix(OPTION))] if key.startswith(OPTION) else rules
        if not takers:
            raise InputError(f"--vary {key}: none of the policies has that option. Check its name.")
        for spec in takers:
            check_keys({key: ends}, None, spec)
            found.setdefault(spec.label, (spec, {}))[1][key] = ends
    return found


def _tuned_at_each_fit(
    runner: Runner, fits: Sequence[_Fit], spec: PolicySpec, vary: Ranges, options: StudyOptions, evaluations: int
) -> list[dict[str, Any]]:
    """Each search starts from the one before. The study keeps what was found, and so can resume."""
    found, start = runner.manifest.findings.setdefault("tuned", {}).setdefault(spec.label + TUNED, []), None
    for at, fit in enumerate(fits):
        if at == len(found):
            model, length = fit.setting.belief, 12 * options.years
            paths = np.array(
                [model.path(options.seed, run, fit.case.start_month, length) for run in range(options.runs or 1)]
            )
            budget = evaluations if start is None else max(evaluations // 2, 10)
            numbers, values = tuned_on(paths, fit.prepared(spec), vary, runner.pool, options, budget, start)
            found.append({"year": fit.months.start // 12, "values": values, "numbers": list(numbers)})
            runner.save()
        start = tuple(found[at]["numbers"])
    return [each["values"] for each in found]


@one_thread()
def _ranks(truth: Case, fits: Sequence[_Fit]) -> dict[str, Any]:
    record = History.of(truth, scale=truth.inflows.scale)
    by_fit = [ranks_of(fit.setting.belief, fit.setting.basin, record, fit.months) for fit in fits]
    joined = {ahead: np.vstack([own[ahead] for own in by_fit]) for ahead in by_fit[0]}
    return {f"{ahead}_ahead": summary_of(ranks, len(joined["year"])) for ahead, ranks in joined.items()}


def _scenario(
    truth: Case, months: range, fits: Sequence[_Fit], policies: Sequence[PreparedPolicy], command: Any, seed: int
) -> Scenario:
    record, calendar = History.of(truth, scale=truth.inflows.scale), Calendar([months.start])
    replayed = record.some(np.array(months) - record.first)
    path = inflow_model(truth).replayed(truth.start_month, replayed, replayed.dates, (seed, 0))
    forecaster, period = (
        Forecaster.of(fits[0].case, fits[0].setting.belief),
        truth.time_grid.first_in(truth.start_month),
    )
    past = [
        {
            date: own
            for fit in fits
            for date, own in past_forecasts.replayed(at, truth, fit.case).items()
            if date in fit.months
        }
        for at in range(len(truth.forecasts))
    ]
    issued = Issued(forecaster.replaying(truth.forecasts, past, seed), period, calendar) if forecaster else None
    entry = ScenarioEntry(months=len(months), calendar=calendar)
    return Scenario("", entry, policies, Fixed(path), command, key=(seed, 0), forecasts=issued)
