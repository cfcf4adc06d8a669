"""Runs batches on a pool, for studies, searches, `tune` and the outlook alike, and names the run that failed."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from simulator.errors import RunError
from simulator.execution.batches import Batch, RunFailed, Simulation, even_ranges
from simulator.execution.pool import UNEXPLAINED_DEATHS, LocalPool, Pool, WorkerDied
from simulator.execution.progress import progress_bar
from simulator.ledger.books import Books
from simulator.ledger.parquet import Dating, encode
from simulator.ledger.parts import Parts
from simulator.ledger.totals import Totals, joined, run_totals
from simulator.run.engine import RunStopped


def plain_error(batch: Batch, failure: RunFailed) -> RunError:
    stop = failure.stop.describe(batch.simulation.basin)
    return RunError(f"policy '{batch.policy}', run {failure.run}, {stop}")


@dataclass(frozen=True)
class BatchRunner:
    pool: Pool
    explain: Callable[[Batch, RunFailed], RunError] = plain_error
    title: str = ""  # of the progress bar. Without one, none is shown.

    def finished(self, batches: Sequence[Batch]) -> Iterator[tuple[Batch, Totals, bytes | None]]:
        """Yields each batch as it finishes, with its runs' totals and its part of the ledger."""
        for batch in batches if type(self.pool) is not Pool else ():
            batch.simulation.pickled  # noqa: B018  # From here on it travels as these bytes.
        runs = sum(len(batch.runs) for batch in batches)
        try:
            with progress_bar(self.title if runs else "", runs, self.pool.progress) as advance:
                for call, result in self.pool.finished(batches):
                    assert isinstance(call, Batch)
                    if isinstance(result, RunFailed):
                        raise self.explain(call, result)
                    totals, ledger = result
                    yield call, totals, ledger
                    advance(len(call.runs))
        except WorkerDied as death:
            assert isinstance(death.call, Batch)
            self.pool.close()
            raise self.explain(death.call, _locate_death(death.call)) from None

    def totals_on(
        self,
        paths: Array,
        simulation: Simulation,
        policy: str,
        *,
        scenario: str = "",
        runs: range | None = None,
        total: Callable[[Books, Basin], Totals] = run_totals,
        ledger: tuple[Parts, Dating] | None = None,
    ) -> Totals:
        """Simulates the given paths, or only some `runs` of them, and returns what `total` makes of each in order."""
        ranges = even_ranges(runs or range(len(paths)), simulation, paths.shape[1], self.pool.size)
        encoder, done = ledger and partial(encode, dating=ledger[1]), {}
        batches = [Batch(simulation, scenario, policy, some, encoder, total, paths[some]) for some in ranges]
        for batch, totals, part in self.finished(batches):
            done[batch.runs] = totals
            if ledger and part:
                ledger[0].add(part)
        return joined([done[some] for some in ranges])


def _locate_death(batch: Batch) -> RunFailed:
    """Runs the batch once more in a worker that notes each month, to see which one kills it."""
    with tempfile.TemporaryDirectory() as folder, LocalPool(1) as pool:
        trail, first = Path(folder) / "trail", batch.runs.start
        trail.write_text(f"{first} 0")
        died = pool.submit(replace(batch, trail=trail)).exception() is not None
        run, step = map(int, trail.read_text().split() or (first, 0))
    if not died:
        raise RunError(UNEXPLAINED_DEATHS)
    return RunFailed(run, RunStopped(step, "the worker died (a crash, an exit, or no memory left)"))
