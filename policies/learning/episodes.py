"""Runs that are stepped from outside, a batch at a time. It needs no Gymnasium."""

import os
import secrets
from collections.abc import Mapping, Sequence
from itertools import count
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
from simulator.run.engine import Process, RunStopped, SteppedRun
from simulator.run.referee import Referee
from simulator.store.options import MOST_RUNS, Overrides, StudyOptions, require_range

_SEEDS = count(secrets.randbits(40))


def _fresh_seed() -> int:
    """Returns seeds that follow one another, so that copies side by side start a replay at different runs."""
    return next(_SEEDS) + os.getpid()


class Episodes:
    def __init__(
        self,
        case: CaseLike,
        overrides: Overrides,
        years: int,
        seed: int | None,
        size: int,
        processes: Sequence[Process],
    ) -> None:
        options = StudyOptions(case, overrides, years=years, seed=seed or 0)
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
        self._values = values
        self._accountant = Accountant(Referee(valued.setting.basin), values)
        self.features, self.controls = interface_of(valued.setting, self.months)
        self._weights = valued.setting.basin.weights(valued.setting.basin.steps_in(self.months))
        self._seed = seed
        self._next_run: int | None = None
        self._run: SteppedRun | None = None
        self._actions: list[Array] = []  # of the episode that is under way
        self.numbers = np.zeros(0, int)

    def __getstate__(self) -> dict[str, Any]:
        """SimPy's processes cannot be copied, so a copy plays the episode again up to where it stands."""
        remade = {"_run": self._run is not None, "_accountant": (self._accountant.referee.basin, self._values)}
        return vars(self) | remade

    def __setstate__(self, state: dict[str, Any]) -> None:
        basin, values = state["_accountant"]
        vars(self).update(state, _run=None, _accountant=Accountant(Referee(basin), values))
        if state["_run"]:
            self._begin()
            for actions in state["_actions"]:
                self.step(actions)

    def policy(self, agent: Any) -> Agent:
        return Agent(agent, self.features, self.controls)

    def start(self, seed: int | None, options: Mapping[str, Any] | None) -> Array:
        """The next runs' first observations. A replay goes round its record."""
        if unknown := set(options or ()) - {"run"}:
            raise InputError(f"reset has no option {unknown.pop()!r}. Its only one is 'run'.")
        if seed is not None or self._next_run is None:
            self._seed = seed if seed is not None else self._seed if self._seed is not None else _fresh_seed()
            self._next_run = self._seed if self._most_runs else 0  # A replay has the same runs under every seed.
        require_range("run", first := (options or {}).get("run", self._next_run), 0, 2**62)
        self.numbers, self._next_run = (first + np.arange(self.size)) % (self._most_runs or 2**62), first + self.size
        return self._begin()

    def _begin(self) -> Array:
        assert self._seed is not None
        self._actions = []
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
            is_over = now.step + 1 == len(self._weights)
            after = now if is_over else run.observe()
        except RunStopped as stop:
            raise RunError(stop.describe(now.basin)) from None
        self._actions.append(np.array(actions))
        cost = self._accountant.costs(month)
        if is_over:
            cost, self._run = cost + self._accountant.storage_charges(run.trace), None
        return self.features.of(after), -cost * self._weights[now.step], is_over
