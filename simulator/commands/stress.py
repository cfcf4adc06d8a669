"""Stress tests: standard and user's events, the search for the worst sequence, and the probability of rare ones."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, Literal

import numpy as np

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from scenarios.errors import InputError, suggest
from scenarios.inflows.build import inflow_model
from scenarios.inflows.models.levels import Levels
from scenarios.inflows.models.model import InflowModel
from scenarios.inflows.models.replay import Historical
from scenarios.inflows.paths import Fixed, path_csv
from scenarios.loading import CaseLike
from scenarios.stress.events import NORMAL, Event, load_events, mean_path
from scenarios.stress.importance_sampling import DEFAULT_RUNS, estimate_probability
from scenarios.stress.search import Space
from scenarios.stress.search import search as search_space
from scenarios.stress.suite import standard_suite
from simulator.commands.arguments import command
from simulator.execution.progress import progress_bar
from simulator.execution.specs import PolicyList, parse_spec, specs_or_default
from simulator.execution.training import PreparedPolicy, prepare_all
from simulator.files import digest, write_whole
from simulator.measures.tables import plain
from simulator.results.study import StressTest
from simulator.run.contract import Bound
from simulator.run.engine import Scheduled
from simulator.store.manifest import Manifest, ScenarioEntry
from simulator.store.options import MOST_RUNS, Overrides, PathLike, StudyOptions, require_range
from simulator.store.runner import Runner, Scenario

DEFAULT_POLICIES = ("nsddp", "deterministic", "myopic")
MEASURES = ("total_cost", "operating_cost", "water_shortage", "power_shortage")
_SEARCH_BRANCHES = 12  # into which a continuous model's month is divided


@command
def stress(
    case: CaseLike,
    policies: PolicyList | None = None,
    *,
    suite: bool | None = None,
    events: PathLike | Mapping[str, Any] | None = None,
    only: Sequence[str] = (),
    search: Literal["cost", "regret"] | None = None,
    min_probability: float = 0.0,
    exceeds: tuple[str, float] | None = None,
    runs: int = DEFAULT_RUNS,
    years: int = 1,
    months: int | None = None,
    seed: int = 0,
    failure_threshold: float | str | None = None,
    overrides: Overrides = None,
    cut_back: bool = False,
    out: PathLike | None = None,
    paths_to: PathLike | None = None,
    jobs: int | None = None,
    cluster: Any = None,
    progress: bool = False,
) -> StressTest:
    """Find the years that break a policy.

    By default: the standard suite of droughts, for the policies that compare runs.

    Args:
        suite: Run the standard suite even beside `events`, `search` or `exceeds`.
        events: Run your own events, from a TOML file. In Python also its data.
        only: Run only the events with these names.
        search: Look for the inflow sequence that costs each policy most, and write it as CSV. In Python it is "cost",
            or "regret" for the most regret against foresight.
        min_probability: Search only sequences at least this likely, such as 1e-8.
        exceeds: Estimate the probability that cost, operating_cost, water_shortage or power_shortage passes a number.
            In Python it is a pair, such as ("cost", 680000).
        runs: Weighted runs for `exceeds`.
        years: Length of the searched or weighted paths in years.
        months: Their length in months instead.
        paths_to: The folder for the worst paths found. By default `out`.
    """
    options = StudyOptions.among(locals())
    loaded = options.load()
    asked = specs_or_default(policies, DEFAULT_POLICIES, loaded)
    specs = asked + ([] if any(isinstance(each.policy, Bound) for each in asked) else [parse_spec("foresight")])
    basin, model = Basin(loaded), inflow_model(loaded)
    months = 12 * years if months is None else months
    exceeds = _checked(model, search, min_probability, exceeds, runs, months)
    chosen = (
        standard_suite(loaded, basin, model)
        if suite or (suite is None and not (events or (not only and (search or exceeds))))
        else []
    )
    chosen += [] if events is None else load_events(events, basin, model)
    chosen = _select(chosen, only)
    if not (chosen or search or exceeds):
        raise InputError("there is nothing to run. Ask for the suite, events, a search or a threshold.")
    space = None
    if search:
        lattice = model.monthly.branching(model.monthly.lattice(branches=_SEARCH_BRANCHES))
        space = Space(lattice, basin.start_month, months, min_probability, basin.exogenous.hard_side, basin.time_grid)

    longest = max([_months_of(event, basin) for event in chosen] + [months])
    everyone = prepare_all(specs, loaded, longest)
    file = None if events is None else "FILE" if isinstance(events, Mapping) else events
    command = partial(options.command, "stress", suite=bool(suite), events=file)
    manifest = Manifest.new(
        study="stress",
        case=loaded.to_data(),
        events=[digest(plain(list(map(asdict, chosen))))],
        seed=seed,
        cut_back=cut_back,
        months=months,
        search=search,
        min_probability=min_probability,
        exceeds=exceeds,
    )
    # Searched and sampled paths are replayed from a file, which the runner adds to this command.
    replay, entry = partial(options.command, "simulate"), ScenarioEntry(months=months)
    probe = Scenario("a searched or sampled path", entry, everyone, Fixed(np.zeros(0)), replay)
    with Runner(manifest, specs, options, longest) as runner:
        findings = runner.manifest.findings
        normal = Event(
            NORMAL, "mean inflows", mean_path(model.monthly.lattice(), basin.start_month, longest), 0
        ).by_steps(basin)
        scenarios = [_scenario(event, everyone, command) for event in (normal, *chosen)]
        runner.run(scenarios, 1)
        for prepared in everyone[: len(asked)]:
            if space and prepared.label not in findings.setdefault("worst", {}):
                bound = next(each for each in everyone if isinstance(each.policy, Bound))
                findings["worst"][prepared.label] = _worst(runner, probe, prepared, bound, space, model)
            if exceeds and findings.setdefault("chances", {}).get(prepared.label, {}).get("asked_runs", 0) < runs:
                findings["chances"][prepared.label] = _chance(runner, probe, prepared, model, runs)
            runner.save()
        for label, found in findings.get("worst", {}).items():
            path, folder = np.array(found["inflows"]), paths_to or out
            found["file"] = folder and str(_write_path(Path(folder), label, path_csv(basin, path)))
            description = f"the most {search} that the search found for it"
            entry = ScenarioEntry(months=months, description=description, ends=len(path), searched=True)
            from_file = partial(replay, inflows=found["file"] or "FILE")
            scenarios.append(Scenario(f"worst found for {label}", entry, everyone, Fixed(path), from_file))
        runner.run(scenarios, 1)
        flags = {
            "only": list(only),
            "search": bool(search),
            "regret": search == "regret",
            "min_probability": min_probability or None,
        }
        flags |= {"exceeds": "{}={}".format(*exceeds), "runs": runs} if exceeds else {}
        flags |= {"months": months, "seed": seed} if search or exceeds else {}
        return StressTest(runner.finish(scenarios, 1, partial(command, **flags)), report=True)


def _checked(
    model: InflowModel, search: str | None, least: float, exceeds: tuple[str, float] | None, runs: int, months: int
) -> tuple[str, float] | None:
    require_range("runs", runs, 100, MOST_RUNS)
    require_range("months", months, 1, 240)
    if search not in (None, "cost", "regret"):
        raise InputError(f"search={search!r}: give 'cost' or 'regret'.")
    if not 0 <= least <= 1 or (least and not search):
        raise InputError(f"--min-probability {least}: give a probability from 0 to 1, together with --search.")
    if exceeds is None:
        return None
    measure, threshold = "total_cost" if exceeds[0] == "cost" else exceeds[0], float(exceeds[1])
    if measure not in MEASURES or not np.isfinite(threshold):
        raise InputError(
            f"--exceeds {measure}={threshold}: give a known measure and a number. {suggest(measure, MEASURES)}"
        )
    if isinstance(model, Historical):
        raise InputError("--exceeds: a replay has only the record's own years. Use a model: --set inflows.model=par.")
    return measure, threshold


def _select(events: list[Event], only: Sequence[str]) -> list[Event]:
    names = [event.name for event in events]
    problems = [
        f"--only {name}: there is no such event. {suggest(name, names)}"
        for name in only
        if name not in (*names, NORMAL)
    ]
    problems += [
        f"the event '{name}' is in the suite too. Give yours another name."
        for name in set(names)
        if names.count(name) > 1
    ]
    if problems:
        raise InputError(*problems)
    return [event for event in events if not only or event.name in only or set(only) == {NORMAL}]


def _scenario(event: Event, policies: Sequence[PreparedPolicy], command: Callable[..., list[str]]) -> Scenario:
    entry = ScenarioEntry(
        months=_months_of(event, policies[0].setting.basin), description=event.description, ends=event.ends
    )
    replay, processes = partial(command, only=event.name, jobs=1), [Scheduled(change) for change in event.changes]
    return Scenario(
        event.name,
        entry,
        policies,
        paths=Fixed(event.inflows),
        replay=replay,
        processes=processes,
        storage=event.storage,
    )


def _worst(
    runner: Runner, probe: Scenario, prepared: PreparedPolicy, bound: PreparedPolicy, space: Space, model: InflowModel
) -> dict[str, Any]:
    def costs(who: PreparedPolicy, sequences: Array) -> Array:
        paths = np.array([space.path(row) for row in sequences.tolist()])
        return runner.evaluate(probe, who, paths)["total_cost"]

    with progress_bar(f"{prepared.label}: searching", None, runner.pool.progress) as advance:

        def score(sequences: Array) -> Array:
            advance(len(sequences))
            return costs(prepared, sequences) - (costs(bound, sequences) if runner.manifest.search == "regret" else 0)

        found = search_space(space, score, runner.manifest.seed or 0)
    cost, lowest = (float(costs(who, found.choices[None])[0]) for who in (prepared, bound))
    choices, names = found.choices.tolist(), model.level_names
    levels = [choice // space.lattice.copies for choice in choices]
    return {
        "total_cost": cost,
        "regret": cost - lowest,
        "levels": [names[level] if names else level + 1 for level in levels]
        if isinstance(model.monthly, Levels)
        else None,
        "probability": found.probability,
        "tried": found.tried,
        "exhaustive": found.exhaustive,
        "inflows": space.path(choices).tolist(),
    }


def _chance(runner: Runner, probe: Scenario, prepared: PreparedPolicy, model: InflowModel, runs: int) -> dict[str, Any]:
    assert runner.manifest.exceeds
    name, threshold = runner.manifest.exceeds
    with progress_bar(f"{prepared.label}: sampling", None, runner.pool.progress) as advance:

        def measure(paths: Array) -> Array:
            advance(len(paths))
            return runner.evaluate(probe, prepared, paths)[name]

        month, seed = prepared.case.start_month, runner.manifest.seed or 0
        return estimate_probability(
            model, month, probe.entry.months, measure=measure, threshold=threshold, runs=runs, seed=seed
        ) | {"asked_runs": runs}


def _write_path(folder: Path, label: str, text: str) -> Path:
    """Never over a file with other content."""
    stem = "worst-" + re.sub(r"\W+", "-", label).strip("-")[-60:]
    folder.mkdir(parents=True, exist_ok=True)
    paths = (folder / f"{stem}{f'-{number}' if number > 1 else ''}.csv" for number in count(1))
    path = next(path for path in paths if not path.exists() or path.read_bytes() == text.encode())
    write_whole(path, text.encode())
    return path


def _months_of(event: Event, basin: Basin) -> int:
    return basin.time_grid.months_for(basin.start_period, len(event.inflows))
