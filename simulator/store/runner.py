"""Carries a study out: trains, runs what is missing, streams it to the folder, and closes the books."""

import io
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise, zip_longest
from pathlib import Path
from typing import Self

import pandas as pd

from scenarios.arrays import Array
from scenarios.cache import Cache, cache_folder
from scenarios.case.schema import Case
from scenarios.case.system.basin import Basin
from scenarios.errors import InputError, suggest
from scenarios.forecasts.forecaster import Issued
from scenarios.inflows.diagnostics.inflows import date_warnings, model_warnings
from scenarios.inflows.paths import Drawn, path_csv
from simulator.errors import RunError, log
from simulator.execution.batches import Batch, RunFailed, Simulation, batch_ranges
from simulator.execution.finer_steps import hidden_warning, what_months_hide
from simulator.execution.pool import Pool
from simulator.execution.running import BatchRunner
from simulator.execution.specs import PolicySpec
from simulator.execution.training import PreparedPolicy
from simulator.files import digest, write_whole
from simulator.ledger.details import DETAIL, over_all_runs
from simulator.ledger.figures import require_names
from simulator.ledger.parquet import Dating, encode
from simulator.ledger.totals import BY_BOUND, Totals, joined, run_totals
from simulator.run.contract import Bound
from simulator.run.engine import Process, RunKey, describe_step
from simulator.shell import command_line
from simulator.store.folder import RUNS, Folder
from simulator.store.manifest import Manifest, PolicyEntry, ScenarioEntry
from simulator.store.options import StudyOptions
from simulator.store.stored import StoredStudy
from simulator.store.value_tables import value_tables, worth_over_the_run, zones_from


@dataclass(frozen=True, eq=False)
class Scenario:
    """One setting in which every policy runs. A comparison has one; a stress test or a sweep has several."""

    name: str
    entry: ScenarioEntry
    policies: Sequence[PreparedPolicy]
    paths: Callable[[int], Array]
    replay: Callable[[str], list[str]]  # from a policy's spec to the command line that runs it here
    processes: Sequence[Process] = ()
    storage: Array | None = None
    key: RunKey = (0, 0)  # of its first run
    forecasts: Issued | None = None  # in place of those that its case would issue


