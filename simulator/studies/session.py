"""Carries a study out: trains, runs what is missing, streams it to the folder, and closes the books."""

import io
import shlex
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, pairwise, zip_longest
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from scenarios.arrays import Array
from scenarios.inflows.paths import Drawn, path_csv
from simulator.contract import Bound
from simulator.engine import describe_month
from simulator.errors import RunError, log
from simulator.execution.batches import Job, RunFailed, Work, batch_ranges
from simulator.execution.pool import LocalPool, Pool, WorkerDied
from simulator.execution.progress import progress_bar
from simulator.ledger.totals import Totals, run_totals
from simulator.plugins.training import cache_folder, educate
from simulator.results.study import Study
from simulator.storage import digest, write_whole
from simulator.studies.folder import REPORT, RUNS, Folder, Manifest, new_manifest
from simulator.studies.setup import Entrant, PathLike, Scenario, open_pool

Track = tuple[Scenario, Entrant]
Kind = TypeVar("Kind", bound=Study)
_PIECE = 25  # runs of given paths that a worker gets at once


class Session:
    """Without `out`, the ledger goes to a temporary folder that lives as long as the result, or nowhere."""

    def __init__(
        self,
        identity: dict[str, Any],
        entrants: Sequence[Entrant],
        *,
        out: PathLike | None,
        keep_ledger: bool,
        jobs: int | None,
        cluster: Any,
        progress: bool,
    ) -> None:
        self.manifest: Manifest = new_manifest(identity)
        self.folder: Folder | None = None
        self.temporary = tempfile.TemporaryDirectory(prefix="hydroroll-") if keep_ledger and out is None else None
        self._totals: dict[tuple[str, str], list[Totals]] = {}
        self._jobs: dict[Track, Job] = {}
        self._tracks: dict[tuple[str, str], Track] = {}
        contenders = {entrant.label: entrant.contender for entrant in entrants}
        with ExitStack() as stack:
            own_code = any(contender.own_code for contender in contenders.values())
            self.pool = open_pool(jobs, cluster, progress, isolate=own_code)
            stack.callback(self.pool.close)
            if place := self.temporary.name if self.temporary else out:
                fingerprints = {label: contender.fingerprint for label, contender in contenders.items()}
                self.folder = Folder(Path(place), self.manifest, fingerprints)
                stack.callback(self.folder.release)
                self.manifest = self.folder.manifest
            for label, contender in contenders.items():
                facts = {"fingerprint": contender.fingerprint, "bound": isinstance(contender.policy, Bound)}
                self.manifest["policies"].setdefault(label, {}).update(facts, spec=contender.spec)
            self.save()
            self._cleanup = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._cleanup.close()

    def save(self) -> None:
        if self.folder:
            self.folder.save()

    def _job(self, track: Track, pool: Pool) -> Job:
        scenario, entrant = track
        if not entrant.educated:
            kept = self.folder.path / "policies" if self.folder and not self.temporary else None
            saved = educate(entrant.contender, entrant.policy, entrant.case, self.pool.run_all, kept)
            entrant.educated = True
            if saved:
                self.manifest["policies"][entrant.label].setdefault("training", saved.learned["summary"])
                self.save()
        if track not in self._jobs:
            parts = (scenario.paths, scenario.processes, scenario.storage, self.manifest["cut_back"])
            self._jobs[track] = Job(entrant.setting.basin, entrant.policy, *parts)
        if type(pool) is not Pool:
            self._jobs[track].pickled  # noqa: B018  # from here on it travels as these bytes
        return self._jobs[track]

    def _stored(self, scenario: str, label: str, entrant: Entrant) -> list[Totals]:
        if (scenario, label) not in self._totals:
            parts = self.folder.parts if self.folder else None
            self._totals[scenario, label] = (
                [run_totals(parts.books(batch), entrant.setting.basin) for batch in parts.batches(scenario, label)]
                if parts
                else []
            )
        return self._totals[scenario, label]

    def _missing(self, track: Track, runs: int) -> list[range]:
        scenario, entrant = track
        held = sorted(
            (int(t["run"][0]), int(t["run"][-1]) + 1) for t in self._stored(scenario.name, entrant.label, entrant)
        )
        gaps = [range(before[1], min(after[0], runs)) for before, after in pairwise([(0, 0), *held, (runs, runs)])]
        return [batch for gap in gaps if gap for batch in batch_ranges(gap, entrant.setting.basin, scenario.months)]

    def run(self, tracks: Sequence[Track], runs: int, here: bool = False) -> None:
        """Bring every track up to `runs` runs. `here` keeps the runs, but not the training, in this process."""
        pool = Pool() if here else self.pool
        for scenario, entrant in tracks:
            self._tracks[scenario.name, entrant.label] = scenario, entrant
            self.manifest["scenarios"][scenario.name] = {"months": scenario.months, **scenario.facts}
        keep = self.folder is not None
        queues = [
            [
                Work(self._job(track, pool), track[0].name, track[1].label, batch, keep)
                for batch in self._missing(track, runs)
            ]
            for track in tracks
        ]
        # Policies advance together, so that a bad one fails early. Scenarios go in turn, to reuse solvers.
        names = list(dict.fromkeys(scenario.name for scenario, _ in tracks))
        works = sorted(filter(None, chain(*zip_longest(*queues))), key=lambda work: names.index(work.scenario))
        total = sum(len(work.runs) for work in works)
        with progress_bar(f"simulating {total:,} runs" if total else "", total, pool.progress) as advance:
            for work, (totals, ledger) in self._finished(pool, works):
                if self.folder:
                    self.folder.parts.add(ledger)
                self._totals[work.scenario, work.policy].append(totals)
                advance(len(work.runs))

    def evaluate(self, track: Track, paths: Array) -> Totals:
        """The totals of one policy on given paths. They stay out of the ledger."""
        scenario, entrant = track
        self._tracks[scenario.name, entrant.label] = track
        size = min(_PIECE, -(-len(paths) // (2 * self.pool.size)))
        pieces = [range(start, min(start + size, len(paths))) for start in range(0, len(paths), size)]
        job = self._job(track, self.pool)
        works = [Work(job, scenario.name, entrant.label, runs, False, paths[runs.start : runs.stop]) for runs in pieces]
        return _joined([totals for _, (totals, _) in self._finished(self.pool, works)])

    def _finished(self, pool: Pool, works: Iterable[Work]) -> Iterator[tuple[Work, Any]]:
        try:
            for work, result in pool.finished(works):
                assert isinstance(work, Work)
                if isinstance(result, RunFailed):
                    raise self._failure(work, *result.args)
                yield work, result
        except WorkerDied as death:
            assert isinstance(death.call, Work)
            pool.close()
            raise self._failure(death.call, *_locate_death(death.call)) from None

    def _failure(self, work: Work, run: int, step: int, problem: str) -> RunError:
        scenario, entrant = self._tracks[work.scenario, work.policy]
        basin = entrant.setting.basin
        command = scenario.replay(entrant.contender.spec) + ["--run", str(run)] * isinstance(scenario.paths, Drawn)
        if work.paths is not None:
            text = path_csv(basin, work.paths[run - work.runs.start]).encode()
            file = cache_folder() / f"failed-{digest(text)}.csv"
            file.parent.mkdir(parents=True, exist_ok=True)
            write_whole(file, text)
            command += ["--inflows", str(file)]
        where = f" in '{scenario.name}'" if scenario.name else ""
        hint = "\nOr add --cut-back, to cut such decisions back and log it." if "impossible" in problem else ""
        return RunError(
            f"policy '{work.policy}'{where}, run {run}, {describe_month(basin.start_month, step)}: {problem}\n"
            f"Replay that run with: {shlex.join(command)}{hint}"
        )

    def totals(self, track: Track, runs: int) -> Totals:
        scenario, entrant = track
        joined = _joined(self._stored(scenario.name, entrant.label, entrant))
        return {name: values[joined["run"] < runs] for name, values in joined.items()}

    def finish(self, kind: type[Kind], tracks: Sequence[Track], runs: int, command: Callable[..., list[str]]) -> Kind:
        """Close the books, for these policies and any that ran here before. `command` takes their specs."""
        scenarios = {scenario.name: entrant for scenario, entrant in tracks}
        frames, labels = [], []
        for label in self.manifest["policies"]:
            held = [self._stored(name, label, entrant) for name, entrant in scenarios.items()]
            if any(sum(int((totals["run"] < runs).sum()) for totals in parts) < runs for parts in held):
                if any(held):
                    log.warning("policy '%s' lacks runs and is left out. Name it again to complete it.", label)
                continue
            labels.append(label)
            for name, parts in zip(scenarios, held, strict=True):
                frame = pd.DataFrame({"scenario": name, "policy": label} | _joined(parts))
                frames.append(frame[frame["run"] < runs])
        table = pd.concat(frames, ignore_index=True)
        words = command(*(self.manifest["policies"][label]["spec"] for label in labels))
        self.manifest.update(runs=runs, compared=labels, shown=list(scenarios), command=shlex.join(words))
        if self.folder:
            self.pool.close()
            self.folder.parts.merge(self.pool.size)
            sink = io.BytesIO()
            table.to_feather(sink)
            write_whole(self.folder.path / RUNS, sink.getvalue())
            self.manifest.update(parts=self.folder.parts.files(), runs_digest=digest(sink.getvalue()))
        self.manifest["finished"] = True
        self.save()
        study = kind(self.manifest, table, self.folder.path if self.folder else None, self.temporary)
        if self.folder and not self.temporary:
            study.report(self.folder.path / REPORT)
        return study


def _joined(parts: list[Totals]) -> Totals:
    parts = sorted(parts, key=lambda totals: totals["run"][0])
    return {name: np.concatenate([totals[name] for totals in parts]) for name in parts[0]}


def _locate_death(work: Work) -> tuple[int, int, str]:
    """Run the batch once more in a worker that notes each month, to see which one kills it."""
    pool = LocalPool(1)
    with tempfile.TemporaryDirectory() as folder:
        trail = Path(folder) / "trail"
        trail.write_text(f"{work.runs.start} 0")
        try:
            died = pool.submit(replace(work, trail=trail)).exception() is not None
        finally:
            pool.close()
        run, step = map(int, trail.read_text().split() or (work.runs.start, 0))
    if not died:
        return (work.runs.start, 0, f"workers died in or after this month, on {work.description}; memory may be short")
    return run, step, "the worker died (a crash, an exit, or no memory left)"
