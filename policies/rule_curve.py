"""The hedging rule that operators use, and the worked example of a policy that decides for many runs at once."""

import numpy as np

from policies import dispatch
from policies.rules.network import NetworkAllocation, Order
from policies.rules.river import RiverAllocation, ratio, returns_to_a_senior
from policies.rules.travel import with_real_arrivals, without_travel
from scenarios import Rules
from scenarios.arrays import Array, times
from scenarios.case.system.storage_fractions import StorageFractions
from simulator import BatchPolicy, Decision, Observations, Setting
from simulator.run.releases import ReleaseTables
from simulator.run.restrictions import Restrictions


class RuleCurve(BatchPolicy):
    """Follows the case's [rules]. Turbines take only the water above each reservoir's curve, unless zones price it.

    Args:
        trigger: For a case without rules. Cities get their whole demand until their reservoirs fall below this share
            of the storage between min and max, and then a share in proportion to what is left.
        curve: The curve of a reservoir that has no `target`, as a share of that storage.
    """

    follows_rules = True

    def __init__(self, *, trigger: float = 0.3, curve: float = 0.5) -> None:
        if not (0 <= trigger <= 1 and 0 <= curve <= 1):
            raise ValueError("trigger and curve are shares, from 0 to 1")
        self.trigger = trigger
        self.curve = curve

    def prepare(self, setting: Setting) -> None:
        basin = setting.basin
        below = (basin.routing > 0).T  # [reservoir, each reservoir that its water can reach]
        for here in reversed(basin.downstream_order):
            below[here] |= below[below[here]].any(axis=0)
        self.at_source = np.eye(len(basin.reservoirs))[basin.intake_source]  # [intake, reservoir]
        self.of_city = np.eye(len(basin.cities))[basin.intake_city]
        self.below, self.cities_below = below.T * 1.0, (self.of_city.T @ self.at_source @ below.T > 0) * 1.0
        # Reservoirs with as many dams above them decide together, so that their order in the case never matters.
        dams_above = np.zeros(len(basin.reservoirs), int)
        for here in basin.downstream_order:
            dams_above[here] = dams_above[basin.feeds[here] > 0].max(initial=-1) + 1
        self.tiers = [dams_above == count for count in range(dams_above.max() + 1)]
        self.fractions, rules = StorageFractions(basin, setting.belief.lattice().mean), basin.case.rules or Rules()
        self.restrictions = Restrictions(basin, rules.restrictions, self.fractions)
        self.tables, has_rules = ReleaseTables(basin, rules.releases), any(dict(rules).values())
        rank = np.array([rules.priorities.get(city, np.inf) for city in basin.cities])
        self.rank, self.curved = rank, ~self.tables.ruled & (not rules.zones)
        flows = {name: each for name, each in rules.priorities.items() if name not in basin.cities}
        flow_rank = [flows.get(name, -np.inf) for name in (*basin.reservoirs, *basin.canals)]
        # A plain river is settled from the top down. That is many times as fast as a program each month.
        self.network = self.river = None
        if basin.canals or rules.zones or flows or (has_rules and returns_to_a_senior(basin, rank)):
            ranks = rank, np.array([np.nan if each == "priced" else each for each in flow_rank])
            order = Order(*ranks, rules.zones, self.tables.ruled, 0 if has_rules else self.trigger)
            self.network = NetworkAllocation(basin, setting.belief.lattice(), order, self.fractions)
        elif has_rules:
            self.river = RiverAllocation(basin, self.tiers, rank, self.tables.ruled)

    def decide_all(self, now: Observations) -> Decision:
        limits, usable = now.limits, self.fractions.usable(now.limits)
        curve = np.where(limits.target > 0, np.maximum(limits.target - limits.storage_min, 0), self.curve * usable)
        if not now.basin.is_reach.any():
            return self._allocated(now, curve)
        at_once = without_travel(now)
        planned, wanted = self._allocated(at_once, curve * ~now.basin.is_reach), self.restrictions.wanted(at_once)
        return dispatch(now, with_real_arrivals(now, planned, wanted, self.rank, np.where(self.curved, curve, np.inf)))

    def _allocated(self, now: Observations, curve: Array) -> Decision:
        if self.network:
            return self.network.decide_all(now, self.restrictions.wanted(now), self.tables.due(now), curve)
        if self.river:
            return dispatch(now, self.river.decide_all(now, self.restrictions.wanted(now), self.tables.due(now), curve))
        return dispatch(now, self._hedged(now, self.fractions.usable(now.limits), curve))

    def _hedged(self, now: Observations, usable: Array, curve: Array) -> Decision:
        """Allocates the water of a plain river without rules."""
        basin, limits, room = now.basin, now.limits, now.limits.storage_max - now.limits.storage_min
        evaporation = limits.evaporation_base + limits.evaporation_rate * now.storage
        water = now.storage + now.inflow - evaporation - limits.storage_min

        # Each city's ration keeps the tightest of its quotas alive to the end of its year.
        rationed = np.minimum(ratio(now.quota_ration, basin.wanted_of_quotas(limits)), 1)
        wanted = limits.city_demand * np.where(basin.quota_cities > 0, rationed[..., None], 1).min(axis=1, initial=1)

        release, taken = np.zeros(water.shape), np.zeros((len(now), len(basin.intakes)))
        city, source = basin.intake_city, basin.intake_source
        least = self._for_minimum_flows(now, water)
        for here in self.tiers:
            reserved = np.clip(water, 0, least) * here
            water -= reserved
            # Full supply needs enough for the cities and for the trigger level besides.
            asked = times(wanted[:, city], self.at_source)
            offered = (np.clip(ratio(water, asked + self.trigger * usable), 0, 1) * here)[:, source] * wanted[:, city]
            offered *= np.minimum(ratio(wanted, times(offered, self.of_city)), 1)[:, city]
            delivered = times(offered, self.of_city)
            taken, wanted, water = taken + offered, wanted - delivered, water - times(offered, self.at_source)
            for_power = np.clip(water - curve, 0, np.maximum(limits.turbine_max - reserved, 0))
            more = np.maximum(np.maximum(for_power, water - room), self._for_cities_below(here, water, wanted, usable))
            release += reserved + more * here
            turbined = np.minimum(release, limits.turbine_max)
            water += times(turbined * here, basin.routing.T) + times((release - turbined) * here, basin.spill_routing.T)
            water += times(delivered, basin.returns.T)
        return Decision(turbined=turbined, spilled=release - turbined, withdrawals=taken)

    def _for_minimum_flows(self, now: Observations, water: Array) -> Array:
        """Returns what each reservoir must release, for its own minimum flow and for those further down.

        What a minimum flow lacks is called for from all that is above it, each branch giving the same share of its
        water.
        """
        basin, least = now.basin, now.limits.min_release
        routes = np.where(now.limits.usual.turbine_max > 0, basin.routing, basin.spill_routing)  # [to, from]
        if not (least @ routes).any():
            return least
        own, most = np.zeros((2, *water.shape))  # Each releases so much for its own minimum, and could release so much.
        for here in self.tiers:
            own += np.clip(water + times(own, routes.T), 0, least) * here
            most += np.maximum(water + times(most, routes.T), 0) * here
        required, at_hand, above = (
            np.tile(least, (len(now), 1)),
            water + times(own, routes.T),
            times(most - own, routes.T),
        )
        for here in reversed(self.tiers):
            share = np.clip(ratio(required - at_hand, above), 0, 1) * here * (required > 0)
            called = (share[:, :, None] * (routes > 0)).max(axis=1)
            required = np.where(called > 0, np.maximum(required, own + called * (most - own)), required)
        return required

    def _for_cities_below(self, here: Array, water: Array, wanted: Array, usable: Array) -> Array:
        """What the cities further down still lack after their own reservoirs, hedged like a city's supply."""
        lacking = np.maximum(times(wanted, self.cities_below) - times(water.clip(0), self.below), 0) * here
        offered = lacking * np.clip(ratio(water, lacking + self.trigger * usable), 0, 1)
        at = np.flatnonzero(here)
        served = self.cities_below[:, at]
        rivals = (served.T * (wanted > 0)[:, None]) @ served > 0  # reservoirs that can serve the same city
        offered[:, at] *= np.minimum(
            ratio(lacking[:, at], np.ascontiguousarray(rivals * offered[:, None, at]).sum(axis=2)), 1
        )
        return np.asarray(offered)
