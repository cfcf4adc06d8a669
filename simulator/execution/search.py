"""Finds the best numbers in a box with few evaluations, for `tune`.

1. A Sobol design looks over the whole box.
2. From its best point, COBYQA (Ragonneau and Zhang, 2022; in SciPy) follows a quadratic model in a trust region.
3. Whole numbers are tried a step to either side. If one moves, the search goes back to step 2.
4. Steps 2 and 3 are repeated from the best point of the design that lies elsewhere, as costs can have several hollows.

A descent ends when its latest evaluations have gained less than the noise of the runs.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Array

_DESIGN_PER_KEY = 6  # rounded up to a power of two, at which a Sobol design is even
_FIRST_RADIUS, _LAST_RADIUS = 0.15, 1e-3  # of the trust region, as shares of each range
_ELSEWHERE = 0.35  # of some range, from the best point and from the first start
_MOST_KEYS_TO_RESTART = 3  # with more, a second descent costs as much as the first and is rarely better
# Of the cost. Heavy tails can make the noise larger than a gain that is worth having, and one run has no noise at all.
_NOISE_AT_MOST, _NOISE_AT_LEAST = 1e-3, 1e-5

Values = tuple[float, ...]


class Range(NamedTuple):
    low: float
    high: float
    whole: bool
    unit: str = ""

    def spelled(self, value: float) -> float | str:
        """Returns a value as the case takes it."""
        return f"{value}{'' if self.unit == '%' else ' '}{self.unit}" if self.unit else value

    def value(self, share: float) -> float:
        """Rounded to four digits of the range, so that it can be pasted and gives the same."""
        if self.whole:
            return int(min(self.low + share * (self.high - self.low + 1), self.high) // 1)
        digits = 4 - int(np.ceil(np.log10(self.high - self.low)))
        return float(np.clip(round(self.low + share * (self.high - self.low), digits), self.low, self.high))

    def share(self, value: float) -> float:
        return (value - self.low + self.whole / 2) / (self.high - self.low + self.whole)


class Trial(NamedTuple):
    score: float  # infinite for values that were refused
    costs: Array  # of each run


class _Enough(Exception):
    """Ends a descent from inside the optimiser."""


class Search:
    def __init__(
        self,
        ranges: Sequence[Range],
        evaluate: Callable[[list[Values]], list[Trial]],
        budget: int,
        report: Callable[[float, str], None],
    ) -> None:
        self.ranges, self._evaluate, self._budget, self._report = ranges, evaluate, budget, report
        self.trials: dict[Values, Trial] = {}
        self._design_size = min(2 ** int(np.ceil(np.log2(_DESIGN_PER_KEY * len(ranges)))), budget // 2)
        # The model needs 2n + 1 points before it proposes anything, and about as many again after each setback.
        self._patience = 2 * (2 * len(ranges) + 1) + 2
        self._descents_left = 2 if len(ranges) <= _MOST_KEYS_TO_RESTART else 1
        self._left_in_descent = 0

    @property
    def best(self) -> Values:
        return min(self.trials, key=self._score)

    def run(self, seed: int, start: Values | None = None) -> Values:
        """With a `start`, such as the best of a like search, it makes one descent from there."""
        from scipy.stats.qmc import Sobol  # slow to import

        sampler = Sobol(len(self.ranges), seed=seed % 2**32)
        points = sampler.random_base2(int(np.ceil(np.log2(self._design_size))))[: self._design_size]
        self._try([start] if start else [self._values(point) for point in points])
        design = sorted((each for each in self.trials if np.isfinite(self._score(each))), key=self._score)
        starts: list[Values] = []
        while design and self._descents_left:
            self._descents_left -= 1
            starts.append(design[0])
            with suppress(_Enough):
                self._descend(design[0])
            design = [each for each in design if min(self._apart(each, o) for o in (*starts, self.best)) > _ELSEWHERE]
        return self.best

    def _descend(self, here: Values) -> None:
        while True:
            here = self._move_fractions(here)
            if (moved := self._move_whole_numbers(here)) == here:
                return
            here = moved

    def _move_fractions(self, start: Values) -> Values:
        from scipy.optimize import Bounds, minimize

        free = [at for at, each in enumerate(self.ranges) if not each.whole]
        point, best_so_far = self._point(start), [start]
        finite = [trial.score for trial in self.trials.values() if np.isfinite(trial.score)]
        level, spread = self._score(start), (np.median(finite) - min(finite)) or abs(min(finite)) or 1.0

        def objective(shares: Array) -> float:
            point[free] = shares
            self._left_in_descent = max(2 * self._patience - len(best_so_far), self._patience // 2)
            self._try([values := self._values(point)])
            best_so_far.append(min(best_so_far[-1], values, key=self._score))
            if len(best_so_far) > self._patience and self._is_noise(best_so_far[-1 - self._patience], best_so_far[-1]):
                raise _Enough
            # A cliff, such as a broken bound, would bend the whole quadratic model, so great heights are flattened.
            height = (min(self._score(values), max(finite) + spread) - level) / spread
            return float(min(height, 1) + np.log(max(height, 1)))

        if free:
            radii = {"initial_tr_radius": _FIRST_RADIUS, "final_tr_radius": _LAST_RADIUS}
            with suppress(_Enough):
                box = Bounds(np.zeros(len(free)), np.ones(len(free)))
                minimize(objective, point[free], method="COBYQA", bounds=box, options=radii)
        return best_so_far[-1]

    def _move_whole_numbers(self, here: Values) -> Values:
        """A compass search: steps are halved while no neighbour is better."""
        whole = {at: each for at, each in enumerate(self.ranges) if each.whole}
        steps = {at: max(int(_FIRST_RADIUS * (each.high - each.low)), 1) for at, each in whole.items()}
        while steps:
            near = [
                (*here[:at], int(np.clip(here[at] + sign * step, whole[at].low, whole[at].high)), *here[at + 1 :])
                for at, step in steps.items()
                for sign in (-1, 1)
            ]
            self._try(near)
            if (best := min(here, *near, key=self._score)) == here:
                steps = {at: step // 2 for at, step in steps.items() if step > 1}
            here = best
        return here

    def _is_noise(self, before: Values, after: Values) -> bool:
        """Whether the gain is within the standard error of the runs' paired differences."""
        old, new = self.trials[before], self.trials[after]
        error = (old.costs - new.costs).std() / np.sqrt(len(new.costs))
        return bool(
            old.score - new.score <= np.clip(error, *np.multiply([_NOISE_AT_LEAST, _NOISE_AT_MOST], abs(new.score)))
        )

    def _try(self, candidates: list[Values]) -> None:
        new = [each for each in dict.fromkeys(candidates) if each not in self.trials]
        affordable = new[: self._budget - len(self.trials)]
        self.trials |= zip(affordable, self._evaluate(affordable), strict=True)
        expected = len(self.trials) + self._left_in_descent + 2 * self._patience * self._descents_left
        self._report(len(self.trials) / min(expected, self._budget), f"{len(self.trials)} sets of values tried")
        if len(affordable) < len(new):
            raise _Enough

    def _score(self, values: Values) -> float:
        return self.trials[values].score

    def _values(self, point: Array) -> Values:
        return tuple(each.value(share) for each, share in zip(self.ranges, point.tolist(), strict=True))

    def _point(self, values: Values) -> Array:
        return np.array([each.share(value) for each, value in zip(self.ranges, values, strict=True)])

    def _apart(self, first: Values, second: Values) -> float:
        return float(np.abs(self._point(first) - self._point(second)).max())
