"""Runs, driven by SimPy. Time is in months, and each process has its own moment within a step.

Runs that no process of the user's can tell apart go side by side, as the rows of one set of arrays.
"""

import traceback
from bisect import bisect_right
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any
from zlib import crc32

import numpy as np
import simpy

from scenarios.arrays import Array, read_only
from scenarios.case.network.limits import Change
from scenarios.case.read.state import State
from scenarios.case.schema.values import LARGEST_NUMBER
from scenarios.case.system.basin import Basin
from scenarios.inflows.paths import whole
from simulator.run.contract import BatchPolicy, Bound, Policy, decides_in_batches
from simulator.run.decision import COUNTS, Decision, RelaxedDecision
from simulator.run.law import law_of
from simulator.run.observation import Moment, Observation, Observations, Values
from simulator.run.referee import ImpossibleDecision, Referee
from simulator.run.security.figures import Figures
from simulator.run.security.operation import control_room
from simulator.run.settlement import Excess

# These are shares of a step. Users' processes wake on the whole month, which starts a step, before all of them.
QUOTA_YEAR, INFLOW, DECISION, EXECUTION = 0.125, 0.25, 0.5, 0.75

_EARLY = 1e-9  # of a month: so much rounding may lie between a process's time and a step's start

Steps = Generator[simpy.Event, Any, None]
Process = Callable[["Run"], Steps]
RunKey = tuple[int, int]  # the study's seed, and the run's number


class RunStopped(Exception):
    """A run cannot go on. `is_impossible` tells that the cause was a decision which the referee refused."""

    def __init__(self, step: int, problem: str, is_impossible: bool = False) -> None:
        super().__init__(step, problem, is_impossible)  # SimPy and pickle rebuild an exception from these.
        self.step, self.problem, self.is_impossible = step, problem, is_impossible

    def describe(self, basin: Basin) -> str:
        return f"{describe_step(basin, self.step)}: {self.problem}"


@dataclass
class Trace:
    """Runs month by month, before the ledger's accounting. Each array has a row for each run."""

    months: list[Observations] = field(default_factory=list)
    rows: list[Array] = field(default_factory=list)  # as the referee gives them
    water_values: list[Array | None] = field(default_factory=list)
    prices: list[Array | None] = field(default_factory=list)
    notes: list[tuple[int, int, Excess]] = field(default_factory=list)  # run, step
    security: list[list[Figures]] = field(default_factory=list)  # by step and run, where steps have hours or outages

    def seen(self, run: int = 0) -> list[Observation]:
        return [month[run] for month in self.months]

    def execute(self, referee: Referee, now: Observations, decision: Decision, is_a_bound: bool = False) -> Array:
        """Adds one step, and returns its rows."""
        law = None if is_a_bound else law_of(now.basin)
        rows, notes = law.execute(referee, now, decision) if law else referee.execute(now, decision)
        if now.basin.varies_within:
            rows, figures = control_room(referee).operate(now, rows, is_a_bound)
            self.security.append(figures)
        step = len(self.rows)
        self.months.append(now)
        self.rows.append(read_only(rows))
        self.water_values.append(decision.water_values)
        self.prices.append(decision.prices)
        self.notes += [(run, step, note) for run, note in notes]
        for name in COUNTS:
            if type(count := getattr(decision, name)) is not int or count:
                counts = np.broadcast_to(count, len(rows))
                for run in np.flatnonzero(counts).tolist():
                    self.notes.append((run, step, Excess("system", "system", name, int(counts[run]))))
        return rows