class Runner:
    """Without `out`, the ledger goes to a temporary folder that lives as long as the result, or nowhere."""

    def __init__(self, manifest: Manifest, specs: Sequence[PolicySpec], options: StudyOptions, months: int) -> None:
        self.manifest, baseline = manifest, _baseline(options.baseline, specs)
        case = Case.model_validate(manifest.case)
        thresholds = options.thresholds(case, months)
        if options.show and manifest.study != "variants":
            require_names("--show", options.show, Basin(case))
        self._detailed = manifest.study in ("compare", "simulate", "backtest")
        self._total = partial(
            run_totals, thresholds=thresholds, detailed=self._detailed, named=manifest.study != "stress"
        )
        self.folder: Folder | None = None
        temporary = options.keep_ledger and options.out is None
        self._temporary = tempfile.TemporaryDirectory(prefix="hydroroll-") if temporary else None
        self._totals: dict[tuple[str, str], list[Totals]] = {}
        self._simulations: dict[tuple[str, str], tuple[Simulation, Scenario, PreparedPolicy]] = {}
        self._by_period = case.time_grid.divides_months
        self._forecasts: Cache[Issued | None] = Cache()
        with ExitStack() as stack:
            self.pool = stack.enter_context(
                options.pool(isolate=any(spec.own_code for spec in specs), starts_small=True)
            )
            if place := self._temporary.name if self._temporary else options.out:
                self.folder = Folder(Path(place), manifest, {spec.label: spec.fingerprint for spec in specs})
                stack.callback(self.folder.release)
                self.manifest = self.folder.manifest
            self.manifest.failure_threshold, self.manifest.power_threshold = thresholds
            self.manifest.baseline, self.manifest.show = baseline, list(options.show)
            hidden = what_months_hide(options.case, options.overrides, options.as_read)
            self.manifest.warnings = model_warnings(case) + date_warnings(case) + hidden_warning(hidden)
            for spec in specs:
                entry = PolicyEntry(fingerprint=spec.fingerprint, bound=isinstance(spec.policy, Bound), spec=spec.text)
                entry.training = self.manifest.policies.get(spec.label, entry).training
                self.manifest.policies[spec.label] = entry
            self.save()
            self._cleanup = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._cleanup.close()

    def save(self) -> None:
        if self.folder:
            self.manifest.write(self.folder.path)

    def _simulation(self, scenario: Scenario, policy: PreparedPolicy) -> Simulation:
        key, entry = (scenario.name, policy.label), self.manifest.policies[policy.label]
        if key not in self._simulations:
            kept = self.folder.path / "policies" if self.folder and not self._temporary else None
            if (saved := policy.train(self.pool, kept)) and not entry.training:
                entry.training = saved.learned["summary"]
                self.save()
            values = policy.water_values(self.pool, kept) if policy.setting.basin.computes_values else None
            if (
                not self.manifest.water_values
                and self.manifest.study not in ("sweep", "variants")
                and (shown := values or policy.values_used())
            ):
                self.manifest.water_values = value_tables(shown)["water"].to_dict("records")
                self.manifest.values_by_year = worth_over_the_run(shown, scenario.entry.months)
                self.manifest.zones = zones_from(shown)
            simulation = Simulation(
                policy.setting.basin,
                policy.policy,
                scenario.paths,
                processes=scenario.processes,
                storage=scenario.storage,
                cut_back=self.manifest.cut_back,
                values=values,
                forecasts=scenario.forecasts
                or self._forecasts.get(scenario.name, lambda: Issued.of(policy.case, scenario.entry.calendar)),
                key=scenario.key,
            )
            self._simulations[key] = simulation, scenario, policy
        return self._simulations[key][0]

    def _stored(self, scenario: Scenario, label: str) -> list[Totals]:
        key, basin = (scenario.name, label), scenario.policies[0].setting.basin
        if key not in self._totals:
            parts = self.folder.parts if self.folder else None
            self._totals[key] = [self._total(parts.books(each), basin) for each in parts.batches(*key)] if parts else []
        return self._totals[key]

    def _missing(self, scenario: Scenario, policy: PreparedPolicy, runs: int, pool: Pool) -> Iterator[Batch]:
        held = sorted((int(t["run"][0]), int(t["run"][-1]) + 1) for t in self._stored(scenario, policy.label))
        for (_, start), (stop, _) in pairwise([(0, 0), *held, (runs, runs)]):
            if gap := range(start, min(stop, runs)):
                simulation = self._simulation(scenario, policy)
                dating = Dating(simulation.basin.time_grid, scenario.entry.calendar, self._by_period)
                encoder = partial(encode, dating=dating) if self.folder else None
                for part in batch_ranges(gap, simulation, simulation.basin.steps_in(scenario.entry.months), pool.size):
                    yield Batch(simulation, scenario.name, policy.label, part, encoder, self._total)

    def run(self, scenarios: Sequence[Scenario], runs: int, here: bool = False) -> None:
        """Bring every policy up to `runs` runs. `here` keeps the runs, but not the training, in this process."""
        pool, batches = Pool() if here else self.pool, list[Batch]()
        self._by_period |= any(each.policies[0].case.time_grid.divides_months for each in scenarios)
        # Policies advance together, so that a bad one fails early. Scenarios go in turn, to reuse solvers.
        for scenario in scenarios:
            self.manifest.scenarios[scenario.name] = scenario.entry
            queues = [list(self._missing(scenario, policy, runs, pool)) for policy in scenario.policies]
            batches += filter(None, chain(*zip_longest(*queues)))
        title = f"simulating {sum(len(batch.runs) for batch in batches):,} runs"
        for batch, totals, ledger in BatchRunner(pool, self._explained, title).finished(batches):
            if self.folder and ledger:
                self.folder.parts.add(ledger)
            self._totals[batch.scenario, batch.policy].append(totals)

    def evaluate(
        self, scenario: Scenario, policy: PreparedPolicy, paths: Array, stand_in: PreparedPolicy | None = None
    ) -> Totals:
        """Returns the totals of one policy, or of another in its place, on given paths. They stay out of the ledger."""
        runner, simulation = BatchRunner(self.pool, self._explained), self._simulation(scenario, policy)
        if stand_in:
            stand_in.train(self.pool)
            simulation = replace(simulation, policy=stand_in.policy)
        return runner.totals_on(paths, simulation, policy.label, scenario=scenario.name)

    def _explained(self, batch: Batch, failure: RunFailed) -> RunError:
        """Returns an error that gives the failed run's dates, and the command that replays it."""
        run, step, problem = failure.run, failure.stop.step, failure.stop.problem
        simulation, scenario, policy = self._simulations[batch.scenario, batch.policy]
        command = scenario.replay(policy.spec.text) + ["--run", str(run)] * isinstance(scenario.paths, Drawn)
        if batch.paths is not None:
            text = path_csv(simulation.basin, batch.paths[run - batch.runs.start]).encode()
            file = cache_folder() / f"failed-{digest(text)}.csv"
            file.parent.mkdir(parents=True, exist_ok=True)
            write_whole(file, text)
            command += ["--inflows", str(file)]
        run += simulation.key[1]
        where = f" in '{scenario.name}'" if scenario.name else ""
        hint = "\nOr add --cut-back, to cut such decisions back and log it." if failure.stop.is_impossible else ""
        month = describe_step(basin := simulation.basin, step)
        if calendar := scenario.entry.calendar:
            months = calendar.months(run - simulation.key[1], step + 1).tolist()
            month += f", {basin.time_grid.date_labels(basin.start_period, months, step + 1)[-1]}"
        return RunError(
            f"policy '{batch.policy}'{where}, run {run}, {month}: {problem}\n"
            f"Replay that run with: {command_line(command)}{hint}"
        )

    def totals(self, scenario: Scenario, label: str, runs: int) -> Totals:
        every = joined(sorted(self._stored(scenario, label), key=lambda totals: totals["run"][0]))
        return {name: values[every["run"] < runs] for name, values in every.items()}

    def finish(self, scenarios: Sequence[Scenario], runs: int, command: Callable[..., list[str]]) -> StoredStudy:
        """Close the books, for these policies and any that ran here before. `command` takes their specs."""
        manifest, frames, labels = self.manifest, [], []
        for label in manifest.policies:
            held = [self._stored(scenario, label) for scenario in scenarios]
            if all(sum(int((totals["run"] < runs).sum()) for totals in parts) == runs for parts in held):
                labels.append(label)
                for scenario in scenarios:
                    totals = self.totals(scenario, label, runs)
                    columns = {name: values for name, values in totals.items() if not name.startswith(DETAIL)}
                    frames.append({"scenario": scenario.name, "policy": label} | columns)
                    if self._detailed:
                        manifest.details[label] = over_all_runs(totals, scenario.policies[0].setting.basin)
            elif any(held):
                log.warning("policy '%s' lacks runs and is left out. Name it again to complete it.", label)
        table = pd.concat(map(pd.DataFrame, frames), ignore_index=True)
        if all(scenario.entry.calendar for scenario in scenarios):
            entries = [manifest.scenarios[name] for name in table["scenario"]]
            table["dates"] = [
                e.calendar and e.calendar.label(run, e.months) for e, run in zip(entries, table["run"], strict=True)
            ]
        table = table.fillna({name: 0.0 for name in table if name.startswith(BY_BOUND)})
        manifest.runs, manifest.compared, manifest.shown = runs, labels, [scenario.name for scenario in scenarios]
        manifest.command = command_line(command(*(manifest.policies[label].spec for label in labels)))
        if self.folder:
            self.pool.close()
            self.folder.parts.merge(self.pool.size)
            sink = io.BytesIO()
            table.to_feather(sink)
            write_whole(self.folder.path / RUNS, sink.getvalue())
            manifest.parts, manifest.runs_digest = self.folder.parts.files(), digest(sink.getvalue())
        manifest.finished = True
        self.save()
        return StoredStudy(manifest, table, self.folder.path if self.folder else None, self._temporary)


def _baseline(name: str | None, specs: Sequence[PolicySpec]) -> str | None:
    """Finds the baseline by its label, or by a part that only one label has."""
    labels = [spec.label for spec in specs]
    if name is None or name in labels:
        return name
    if len(alike := [label for label in labels if name in label]) != 1:
        raise InputError(f"--baseline {name}: names none of the policies, or several. {suggest(name, labels)}")
    return alike[0]
