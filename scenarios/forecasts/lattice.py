"""The planners' lattice with forecasts, each of which is one more number of the inflow memory.

Each site's inflow, and each new forecast, is noise × a positive mix of the memory. So a branch stays linear in the
memory, and cuts stay valid. The mixes and the noise are fitted to a long sample of inflows with their forecasts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from scenarios.arrays import Array
from scenarios.forecasts.forecaster import SETTLED, Forecaster, sample_of
from scenarios.inflows.lattice.affine import regressed
from scenarios.inflows.lattice.lattice import Branches, Lattice
from scenarios.inflows.models.model import InflowModel

_TINY = 1e-12
_SPREADINGS, _NEAR_ENOUGH = 4, 0.03
_PATHS_TRIED, _YEARS_TRIED = 300, 20
_DAMPING, _MOST_POWER = 0.7, 2.0
_FORECASTS_WEIGHT = 0.4  # in choosing the branches, or a season's volume would leave none for the sites


@dataclass(frozen=True, eq=False)
class _Outcomes(Branches):
    """`whole` is as Lattice.outcomes gives it, and `offset` has the inflows after a mean month."""

    whole: tuple[Array, Array] = field(kw_only=True)

    def mixed(self, shares: Array) -> Self:
        return replace(super().mixed(shares), whole=(shares @ self.whole[0], np.tensordot(shares, self.whole[1], 1)))


@dataclass(frozen=True, eq=False)
class ForecastLattice(Lattice):
    base: Lattice = field(kw_only=True)
    seen: Array = field(kw_only=True)  # the forecasts that it remembers
    usual_forecasts: Array = field(kw_only=True)  # [period - 1, each of those]

    @property
    def autoregressive(self) -> bool:
        return True

    def memory(self, period: int, inflows: Array, forecast: Array | None = None) -> Array:
        """A forecast that is not given counts as its mean."""
        last = inflows[..., -1, :]
        own = last.sum(axis=-1, keepdims=True) if self.base.markov else self.base.memory(period, inflows)
        issued = self.usual_forecasts[period - 1] if forecast is None else forecast[..., self.seen]
        return np.concatenate([own, np.broadcast_to(issued, (*last.shape[:-1], len(self.seen)))], axis=-1)

    def outcomes(self, branches: Branches) -> tuple[Array, Array]:
        assert isinstance(branches, _Outcomes)
        return branches.whole

    def path(self, period: int, choices: Sequence[int]) -> Array:
        return self._path_by_outcomes(period, choices)

    def _typical(self, period: int) -> Array:
        offset, gain = self.outcomes(self[period])
        return np.asarray(offset + gain @ self.mean_memory(self.after(period, -1)))


def seeing_forecasts(model: InflowModel, forecaster: Forecaster, base: Lattice, branches: int) -> ForecastLattice:
    """A forecast without skill says only what the inflows so far do, and is left out.

    One number cannot hold all that a forecast tells of each period, which would make droughts too short. So the
    forecasts' news is spread until the years vary as much as the sample's.
    """

    year = len(base.months)

    def spread_of_years(totals: Array) -> float:
        return float(totals.reshape(len(totals), -1, year).sum(axis=2).std())

    sample, seen = sample_of(model), np.flatnonzero([own.has_skill for own in forecaster.each])
    issued = forecaster.along(sample, 1)
    wanted, power = spread_of_years(sample[:, SETTLED // 12 * year :].sum(axis=2)), 1.0
    for _ in range(_SPREADINGS):
        lattice = _fitted(base, sample, issued, seen, branches, power)
        found = spread_of_years(lattice.totals(_PATHS_TRIED, 1, _YEARS_TRIED * year, np.ones(sample.shape[2])))
        if abs(found - wanted) <= _NEAR_ENOUGH * wanted:
            break
        power = float(np.clip(power * (wanted / max(found, _TINY)) ** _DAMPING, 1, _MOST_POWER))
    return lattice


def _fitted(base: Lattice, sample: Array, issued: Array, seen: Array, branches: int, power: float) -> ForecastLattice:
    """`issued` is [path, step, forecast], to go with the `sample`, which starts in a January."""
    issued, sites = issued[..., seen], sample.shape[2]
    remembered, year, months = np.concatenate([base.memories(sample), issued], axis=2), len(base.months), []
    settled, is_forecast = SETTLED // 12 * year, np.arange(sites + len(seen)) >= sites
    usual = np.array([issued[:, settled + index : -year : year].mean(axis=(0, 1)) for index in range(year)])
    plain = ForecastLattice(base.months, base.mean, base=base, seen=seen, usual_forecasts=usual)
    for index in range(year):
        steps, before = (
            range(settled + index, sample.shape[1] - year, year),
            plain.mean_memory(base.after(index + 1, -1)),
        )
        known = np.concatenate([remembered[:, step - 1] for step in steps])
        outcomes = np.concatenate([np.hstack([sample[:, step], issued[:, step]]) for step in steps])
        mean, weights = np.append(base.mean[index], usual[index]), np.where(is_forecast, _FORECASTS_WEIGHT, 1)
        fit = regressed(
            known, outcomes, before, mean, branches, weights=weights, powers=np.where(is_forecast, power, 1)
        )
        branches_with_forecasts = fit.branches()
        offset, gain = branches_with_forecasts.offset, np.asarray(branches_with_forecasts.gain)
        kept_offset, kept_gain = base.memory_after(offset[:, :sites], gain[:, :sites], base.months[index].floor)
        whole = (
            np.hstack([offset[:, :sites], kept_offset, offset[:, sites:]]),
            np.hstack([gain[:, :sites], kept_gain, gain[:, sites:]]),
        )
        months.append(_Outcomes((offset + gain @ before)[:, :sites], branches_with_forecasts.probability, whole=whole))
    least = np.array([branches.offset.min(axis=0) for branches in base.months]) if base.least is None else base.least
    return ForecastLattice(
        tuple(months), base.mean, least, base.running, base.components, base=base, seen=seen, usual_forecasts=usual
    )