class Run:
    """What a process gets: `env` to wait on, the state to look at, `rng` to draw from, and `change` to act with."""

    def __init__(
        self,
        referee: Referee,
        policy: Policy,
        inflows: Array,
        storage: Array,
        forecasts: Array | None,
        start: State | None,
        key: RunKey = (0, 0),
    ) -> None:
        """`inflows` are whole paths. They and `forecasts` are [run, step, column]. Time begins at any `start`."""
        inflows, self._exogenous = np.split(inflows, [len(referee.basin.reservoirs)], axis=2)
        self._first, self._start, self._forecasts = start.step if start else 0, start, forecasts
        self.basin = basin = referee.basin
        steps = range(self._first, self._first + inflows.shape[1] + 2)
        self._times = [basin.time_grid.clock(basin.start_period, step) for step in steps]
        self.env = simpy.Environment(self._times[0] if basin.time_grid.divides_months else self._first)
        self._referee = referee
        self._policy, self._in_batches = policy, decides_in_batches(policy)
        self._inflows, self._steps = inflows, range(self._first, self._first + inflows.shape[1])
        # Both are filled as the months come, so that none sees ahead.
        self._storages, self._arrived = (
            np.concatenate([np.tile(earlier, (len(inflows), 1, 1)), np.zeros(inflows.shape)], axis=1)
            for earlier in ((start.earlier_storages, start.earlier_inflows) if start else [inflows[0, :0]] * 2)
        )
        quotas = (start.quota_used, start.quota_carried) if start else (basin.initial_used, basin.initial_carried)
        self._storage, self._used, self._carried = (
            np.broadcast_to(each, (len(inflows), each.shape[-1])) for each in (storage, *quotas)
        )
        self._changes: list[Change] = []
        self._key, self._processes, self._rngs = key, list[simpy.Process](), dict[int, np.random.Generator]()
        self._noted: dict[tuple[int, str], int] = {}  # by process: digests of what it "saw" and what it "changed"
        self._trace = Trace()
        self._now: Observations

    @property
    def step(self) -> int:
        return self._first + bisect_right(self._times, self.env.now + _EARLY) - 1

    @property
    def period(self) -> int:
        return self.basin.period_of(self.step)

    @property
    def month(self) -> int:
        return self.basin.time_grid.month_of(self.period)

    def _time(self, step: int, moment: float = 0.0) -> float:
        start, end = self._times[step - self._first : step - self._first + 2]
        return start + moment * (end - start)

    def _until(self, step: int, moment: float = 0.0) -> simpy.Event:
        return self.env.timeout(max(self._time(step, moment) - self.env.now, 0))

    @property
    def number(self) -> int:
        """Gives the run's number, from 0, as in the ledger."""
        return self._key[1]

    @property
    def rng(self) -> np.random.Generator:
        """Random numbers that are the same for every policy in this run. Each process has its own."""
        if (process := self._active_process()) not in self._rngs:
            self._rngs[process] = np.random.default_rng([*self._key, 0, 1 + process])
        return self._rngs[process]

    @property
    def storage(self) -> Values:
        self._note("saw", self._storage[0].tobytes())
        return Values(self.basin.reservoirs, self._storage[0])

    @property
    def quota_used(self) -> Values:
        self._note("saw", self._used[0].tobytes())
        return Values(self.basin.quotas, self._used[0])

    def _active_process(self) -> int:
        """Returns the active process's place among those that were given.

        Any that they start themselves count as one more.
        """
        active = self.env.active_process
        return next((at for at, each in enumerate(self._processes) if each is active), len(self._processes))

    def _note(self, what: str, data: bytes) -> None:
        place = self._active_process(), what
        self._noted[place] = crc32(data, self._noted.get(place, 0))

    def change(
        self,
        key: str,
        *,
        scale: float | None = None,
        value: float | tuple[float, ...] | str | None = None,
        months: float | None = None,
        after: float = 0,
        announced: bool = False,
    ) -> None:
        """Scale or replace a limit, such as "reservoirs.R1.turbine_max", `after` months from now.

        It lasts for `months`, or to the end. A policy learns of an announced change at once, and of any
        other only step by step.
        """
        basin, is_late = self.basin, self.env.now + _EARLY >= self._time(self.step, INFLOW)
        start = self.step + (basin.steps_in(after, self.step) if after else is_late)
        value = LARGEST_NUMBER if value == float("inf") else value
        steps = None if months is None else basin.steps_in(months, start)
        self._make(Change(key, scale, value, start, steps, announced))

    def _make(self, change: Change) -> None:
        change = replace(change, known_from=self.step)
        self.basin.locate(change)
        self._changes.append(change)
        self._note("changed", repr(change).encode())

    def _quota_year(self, quota: int) -> Steps:
        basin = self.basin
        for step in self._steps[
            int(basin.quota_periods[quota] - self.period) % basin.steps_a_year :: basin.steps_a_year
        ]:
            yield self._until(step, QUOTA_YEAR)
            used, carried = self._used.copy(), self._carried.copy()
            if self.step > self._first:
                unused = np.maximum(self._now.limits.quota_limit[quota] + carried[:, quota] - used[:, quota], 0)
                carried[:, quota] = np.minimum(basin.carry_share[quota] * unused, basin.carry_cap[quota])
            used[:, quota] = 0
            self._used, self._carried = read_only(used), read_only(carried)

    def _inflow(self) -> Steps:
        """Reveals each month's inflow, and with it the series and outages."""
        for step in self._steps:
            yield self._until(step, INFLOW)
            inflow = self._inflows[:, step - self._first]
            if self._changes:
                active = [change for change in self._changes if change.covers(step) and change.alters_inflow]
                altered = self.basin.limits_at(step, active)
                inflow = inflow * altered.inflow_scale + altered.inflow_added
            self._arrived[:, step - self._steps.stop] = inflow
            self._this_months_exogenous = read_only(self._exogenous[:, step - self._first].copy())

    def _decision_epoch(self, on_month: Callable[[int], None] | None) -> Steps:
        basin = self.basin
        for step in self._steps:
            yield self._until(step, DECISION)
            active = [change for change in self._changes if change.covers(step) and not change.alters_inflow]
            announced = tuple(change for change in self._changes if change.announced)
            limits = basin.limits_at(step, active).under(self._this_months_exogenous)
            moment = Moment(basin, step, basin.period_of(step), limits, announced, self._start)
            self._storages[:, step - self._steps.stop] = self._storage
            so_far = slice(step + 1 - self._steps.stop or None)
            storages, inflows = (read_only(each[:, so_far]) for each in (self._storages, self._arrived))
            forecasts = None if self._forecasts is None else read_only(self._forecasts[:, so_far].copy())
            self._now = now = Observations(moment, storages, inflows, self._used, self._carried, forecasts)
            if on_month:
                on_month(step)
            self._decision = self._asked(now)

    def _asked(self, now: Observations) -> Decision:
        """The policy gets an observation of its own, so that it cannot alter what the referee goes by."""
        if isinstance(self._policy, BatchPolicy) and self._in_batches:
            return self._policy.decide_all(now.some(slice(None)))
        return self._policy.decide(now[0])

    def _execution(self) -> Steps:
        referee = self._referee
        for step in self._steps:
            yield self._until(step, EXECUTION)
            if type(self._decision) is RelaxedDecision and not isinstance(self._policy, Bound):
                raise ImpossibleDecision("only a bound may relax the physics")
            rows = self._trace.execute(referee, self._now, self._decision, isinstance(self._policy, Bound))
            self._storage, self._used = rows[:, referee.storage], rows[:, referee.used]

    def _begin(self, processes: Sequence[Process], on_month: Callable[[int], None] | None = None) -> None:
        for process in processes:
            self._processes.append(self.env.process(_guarded(self, process(self), "a process")))
        for quota in range(len(self.basin.quotas)):
            self.env.process(self._quota_year(quota))
        self.env.process(self._inflow())
        self.env.process(_guarded(self, self._decision_epoch(on_month), "the policy"))
        self.env.process(_guarded(self, self._execution(), "checking the decision"))

    def _go_on(self, until: float) -> None:
        try:
            self.env.run(until)
        except RunStopped as stop:
            raise RunStopped(*stop.args) from None

    def _play(self, processes: Sequence[Process], on_month: Callable[[int], None] | None) -> Trace:
        self._begin(processes, on_month)
        self._go_on(self._time(self._steps.stop))
        if not all(isinstance(process, Scheduled) for process in processes):
            for at, what in product(range(len(processes) + 1), ("saw", "changed")):
                self._trace.notes.append((0, 0, Excess("process", str(at), what, self._noted.get((at, what), 0))))
        return self._trace


