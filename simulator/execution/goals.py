"""What a search is after: objectives and limits on named figures."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array
from scenarios.errors import InputError

_MOST_OBJECTIVES = 4


class Objective(NamedTuple):
    name: str
    sign: int  # 1 where less is better


class Limit(NamedTuple):
    name: str
    sign: int  # 1 for an upper limit
    bound: float
    text: str

    @classmethod
    def read(cls, text: str) -> "Limit":
        if not (found := re.fullmatch(r"\s*(.+?)\s*(<=|>=|≤|≥)\s*([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)\s*(%?)\s*", text)):
            raise InputError(f'--subject-to {text}: write NAME<=NUMBER or NAME>=NUMBER in quotes, as "spill<=50".')
        return cls(
            found[1], 1 if found[2] in ("<=", "≤") else -1, float(found[3]) / (100 if found[4] else 1), text.strip()
        )

    def excess(self, outcome: Mapping[str, Array]) -> float:
        """Returns how far the mean lies beyond it, against its own size. Within it, that is not positive."""
        mean = float(outcome[self.name].mean())
        return self.sign * (mean - self.bound) / max(abs(self.bound), abs(mean), 1e-9) - 1e-9


class Goals(NamedTuple):
    objectives: list[Objective]
    limits: list[Limit]

    @classmethod
    def read(
        cls,
        minimise: Sequence[str] | str = (),
        maximise: Sequence[str] | str = (),
        subject_to: Sequence[str] | str = (),
    ) -> "Goals":
        lower, higher, limits = ([each] if isinstance(each, str) else each for each in (minimise, maximise, subject_to))
        objectives = [Objective(name, sign) for names, sign in ((lower, 1), (higher, -1)) for name in names]
        if len({each.name for each in objectives}) < len(objectives) or len(objectives) > _MOST_OBJECTIVES:
            raise InputError(f"--minimise, --maximise: name up to {_MOST_OBJECTIVES} figures in all, and each once.")
        return cls(objectives or [Objective("total_cost", 1)], list(map(Limit.read, limits)))

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*(each.name for each in self.objectives), *(each.name for each in self.limits)]))

    def excess(self, outcome: Mapping[str, Array]) -> float:
        """Returns how far the limits are missed in all. It is 0 where they are met."""
        return sum(max(limit.excess(outcome), 0) for limit in self.limits)

    def scores(self, outcome: Mapping[str, Array]) -> list[float]:
        return [sign * float(outcome[name].mean()) for name, sign in self.objectives]


def undominated(scores: Array) -> Array:
    """Returns the rows than which no other is better in some column and no worse in any. Of equal rows, the first."""
    no_worse, is_earlier = (scores[:, None] <= scores).all(axis=2), np.tri(len(scores), k=-1, dtype=bool).T
    return np.flatnonzero(~(no_worse & (~no_worse.T | is_earlier)).any(axis=0))


def spread_out(scores: Array, count: int) -> Array:
    """Returns at most so many rows: the best in each column, and then always the furthest from those taken."""
    scaled = (scores - scores.min(axis=0)) / np.maximum(np.ptp(scores, axis=0), 1e-300)
    taken = list(dict.fromkeys(scaled.argmin(axis=0).tolist()))
    while len(taken) < count and (apart := np.linalg.norm(scaled[:, None] - scaled[taken], axis=2).min(axis=1)).any():
        taken.append(int(apart.argmax()))
    return np.array(taken)
