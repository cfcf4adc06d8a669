"""A policy that is fitted anew from time to time within one run, each time on what was known by then."""

import copy
from bisect import bisect_right
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from scenarios.case.schema import Case
from scenarios.case.system.basin import Basin
from simulator.execution.policy_file import SavedPolicy
from simulator.execution.pool import Pool
from simulator.execution.specs import PolicySpec
from simulator.execution.training import PreparedPolicy
from simulator.run.contract import BatchPolicy, Policy, Setting, decides_in_batches
from simulator.run.decision import Decision
from simulator.run.observation import Moment, Observation, Observations


class InTurn(Policy):
    """Each policy takes over at its step, with the whole run so far. It sees the basin as it was known to its fit."""

    def __init__(self, steps: Sequence[int], policies: Sequence[Policy], basins: Sequence[Basin]) -> None:
        self._steps, self._policies, self._basins = list(steps), list(policies), list(basins)

    def for_run(self) -> Self:
        own = copy.copy(self)
        own._policies = [policy.for_run() for policy in self._policies]
        return own

    def decide(self, now: Observation) -> Decision:
        at = bisect_right(self._steps, now.step) - 1
        return self._policies[at].decide(_seen_in(self._basins[at], Observations.of(now))[0])


class _AllAtOnce(BatchPolicy):
    def __init__(self, policy: BatchPolicy, basin: Basin) -> None:
        self._policy, self._basin = policy, basin

    def decide_all(self, now: Observations) -> Decision:
        return self._policy.decide_all(_seen_in(self._basin, now))


def steered_by(basin: Basin, policy: Policy) -> Policy:
    """Returns a policy that goes by this basin's prices, whichever basin runs it."""
    if isinstance(policy, BatchPolicy) and decides_in_batches(policy):
        return _AllAtOnce(policy, basin)
    return InTurn([0], [policy], [basin])


def _seen_in(basin: Basin, now: Observations) -> Observations:
    moment = Moment(basin, now.step, now.period, basin.limits_at(now.step).under(now.limits.exogenous), ())
    return Observations(
        moment, now.storages_so_far, now.inflows_so_far, now.quota_used, now.quota_carried, now.forecasts_so_far
    )


class Refitted(PreparedPolicy):
    """`fits` has it prepared for each step at which it takes over. A bound needs none.

    All policies get the water values of the same `valuer`, by which their last storage is charged.
    """

    def __init__(
        self, spec: PolicySpec, truth: Case, setting: Setting, fits: dict[int, PreparedPolicy], valuer: PreparedPolicy
    ) -> None:
        self.spec, self.label, self.case, self.setting, self.fits = spec, spec.label, truth, setting, fits
        self.trained, self._ends_on, self._charged_by = None, None, valuer
        basins = [each.setting.basin for each in fits.values()]
        self.policy = (
            InTurn(list(fits), [each.policy for each in fits.values()], basins) if fits else spec.prepare(setting)
        )

    def _valuer(self, pool: Pool, study: Path | None, options: dict[str, Any]) -> PreparedPolicy:
        return self._charged_by._valuer(pool, study, options)

    def train(self, pool: Pool, study: Path | None = None) -> SavedPolicy | None:
        """Returns what the last fit has learned."""
        self.give_values(pool, study)
        learned = [each.train(pool, study) for each in self.fits.values()]
        return learned[-1] if learned else None
