"""How many runs a Monte Carlo study makes: as many as asked, or enough for its intervals."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import combinations
from typing import Any

from scenarios.arrays import Array
from scenarios.case.schema import Case
from scenarios.errors import InputError
from scenarios.inflows.build import inflow_model
from scenarios.inflows.models.model import InflowModel
from scenarios.inflows.paths import Drawn
from simulator.commands.second_opinion import heeding_past_forecasts, second_opinion, set_against
from simulator.errors import log
from simulator.execution.specs import PolicySpec
from simulator.execution.training import PreparedPolicy, prepare_all
from simulator.measures.statistics import PairedDifference, half_width
from simulator.measures.wording import duration, percent
from simulator.store.manifest import Manifest, ScenarioEntry
from simulator.store.options import StudyOptions, parse_share
from simulator.store.runner import Runner, Scenario
from simulator.store.stored import StoredStudy

DEFAULT_RUNS = 200
DEFAULT_RUNS_UNTIL = 100_000
_FIRST_LOOK = 100


def parse_until(until: float | str | None) -> float | None:
    """0.05% or 0.0005, as a share."""
    if until is None:
        return None
    if not 0 < (share := parse_share(until)) < 1:
        raise InputError(f"--until {until}: give a share of the mean cost, such as 0.05%.")
    return share


def drawn_scenario(
    name: str, case: Case, specs: Sequence[PolicySpec], options: StudyOptions, scale: float | None = None
) -> Scenario:
    months = 12 * options.years
    paths = Drawn(inflow_model(case), options.seed, case.start_month, months, 1.0 if scale is None else scale)
    replay = partial(options.command, "simulate", inflow_scale=scale, years=options.years, seed=options.seed)
    entry = ScenarioEntry(months=months, calendar=paths.model.calendar(case.start_month, months))
    if entry.calendar and entry.calendar.overlapping and options.until:
        raise InputError("--until: overlapping replays are not independent, so they have no interval. Remove it.")
    return Scenario(
        name, entry, prepare_all(specs, case, months), paths, replay, options.processes, key=(options.seed, 0)
    )


@contextmanager
def sampled(
    manifest: Manifest,
    specs: Sequence[PolicySpec],
    scenarios: Sequence[Scenario],
    options: StudyOptions,
    verb: str = "",
    **flags: Any,
) -> Iterator[StoredStudy]:
    """Runs drawn scenarios. The folder stays claimed inside the context."""
    until, drawn = parse_until(options.until), [each.paths for each in scenarios if isinstance(each.paths, Drawn)]
    runs = min(runs_to_make(paths.model, paths.month, options) for paths in drawn)
    with Runner(manifest, specs, options, 12 * options.years) as runner:
        made = _sample(runner, scenarios, runs, until)
        if manifest.study == "compare":
            case = scenarios[0].policies[0].case
            if opinion := second_opinion(runner, scenarios[0], made, case, drawn[0].model, options):
                runner.manifest.findings["record"] = opinion
            if spec := heeding_past_forecasts(specs, case):
                blind = PreparedPolicy(spec.with_options({"forecasts": False}), case, scenarios[0].policies[0].setting)
                set_against(runner, scenarios[0], blind, made)
        flags |= {"runs": runs if until else made, "until": options.until, "years": options.years, "seed": options.seed}
        yield runner.finish(scenarios, made, partial(options.command, verb or manifest.study, **flags))


def runs_to_make(model: InflowModel, month: int, options: StudyOptions) -> int:
    runs, years = options.runs, options.years
    wanted = runs or (DEFAULT_RUNS_UNTIL if options.until else DEFAULT_RUNS)
    most = model.most_runs(month, 12 * years)
    if most == 0:
        raise InputError(
            f"--years {years}: the record has no {duration(12 * years)} without a gap from month {month}. Use fewer."
        )
    if most is not None and most < wanted and runs is not None:
        log.warning("the inflows hold %d stretches of %s, so there are %d runs.", most, duration(12 * years), most)
    return most if most and runs is None else int(min(wanted, most or wanted))


def _sample(runner: Runner, scenarios: Sequence[Scenario], runs: int, until: float | None) -> int:
    """Make the runs, and give how many the study then has."""
    manifest = runner.manifest
    held = manifest.runs
    if held > runs:
        log.warning("the study holds %d runs already, and all of them are used.", held)
    manifest.findings.pop("until", None)
    if until is None:
        runner.run(scenarios, max(runs, held))
        return max(runs, held)
    manifest.any_time = True
    for count in _looks(held, runs):
        runner.run(scenarios, count)
        if (width := _widest(runner, scenarios, count)) <= until:
            break
    stopped = f"Stopped at {count:,} runs, where the widest interval is {percent(width)} of the mean cost"
    stopped += (
        f", within the {percent(until)} asked for."
        if width <= until
        else f". The {percent(until)} asked for needs more --runs."
    )
    manifest.findings["until"] = {"asked": until, "reached": bool(width <= until), "stopped": stopped}
    return count


def _looks(held: int, most: int) -> Iterator[int]:
    """Fixed in advance, so that the stop does not depend on workers or interruptions."""
    count = _FIRST_LOOK
    while count < most:
        if count >= held:
            yield count
        count += count // 4
    yield max(most, held)


def _widest(runner: Runner, scenarios: Sequence[Scenario], runs: int) -> float:
    """Returns the widest interval from end to end, as a share of the lower mean cost of its pair.

    Policies are paired with one another, and variants with the case as it is. A lone policy has its own interval.
    """

    def costs(scenario: Scenario) -> list[Array]:
        return [runner.totals(scenario, policy.label, runs)["total_cost"] for policy in scenario.policies]

    def width(ours: Array, theirs: Array, size: float) -> float:
        return 2 * PairedDifference.of(ours, theirs, partial(half_width, any_time=True)).margin / max(size, 1e-12)

    pairs = [pair for scenario in scenarios for pair in combinations(costs(scenario), 2)]
    widths = [width(a, b, min(abs(a.mean()), abs(b.mean()))) for a, b in pairs]
    if runner.manifest.study == "variants":
        pairs = [pair for variant in scenarios[1:] for pair in zip(costs(scenarios[0]), costs(variant), strict=True)]
        widths += [width(before, after, abs(before.mean())) for before, after in pairs]
    return float(max(widths or [width(own, 0 * own, abs(own.mean())) for [own] in map(costs, scenarios)]))
