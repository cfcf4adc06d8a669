"""From shares between 0 and 1 to a decision that is always possible."""

import numpy as np

from policies.model.dispatch import dispatch, with_the_grid
from scenarios.arrays import Array, times
from scenarios.case.system.basin import Basin
from simulator.run.decision import Decision
from simulator.run.observation import Observations

_MOST_FLOW = 3  # times the usual one: what a share of 1 lets go, unless the turbines take more
_MOST_THROUGH_TURBINES = 20  # likewise, for turbines without a real limit
_TINY = 1e-300


class Controls:
    """A share for each lake's release, each intake's part of its city's demand, and each canal's flow.

    Where water is short, cities and canals come before the release. Turbines come before spill.
    """

    def __init__(self, basin: Basin, usual_flow: Array) -> None:
        self._lakes = lakes = basin.operated_lakes
        turbines, canals = (
            np.max([getattr(m, key) for m in basin.known_months], axis=0) for key in ("turbine_max", "canal_max")
        )
        release = np.clip(turbines, _MOST_FLOW * usual_flow, _MOST_THROUGH_TURBINES * usual_flow)[lakes]
        self._most_release, self._most_moved = (
            release,
            np.minimum(canals, _MOST_THROUGH_TURBINES * usual_flow[basin.canal_from]),
        )
        rivals = np.bincount(basin.intake_city, minlength=len(basin.cities))[basin.intake_city]
        intakes = [
            city + f".{source}" * (count > 1)
            for (city, source), count in zip(basin.intakes, rivals.tolist(), strict=True)
        ]
        self.names = (
            *(f"release.{basin.reservoirs[at]}" for at in lakes),
            *(f"supply.{name}" for name in intakes),
            *(f"transfer.{name}" for name in basin.canals),
        )
        self._same_city = 1.0 * (basin.intake_city[:, None] == basin.intake_city) if (rivals > 1).any() else None
        sources = np.append(basin.intake_source, basin.canal_from)
        gains = np.hstack([basin.ways[part].balance for part in ("withdrawals", "transfers")]).T
        self._quota_rates = basin.quota_use[:, basin.withdrawals.start : basin.transfers.stop]
        self._takers = [np.flatnonzero(sources == index) for index in range(len(basin.reservoirs))]
        self._gains = [gains[own] for own in self._takers]

    def with_scales_of(self, other: "Controls") -> "Controls":
        self._most_release, self._most_moved = other._most_release, other._most_moved
        return self

    def decision(self, now: Observations, actions: Array) -> Decision:
        """`actions` is [run, share]. One outside the box counts as its nearest point."""
        actions = np.asarray(actions, float)
        if actions.shape != (len(now), len(self.names)) or np.isnan(actions).any():
            raise ValueError(f"an action needs {len(self.names)} numbers, none of them NaN: {', '.join(self.names)}")
        shares, lakes = np.minimum(np.maximum(actions, 0), 1), len(self._lakes)
        asked = np.zeros(now.storage.shape)
        asked[:, self._lakes] = shares[:, :lakes] * self._most_release
        taken = self._within_quotas(now, shares[:, lakes:])
        turbined, spilled, storage = self._down_the_river(now, np.minimum(asked, now.limits.release_max), taken)
        basin, water = now.basin, np.concatenate((turbined, spilled, taken), axis=1)
        if basin.canals or basin.outlet_storages:  # the referee settles what pumps and outlets leave open
            return dispatch(now, Decision(**{part: water[:, basin.parts[part]] for part in basin.ways}))
        return with_the_grid(now, Decision(), water, storage, basin.energy(now.limits, turbined, now.storage, storage))[
            0
        ]

    def _within_quotas(self, now: Observations, shares: Array) -> Array:
        """What each intake and then each canal is to take."""
        basin, limits, intakes = now.basin, now.limits, len(now.basin.intakes)
        supply = shares[:, :intakes]
        supply = supply if self._same_city is None else supply / np.maximum(times(supply, self._same_city), 1)
        moved = np.minimum(shares[:, intakes:] * self._most_moved, limits.canal_max)
        taken = np.concatenate((supply * limits.city_demand[..., basin.intake_city], moved), axis=1)
        for rates, left in zip(self._quota_rates, now.quota_left.T, strict=True):
            kept = np.minimum(left[:, None], use := times(taken, rates[:, None])) / np.maximum(use, _TINY)
            taken = np.where(rates > 0, taken * kept, taken)
        return np.asarray(taken)

    def _down_the_river(self, now: Observations, asked: Array, taken: Array) -> tuple[Array, Array, Array]:
        """Gives the turbined and spilled water and the storage after them. It cuts what is `taken` to what there is."""
        basin, limits, per_unit_kept = now.basin, now.limits, 1 + now.limits.evaporation_rate / 2
        low, room = limits.storage_min * per_unit_kept, (limits.storage_max - limits.storage_min) * per_unit_kept
        spare = now.storage * (2 - per_unit_kept) + now.inflow - limits.evaporation_base - low
        turbined, spilled = np.zeros((2, *spare.shape))
        for index in basin.downstream_order:
            water = np.maximum(spare[:, index], 0)
            if len(own := self._takers[index]):
                amounts = taken.take(own, axis=1)
                given = np.minimum(water, wanted := amounts.sum(axis=1))
                taken[:, own] = amounts = amounts * (given / np.maximum(wanted, _TINY))[:, None]
                spare += times(amounts, self._gains[index])
                water = water - given
            if basin.is_reach[index]:
                release = water - limits.delay[index] * (water - now.storage[:, index])
            else:
                release = np.maximum(np.minimum(asked[:, index], water), water - room[index])
            turbined[:, index] = through = np.minimum(release, limits.turbine_max[..., index])
            spilled[:, index] = past = release - through
            spare += through[:, None] * basin.routing[:, index] + past[:, None] * basin.spill_routing[:, index]
        return turbined, spilled, np.maximum(spare + low - turbined - spilled, 0) / per_unit_kept
