"""Bounds that policies broke although some operation could have kept them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from scenarios.case.schema import Case
from simulator.ledger.totals import BY_BOUND
from simulator.measures.statistics import half_width
from simulator.measures.wording import counted, listed, number
from simulator.run.violations import AVOIDABLE

_KEYS = {"below_min": "min", "above_release_max": "release_max"}
_ALIKE = 0.01  # on one path: the share by which amounts may differ and count as the same


def _bound(column: str) -> tuple[str, str]:
    what, _, reservoir = column.removeprefix(AVOIDABLE).partition(".")
    return what, reservoir


def what_it_broke(runs: pd.DataFrame) -> str:
    amounts = {name: runs[name].sum() for name in runs if name.startswith(BY_BOUND) and runs[name].any()}
    bounds = [
        f"the {_KEYS[what]} of {reservoir} (by {number(amounts[name], 3)} in all)"
        for name in sorted(amounts, key=amounts.__getitem__, reverse=True)
        for what, reservoir in [_bound(name)]
    ]
    return f"{listed(bounds)}, {counted(int(runs['avoidable_violations'].sum()), 'time')}" if bounds else ""


def breakers(runs: Mapping[str, pd.DataFrame], case: Case) -> list[str]:
    """The policies that break a bound without a price clearly further than another does, on the same paths."""
    columns = [name for name in next(iter(runs.values()), ()) if name.startswith(BY_BOUND)]
    unpriced = [name for name in columns if getattr(case.penalties, _bound(name)[0]) is None]

    def further(ours: np.ndarray, theirs: np.ndarray) -> bool:
        margin = max(np.nan_to_num(half_width(ours - theirs)), _ALIKE * theirs.mean())
        return bool((ours - theirs).mean() > margin if theirs.any() else ours.any())

    return [
        label
        for label, ours in runs.items()
        if any(further(ours[name].to_numpy(), theirs[name].to_numpy()) for name in unpriced for theirs in runs.values())
    ]


def breaking_sentences(runs: Mapping[str, pd.DataFrame], labels: Sequence[str], passed_over: Sequence[str]) -> str:
    """For a finding. Those `passed_over` would have won but for what they broke."""
    sentences = [
        f" {label} is not counted, as it broke bounds that others keep: {broke}."
        if label in passed_over
        else f" {label} broke bounds that could have been kept: {broke}."
        for label in labels
        if (broke := what_it_broke(runs[label]))
    ]
    return "".join(sentences)
