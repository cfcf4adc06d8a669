"""Bounds that policies broke although some operation could have kept them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from scenarios.case.system.basin import Basin
from simulator.ledger.totals import BY_BOUND
from simulator.measures.statistics import PairedDifference
from simulator.measures.wording import counted, listed, number
from simulator.run.violations import AVOIDABLE

_KEYS = {"below_min": "min", "above_release_max": "release_max"}
_ALIKE = 0.01  # on one path: the share by which amounts may differ and count as the same
_TRIFLE = 1e-3  # of the bound itself, in each year: a smaller breach is told, but costs no policy its rank


def _bound(column: str) -> tuple[str, str]:
    what, _, reservoir = column.removeprefix(AVOIDABLE).partition(".")
    return what, reservoir


def _size(basin: Basin, column: str) -> float:
    what, reservoir = _bound(column)
    bounds = [limits.storage_min if what == "below_min" else limits.release_max for limits in basin.known_months]
    return float(np.max(bounds, axis=0)[basin.reservoirs.index(reservoir)])


def what_it_broke(runs: pd.DataFrame) -> str:
    amounts = {name: runs[name].sum() for name in runs if name.startswith(BY_BOUND) and runs[name].any()}
    bounds = [
        f"the {_KEYS[what]} of {reservoir} (by {number(amounts[name], 3)} in all)"
        for name in sorted(amounts, key=amounts.__getitem__, reverse=True)
        for what, reservoir in [_bound(name)]
    ]
    return f"{listed(bounds)}, {counted(int(runs['avoidable_violations'].sum()), 'time')}" if bounds else ""


def breakers(runs: Mapping[str, pd.DataFrame], basin: Basin, months: int) -> list[str]:
    """The policies that break a bound without a price clearly further than another does, on the same paths."""
    columns = [name for name in next(iter(runs.values()), ()) if name.startswith(BY_BOUND)]
    unpriced = [name for name in columns if getattr(basin.case.penalties, _bound(name)[0]) is None]

    def further(name: str, ours: np.ndarray, theirs: np.ndarray) -> bool:
        more = PairedDifference.of(ours, theirs)
        doubt = max(np.nan_to_num(more.margin), _ALIKE * theirs.mean()) if theirs.any() else 0.0
        return bool(more.mean > max(doubt, _TRIFLE * _size(basin, name) * max(months / 12, 1)))

    return [
        label
        for label, ours in runs.items()
        if any(
            further(name, ours[name].to_numpy(), theirs[name].to_numpy())
            for name in unpriced
            for theirs in runs.values()
        )
    ]


def breaking_sentences(runs: Mapping[str, pd.DataFrame], labels: Sequence[str], passed_over: Sequence[str]) -> str:
    """Returns the sentences of a finding on the bounds that policies broke.

    Those `passed_over` would have won but for what they broke.
    """
    sentences = [
        f" {label} is not counted, as it broke bounds that others keep: {broke}."
        if label in passed_over
        else f" {label} broke bounds that could have been kept: {broke}."
        for label in labels
        if (broke := what_it_broke(runs[label]))
    ]
    return "".join(sentences)
