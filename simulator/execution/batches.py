"""The unit of work: some runs of one policy, simulated and booked wherever it is sent."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import cloudpickle

from scenarios.arrays import Array
from scenarios.case.basin import Basin
from scenarios.errors import InputError
from simulator.files import digest
from simulator.ledger.accounting import Accountant
from simulator.ledger.books import Books
from simulator.ledger.totals import Totals, run_totals
from simulator.run.contract import Policy
from simulator.run.engine import Process, RunStopped, run_once
from simulator.run.referee import Referee
from simulator.run.violations import avoidable_violations
from simulator.run.water_values import WaterValues

_BATCH_ENTRIES = 300_000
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
        traces = []
        for run in runs:
            inflows = self.paths(run) if paths is None else paths[run - runs.start]
            watch = partial(on_month, run) if on_month else None
            try:
                traces.append(
                    run_once(self.accountant.referee, self.policy, inflows, self.processes, self.storage, watch)
                )
            except RunStopped as stop:
                raise RunFailed(run, *stop.args) from None
            except Exception as error:
                raise RunFailed(run, 0, f"starting the run raised {type(error).__name__}: {error}") from None
            traces[-1].notes += avoidable_violations(self.basin, traces[-1])
        return self.accountant.book(traces, runs.start)


def _unpickle(key: str, data: bytes) -> Simulation:
    simulations: dict[str, Simulation] = vars(_worker).setdefault("simulations", {})
    if key not in simulations:
        if len(simulations) >= _SIMULATIONS_KEPT:
            del simulations[next(iter(simulations))]
        simulations[key] = cloudpickle.loads(data)
    return simulations[key]


@dataclass(frozen=True, eq=False)
class Batch:
    simulation: Simulation
    scenario: str
    policy: str
    runs: range
    encode: Callable[[Books, str, str], bytes] | None = None  # makes the ledger's part, if one is kept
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
        return run_totals(books, self.simulation.basin), ledger

    def _note(self, run: int, step: int) -> None:
        assert self.trail is not None
        self.trail.write_text(f"{run} {step}")


def batch_ranges(missing: range, basin: Basin, months: int) -> Iterator[range]:
    """Batches start small, to spread a short study over the workers, and grow to a fixed size in memory."""
    width = 10 + 8 * len(basin.reservoirs) + 3 * len(basin.cities) + len(basin.thermals) + len(basin.lines)
    largest = max(_BATCH_ENTRIES // (months * width), 1)
    start = 0
    while start < missing.stop:
        stop = start + min(1 + start // 4, largest)
        if stop > missing.start:
            yield range(max(start, missing.start), min(stop, missing.stop))
        start = stop
