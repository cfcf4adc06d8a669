"""Draws forecasts to go with a run's inflows, which stay as they are.

Each month, a regression on the past inflows and the earlier forecasts gives a prior. The forecast moves from that
towards the outcome, with noise, just so far that it has its skill. So it has no bias, and leaves nothing to be learnt
from what came before it. Where the prior alone has more skill than is asked, it is the forecast.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple
from zlib import crc32

import numpy as np

from scenarios.arrays import Array, month_after, times
from scenarios.cache import Cache
from scenarios.case.network.transit import with_reaches
from scenarios.case.schema import Case, Forecast
from scenarios.case.system.known import as_believed
from scenarios.case.system.past_forecasts import replayed, skills_of, weights_of
from scenarios.inflows.build import inflow_model
from scenarios.inflows.models.calendar import Calendar
from scenarios.inflows.models.model import InflowModel
from scenarios.inflows.steps import by_month
from scenarios.threads import one_thread
from scenarios.time_grid import TimeGrid

_PATHS, _YEARS = 160, 30  # of the sample on which the regressions are fitted
_MONTHS_BACK, _FORECASTS_BACK = 12, 3
_BINS, _REFITS = 25, 3  # of the curve from a raw forecast to its mean outcome
_FAR = 2.0**70  # beyond any volume: up to there, a curve goes on with a slope of 1
SETTLED = 36  # months of that sample which still show its start
_KEPT = Cache["Forecaster"](capacity=4)  # as tune asks for the same one with each set of values


class IssueMonth(NamedTuple):
    """How one calendar month's forecast is made."""

    prior: Array  # a constant, then slopes on the last months' totals and on the last forecasts
    gain: float  # the share of the way to the outcome
    noise: float
    curve: Array  # [raw forecasts, the mean outcome after each]. Skewed inflows make it bend
    mean: float

    def issued(self, prior: Array, outcome: Array, noise: Array) -> Array:
        return np.asarray(np.interp(prior + self.gain * (outcome - prior) + self.noise * noise, *self.curve))


def sample_of(model: InflowModel) -> Array:
    """Returns a long sample of the model's inflows, as [path, step from a January, reservoir]."""
    rng = np.random.default_rng(0)
    return np.array([model.realise(1, model.noise(rng, 12 * _YEARS)) for _ in range(_PATHS)])


@dataclass(frozen=True, eq=False)
class _One:
    forecast: Forecast
    weights: Array  # by reservoir
    steps: list[IssueMonth]  # by month - 1
    usual: Array  # the mean total of each calendar month
    years: Array  # [some years, month - 1]: totals that stand in for those after a path's end

    @property
    def has_skill(self) -> bool:
        return any(step.gain > 0 for step in self.steps)

    def along(self, totals: Array, month: int, noise: Array, given: Array) -> Array:
        """Issues forecasts along the paths as [path, step], which is also the shape of `noise`.

        `totals` has a year more, and `given` is NaN where a forecast is to be drawn.
        """
        before = self.usual[(month - 1 + np.arange(-_MONTHS_BACK, 0)) % 12]
        totals = np.hstack([np.tile(before, (len(totals), 1)), totals])
        earlier = [self.steps[(month - 1 + at) % 12].mean for at in range(-_FORECASTS_BACK, 0)]
        issued = np.hstack([np.tile(earlier, (len(totals), 1)), 0 * noise])
        for at in range(noise.shape[1]):
            own, now = self.steps[(month - 1 + at) % 12], _MONTHS_BACK + at
            prior = times(_known(totals, now, issued, _FORECASTS_BACK + at), own.prior[:, None])[:, 0]
            outcome = _outcome(totals, now, self.forecast.period(month_after(month, at)))
            drawn = own.issued(prior, outcome, noise[:, at])
            issued[:, _FORECASTS_BACK + at] = drawn if np.isnan(given[at]) else given[at]
        return issued[:, _FORECASTS_BACK:]


def _known(totals: Array, now: int, issued: Array, next_issue: int) -> Array:
    recent = totals[:, now + 1 - _MONTHS_BACK : now + 1], issued[:, next_issue - _FORECASTS_BACK : next_issue]
    return np.hstack([np.ones((len(totals), 1)), *recent])


def _outcome(totals: Array, now: int, period: range) -> Array:
    return np.asarray(totals[:, now + period.start : now + period.stop].sum(axis=1))


