"""One set of values that `tune` tries, simulated wherever it is sent."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from scenarios.errors import InputError
from scenarios.forecasts.forecaster import Issued
from scenarios.loading import read_case
from simulator.errors import RunError
from simulator.execution.batches import Batch, RunFailed, Simulation
from simulator.execution.pool import Pool
from simulator.execution.running import BatchRunner
from simulator.execution.specs import OPTION, PolicySpec
from simulator.execution.training import PreparedPolicy
from simulator.ledger.books import Books
from simulator.ledger.totals import Totals, run_totals
from simulator.run.contract import Setting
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
        except (InputError, RunError) as error:
            return error

    def _outcome(self, prepared: PreparedPolicy) -> tuple[Array, Array]:
        simulation = Simulation(
            prepared.setting.basin,
            prepared.policy,
            cut_back=self.cut_back,
            values=self.water_values,
            blames=False,
            forecasts=Issued.of(prepared.case),
        )
        runner = BatchRunner(Pool(), self._explained)
        totals = runner.totals_on(self.paths, simulation, self.spec.label, runs=self.runs, total=_cost_and_breaches)
        return totals["total_cost"], totals["broken"]

    def _explained(self, batch: Batch, failure: RunFailed) -> RunError:
        stop = failure.stop.describe(batch.simulation.basin)
        return RunError(f"policy '{batch.policy}' with {dict(self.values)}, run {failure.run}, {stop}")


def _cost_and_breaches(books: Books, basin: Basin) -> Totals:
    unpriced = [name for name in VIOLATIONS if getattr(basin.case.penalties, name, None) is None]
    broken = np.zeros(len(books.values))
    for note in books.notes:
        broken[note.run - books.first_run] += note.value if note.variable in unpriced else 0.0
    return {"total_cost": run_totals(books, basin)["total_cost"], "broken": broken}
