"""Signs that the policies did not meet the same runs."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from simulator.measures.wording import counted

_ROUNDING = 1e-5  # of the bound's mean cost, by which it may be passed
ByScenario = Sequence[Mapping[str, pd.DataFrame]]  # and then by policy: the totals of its runs


def unequal_changes(scenarios: ByScenario) -> Iterator[str]:
    """A process that saw the same under two policies, or nothing, must have changed the same."""
    count, total = 0, 0
    for runs in scenarios:
        some = next(iter(runs.values()))
        processes = [name.removesuffix("saw") for name in some if name.startswith("process.") and name.endswith(".saw")]
        unequal = np.zeros(len(some), bool)
        for process, (first, second) in ((each, pair) for each in processes for pair in combinations(runs.values(), 2)):
            saw, changed = (
                first[process + key].to_numpy() == second[process + key].to_numpy() for key in ("saw", "changed")
            )
            unequal |= saw & ~changed
        count, total = count + int(unequal.sum()), total + len(some)
    if count:
        yield (
            f"In {count:,} of {counted(total, 'run')} the policies met different changes that did not come from their "
            "own state, so the ranking is not fair. Let each process draw from run.rng, and keep nothing between runs."
        )


def beaten_bounds(scenarios: ByScenario, bounds: Sequence[str], real: Sequence[str]) -> Iterator[str]:
    """A policy that breaks a bound which could have been kept may be cheaper, and is named for that."""
    for bound, label in ((bound, label) for bound in bounds for label in real):
        count, has_processes = 0, False
        for runs in scenarios:
            least, own = runs[bound]["total_cost"].to_numpy(), runs[label]
            size = max(np.abs(least).mean(), np.abs(own["total_cost"]).mean())
            is_cheaper = own["total_cost"].to_numpy() < least - _ROUNDING * size - 1e-9
            count += int((is_cheaper & (own["violations"].to_numpy() == 0)).sum())
            has_processes |= "process.0.saw" in own
        if count:
            why = (
                "A process gave it other changes, as one that reacts to the state can"
                if has_processes
                else ("On the same run that should not happen")
            )
            yield f"{label} costs less than {bound} in {counted(count, 'run')}, so that is no bound there. {why}."
