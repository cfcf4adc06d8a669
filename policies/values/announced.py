"""Long-run values that follow announced changes, by training the months that those alter as dated ones."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from policies.sddp.horizon import Horizon
from policies.values import cycle as cycles
from policies.values import dated as dates
from policies.values.chain import Chain
from policies.values.training import in_case_units
from scenarios.arrays import Array
from scenarios.cache import Cache
from scenarios.case.limits import Change
from simulator.run.contract import Here
from simulator.run.timeline import Timeline
from simulator.run.water_values import MonthValues, WaterValues

# This happens in the middle of a run, and starts from good cuts. So it gets a small, fixed effort.
_DATED_ROUNDS = 3
_CYCLE_ROUNDS = 4  # for a change that never ends


@dataclass(frozen=True, eq=False)
class RevisableValues(WaterValues):
    horizon: Horizon  # that they were trained on
    _revised: Cache[WaterValues] = field(default_factory=lambda: Cache(capacity=20))

    @property
    def follows_calendar(self) -> bool:
        return True

    def under(self, announced: Sequence[Change]) -> WaterValues:
        return self._revised.get(tuple(announced), lambda: self._revise(announced)) if announced else self

    def _revise(self, announced: Sequence[Change]) -> WaterValues:
        timeline = self.timeline.with_changes(announced)
        horizon = replace(self.horizon, timeline=timeline)
        vars(horizon).update(scales=self.horizon.scales, operating_points=self.operating_points)
        chain, months = Chain(horizon, self.operating_points), [self.at(step) for step in range(timeline.settles + 12)]

        def scaled(step: int) -> Array:
            return np.asarray(months[step].cuts * np.append(1, chain.layout.unit) / horizon.scales.cost)

        def put(first_step: int, cuts: list[Array]) -> None:
            months[first_step : first_step + len(cuts)] = dated_values(
                timeline, first_step, in_case_units(chain, first_step, cuts)
            )

        if any(change.months is None for change in announced):
            end, cycle = (
                timeline.settles,
                cycles.first_cycle(horizon, [scaled(timeline.settles + m) for m in range(12)]),
            )
            for round_ in range(_CYCLE_ROUNDS):
                cycle = cycles.next_round(horizon, cycle, cycles.sweeps_in(round_), Here())
            put(end, cycle.cuts)
        else:
            end = max(change.start + (change.months or 0) for change in announced)
        if (first := max(change.known_from for change in announced)) < end:
            dated = dates.first_dated(chain, first, [scaled(step) for step in range(first, end)])
            for _ in range(_DATED_ROUNDS):
                dated = dates.next_round(chain, dated, scaled(end), Here(), measure=False)
            put(first, dated.cuts)
        return WaterValues(timeline, self.lattice, months, self.operating_points, self.most_storage)


def dated_values(timeline: Timeline, first_step: int, cuts: Sequence[Array]) -> list[MonthValues]:
    return [
        MonthValues(own, timeline.quota_limit(step), timeline.ample(step)) for step, own in enumerate(cuts, first_step)
    ]
