"""One set of values that `tune` tries, simulated wherever it is sent."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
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
from simulator.execution.refitted import steered_by
from simulator.execution.running import BatchRunner
from simulator.execution.specs import PolicySpec, options_and_overrides
from simulator.execution.training import PreparedPolicy
from simulator.ledger.books import Books
from simulator.ledger.figures import figure_in
from simulator.ledger.totals import Totals, run_totals
from simulator.run.contract import Setting
from simulator.run.settlement import VIOLATIONS
from simulator.run.water_values import WaterValues

_A_PRICE = re.compile(r"^penalties\.|^(?!rules\.).*\.(\w*cost|\w*_price|end_value|below_\w+)(\.|$)")


@dataclass(frozen=True, eq=False)
class Candidate:
    case: dict[str, Any]
    spec: PolicySpec
    values: Mapping[str, Any]
    paths: Array
    cut_back: bool
    water_values: WaterValues | None  # the same for all, so that their storage charges compare
    runs: range | None = None  # of the paths; by default all
    figures: Sequence[str] = ("total_cost",)

    def prepared(self) -> PreparedPolicy:
        options, overrides = options_and_overrides(self.values)
        case = read_case(self.case, overrides).case
        spec = self.spec.with_options(options) if options else self.spec
        months = case.time_grid.months_for(case.time_grid.first_in(case.start_month), self.paths.shape[1])
        return PreparedPolicy(spec, case, Setting.of(case, months))

    def __call__(self) -> Totals | InputError | RunError:
        """Returns each run's figures, and as "broken" by how much it broke bounds that have no price."""
        try:
            prepared = self.prepared()
            prepared.train(Pool())
            return self._outcome(prepared)
        except (InputError, RunError) as error:
            return error

    def _outcome(self, prepared: PreparedPolicy) -> Totals:
        """Prices only steer the policy. It is booked at the case's own."""
        basin, policy = prepared.setting.basin, prepared.policy
        _, changes = options_and_overrides(self.values)
        if len(booked := {key: value for key, value in changes.items() if not _A_PRICE.search(key)}) < len(changes):
            basin, policy = Basin(read_case(self.case, booked).case), steered_by(basin, policy)
        forecasts = Issued.of(prepared.case)
        simulation = Simulation(
            basin, policy, cut_back=self.cut_back, values=self.water_values, blames=False, forecasts=forecasts
        )
        runner, total = BatchRunner(Pool(), self._explained), partial(_figures_and_breaches, names=self.figures)
        return runner.totals_on(self.paths, simulation, self.spec.label, runs=self.runs, total=total)

    def _explained(self, batch: Batch, failure: RunFailed) -> RunError:
        stop = failure.stop.describe(batch.simulation.basin)
        return RunError(f"policy '{batch.policy}' with {dict(self.values)}, run {failure.run}, {stop}")


def _figures_and_breaches(books: Books, basin: Basin, names: Sequence[str]) -> Totals:
    unpriced = [name for name in VIOLATIONS if getattr(basin.case.penalties, name, None) is None]
    broken = np.zeros(len(books.values))
    for note in books.notes:
        broken[note.run - books.first_run] += note.value if note.variable in unpriced else 0.0
    totals = run_totals(books, basin, named=any("." in name for name in names))
    return {name: np.asarray(figure_in(totals, name)) for name in names} | {"broken": broken}