def _step(slopes: Array, prior: Array, outcome: Array, skill: float, noise: Array) -> IssueMonth:
    """The curve takes some error out, so the gain is set again a few times."""
    allowed = aimed = (1 - skill**2) * outcome.var()
    error, least = (outcome - prior).var(), min(outcome.min(), 0.0)
    for _ in range(_REFITS):
        gain = 1 - aimed / error if error > aimed else 0.0
        step = IssueMonth(
            slopes, gain, np.sqrt(gain * (1 - gain) * error), np.array([[least, _FAR]] * 2), outcome.mean()
        )
        if not 0 < gain < 1:
            break
        raw = prior + gain * (outcome - prior) + step.noise * noise
        x, y = np.transpose([(raw[own].mean(), outcome[own].mean()) for own in np.array_split(raw.argsort(), _BINS)])
        step = step._replace(curve=np.array([[*x, x[-1] + _FAR], [*np.sort(y), y.max() + _FAR]]))
        aimed *= allowed / (outcome - step.issued(prior, outcome, noise)).var()
    return step


def _fitted(forecast: Forecast, weights: Array, skills: Array, sample: Array) -> _One:
    """Each month's regression needs the forecasts before it, so the year is gone through until it has settled."""
    totals, rng = sample @ weights, np.random.default_rng(1)
    issued, steps = np.zeros(totals.shape), dict[int, IssueMonth]()
    for at in range(SETTLED):
        rows = range(at % 12 + _MONTHS_BACK + 12 * (at // 12), totals.shape[1] - 12, 12)
        known = np.vstack([_known(totals, now, issued, now) for now in rows])
        outcome = np.concatenate([_outcome(totals, now, forecast.period(at % 12 + 1)) for now in rows])
        slopes = np.linalg.lstsq(known - known.mean(axis=0), outcome - outcome.mean(), rcond=1e-9)[0]
        slopes[0] = outcome.mean() - known.mean(axis=0)[1:] @ slopes[1:]
        prior, noise = known @ slopes, rng.standard_normal(len(outcome))
        steps[at % 12] = _step(slopes, prior, outcome, skills[at % 12], noise)
        drawn = steps[at % 12].issued(prior, outcome, noise)
        issued[:, rows] = drawn.reshape(len(rows), -1).T
    by_year = totals.reshape(-1, 12)
    return _One(forecast, weights, [steps[at] for at in range(12)], by_year.mean(axis=0), by_year[5::_YEARS].copy())


class Forecaster:
    def __init__(self, case: Case, sample: Array) -> None:
        self.grid = case.time_grid
        self._seed: int | None = None
        self.each = [
            _fitted(own, weights_of(own.reservoirs, case, own.local), skills_of(own, case), sample)
            for own in case.forecasts
        ]
        known = as_believed(case, case.belief) if any(own.past for own in case.forecasts) else case
        self._past = [replayed(at, case, known) for at in range(len(self.each))]

    @property
    def has_skill(self) -> bool:
        return any(own.has_skill for own in self.each)

    @classmethod
    def of(cls, case: Case, model: InflowModel) -> "Forecaster | None":
        with one_thread():
            return cls(case, sample_of(model.monthly)) if case.forecasts else None

    def replaying(
        self, forecasts: Sequence[Forecast], past: list[dict[int, tuple[float, float]]], seed: int
    ) -> "Forecaster":
        """Returns one for a backtest, which issues these past forecasts and has its noise from `seed` alone.

        Where a past forecast lacks, the inflows so far stand in for it, and nothing of those to come.
        """
        replaying, as_it_is = copy.copy(self), np.array([[-_FAR, _FAR]] * 2)
        replaying._seed, replaying._past, replaying.each = seed, past, []
        for own, forecast in zip(self.each, forecasts, strict=True):
            blind = [step._replace(gain=0.0, noise=0.0, curve=as_it_is.clip(0)) for step in own.steps]
            replaying.each.append(replace(own, forecast=forecast, steps=blind) if forecast.past else own)
        return replaying

    def along(self, paths: Array, period: int, dates: Array | None = None, first: Array | None = None) -> Array:
        """Issues forecasts as [path, step, forecast], for paths that start in `period`.

        A path's forecasts depend on it alone. Where its months have `dates`, the past ones are replayed. `first` fixes
        those of the first step. A month's forecast is issued in its last step, and until the next one it stands, less
        what has flowed of it since. If any has past issues, all follow once more, as planners correct them.
        """
        grid, paths = self.grid, paths[..., : len(self.each[0].weights)]  # without their exogenous variables
        if not grid.divides_months:
            return self._by_month(paths, period, dates, first)
        steps = np.arange(paths.shape[1])
        issue = grid.months_on(period, steps + 1) - 1  # in months from the path's first
        lead, month, volumes = -issue[0], grid.month_of(period), by_month(grid, period, paths)
        usual = np.array([own.usual[month - 2] for own in self.each])
        before = np.linalg.lstsq([own.weights for own in self.each], usual, rcond=None)[0]
        volumes = np.concatenate([np.tile(before, (len(paths), lead, 1)), volumes], axis=1)
        since = np.zeros((*paths.shape[:2], len(self.each)))
        for step in np.flatnonzero(issue < grid.months_on(period, steps)).tolist():
            for at, own in enumerate(self.each):
                if 1 in own.forecast.period(month_after(month, issue[step])):
                    since[:, step, at] = since[:, step - 1, at] * bool(step) + (paths[:, step] * own.weights).sum(
                        axis=1
                    )
        dates = None if dates is None else np.hstack([dates[:, :lead] - 1, dates])[:, : volumes.shape[1]]
        first = None if first is None else first + since[0, 0]
        issued = self._by_month(volumes, month_after(month, -lead), dates, first)[:, issue + lead]
        since = np.tile(since, issued.shape[2] // len(self.each))
        return np.asarray(np.maximum(issued - since, np.minimum(issued, 0)))

    def _by_month(self, paths: Array, month: int, dates: Array | None, first: Array | None) -> Array:
        issued, steps = np.zeros((*paths.shape[:2], len(self.each))), paths.shape[1]
        rngs = [np.random.default_rng(_seed_of(path) if self._seed is None else self._seed) for path in paths]
        for at, own in enumerate(self.each):
            after = np.roll([rng.choice(own.years) for rng in rngs], 1 - month - steps, axis=1)
            totals = np.hstack([(paths * own.weights).sum(axis=2), after])
            noise, given = np.array([rng.standard_normal(steps) for rng in rngs]), np.full(steps, np.nan)
            given[0] = np.nan if first is None else first[at]
            issued[..., at] = own.along(totals, month, noise, given)
        if not any(self._past):
            return issued
        both = np.stack([issued, issued], axis=2)
        for (run, step), date in np.ndenumerate(dates) if dates is not None else ():
            for at, past in enumerate(self._past):
                both[run, step, :, at] = past.get(int(date), issued[run, step, at])
        return both.reshape(len(paths), steps, -1)


@dataclass(frozen=True, eq=False)
class Issued:
    """The forecasts of a study's runs."""

    forecaster: Forecaster
    period: int
    calendar: Calendar | None = None  # of runs that replay the record
    first: Array | None = None

    @classmethod
    def of(cls, case: Case, calendar: Calendar | None = None) -> "Issued | None":
        if not case.forecasts:
            return None
        dated = calendar if case.inflows.model == "historical" else None
        key = (
            case.model_dump_json(include={"forecasts", "inflows", "belief", "record", "step"}),
            *((item.name, *item.flows_to.items()) for item in with_reaches(case).reservoirs),
        )
        with one_thread():
            return cls(
                _KEPT.get(key, lambda: Forecaster(case, sample_of(inflow_model(case).monthly))),
                case.time_grid.first_in(case.start_month),
                dated,
            )

    def __call__(self, runs: Sequence[int], paths: Array) -> Array:
        is_dated = self.calendar and max(runs) < len(self.calendar.starts)
        dates = (
            np.array([self.calendar.months(run, paths.shape[1]) for run in runs])
            if self.calendar and is_dated
            else None
        )
        return self.forecaster.along(paths, self.period, dates, self.first)


def steps_covered(forecast: Forecast, grid: TimeGrid, period: int) -> Array:
    """Returns how far ahead the steps are whose inflow a forecast stands for in a period."""
    ahead, issue = np.arange(1, grid.count + 1), int(grid.months_on(period, 1)) - 1
    months = forecast.period(month_after(grid.month_of(period), issue))
    return np.asarray(ahead[np.isin(grid.months_on(period, ahead) - issue, months)])


def _seed_of(path: Array) -> int:
    """Returns a seed made of a path's first six digits. Its last bits differ between processors, and must not count."""
    scale = 10.0 ** (5 - np.floor(np.log10(np.maximum(np.abs(path), 1e-6))))
    return crc32(np.ascontiguousarray(np.round(path * scale) / scale + 0.0).tobytes())
