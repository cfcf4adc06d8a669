"""The findings of `tune`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from scenarios.arrays import Array
from simulator.execution.search import Range
from simulator.execution.specs import OPTION
from simulator.measures.statistics import PairedDifference, half_width, worst_mean
from simulator.measures.tables import Section
from simulator.measures.wording import RunCosts, counted, listed, number, percent, with_unit
from simulator.shell import command_line

_RESAMPLES = 2000
_AT_AN_END = 0.01  # of a range

Outcome = tuple[Array, float]  # each run's cost, and how far bounds were broken


@dataclass(frozen=True)
class Judged:
    best: dict[str, float]
    ranges: Mapping[str, Range]
    worst: float | None
    seen: tuple[Outcome, Outcome]  # as given, and tuned
    fresh: tuple[Outcome, Outcome]
    independent: bool
    how: str
    tried: int


def tuning_findings(judged: Judged, spec: str, said: RunCosts) -> tuple[str, dict[str, Any], list[Section]]:
    share, ((before, broken_before), (after, broken_after)) = judged.worst or 1.0, judged.fresh
    costs = {name: [worst_mean(each[0], share) for each in getattr(judged, name)] for name in ("seen", "fresh")}
    gain, (low, high) = costs["fresh"][0] - costs["fresh"][1], _interval(before, after, share, judged.independent)
    measure = f"the mean of the worst {percent(share)}" if judged.worst else "the mean cost"
    change = f"{'lower' if gain >= 0 else 'raise'} {measure} by {said.with_share(abs(gain), costs['fresh'][0])}"
    finding = f"On {counted(len(before), 'run')} that the search never saw, the best values {change}"
    finding += "." if np.isnan(low) else f"; the gain's 95% interval is {said.between(low, high)}."
    if not gain > 0 or low <= 0:
        finding += " That is no clear gain, so the given values may as well stay."
    if broken_after > 1.01 * broken_before:
        finding += (
            f" They also break bounds further there: by {number(broken_after, 3)} against {number(broken_before, 3)}."
        )

    best = {key: judged.ranges[key].spelled(value) for key, value in judged.best.items()}
    settings = [
        word for key, value in best.items() if not key.startswith(OPTION) for word in ("--set", f"{key}={value}")
    ]
    paste = command_line(["--policy", spec, *settings])
    at_an_end = [
        key
        for key, each in judged.ranges.items()
        if min(judged.best[key] - each.low, each.high - judged.best[key]) <= _AT_AN_END * (each.high - each.low)
    ]
    notes = [f"At an end of the range, so a wider one may do better: {listed(at_an_end, 5)}."] if at_an_end else []
    rows = [[key, f"{each.low:g} to {each.high:g}", str(best[key])] for key, each in judged.ranges.items()]
    sizes = {
        "seen": f"The search's {counted(len(judged.seen[0][0]), 'run')}",
        "fresh": counted(len(before), "fresh run"),
    }
    sections = [
        Section(f"The best of {judged.tried:,} sets of values", ["Key", "Range", "Best"], rows, notes),
        Section(
            with_unit(measure.capitalize(), said.unit),
            ["", "As given", "Tuned"],
            [[sizes[name], *map(number, pair)] for name, pair in costs.items()],
            [judged.how] * bool(judged.how),
        ),
        Section("To use them", verbatim=paste),
    ]
    data = {"best": best, "paste": paste, "finding": finding, "worst": judged.worst, "evaluations": judged.tried}
    for key, name, runs in (("search", "seen", judged.seen[0][0]), ("fresh", "fresh", before)):
        data[key] = {"runs": len(runs), "given": costs[name][0], "tuned": costs[name][1]}
    return finding, data | {"gain": gain, "gain_ci95": [low, high]}, sections


def _interval(before: Array, after: Array, share: float, independent: bool) -> tuple[float, float]:
    """Student's for a mean, and the bootstrap's for a tail."""
    if share == 1 or not independent or len(before) < 2:
        return PairedDifference.of(before, after, partial(half_width, independent=independent)).interval
    draws = np.random.default_rng(0).integers(len(before), size=(_RESAMPLES, len(before)))
    low, high = np.quantile(
        [worst_mean(before[runs], share) - worst_mean(after[runs], share) for runs in draws], (0.025, 0.975)
    )
    return float(low), float(high)
