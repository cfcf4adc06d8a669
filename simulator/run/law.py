"""The law, which holds for every policy: binding restrictions and release tables, and quotas of releases.

A decision that goes against it is changed until it does not. What an empty or a full lake then still makes impossible
is noted as a breach, and the run goes on.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array, times
from scenarios.case.schema import Rules
from scenarios.case.system.basin import Basin
from scenarios.case.system.storage_fractions import StorageFractions
from simulator.run.decision import Decision, to_vector
from simulator.run.observation import Observations
from simulator.run.referee import Notes, Referee, lenient_referee
from simulator.run.releases import ReleaseTables
from simulator.run.restrictions import Restrictions
from simulator.run.settlement import ROUNDING, Excess

BEYOND_THE_LAW = "beyond_the_law"


class Duties(NamedTuple):
    """What the law asks of one step. Each has a row for each run."""

    cuts: Array  # by restricted city: what it must go without
    releases: Array  # by ruled reservoir
    owed: Array  # by quota with a minimum: what is left of that, in the last step of its year


class Law:
    def __init__(self, basin: Basin) -> None:
        rules, self.basin = basin.case.rules or Rules(), basin
        restrictions = [each for each in rules.restrictions if each.binding]
        self._restrictions = Restrictions(basin, restrictions, StorageFractions(basin))
        self._tables = ReleaseTables(basin, {name: each for name, each in rules.releases.items() if each.binding})
        self.cities = np.flatnonzero(np.isin(basin.cities, [city for each in restrictions for city in each.cuts]))
        self.reservoirs, self.quotas = np.flatnonzero(self._tables.ruled), np.flatnonzero(basin.quota_minimum)
        self.has_rules = bool(len(self.cities) or len(self.reservoirs))

    def duties(self, now: Observations) -> Duties:
        cuts = now.limits.city_demand - self._restrictions.wanted(now)
        owed = np.maximum(self.basin.quota_minimum - now.quota_used, 0) * (self.basin.steps_left(now.period) == 1)
        return Duties(cuts[:, self.cities], self._tables.due(now)[:, self.reservoirs], owed[:, self.quotas])

    def applied(self, now: Observations, decision: Decision) -> Decision:
        """Returns the same object if the decision is lawful."""
        return self._keeping(self.duties(now), now, decision)

    def _keeping(self, duties: Duties, now: Observations, decision: Decision) -> Decision:
        basin, (cuts, due, owed) = self.basin, duties
        asked = to_vector(basin, now.limits, decision, len(now))
        taken, released = asked[:, basin.withdrawals].copy(), asked[:, basin.turbined] + asked[:, basin.spilled]
        for city, cut in zip(self.cities, cuts.T, strict=True):
            own, demand = basin.intake_city == city, now.limits.city_demand[..., city]
            total = taken[:, own].sum(axis=1)
            is_beyond = (cut > 0) & (total > demand - cut + ROUNDING * demand)
            taken[:, own] *= np.divide(demand - cut, total, np.ones(len(now)), where=is_beyond)[:, None]
        lawful, left = released.copy(), now.quota_left
        lawful[:, self.reservoirs] = due
        for quota in np.flatnonzero(basin.covers_releases).tolist():
            own = basin.quota_use[quota, basin.turbined] > 0
            least = owed[:, self.quotas.tolist().index(quota)] if quota in self.quotas else 0.0
            total = lawful[:, own].sum(axis=1)
            shares = np.where(total[:, None] > 0, lawful[:, own] / np.maximum(total, 1e-300)[:, None], 1 / own.sum())
            lawful[:, own] += shares * (np.clip(total, least, np.maximum(left[:, quota], least)) - total)[:, None]
        more = np.where(np.abs(lawful - released) > ROUNDING * np.maximum(lawful, released), lawful - released, 0.0)
        if not more.any() and np.array_equal(taken, asked[:, basin.withdrawals], equal_nan=True):
            return decision
        turbined = np.minimum(
            np.minimum(asked[:, basin.turbined] + more.clip(0), now.limits.turbine_max), released + more
        )
        turbined = np.where(more != 0, turbined, asked[:, basin.turbined])
        spilled = np.where(more != 0, released + more - turbined, asked[:, basin.spilled])
        return replace(decision, withdrawals=taken, turbined=turbined, spilled=spilled)

    def execute(self, referee: Referee, now: Observations, decision: Decision) -> tuple[Array, Notes]:
        """What the law's own changes make impossible is cut back, and is no fault of the policy's."""
        basin, duties = self.basin, self.duties(now)
        lawful = self._keeping(duties, now, decision)
        rows, notes = (referee if lawful is decision else lenient_referee(basin, False)).execute(now, lawful)
        notes = [(run, note) for run, note in notes if lawful is decision or note.what != "cut_back"]
        released = rows[:, basin.turbined] + rows[:, basin.spilled]
        used = times(released, basin.quota_use[:, basin.turbined].T)
        beyond = (used - now.quota_left) * basin.covers_releases
        beyond[:, self.quotas] = np.maximum(beyond[:, self.quotas], duties.owed - used[:, self.quotas])
        lacking = np.zeros(released.shape)
        lacking[:, self.reservoirs] = duties.releases - released[:, self.reservoirs]
        for kind, names, amounts, size in (
            ("reservoir", basin.reservoirs, lacking, lacking + released),
            ("quota", basin.quotas, beyond, np.maximum(used + now.quota_used, basin.quota_minimum)),
        ):
            for run, at in np.argwhere(amounts > 10 * ROUNDING * size).tolist():
                notes.append((run, Excess(kind, names[at], BEYOND_THE_LAW, float(amounts[run, at]))))
        return rows, notes


@lru_cache(maxsize=50)
def law_of(basin: Basin) -> Law | None:
    law = Law(basin)
    return law if law.has_rules or basin.covers_releases.any() else None


def duties_of(now: Observations) -> Array:
    """Returns them as one row for each run, which is empty where there is no law."""
    return np.hstack(law.duties(now)) if (law := law_of(now.basin)) else np.zeros((len(now), 0))
