"""The probability of a rare outcome, by importance sampling.

Every inflow model is a function of standard normal noise. Cross-entropy rounds find how far to shift each
month's noise for the outcome to be common; new runs under that shift are then weighted back. Recorded series have
a noise of their own, which is shifted likewise. Long outages are pushed by two factors,
on the rates of failure and repair.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from scenarios.arrays import Array
from scenarios.inflows.models.exogenous import pushed_outages
from scenarios.inflows.models.model import InflowModel
from scenarios.threads import one_thread

DEFAULT_RUNS = 2000
_PILOT, _ELITE, _MOST_ROUNDS = 300, 45, 8
_UNSHIFTED = 0.1  # the share of runs left as they are, which keeps every weight below 10
_AT_ONCE = 2000
_MOST_PUSHED = 20


@one_thread()
def estimate_probability(
    model: InflowModel,
    month: int,
    months: int,
    measure: Callable[[Array], Array],
    threshold: float,
    runs: int,
    seed: int,
) -> dict[str, Any]:
    """`measure` takes [run, step, reservoir] paths."""
    rng = np.random.default_rng([seed, 2**32])

    easy, of_inflows = _easy_side(model), model.warm_up + months

    def draw(count: int, shift: Array, factors: Array) -> tuple[Array, Array, Array, Array]:
        """`shift` is for each month's inflow, and then for its series."""
        noise, of_series = np.array([model.noise(rng, months) for _ in range(count)]), shift[of_inflows:]
        is_shifted = rng.random(count) >= _UNSHIFTED
        noise[:, :, 0] += np.outer(is_shifted, shift[:of_inflows])
        leaning, ratios = noise[:, :, 0], _likelihood_ratios(model, month, noise, shift[:of_inflows])
        keys = rng.integers(2**32, size=(count, 1)).tolist() if model.exogenous else [[]] * count
        series_noise: Any = [None] * count
        if easy.any():
            series_noise = (
                rng.standard_normal((count, months, len(easy))) + np.outer(is_shifted, of_series)[..., None] * easy
            )
            ease = series_noise @ easy
            leaning, ratios = np.hstack([leaning, ease]), ratios * _normal_ratios(ease, of_series)
        paths = np.array([model.path_from(month, *each) for each in zip(noise, keys, series_noise, strict=True)])
        events = _push_outages(model, month, paths, np.where(is_shifted[:, None], factors, 1), rng)
        ratios = ratios * np.exp(np.minimum(events[:, 0] @ np.log(factors) - events[:, 1] @ (factors - 1), 300))
        return leaning, events, 1 / (_UNSHIFTED + (1 - _UNSHIFTED) * ratios), measure(paths)

    shift, factors, spent = np.zeros(of_inflows + months * easy.any()), np.ones(2), 0
    for _ in range(_MOST_ROUNDS):
        leaning, events, weights, values = draw(_PILOT, shift, factors)
        spent += _PILOT
        passed = int((values > threshold).sum())
        # Where the measure is flat, as a shortage is in most years, the drier runs lead on.
        elite = np.lexsort((leaning.sum(axis=1), -values))[: max(passed, _ELITE)]
        parts = np.hsplit(leaning[elite], [of_inflows])
        shift = np.concatenate([_denoised_mean(part, weights[elite]) for part in parts if part.size])
        happened, expected = np.tensordot(weights[elite] / weights[elite].mean(), events[elite], 1) + 1
        factors = np.clip(happened / expected, [1, 1 / _MOST_PUSHED], [_MOST_PUSHED, 1])
        if passed >= _ELITE:
            break
    terms = []
    for start in range(0, runs, _AT_ONCE):
        *_, weights, values = draw(min(_AT_ONCE, runs - start), shift, factors)
        terms.append(weights * (values > threshold))
    return _summary(np.concatenate(terms), spent + runs)


def _push_outages(model: InflowModel, month: int, paths: Array, factors: Array, rng: np.random.Generator) -> Array:
    """Draws the paths' long outages anew. Returns each path's failures and repairs, and those that were expected."""
    failing, events = model.exogenous.layout.failing if model.exogenous else (), np.zeros((len(paths), 2, 2))
    edges = np.append(0, model.grid.span(model.grid.first_in(month) - 1, paths.shape[1]).lengths.cumsum())
    for element in {each.kin: each for each in failing if each.is_drawn}.values():
        columns = [at - len(failing) for at, each in enumerate(failing) if each.kin == element.kin]
        for run, own in enumerate(factors):
            shares, counts = pushed_outages(element, rng, edges, own)
            paths[run][:, columns] = shares[:, None]
            events[run] += counts
    return events


def _easy_side(model: InflowModel) -> Array:
    """In the noise of the recorded series: the direction, of length 1, in which all of them are easier."""
    if not (exogenous := model.exogenous):
        return np.zeros(0)
    side = -exogenous.layout.hard_side[exogenous.is_recorded]
    return np.asarray(side / max(np.linalg.norm(side), 1))


def _normal_ratios(noise: Array, shift: Array) -> Array:
    return np.asarray(np.exp(np.minimum(noise @ shift - shift @ shift / 2, 300)))


def _likelihood_ratios(model: InflowModel, month: int, noise: Array, shift: Array) -> Array:
    """How much likelier the shift makes each path. Between levels that is steadier than between noises."""
    cells = [model.cells(month, each) for each in noise]
    if cells[0] is None:
        return _normal_ratios(noise[:, :, 0], shift)
    low, high = np.array(cells).swapaxes(0, 1)
    return np.asarray(((ndtr(ndtri(high) - shift) - ndtr(ndtri(low) - shift)) / (high - low)).prod(axis=1))


def _denoised_mean(leaning: Array, weights: Array) -> Array:
    """Shrunk towards the common level, since a noisy shift in a month that doesn't matter only adds variance."""
    weights = np.minimum(weights, np.sort(weights)[-5])
    weights = weights / weights.sum()
    mean = weights @ leaning
    noise = (weights**2).sum()
    return np.asarray(mean.mean() + (mean - mean.mean()) * max(1 - noise / max(mean.var(), 1e-12), 0.3))


def _summary(terms: Array, runs: int) -> dict[str, Any]:
    probability, error = float(terms.mean()), float(terms.std(ddof=1) / np.sqrt(len(terms)))
    hits = int(np.count_nonzero(terms))
    if not hits:
        # No weight exceeds 1 / _UNSHIFTED, so the rule of three still gives a bound.
        return {
            "probability": 0.0,
            "ci95": [0.0, min(3 / _UNSHIFTED / len(terms), 1.0)],
            "runs": runs,
            "hits": 0,
            "plain_runs": None,
        }
    spread = float(np.exp(1.96 * error / probability))  # on the log scale, as the estimate is skewed
    probability = min(probability, 1.0)
    plain_runs = probability * (1 - probability) / error**2 if error else None
    return {
        "probability": probability,
        "ci95": [probability / spread, min(probability * spread, 1.0)],
        "runs": runs,
        "hits": hits,
        "plain_runs": plain_runs,
    }
