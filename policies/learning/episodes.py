"""Runs that are stepped from outside, a batch at a time. It needs no Gymnasium."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from policies.learning.agent import Agent, interface_of
from scenarios.arrays import Array
from scenarios.errors import InputError
from scenarios.forecasts.forecaster import Issued
from scenarios.inflows.build import inflow_model
from scenarios.loading import CaseLike
from simulator.commands.sampling import runs_to_make
from simulator.errors import RunError
from simulator.execution.specs import parse_specs
from simulator.execution.training import prepare_all
from simulator.ledger.accounting import Accountant
from simulator.run.engine import Process, RunStopped, SteppedRun, describe_month
from simulator.run.referee import Referee
from simulator.store.options import MOST_RUNS, Overrides, StudyOptions, require_range


class Episodes:
    def __init__(
        self, case: CaseLike, overrides: Overrides, years: int, seed: int, size: int, processes: Sequence[Process]
    ) -> None:
        options = StudyOptions(case, overrides, years=years, seed=seed)
        require_range("num_envs", size, 1, MOST_RUNS)
        loaded, self.months, self.size, self._processes = options.load(), 12 * years, size, processes
        self._model, self._month = inflow_model(loaded), loaded.start_month
        runs_to_make(self._model, self._month, options)  # which refuses a record that is too short
        self._most_runs = self._model.most_runs(self._month, self.months)
        self._forecasts = Issued.of(loaded, self._model.calendar(self._month, self.months))
        [valued], values = prepare_all(parse_specs("myopic"), loaded, self.months), None
        if valued.setting.basin.computes_values:  # they give the storage charge
            with options.pool() as pool:
                values = valued.water_values(pool)
        self._accountant = Accountant(Referee(valued.setting.basin), values)
        self.features, self.controls = interface_of(valued.setting, self.months)
        self._seed, self._next_run = seed, 0
        self._run: SteppedRun | None = None
        self.numbers = np.zeros(0, int)

    def policy(self, agent: Any) -> Agent:
        return Agent(agent, self.features, self.controls)

    def start(self, seed: int | None, options: Mapping[str, Any] | None) -> Array:
        """The next runs' first observations. A replay goes round its record."""
        if unknown := set(options or ()) - {"run"}:
            raise InputError(f"reset has no option {unknown.pop()!r}. Its only one is 'run'.")
        self._seed, first = (self._seed, self._next_run) if seed is None else (seed, 0)
        require_range("run", first := (options or {}).get("run", first), 0, 2**62)
        self.numbers, self._next_run = (first + np.arange(self.size)) % (self._most_runs or 2**62), first + self.size
        paths = np.array([self._model.path(self._seed, run, self._month, self.months) for run in self.numbers.tolist()])
        forecasts = self._forecasts(self.numbers.tolist(), paths) if self._forecasts else None
        referee, key = self._accountant.referee, (self._seed, int(self.numbers[0]))
        self._run = SteppedRun(referee, paths, forecasts, key, self._processes)
        return self.features.of(self._run.observe())

    def step(self, actions: Array) -> tuple[Array, Array, bool]:
        """The next observations, the rewards, and whether the runs are over. The last observation is given again."""
        if (run := self._run) is None:
            raise RuntimeError("no episode is under way. Call reset first")
        now = run.observe()
        try:
            month = run.carry_out(self.controls.decision(now, actions))
            is_over = now.step + 1 == self.months
            after = now if is_over else run.observe()
        except RunStopped as stop:
            raise RunError(f"{describe_month(self._month, stop.args[0])}: {stop.args[1]}") from None
        cost = self._accountant.costs(month)
        if is_over:
            cost, self._run = cost + self._accountant.storage_charges(run.trace), None
        return self.features.of(after), -cost * now.basin.discount**now.step, is_over
