"""The planners' lattice with forecasts, each of which is one more number of the inflow memory.

Each site's inflow, and each new forecast, is noise × a positive mix of the memory. So a branch stays linear in the
memory, and cuts stay valid. The mixes and the noise are fitted to a long sample of inflows with their forecasts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from scenarios.arrays import Array, month_after
from scenarios.forecasts.forecaster import SETTLED, Forecaster, sample_of
from scenarios.inflows.lattice.affine import NoiseBranches
from scenarios.inflows.lattice.lattice import Branches, Lattice
from scenarios.inflows.models.model import InflowModel

_TINY = 1e-12
_SPREADINGS, _NEAR_ENOUGH = 4, 0.03
_PATHS_TRIED = 300, 1, 240  # their number, first month and length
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
    usual_forecasts: Array = field(kw_only=True)  # [month - 1, each of those]

    @property
    def autoregressive(self) -> bool:
        return True

    def memory(self, month: int, inflows: Array, forecast: Array | None = None) -> Array:
        """A forecast that is not given counts as its mean."""
        last = inflows[..., -1, :]
        own = last.sum(axis=-1, keepdims=True) if self.base.markov else self.base.memory(month, inflows)
        issued = self.usual_forecasts[month - 1] if forecast is None else forecast[..., self.seen]
        return np.concatenate([own, np.broadcast_to(issued, (*last.shape[:-1], len(self.seen)))], axis=-1)

    def outcomes(self, branches: Branches) -> tuple[Array, Array]:
        assert isinstance(branches, _Outcomes)
        return branches.whole

    def path(self, month: int, choices: Sequence[int]) -> Array:
        memory, rows, sites = self.mean_memory(month_after(month, -1)), [], self.mean.shape[1]
        for ahead, branch in enumerate(choices):
            offset, gain = self.outcomes(self[month_after(month, ahead)])
            inflow, memory = np.split(offset[branch] + gain[branch] @ memory, [sites])
            rows.append(inflow)
        return np.array(rows)

    def _typical(self, month: int) -> Array:
        offset, gain = self.outcomes(self[month])
        return np.asarray(offset + gain @ self.mean_memory(month_after(month, -1)))


def seeing_forecasts(model: InflowModel, forecaster: Forecaster, base: Lattice, branches: int) -> ForecastLattice:
    """A forecast without skill says only what the inflows so far do, and is left out.

    One number cannot hold all that a forecast tells of each month, which would make droughts too short. So the
    forecasts' news is spread until the years vary as much as the sample's.
    """

    def spread_of_years(totals: Array) -> float:
        return float(totals.reshape(len(totals), -1, 12).sum(axis=2).std())

    sample, seen = sample_of(model), np.flatnonzero([own.has_skill for own in forecaster.each])
    issued = forecaster.along(sample, 1)
    wanted, power = spread_of_years(sample[:, SETTLED:].sum(axis=2)), 1.0
    for _ in range(_SPREADINGS):
        lattice = _fitted(base, sample, issued, seen, branches, power)
        found = spread_of_years(lattice.totals(*_PATHS_TRIED, np.ones(sample.shape[2])))
        if abs(found - wanted) <= _NEAR_ENOUGH * wanted:
            break
        power = float(np.clip(power * (wanted / max(found, _TINY)) ** _DAMPING, 1, _MOST_POWER))
    return lattice


def _fitted(base: Lattice, sample: Array, issued: Array, seen: Array, branches: int, power: float) -> ForecastLattice:
    """`issued` is [path, step, forecast], to go with the `sample`, which starts in a January."""
    issued, sites = issued[..., seen], sample.shape[2]
    memory, remembered = np.zeros((len(sample), len(base.mean_memory(1)) + base.markov)), []
    for step, inflow in enumerate(sample.transpose(1, 0, 2)):
        offset, gain = base.memory_after(inflow, np.zeros((1, sites, memory.shape[1])), base.months[step % 12].floor)
        memory = offset + memory @ gain[0].T
        remembered.append(np.hstack([memory, issued[:, step]]))
    usual = np.array([issued[:, SETTLED + index : -12 : 12].mean(axis=(0, 1)) for index in range(12)])
    plain = ForecastLattice(base.months, base.mean, base=base, seen=seen, usual_forecasts=usual)
    months = []
    for index in range(12):
        steps, before = range(SETTLED + index, sample.shape[1] - 12, 12), plain.mean_memory(month_after(index + 1, -1))
        known = np.concatenate([remembered[step - 1] for step in steps])
        outcomes = np.concatenate([np.hstack([sample[:, step], issued[:, step]]) for step in steps])
        mean = np.append(base.mean[index], usual[index])
        branches_with_forecasts = _branched(
            known, outcomes, usual=before, mean=mean, count=branches, sites=sites, power=power
        )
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


def _branched(
    known: Array, outcomes: Array, *, usual: Array, mean: Array, count: int, sites: int, power: float
) -> Branches:
    """Regresses the sites' inflows, and then the forecasts, on what is known.

    After a `usual` month they have the `mean`.
    """
    from scipy.optimize import nnls  # slow to import

    is_forecast = np.arange(len(mean)) >= sites
    lowest, floor = np.minimum(known.min(axis=0), 0), np.minimum(outcomes.min(axis=0), 0)
    above, outcomes = np.c_[np.ones(len(known)), known - lowest], outcomes - floor
    size = np.maximum(above.mean(axis=0), _TINY)
    q, r = np.linalg.qr(above / size)
    mixes = np.array([nnls(r, own, maxiter=1000)[0] for own in outcomes.T @ q]) / size
    expected = above @ mixes.T
    noise = np.divide(outcomes, expected, np.ones(outcomes.shape), where=expected > _TINY * expected.mean(axis=0))
    noise, sizes = noise.round(9), (mean - floor) * np.where(is_forecast, _FORECASTS_WEIGHT, 1)
    powers = np.where(is_forecast, power, 1)
    factors, probabilities = NoiseBranches.of(noise, sizes, min(count, len(np.unique(noise, axis=0))))
    factors = factors**powers / np.maximum(probabilities @ factors**powers, _TINY)
    factors *= (mean - floor) / np.maximum(mixes @ np.append(1, usual - lowest), _TINY)
    return NoiseBranches(factors, probabilities).affine(floor, mixes[:, 0], mixes[:, 1:], mixes[:, 1:] @ lowest)