class SteppedRun(Run):
    """Runs side by side whose decisions come from outside, between the policy's moment and the referee's."""

    def __init__(
        self, referee: Referee, paths: Array, forecasts: Array | None, key: RunKey, processes: Sequence[Process]
    ) -> None:
        storage = referee.basin.initial_storage
        super().__init__(referee, _Idle(), inflows=paths, storage=storage, forecasts=forecasts, start=None, key=key)
        self._begin(processes)
        self.trace = self._trace

    def _asked(self, now: Observations) -> Decision:
        return Decision()

    def observe(self) -> Observations:
        if self.env.now < (between := self._time(len(self.trace.rows), (DECISION + EXECUTION) / 2)):
            self._go_on(between)
        return self._now

    def carry_out(self, decision: Decision) -> Trace:
        """Gives the month as a trace of its own."""
        self._decision, trace, notes = decision, self.trace, len(self.trace.notes)
        self._go_on(self._time(self.step, (1 + EXECUTION) / 2))
        return Trace(
            trace.months[-1:],
            trace.rows[-1:],
            [None],
            [None],
            [(run, 0, n) for run, _, n in trace.notes[notes:]],
            trace.security[-1:],
        )


def _guarded(run: Run, steps: Steps, who: str) -> Steps:
    """SimPy rebuilds an exception from its arguments, which breaks many. This one survives it."""
    try:
        yield from steps
    except ImpossibleDecision as error:
        raise RunStopped(run.step, f"impossible decision: {error}", is_impossible=True) from None
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        # Code that reached a worker by value has lost its file's name.
        where = f"{'' if frame.filename.startswith('<') else f'{frame.filename}, '}line {frame.lineno}"
        raise RunStopped(run.step, f"{who} raised {type(error).__name__}: {error} ({where})") from None


