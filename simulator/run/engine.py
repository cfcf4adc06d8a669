"""One run, driven by SimPy. Time is in months, and each process has its own moment within the month."""

import traceback
from collections.abc import Callable, Generator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import simpy

from scenarios.arrays import MONTH_NAMES, Array, month_after, read_only
from scenarios.case.limits import Change, Limits
from scenarios.case.schema import LARGEST_NUMBER
from simulator.run.contract import Bound, Policy
from simulator.run.decision import Decision, RelaxedDecision
from simulator.run.observation import Observation, Values
from simulator.run.referee import ImpossibleDecision, Referee
from simulator.run.settlement import Excess

# Users' processes wake on the whole month, before all of these.
QUOTA_YEAR, INFLOW, DECISION, EXECUTION = 0.125, 0.25, 0.5, 0.75

Steps = Generator[simpy.Event, Any, None]
Process = Callable[["Run"], Steps]


class RunStopped(Exception):
    """Arguments: the step, and what went wrong in it."""


@dataclass
class Trace:
    """A run month by month, before the ledger's accounting."""

    rows: list[Array] = field(default_factory=list)  # as the referee gives them
    seen: list[Observation] = field(default_factory=list)
    water_values: list[Array | None] = field(default_factory=list)
    notes: list[tuple[int, Excess]] = field(default_factory=list)


class Run:
    """What a process gets: `env` to wait on, the state to look at, and `change` to act with."""

    def __init__(self, referee: Referee, policy: Policy, inflows: Array, storage: Array) -> None:
        self.env = simpy.Environment()
        self.basin = referee.basin
        self._referee = referee
        self._policy = policy
        self._inflows = inflows
        self._storage = storage
        self._used = self.basin.initial_used
        self._changes: list[Change] = []
        self._trace = Trace()

    @property
    def step(self) -> int:
        return int(self.env.now)

    @property
    def month(self) -> int:
        return month_after(self.basin.start_month, self.step)

    @property
    def storage(self) -> Values:
        return Values(self.basin.reservoirs, self._storage)

    @property
    def quota_used(self) -> Values:
        return Values(self.basin.quotas, self._used)

    def change(
        self,
        key: str,
        *,
        scale: float | None = None,
        value: float | tuple[float, ...] | None = None,
        months: int | None = None,
        after: int = 0,
        announced: bool = False,
    ) -> None:
        """Scale or replace a limit, such as "reservoirs.R1.turbine_max", `after` months from now.

        It lasts for `months`, or to the end. A policy learns of an announced change at once, and of any
        other only month by month.
        """
        start = self.step + after + (self.env.now % 1 >= INFLOW and after == 0)
        change = Change(key, scale, LARGEST_NUMBER if value == float("inf") else value, start, months, announced)
        self.basin.locate(change)
        self._changes.append(change)

    def _quota_year(self, quota: int) -> Steps:
        yield self.env.timeout((int(self.basin.year_starts[quota]) - self.basin.start_month) % 12 + QUOTA_YEAR)
        while True:
            used = self._used.copy()
            used[quota] = 0
            self._used = read_only(used)
            yield self.env.timeout(12)

    def _inflow(self) -> Steps:
        yield self.env.timeout(INFLOW)
        for step, natural in enumerate(self._inflows):
            inflow = natural.copy()  # a view would lead to the whole path
            if self._changes:
                active = [change for change in self._changes if change.covers(step) and change.alters_inflow]
                altered = self.basin.limits(self.month, active)
                inflow = inflow * altered.inflow_scale + altered.inflow_added
            self._arrived = read_only(inflow)
            yield self.env.timeout(1)

    def _decision_epoch(self, on_month: Callable[[int], None] | None) -> Steps:
        basin, announced, so_far = self.basin, tuple[Change, ...](), np.zeros(self._inflows.shape)
        yield self.env.timeout(DECISION)
        for step in range(len(self._inflows)):
            month = month_after(basin.start_month, step)
            limits = basin.limits(month)
            if self._changes:
                active = [change for change in self._changes if change.covers(step) and not change.alters_inflow]
                limits = basin.limits(month, active)
                announced = tuple(change for change in self._changes if change.announced)
            state = (
                basin,
                step,
                month,
                limits,
                self._storage,
                self._arrived,
                self._used,
                announced,
                read_only(so_far[:step]),
            )
            self._trace.seen.append(Observation(*state))
            if on_month:
                on_month(step)
            # The policy gets an observation of its own, so that it cannot alter what the referee goes by.
            self._decision = self._policy.decide(Observation(*state))
            so_far[step] = self._arrived
            yield self.env.timeout(1)

    def _execution(self) -> Steps:
        referee, trace = self._referee, self._trace
        yield self.env.timeout(EXECUTION)
        for step in range(len(self._inflows)):
            decision = self._decision
            if type(decision) is RelaxedDecision and not isinstance(self._policy, Bound):
                raise ImpossibleDecision("only a bound may relax the physics")
            row, notes = referee.execute(trace.seen[step], decision)
            trace.rows.append(read_only(row))
            trace.water_values.append(decision.water_values)
            self._storage, self._used = row[referee.storage], row[referee.used]
            if decision.fallbacks:
                notes = [*notes, Excess("system", "system", "fallbacks", decision.fallbacks)]
            for note in notes:
                trace.notes.append((step, note))
            yield self.env.timeout(1)

    def _play(self, processes: Sequence[Process], on_month: Callable[[int], None] | None) -> Trace:
        try:
            for process in processes:
                self.env.process(_guarded(self, process(self), "a process"))
            for quota in range(len(self.basin.quotas)):
                self.env.process(self._quota_year(quota))
            self.env.process(self._inflow())
            self.env.process(_guarded(self, self._decision_epoch(on_month), "the policy"))
            self.env.process(_guarded(self, self._execution(), "checking the decision"))
            self.env.run(until=len(self._inflows))
        except RunStopped as stop:
            raise RunStopped(*stop.args) from None
        return self._trace


def _guarded(run: Run, steps: Steps, who: str) -> Steps:
    """SimPy rebuilds an exception from its arguments, which breaks many. This one survives it."""
    try:
        yield from steps
    except ImpossibleDecision as error:
        raise RunStopped(run.step, f"impossible decision: {error}") from None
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
        change = self.planned
        if not change.announced:
            yield run.env.timeout(change.start)
        options = asdict(change)
        run.change(options.pop("key"), after=options.pop("start") - run.step, **options)


def run_once(
    referee: Referee,
    policy: Policy,
    inflows: Array,
    processes: Sequence[Process] = (),
    storage: Array | None = None,
    on_month: Callable[[int], None] | None = None,
) -> Trace:
    basin = referee.basin
    storage = basin.initial_storage if storage is None else read_only(storage.copy())
    policy = policy.for_run()
    if isinstance(policy, Bound):
        arriving = inflows
        limits: list[Limits] = [basin.limits(month_after(basin.start_month, k)) for k in range(len(inflows))]
        if processes:
            # A rehearsal shows what the processes will do.
            seen = Run(referee, _Idle(), inflows, storage)._play(processes, None).seen
            arriving = inflows.copy()
            arriving[:] = [now.inflow.array for now in seen]
            limits = [now.limits for now in seen]
        policy.reveal(arriving, limits)
    return Run(referee, policy, inflows, storage)._play(processes, on_month)


def describe_month(start_month: int, step: int) -> str:
    month = month_after(start_month, step)
    return f"month {month} ({MONTH_NAMES[month - 1]}, step {step})"
