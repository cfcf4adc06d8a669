"""One set of values that `tune` tries, simulated wherever it is sent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.errors import InputError
from scenarios.forecasts.forecaster import Issued
from scenarios.loading import read_case
from simulator.errors import RunError
from simulator.execution.batches import RunFailed, Simulation, batch_ranges
from simulator.execution.pool import Pool
from simulator.execution.specs import OPTION, PolicySpec
from simulator.execution.training import PreparedPolicy
from simulator.ledger.totals import run_totals
from simulator.run.contract import Setting
from simulator.run.engine import describe_month
from simulator.run.settlement import VIOLATIONS
from simulator.run.water_values import WaterValues


@dataclass(frozen=True, eq=False)
class Candidate:
    case: dict[str, Any]
    spec: PolicySpec
    values: Mapping[str, Any]
    paths: Array
    cut_back: bool
    water_values: WaterValues | None  # the same for all, so that their storage charges compare
    runs: range | None = None  # of the paths; by default all

    def prepared(self) -> PreparedPolicy:
        options = {key.removeprefix(OPTION): value for key, value in self.values.items() if key.startswith(OPTION)}
        case = read_case(
            self.case, {key: value for key, value in self.values.items() if not key.startswith(OPTION)}
        ).case
        spec = self.spec.with_options(options) if options else self.spec
        return PreparedPolicy(spec, case, Setting.of(case, self.paths.shape[1]))

    def __call__(self) -> tuple[Array, Array] | InputError | RunError:
        """Each run's total cost, and by how much it broke bounds that have no price."""
        try:
            prepared = self.prepared()
            prepared.train(Pool())
            return self._outcome(prepared)
        except RunFailed as failure:
            run, step, problem = failure.args
            month = describe_month(self.case.get("start_month", 1), step)
            return RunError(f"policy '{self.spec.label}' with {dict(self.values)}, run {run}, {month}: {problem}")
        except (InputError, RunError) as error:
            return error

    def _outcome(self, prepared: PreparedPolicy) -> tuple[Array, Array]:
        basin, costs, broken = prepared.setting.basin, [], np.zeros(len(self.paths))
        own = self.runs or range(len(self.paths))
        unpriced: Sequence[str] = [name for name in VIOLATIONS if getattr(prepared.case.penalties, name) is None]
        simulation = Simulation(
            basin,
            prepared.policy,
            self.paths.__getitem__,
            (),
            None,
            self.cut_back,
            self.water_values,
            False,
            Issued.of(prepared.case),
        )
        for runs in batch_ranges(own, simulation, self.paths.shape[1], workers=0):
            books = simulation.simulate(runs)
            costs.append(run_totals(books, basin)["total_cost"])
            for note in books.notes:
                broken[note.run] += note.value if note.variable in unpriced else 0.0
        return np.concatenate(costs), broken[own.start : own.stop]