class _Idle(Policy):
    def decide(self, now: Observation) -> Decision:
        return Decision()


@dataclass(frozen=True)
class Scheduled:
    """The process that carries out a change known in advance."""

    planned: Change

    def __call__(self, run: Run) -> Steps:
        change, basin = self.planned, run.basin
        if not change.announced:
            yield run.env.timeout(basin.time_grid.clock(basin.start_period, change.start))
        run._make(replace(change, value=LARGEST_NUMBER) if change.value == float("inf") else change)


def play(
    referee: Referee,
    policy: Policy,
    inflows: Array,
    *,
    processes: Sequence[Process] = (),
    storage: Array | None = None,
    on_month: Callable[[int], None] | None = None,
    forecasts: Array | None = None,
    start: State | None = None,
    key: RunKey = (0, 0),
) -> Trace:
    """`inflows` is a path, [step, column]. A policy that decides in batches may have several, and no processes."""
    basin = referee.basin
    inflows = whole(basin, inflows.reshape(-1, *inflows.shape[-2:]), start.period if start else None)
    storage = start.storage if start else basin.initial_storage if storage is None else storage.copy()
    policy = policy if decides_in_batches(policy) else policy.for_run()
    run_of = partial(Run, referee, inflows=inflows, storage=storage, forecasts=forecasts, start=start, key=key)
    if isinstance(policy, Bound):
        by_step = np.pad(inflows[0], [(start.step if start else 0, 0), (0, 0)], "edge")  # it goes by the run's steps
        arriving, exogenous = np.hsplit(by_step, [len(basin.reservoirs)])
        limits = [basin.limits_at(step).under(own) for step, own in enumerate(exogenous)]
        if processes:
            # A rehearsal shows what the processes will do.
            seen = run_of(_Idle())._play(processes, None).months
            arriving, limits = seen[-1].inflows_so_far[0], [now.limits.of_runs(0) for now in seen]
        policy.reveal(arriving, limits)
    return run_of(policy)._play(processes, on_month)


def one_month(referee: Referee, now: Observation, decision: Decision) -> Trace:
    trace, seen = Trace(), Observations.of(now)
    trace.execute(referee, seen, decision)
    return trace


def describe_step(basin: Basin, step: int) -> str:
    grid, period = basin.time_grid, basin.period_of(step)
    if grid.divides_months:
        return f"{grid.describe(period).removesuffix(')')}, step {step})"
    return f"month {period} ({grid.label(period)}, step {step})"
