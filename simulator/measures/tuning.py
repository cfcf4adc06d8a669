"""The findings of `tune`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scenarios.arrays import Array
from simulator.execution.goals import Goals
from simulator.execution.search import Range, Values
from simulator.ledger.totals import Totals
from simulator.measures.figures import shown_as
from simulator.measures.statistics import PairedDifference, half_width, worst_mean
from simulator.measures.tables import Section
from simulator.measures.wording import RunCosts, counted, listed, number, percent, with_unit

_RESAMPLES = 2000
_AT_AN_END = 0.01  # of a range


class Point(NamedTuple):
    """One set of values, with each run's figures on the search's runs and on fresh ones."""

    values: dict[str, Any]
    numbers: Values
    paste: str
    seen: Totals
    fresh: Totals


@dataclass(frozen=True)
class Judged:
    given: Point
    points: list[Point]
    ranges: Mapping[str, Range]
    goals: Goals
    show: Sequence[str]
    worst: float | None
    independent: bool
    how: str
    tried: int

    def measures(self, point: Point) -> dict[str, dict[str, Any]]:
        """Returns every figure's mean on the fresh runs, and its paired change from the given values."""
        margin, found = partial(half_width, independent=self.independent), {}
        for name in (name for name in point.fresh if name != "broken"):
            change = PairedDifference.of(point.fresh[name], self.given.fresh[name], margin)
            found[name] = {
                "mean": point.fresh[name].mean(),
                "change": change.mean,
                "change_ci95": list(change.interval),
            }
        return found

    def limits_missed(self, point: Point) -> str:
        missed = [limit for limit in self.goals.limits if limit.excess(point.fresh) > 0]
        return listed([f"{shown_as(each.name, point.fresh[each.name].mean())} for {each.text}" for each in missed])


def _limits_and_figures(judged: Judged, best: Point) -> tuple[str, list[Section]]:
    """Returns a sentence on the limits, and a table of their figures and of those that were asked for."""
    names, measures = (
        list(dict.fromkeys([*(each.name for each in judged.goals.limits), *judged.show])),
        judged.measures(best),
    )
    rows = [
        [
            name,
            *(shown_as(name, each.fresh[name].mean()) for each in (judged.given, best)),
            " to ".join(shown_as(name, end) for end in measures[name]["change_ci95"]),
        ]
        for name in names
    ]
    sections = [Section("On the fresh runs", ["", "As given", "Tuned", "95% interval of the change"], rows)] * bool(
        rows
    )
    if missed := judged.limits_missed(best):
        return f"No values were found that meet the limits on fresh runs. The nearest give {missed}. ", sections
    is_close = [
        abs(best.fresh[each.name].mean() - each.bound) < half_width(best.fresh[each.name])
        for each in judged.goals.limits
    ]
    return f"The limits are met on fresh runs{', though within their noise' * any(is_close)}. " * bool(
        is_close
    ), sections


def tuning_findings(judged: Judged, said: RunCosts) -> tuple[str, dict[str, Any], list[Section]]:
    [(figure, sign)], share, given = judged.goals.objectives, judged.worst or 1.0, judged.given
    point = min(
        judged.points, key=lambda each: (judged.goals.excess(each.fresh), worst_mean(sign * each.seen[figure], share))
    )
    (before, broken_before), (after, broken_after) = (
        (sign * each.fresh[figure], each.fresh["broken"].sum()) for each in (given, point)
    )
    costs = {
        runs: [sign * worst_mean(sign * getattr(each, runs)[figure], share) for each in (given, point)]
        for runs in ("seen", "fresh")
    }
    gain, (low, high) = (
        sign * (costs["fresh"][0] - costs["fresh"][1]),
        _interval(before, after, share, judged.independent),
    )
    measure = f"the mean of the worst {percent(share)}" if judged.worst else "the mean cost"
    if figure != "total_cost":
        measure, said = f"{measure.removesuffix(' cost')} of {figure}", RunCosts()
    on_limits, figures = _limits_and_figures(judged, point)
    change = f"{'lower' if sign * gain >= 0 else 'raise'} {measure} by {said.with_share(abs(gain), costs['fresh'][0])}"
    finding = f"On {counted(len(before), 'run')} that the search never saw, the best values {change}"
    finding += "." if np.isnan(low) else f"; the gain's 95% interval is {said.between(low, high)}."
    if (not gain > 0 or low <= 0) and not judged.limits_missed(given):
        finding += " That is no clear gain, so the given values may as well stay."
    if broken_after > 1.01 * broken_before:
        finding += (
            f" They also break bounds further there: by {number(broken_after, 3)} against {number(broken_before, 3)}."
        )

    best, paste, finding, numbers = (
        point.values,
        point.paste,
        on_limits + finding,
        dict(zip(judged.ranges, point.numbers, strict=True)),
    )
    at_an_end = [
        key
        for key, each in judged.ranges.items()
        if min(numbers[key] - each.low, each.high - numbers[key]) <= _AT_AN_END * (each.high - each.low)
    ]
    notes = [f"At an end of the range, so a wider one may do better: {listed(at_an_end, 5)}."] if at_an_end else []
    rows = [[key, f"{each.low:g} to {each.high:g}", str(best[key])] for key, each in judged.ranges.items()]
    sizes = {
        "seen": f"The search's {counted(len(given.seen[figure]), 'run')}",
        "fresh": counted(len(before), "fresh run"),
    }
    sections = [
        Section(f"The best of {judged.tried:,} sets of values", ["Key", "Range", "Best"], rows, notes),
        Section(
            with_unit(measure[0].upper() + measure[1:], said.unit),
            ["", "As given", "Tuned"],
            [[sizes[name], *map(number, pair)] for name, pair in costs.items()],
            [judged.how] * bool(judged.how),
        ),
        *figures,
        Section("To use them", verbatim=paste),
    ]
    data = {"best": best, "paste": paste, "finding": finding, "worst": judged.worst, "evaluations": judged.tried}
    for key, name, runs in (("search", "seen", given.seen[figure]), ("fresh", "fresh", before)):
        data[key] = {"runs": len(runs), "given": costs[name][0], "tuned": costs[name][1]}
    data |= {"objective": figure, "limits_met": not judged.limits_missed(point), "measures": judged.measures(point)}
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
