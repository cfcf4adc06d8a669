"""Stress tests: standard and user's events, the search for the worst sequence, and the chance of rare ones."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, Literal

import numpy as np

from scenarios.arrays import Array
from scenarios.case.loading import CaseLike, load_case
from scenarios.errors import InputError, suggest
from scenarios.inflows.build import inflow_model
from scenarios.inflows.levels import Levels
from scenarios.inflows.model import InflowModel
from scenarios.inflows.paths import Fixed, path_csv
from scenarios.inflows.replay import Historical
from scenarios.stress.event import Event, mean_path
from scenarios.stress.event_file import NORMAL, load_events
from scenarios.stress.suite import standard_suite
from simulator.contract import Bound
from simulator.engine import Scheduled
from simulator.execution.progress import progress_bar
from simulator.plugins.specs import PolicyList, contender, contenders
from simulator.results.result import plain
from simulator.results.stress import StressTest
from simulator.storage import digest, write_whole
from simulator.studies import rare
from simulator.studies.search import Space
from simulator.studies.search import search as search_space
from simulator.studies.session import Session
from simulator.studies.setup import (
    MOST_RUNS,
    Entrant,
    Overrides,
    PathLike,
    Scenario,
    command_line,
    enter,
    require_range,
)

DEFAULT_POLICIES = ("nsddp", "deterministic", "myopic")
MEASURES = ("total_cost", "operating_cost", "water_shortage", "power_shortage")
_SEARCH_BRANCHES = 12  # into which a continuous model's month is divided


def stress(
    case: CaseLike,
    policies: PolicyList = DEFAULT_POLICIES,
    *,
    suite: bool | None = None,
    events: PathLike | Mapping[str, Any] | None = None,
    only: Sequence[str] = (),
    search: Literal["cost", "regret"] | None = None,
    min_probability: float = 0.0,
    exceeds: tuple[str, float] | None = None,
    runs: int = rare.DEFAULT_RUNS,
    years: int = 1,
    months: int | None = None,
    seed: int = 0,
    overrides: Overrides = None,
    cut_back: bool = False,
    out: PathLike | None = None,
    paths_to: PathLike | None = None,
    jobs: int | None = None,
    cluster: Any = None,
    progress: bool = False,
) -> StressTest:
    """Run the standard suite, or else what `events`, `search` and `exceeds` ask for.

    `years` or `months` is the length of a searched or sampled path. The worst paths found are written to
    `paths_to`, or to `out`.
    """
    loaded, asked = load_case(case, overrides), contenders(policies)
    bounds = [] if any(isinstance(each.policy, Bound) for each in asked) else [contender("foresight")]
    entrants, model = enter(asked + bounds, loaded), inflow_model(loaded)
    basin = entrants[0].setting.basin
    months = 12 * years if months is None else months
    exceeds = _checked(model, search, min_probability, exceeds, runs, months, seed)
    chosen = (
        standard_suite(loaded, basin, model)
        if suite or (suite is None and not (events or (not only and (search or exceeds))))
        else []
    )
    chosen += [] if events is None else load_events(events, basin, model)
    chosen = _select(chosen, only)
    if not (chosen or search or exceeds):
        raise InputError("there is nothing to run. Ask for the suite, events, a search or a threshold.")
    space = (
        Space(model.lattice(branches=_SEARCH_BRANCHES), basin.start_month, months, min_probability) if search else None
    )

    file = None if events is None else "FILE" if isinstance(events, Mapping) else events
    command = partial(command_line, "stress", case, overrides, suite=bool(suite), events=file, cut_back=cut_back)
    settings = {
        "seed": seed,
        "cut_back": cut_back,
        "months": months,
        "search": search,
        "min_probability": min_probability,
        "exceeds": exceeds,
    }
    identity = {
        "study": "stress",
        "case": loaded.to_data(),
        "events": [digest(plain(list(map(asdict, chosen))))],
        **settings,
    }
    # Searched and sampled paths are replayed from a file, which the session adds to this command.
    probe = Scenario(
        "a searched or sampled path",
        Fixed(np.zeros(0)),
        months,
        partial(command_line, "simulate", case, overrides, cut_back=cut_back),
    )
    with Session(
        identity, entrants, out=out, keep_ledger=True, jobs=jobs, cluster=cluster, progress=progress
    ) as session:
        findings = session.manifest["findings"]
        longest = max([len(event.inflows) for event in chosen] + [months])
        normal = Event(NORMAL, "mean inflows", mean_path(model.lattice(), basin.start_month, longest), 0)
        scenarios = [_scenario(event, command) for event in (normal, *chosen)]
        session.run([(scenario, entrant) for scenario in scenarios for entrant in entrants], 1)
        for entrant in entrants[: len(asked)]:
            if space and entrant.label not in findings.setdefault("worst", {}):
                bound = next(each for each in entrants if isinstance(each.policy, Bound))
                findings["worst"][entrant.label] = _worst(session, probe, entrant, bound, space, model)
            if exceeds and findings.setdefault("chances", {}).get(entrant.label, {}).get("asked_runs", 0) < runs:
                findings["chances"][entrant.label] = _chance(session, probe, entrant, model, runs)
            session.save()
        for label, found in findings.get("worst", {}).items():
            path, folder = np.array(found["inflows"]), paths_to or out
            found["file"] = folder and str(_write_path(Path(folder), label, path_csv(basin, path)))
            replay = partial(
                command_line, "simulate", case, overrides, inflows=found["file"] or "FILE", cut_back=cut_back
            )
            facts = {"description": f"the most {search} that the search found for it", "ends": months, "searched": True}
            scenarios.append(Scenario(f"worst found for {label}", Fixed(path), months, replay, facts=facts))
        tracks = [(scenario, entrant) for scenario in scenarios for entrant in entrants]
        session.run(tracks, 1)
        options = {
            "only": list(only),
            "search": bool(search),
            "regret": search == "regret",
            "min_probability": min_probability or None,
        }
        options |= {"exceeds": "{}={}".format(*exceeds), "runs": runs} if exceeds else {}
        options |= {"months": months, "seed": seed} if search or exceeds else {}
        return session.finish(StressTest, tracks, 1, partial(command, **options))


def _checked(
    model: InflowModel,
    search: str | None,
    least: float,
    exceeds: tuple[str, float] | None,
    runs: int,
    months: int,
    seed: int,
) -> tuple[str, float] | None:
    require_range("runs", runs, 100, MOST_RUNS)
    require_range("months", months, 1, 240)
    require_range("seed", seed, 0, 2**63)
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


def _scenario(event: Event, command: Callable[..., list[str]]) -> Scenario:
    return Scenario(
        name=event.name,
        paths=Fixed(event.inflows),
        months=len(event.inflows),
        replay=partial(command, only=event.name, jobs=1),
        processes=[Scheduled(change) for change in event.changes],
        storage=event.storage,
        facts={"description": event.description, "ends": event.ends},
    )


def _worst(
    session: Session, probe: Scenario, entrant: Entrant, bound: Entrant, space: Space, model: InflowModel
) -> dict[str, Any]:
    def costs(who: Entrant, sequences: Array) -> Array:
        paths = np.array([space.lattice.path(space.month, row) for row in sequences.tolist()])
        return session.evaluate((probe, who), paths)["total_cost"]

    with progress_bar(f"{entrant.label}: searching", None, session.pool.progress) as advance:

        def score(sequences: Array) -> Array:
            advance(len(sequences))
            return costs(entrant, sequences) - (
                costs(bound, sequences) if session.manifest["search"] == "regret" else 0
            )

        found = search_space(space, score, session.manifest["seed"])
    cost, lowest = (float(costs(who, found.choices[None])[0]) for who in (entrant, bound))
    choices, names = found.choices.tolist(), model.level_names
    return {
        "total_cost": cost,
        "regret": cost - lowest,
        "levels": [names[choice] if names else choice + 1 for choice in choices] if isinstance(model, Levels) else None,
        "probability": found.probability,
        "tried": found.tried,
        "exhaustive": found.exhaustive,
        "inflows": space.lattice.path(space.month, choices).tolist(),
    }


def _chance(session: Session, probe: Scenario, entrant: Entrant, model: InflowModel, runs: int) -> dict[str, Any]:
    name, threshold = session.manifest["exceeds"]
    with progress_bar(f"{entrant.label}: sampling", None, session.pool.progress) as advance:

        def measure(paths: Array) -> Array:
            advance(len(paths))
            return session.evaluate((probe, entrant), paths)[name]

        month, seed = entrant.case.start_month, session.manifest["seed"]
        return rare.estimate_chance(model, month, probe.months, measure, threshold, runs, seed) | {"asked_runs": runs}


def _write_path(folder: Path, label: str, text: str) -> Path:
    """Never over a file with other content."""
    stem = "worst-" + re.sub(r"\W+", "-", label).strip("-")[-60:]
    folder.mkdir(parents=True, exist_ok=True)
    paths = (folder / f"{stem}{f'-{number}' if number > 1 else ''}.csv" for number in count(1))
    path = next(path for path in paths if not path.exists() or path.read_bytes() == text.encode())
    write_whole(path, text.encode())
    return path
