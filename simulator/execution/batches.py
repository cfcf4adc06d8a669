"""The unit of work: some runs of one policy, simulated and booked wherever it is sent."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from math import ceil
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from scenarios.arrays import Array
from scenarios.cache import Cache
from scenarios.case.read.state import State
from scenarios.case.system.basin import Basin
from scenarios.errors import InputError
from simulator.files import digest
from simulator.ledger.accounting import Accountant
from simulator.ledger.books import Books
from simulator.ledger.totals import Totals, run_totals
from simulator.run.contract import Policy, decides_in_batches
from simulator.run.engine import Process, RunKey, RunStopped, Trace, play
from simulator.run.referee import Referee
from simulator.run.violations import avoidable_violations
from simulator.run.water_values import WaterValues

_BATCH_ENTRIES, _MOST_ENTRIES = 300_000, 2_000_000
_MOST_ONE_BY_ONE = 25  # runs in a batch, so that progress shows
_SIMULATIONS_KEPT = 6
_worker = threading.local()  # solvers keep state, so threads must not share them


class RunFailed(Exception):
    """One run of a batch stopped."""

    def __init__(self, run: int, stop: RunStopped) -> None:
        super().__init__(run, stop)
        self.run, self.stop = run, stop


@dataclass(frozen=True, eq=False)
class Simulation:
    """All that the runs of one policy in one scenario need."""

    basin: Basin
    policy: Policy
    paths: Callable[[int], Array] | None = None  # Without them, each batch brings its own.
    _: KW_ONLY
    processes: Sequence[Process] = ()
    storage: Array | None = None
    cut_back: bool = False
    values: WaterValues | None = None  # that give the storage charge
    blames: bool = True  # whether to find out which violations could have been avoided
    forecasts: Callable[[range, Array], Array] | None = None  # from some runs and their paths
    start: State | None = None
    key: RunKey = (0, 0)  # of its first run

    @cached_property
    def accountant(self) -> Accountant:
        return Accountant(Referee(self.basin, self.cut_back), self.values)

    @cached_property
    def pickled(self) -> tuple[str, bytes]:
        try:
            data = cloudpickle.dumps(replace(self))
        except Exception as error:
            raise InputError(
                f"{type(self.policy).__name__} or a process cannot be sent to workers ({error}). "
                "Make what cannot be pickled inside decide(), or run with jobs=1 from Python."
            ) from error
        return digest(data), data

    def __reduce_ex__(self, protocol: Any) -> Any:
        # Once `pickled` exists, a worker that has seen these bytes reuses the simulation and its solvers.
        return (_unpickle, self.pickled) if "pickled" in vars(self) else super().__reduce_ex__(protocol)

    def simulate(
        self, runs: range, paths: Array | None = None, on_month: Callable[[int, int], None] | None = None
    ) -> Books:
        if paths is None:
            assert self.paths
            paths = np.array([self.paths(run) for run in runs])
        traces, forecasts = [], self.forecasts(runs, paths) if self.forecasts else None
        if self.in_batches and len(runs) > 1 and not on_month:
            with suppress(RunStopped):  # one by one, they will show which it was
                traces = [self._play(paths, forecasts=forecasts)]
        traces = traces or [
            self._one(run, paths[at], None if forecasts is None else forecasts[[at]], on_month)
            for at, run in enumerate(runs)
        ]
        for trace in traces if self.blames else ():
            trace.notes += avoidable_violations(self.basin, trace)
        return self.accountant.book(traces, runs.start)

    @property
    def in_batches(self) -> bool:
        return decides_in_batches(self.policy) and not self.processes

    def _play(self, inflows: Array, **own: Any) -> Trace:
        return play(self.accountant.referee, self.policy, inflows, storage=self.storage, start=self.start, **own)

    def _one(
        self, run: int, inflows: Array, forecasts: Array | None, on_month: Callable[[int, int], None] | None
    ) -> Trace:
        watch, key = partial(on_month, run) if on_month else None, (self.key[0], self.key[1] + run)
        try:
            return self._play(inflows, processes=self.processes, on_month=watch, forecasts=forecasts, key=key)
        except RunStopped as stop:
            raise RunFailed(run, stop) from None
        except Exception as error:
            raise RunFailed(run, RunStopped(0, f"starting the run raised {type(error).__name__}: {error}")) from None


def _unpickle(key: str, data: bytes) -> Simulation:
    simulations: Cache[Simulation] = vars(_worker).setdefault("simulations", Cache(_SIMULATIONS_KEPT))
    return simulations.get(key, lambda: cloudpickle.loads(data))


@dataclass(frozen=True, eq=False)
class Batch:
    simulation: Simulation
    scenario: str
    policy: str
    runs: range
    encode: Callable[[Books, str, str], bytes] | None = None  # makes the ledger's part, if one is kept
    total: Callable[[Books, Basin], Totals] = run_totals
    paths: Array | None = None  # in place of the simulation's own
    trail: Path | None = None  # where to note each month as it starts, to see where a worker dies

    @property
    def description(self) -> str:
        return f"policy '{self.policy}', runs {self.runs.start} to {self.runs.stop - 1}"

    def __call__(self) -> tuple[Totals, bytes | None] | RunFailed:
        try:
            books = self.simulation.simulate(self.runs, self.paths, self._note if self.trail else None)
        except RunFailed as failure:
            return failure
        ledger = self.encode(books, self.scenario, self.policy) if self.encode else None
        return self.total(books, self.simulation.basin), ledger

    def _note(self, run: int, step: int) -> None:
        assert self.trail is not None
        self.trail.write_text(f"{run} {step}")


def batch_ranges(missing: range, simulation: Simulation, months: int, workers: int = 1) -> Iterator[range]:
    """Splits a study's runs into batches that start small, to spread a short study and to fail early."""
    largest, share, start = _largest_batch(simulation, months), ceil(len(missing) / (2 * workers)), missing.start
    while start < missing.stop:
        # Runs side by side are one array, and the larger that is the faster.
        size = min(2 + 3 * start, share) if simulation.in_batches else 1 + start // 4
        stop = min(start + min(size, largest), missing.stop)
        yield range(start, stop)
        start = stop


def even_ranges(runs: range, simulation: Simulation, months: int, workers: int) -> list[range]:
    """Splits runs into batches of one size, two or more for each of several workers."""
    size = min(ceil(len(runs) / (2 * workers if workers > 1 else 1)), _largest_batch(simulation, months))
    size = size if simulation.in_batches else min(size, _MOST_ONE_BY_ONE)
    return [runs[start : start + size] for start in range(0, len(runs), size)]


def _largest_batch(simulation: Simulation, months: int) -> int:
    """Returns the most runs that fit a fixed size in memory."""
    basin = simulation.basin
    width = 10 + 6 * len(basin.reservoirs) + 2 * len(basin.cities) + basin.decision_size
    # Runs side by side share each month's overhead, so long ones need as many rows as short ones.
    entries = min(_BATCH_ENTRIES * max(months // 12, 1), _MOST_ENTRIES) if simulation.in_batches else _BATCH_ENTRIES
    return max(entries // (months * width), 1)
