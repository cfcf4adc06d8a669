"""The findings of `tune` with several objectives: the Pareto front on fresh runs."""

from itertools import pairwise
from typing import Any

import numpy as np

from simulator.execution.goals import undominated
from simulator.measures.figures import shown_as
from simulator.measures.tables import Section, plain
from simulator.measures.tuning import Judged, Point
from simulator.measures.wording import RunCosts, counted, listed, with_unit


def front_findings(judged: Judged, said: RunCosts) -> tuple[str, dict[str, Any], list[Section]]:
    goals, given = judged.goals, judged.given
    least = min(goals.excess(each.fresh) for each in judged.points)
    allowed = [each for each in judged.points if goals.excess(each.fresh) <= least]
    scores = np.array([goals.scores(each.fresh) for each in allowed])
    front = sorted((allowed[at] for at in undominated(scores)), key=lambda each: goals.scores(each.fresh))
    names = list(dict.fromkeys([*goals.names, *judged.show]))

    def means(point: Point) -> dict[str, float]:
        return {name: own["mean"] for name, own in judged.measures(point).items()}

    def step(before: Point, after: Point) -> str:
        changes = {
            name: sign * (after.fresh[name].mean() - before.fresh[name].mean()) for name, sign in goals.objectives
        }
        gives, takes = (
            listed([f"{shown_as(name, abs(x))} in {name}" for name, x in changes.items() if side * x > 0], 4)
            for side in (-1, 1)
        )
        return f"gains {gives}, and loses {takes}"

    better = [
        str(at)
        for at, each in enumerate(front, 1)
        if (np.array(goals.scores(each.fresh)) < goals.scores(given.fresh)).all()
    ]
    runs = counted(len(given.fresh["broken"]), "run")
    finding = f"On {runs} that the search never saw, the front has {counted(len(front), 'point')}. "
    finding += (
        f"Better than the given values in every objective: {listed(better, 6)}."
        if better
        else "None is better than the given values in every objective."
    )
    if least:
        nearest = judged.limits_missed(front[0])
        finding = f"No values were found that meet the limits on fresh runs. The nearest give {nearest}."
    labelled = [("given", given), *((str(at), each) for at, each in enumerate(front, 1))]
    rows = [[label, *(shown_as(name, each.fresh[name].mean()) for name in names)] for label, each in labelled]
    header = ["Point", *(with_unit(name, said.unit * name.endswith("cost")) for name in names)]
    sections = [
        Section(f"The front, from {judged.tried:,} sets of values", header, rows, [judged.how] * bool(judged.how)),
        Section(
            "Each step along it",
            notes=[f"{at} to {at + 1} {step(*pair)}." for at, pair in enumerate(pairwise(front), 1)],
        ),
        Section("To use a point", verbatim="\n".join(f"{label}: {each.paste}" for label, each in labelled[1:])),
    ]
    points = [
        {"values": each.values, "measures": means(each), "paste": each.paste}
        | {"change_ci95": {name: own["change_ci95"] for name, own in judged.measures(each).items()}}
        for each in front
    ]
    data = {
        "finding": finding,
        "objectives": [each.name for each in goals.objectives],
        "front": points,
        "given": means(given),
    }
    return finding, plain(data | {"limits_met": not least, "evaluations": judged.tried}), sections
