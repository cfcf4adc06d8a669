"""The hedging rule that operators use, and the worked example of a policy: copy it to write your own."""

import numpy as np

from policies import dispatch
from simulator import Decision, Observation, Policy, Setting

_NO_LIMIT = 1000  # years of inflow: a larger reservoir is steered as if it held one year's


class RuleCurve(Policy):
    """Serves cities in full until their reservoirs fall below `trigger`, then in proportion to what is left.

    Turbines take only water above the rule curve: `target`, or `curve` of the usable storage without one.
    `trigger` and `curve` are shares of the storage between min and max.
    """

    def __init__(self, *, trigger: float = 0.3, curve: float = 0.5) -> None:
        if not (0 <= trigger <= 1 and 0 <= curve <= 1):
            raise ValueError("trigger and curve are shares, from 0 to 1")
        self.trigger = trigger
        self.curve = curve

    def prepare(self, setting: Setting) -> None:
        basin = setting.basin
        self.below = (basin.routing > 0).T  # [reservoir, each reservoir that its water can reach]
        for here in reversed(basin.downstream_order):
            self.below[here] |= self.below[self.below[here]].any(axis=0)
        self.cities_below = np.zeros((len(basin.reservoirs), len(basin.cities)), bool)
        for city, source in zip(basin.intake_city, basin.intake_source, strict=True):
            self.cities_below[:, city] |= self.below[:, source]
        # Reservoirs with as many dams above them decide together, so that their order in the case never matters.
        dams_above = np.zeros(len(basin.reservoirs), int)
        for here in basin.downstream_order:
            dams_above[here] = dams_above[basin.feeds[here] > 0].max(initial=-1) + 1
        self.tiers = [dams_above == count for count in range(dams_above.max() + 1)]
        self.yearly_inflow = np.abs(setting.belief.lattice().mean).sum() + basin.initial_storage

    def decide(self, now: Observation) -> Decision:
        basin, limits = now.basin, now.limits
        usable = limits.storage_max - limits.storage_min
        room = usable
        usable = np.where(usable < _NO_LIMIT * self.yearly_inflow, usable, self.yearly_inflow)
        rule = np.where(limits.target > 0, np.maximum(limits.target - limits.storage_min, 0), self.curve * usable)
        evaporation = limits.evaporation_base + limits.evaporation_rate * now.storage.array
        water = now.storage.array + now.inflow.array - evaporation - limits.storage_min

        # Each city's ration keeps the tightest of its quotas alive to the end of its year.
        asked = basin.quota_cities @ limits.city_demand
        rationed = np.minimum(_ratio(now.quota_ration.array, asked), 1)
        wanted = limits.city_demand * np.where(basin.quota_cities > 0, rationed[:, None], 1).min(axis=0, initial=1)

        release, taken = np.zeros(len(water)), np.zeros(len(basin.intakes))
        city, source = basin.intake_city, basin.intake_source
        for here in self.tiers:
            reserved = np.clip(water, 0, limits.min_release) * here
            water -= reserved
            # Full supply needs enough for the cities and for the trigger level besides.
            asked = np.bincount(source, wanted[city], len(water))
            offered = (np.clip(_ratio(water, asked + self.trigger * usable), 0, 1) * here)[source] * wanted[city]
            offered *= np.minimum(_ratio(wanted, np.bincount(city, offered, len(wanted))), 1)[city]
            delivered = np.bincount(city, offered, len(wanted))
            taken, wanted, water = taken + offered, wanted - delivered, water - np.bincount(source, offered, len(water))
            for_power = np.clip(water - rule, 0, np.maximum(limits.turbine_max - reserved, 0))
            more = np.maximum(np.maximum(for_power, water - room), self._for_cities_below(here, water, wanted, usable))
            release += reserved + more * here
            water += basin.routing @ (release * here) + basin.returns @ delivered
        turbined = np.minimum(release, limits.turbine_max)
        return dispatch(now, Decision(turbined=turbined, spilled=release - turbined, withdrawals=taken))

    def _for_cities_below(
        self, here: np.ndarray, water: np.ndarray, wanted: np.ndarray, usable: np.ndarray
    ) -> np.ndarray:
        """What the cities further down still lack after their own reservoirs, hedged like a city's supply."""
        lacking = np.maximum(self.cities_below @ wanted - self.below @ water.clip(0), 0) * here
        offered = lacking * np.clip(_ratio(water, lacking + self.trigger * usable), 0, 1)
        rivals = (self.cities_below & (wanted > 0)) @ self.cities_below.T  # reservoirs that can serve the same city
        return np.asarray(offered * np.minimum(_ratio(lacking, rivals @ offered), 1))


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.asarray(np.divide(top, bottom, np.ones(len(top)), where=bottom > 0))
