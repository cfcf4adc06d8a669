"""The unit of work: some runs of one policy, simulated and booked wherever it is sent."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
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
_SIMULATIONS_KEPT = 6
_worker = threading.local()  # solvers keep state, so threads must not share them


class RunFailed(Exception):
    """Arguments: the run, the step, and what went wrong."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """All that the runs of one policy in one scenario need."""

    basin: Basin
    policy: Policy
    paths: Callable[[int], Array]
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
        inflows = np.array([self.paths(run) for run in runs]) if paths is None else paths
        traces, forecasts = [], self.forecasts(runs, inflows) if self.forecasts else None
        if self.in_batches and len(runs) > 1 and not on_month:
            with suppress(RunStopped):  # one by one, they will show which it was
                traces = [
                    play(self.accountant.referee, self.policy, inflows, (), self.storage, None, forecasts, self.start)
                ]
        traces = traces or [
            self._one(run, inflows[at], None if forecasts is None else forecasts[[at]], on_month)
            for at, run in enumerate(runs)
        ]
        for trace in traces if self.blames else ():
            trace.notes += avoidable_violations(self.basin, trace)
        return self.accountant.book(traces, runs.start)

    @property
    def in_batches(self) -> bool:
        return decides_in_batches(self.policy) and not self.processes

    def _one(
        self, run: int, inflows: Array, forecasts: Array | None, on_month: Callable[[int, int], None] | None
    ) -> Trace:
        watch = partial(on_month, run) if on_month else None
        try:
            return play(
                self.accountant.referee,
                self.policy,
                inflows,
                self.processes,
                self.storage,
                watch,
                forecasts,
                self.start,
                (self.key[0], self.key[1] + run),
            )
        except RunStopped as stop:
            raise RunFailed(run, *stop.args) from None
        except Exception as error:
            raise RunFailed(run, 0, f"starting the run raised {type(error).__name__}: {error}") from None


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
    """Batches grow to a fixed size in memory. They start small, to spread a short study over the workers."""
    basin = simulation.basin
    width = 10 + 6 * len(basin.reservoirs) + 2 * len(basin.cities) + basin.decision_size
    # Runs side by side share each month's overhead, so long ones need as many rows as short ones.
    entries = min(_BATCH_ENTRIES * max(months // 12, 1), _MOST_ENTRIES) if simulation.in_batches else _BATCH_ENTRIES
    largest = max(entries // (months * width), 1)
    share = -(-len(missing) // (2 * workers or 1))
    start = missing.start
    while start < missing.stop:
        size = 1 + start // 4
        if simulation.in_batches:  # a batch is then one array, and the larger the faster
            size = min(2 + 3 * start, share) if workers else share
        stop = min(start + min(size, largest), missing.stop)
        yield range(start, stop)
        start = stop
