"""The real dates of replayed runs."""

from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Array, month_label


@dataclass(frozen=True)
class Calendar:
    """Months are counted from January of the year 0."""

    starts: list[int]  # by run
    names: list[str] | None = None  # of an ensemble's traces
    wraps: tuple[int, int] | None = None  # a run that reaches the second goes on from the first
    overlapping: bool = False  # whether runs share months, and so are not independent

    def months(self, run: int, count: int) -> Array:
        months = self.starts[run] + np.arange(count)
        return (
            months if self.wraps is None else self.wraps[0] + (months - self.wraps[0]) % (self.wraps[1] - self.wraps[0])
        )

    def label(self, run: int, count: int) -> str:
        first, last = map(month_label, self.months(run, count)[[0, -1]].tolist())
        wrapped = self.wraps is not None and self.starts[run] + count > self.wraps[1]
        return f"{self.names[run] + ', ' if self.names else ''}{first} {'round to' if wrapped else 'to'} {last}"

    def only(self, run: int) -> "Calendar":
        return replace(self, starts=[self.starts[run]], names=self.names and [self.names[run]], overlapping=False)
