"""Stored long-run values, which follow changes that training did not know by training the months that those alter."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from policies.sddp.trainer import Stopping, train
from policies.values.chain import Chain
from policies.values.cycle import CycleScheme
from policies.values.dated import DatedScheme
from policies.values.equivalent import Equivalent, Probes
from policies.values.groups import LakeGroups
from policies.values.lifted import LiftedScheme, has_many_lakes
from policies.window.horizon import Horizon
from scenarios.arrays import Array
from scenarios.cache import Cache
from scenarios.case.network.limits import Change
from simulator.run.timeline import Timeline
from simulator.run.water_values import WaterValues

# This can happen in the middle of a run, and starts from good cuts. So it gets a small, fixed effort.
_DATED = Stopping(0.0, iterations=3, fewest_rounds=3)
_CYCLE = Stopping(0.0, iterations=100, fewest_rounds=4, most_rounds=4)  # for a change that never ends


@dataclass(frozen=True, eq=False)
class RevisableValues(WaterValues):
    horizon: Horizon  # that they were trained on
    learned: dict[str, Any]  # as training gave it
    _revised: Cache[WaterValues] = field(default_factory=lambda: Cache(capacity=20))

    @classmethod
    def of(cls, horizon: Horizon, learned: dict[str, Any]) -> "RevisableValues":
        chain, timeline = _chain(horizon, learned), horizon.timeline
        nodes = [horizon.lattice.nodes(timeline.period(step)) for step in range(timeline.settles + timeline.year)]
        if [each.shape[::2] for each in learned["cuts"]] != [(count, 1 + chain.layout.size) for count in nodes]:
            raise ValueError("the cuts do not fit the case")
        months = [chain.month_values(step, cuts) for step, cuts in enumerate(learned["cuts"])]
        first = chain.month_values(-1, learned["first"]) if "first" in learned else None
        return cls(
            timeline,
            horizon.lattice,
            months,
            operating_points=chain.points,
            most_storage=chain.most_storage,
            first=first,
            horizon=horizon,
            learned=learned,
        )

    def under(self, announced: Sequence[Change]) -> WaterValues:
        if not announced:
            return self
        ends = [None if change.steps is None else change.start + change.steps for change in announced]
        first, end = (
            max(change.known_from for change in announced),
            None if None in ends else max(filter(None, ends), default=0),
        )
        return self._revised.get(
            tuple(announced), lambda: self.revised(self.timeline.with_changes(announced), first, end)
        )

    def revised(self, timeline: Timeline, first: int = 0, end: int | None = None) -> "RevisableValues":
        """Returns the values for another timeline, which differs from the step `first` until `end`, or for ever."""
        horizon = replace(self.horizon, timeline=timeline, like=self.horizon)
        chain, steps = _chain(horizon, self.learned), range(timeline.settles + timeline.year)
        stored = [self.learned["cuts"][self.timeline.position(step)] for step in steps]

        def before(step: int) -> Array:
            return horizon.scaled(stored[timeline.position(step - 1)], chain.layout)

        def put(first_step: int, cuts: list[Array]) -> None:
            stored[first_step : first_step + len(cuts)] = [chain.for_storing(*at) for at in enumerate(cuts, first_step)]

        if end is None:
            is_lifted = has_many_lakes(horizon) and not isinstance(chain, Equivalent)
            year, settles = (LiftedScheme if is_lifted else CycleScheme)(chain, 0, None), timeline.settles
            guess = [before(settles + timeline.year), *map(before, range(settles + 1, settles + timeline.year))]
            cuts = train(year, lambda: year.start(guess), _CYCLE).best.cuts
            put(settles, [*cuts[1:], cuts[0]])
            end = settles
        if first < end:  # up to and with the first month that is as before
            months, guess = (
                DatedScheme(chain, first, before(end + 1), 0, None),
                list(map(before, range(first, end + 1))),
            )
            put(first, train(months, lambda: months.start(guess), _DATED).best.cuts[1:])
        changed = RevisableValues.of(horizon, self.learned | {"cuts": stored})
        # Months that are as they were stay the same objects, and so keep the windows that were built on them.
        kept = [
            self.at(step) if own is self.learned["cuts"][self.timeline.position(step)] else changed.months[step]
            for step, own in enumerate(stored)
        ]
        return replace(changed, months=kept)


def _chain(horizon: Horizon, learned: dict[str, Any]) -> Chain:
    chain = Chain(horizon, np.array(learned["operating_points"], float))
    return (
        Equivalent(chain, LakeGroups(**learned["groups"]), Probes(**learned["probes"]))
        if "groups" in learned
        else chain
    )
