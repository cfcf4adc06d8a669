"""Whether the record's replay agrees with a comparison's synthetic runs.

The replay's mean over its stretches is set beside the means of as many synthetic runs, resampled from the study's. They
are resampled twice over, since the study's runs are themselves only a sample.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import Array
from simulator.measures.statistics import SAME
from simulator.measures.wording import RunCosts

NEXT_STEP = "These figures are in sample. For years that no policy knew, run hydroroll backtest."
_RESAMPLES = 4000
_MOST_RUNS = 500  # of the study: more say little more
_USUAL = 0.99  # the middle share of the resampled means. It is wide, as several figures are tested


class SecondOpinion(NamedTuple):
    disagrees: bool
    sentence: str


def judged(
    record: dict[str, Any], synthetic: Mapping[str, Array], ranked: list[str], said: RunCosts, model: str
) -> SecondOpinion:
    """`record` is as in the manifest, `synthetic` has each policy's total costs, and `ranked` the cheapest first."""
    whole, best = f"{NEXT_STEP} To replay the record in one piece: {record['command']}", ranked[0]
    replayed = {label: np.array(record["costs"][label]) for label in ranked if label in record["costs"]}
    if best not in replayed:
        return SecondOpinion(False, f"The record was not replayed, and may rank the policies otherwise. {whole}")
    rng, runs = np.random.default_rng(0), min(len(synthetic[best]), _MOST_RUNS)
    studies = rng.integers(runs, size=(_RESAMPLES, runs))
    drawn = np.take_along_axis(studies, rng.integers(runs, size=(_RESAMPLES, len(replayed[best]))), axis=1)

    def usual(costs: Array) -> Array:
        return np.asarray(np.quantile(costs[drawn].mean(axis=1), [(1 - _USUAL) / 2, (1 + _USUAL) / 2]))

    cost, (low, high), facts = replayed[best].mean(), usual(synthetic[best]), []
    rounding = SAME * abs(cost)
    if not low - rounding <= cost <= high + rounding:
        facts.append(f"{best} costs {said(cost)} there, where synthetic stretches give {said.between(low, high)}")
    for rival in list(replayed)[1:]:
        if (lead := replayed[rival].mean() - cost) < min(usual(synthetic[rival] - synthetic[best])[0], 0) - rounding:
            facts.append(f"{rival} is cheaper than {best} there, by {said(-lead)}")
    dates = "The record of {} to {}".format(*record["dates"])
    if facts:
        advice = "The model may miss its droughts" + ', so try inflows.model = "auto"' * (model != "auto")
        return SecondOpinion(
            True, f"{dates} disagrees with these synthetic runs: {'; '.join(facts)}. {advice}. {NEXT_STEP}"
        )
    return SecondOpinion(False, f"{dates}, replayed in stretches, agrees: {best} costs {said(cost)} there. {whole}")
