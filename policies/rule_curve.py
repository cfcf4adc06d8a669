"""The hedging rule that operators use, and the worked example of a policy: copy it to write your own."""

import numpy as np

from policies import dispatch
from simulator import Decision, Observation, Policy, Setting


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

    def decide(self, now: Observation) -> Decision:
        basin, limits = now.basin, now.limits
        usable = limits.storage_max - limits.storage_min
        rule = np.where(limits.target > 0, np.maximum(limits.target - limits.storage_min, 0), self.curve * usable)
        evaporation = limits.evaporation_base + limits.evaporation_rate * now.storage.array
        water = now.storage.array + now.inflow.array - evaporation - limits.storage_min

        # Each city's ration keeps its quotas alive to the end of their year.
        wanted = limits.city_demand.copy()
        for covered, ration in zip(basin.quota_cities > 0, now.quota_ration.array, strict=True):
            if wanted[covered].sum() > ration:
                wanted[covered] *= ration / wanted[covered].sum()

        turbined, spilled = np.zeros((2, len(water)))
        taken = np.zeros(len(basin.intakes))
        for here in basin.downstream_order:
            reserved = min(limits.min_release[here], max(water[here], 0))
            water[here] -= reserved
            intakes = np.flatnonzero(basin.intake_source == here)
            cities = basin.intake_city[intakes]
            if (asked := wanted[cities].sum()) > 0:
                # Full supply needs enough for the cities and for the trigger level besides.
                share = np.clip(water[here] / (asked + self.trigger * usable[here]), 0, 1)
                taken[intakes] = share * wanted[cities]
                wanted[cities] -= taken[intakes]
                water[here] -= taken[intakes].sum()
            for_power = np.clip(water[here] - rule[here], 0, max(limits.turbine_max[here] - reserved, 0))
            release = reserved + max(
                for_power, water[here] - usable[here], self._for_cities_below(now, here, water, wanted)
            )
            turbined[here] = min(release, limits.turbine_max[here])
            spilled[here] = release - turbined[here]
            water += basin.routing[:, here] * release + basin.returns[:, cities] @ taken[intakes]
        return dispatch(now, Decision(turbined=turbined, spilled=spilled, withdrawals=taken))

    def _for_cities_below(self, now: Observation, here: int, water: np.ndarray, wanted: np.ndarray) -> float:
        """What the cities further down still lack after their own reservoirs, hedged like a city's supply."""
        basin, below = now.basin, self.below[here]
        cities = np.unique(basin.intake_city[below[basin.intake_source]])
        lacking = max(wanted[cities].sum() - water[below].clip(0).sum(), 0)
        reserve = self.trigger * (now.limits.storage_max[here] - now.limits.storage_min[here])
        return float(lacking * np.clip(water[here] / (lacking + reserve), 0, 1)) if lacking else 0.0
