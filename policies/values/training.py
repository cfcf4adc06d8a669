"""Trains the long-run values: first the year that repeats, then any dated months before it.

A system with many lakes can be valued lake by lake (lifted.py) or through groups of lakes (grouped.py). Neither suits
every system. So the cheaper one is trained first, and if its gap stays large the other is too. The smaller gap wins.
"""

from collections.abc import Sequence
from dataclasses import asdict
from enum import StrEnum
from typing import Any, NamedTuple

from policies.sddp.gap import Gap
from policies.sddp.journal import Journal, gap_summary, why_it_stopped
from policies.sddp.trainer import Reason, Stopping, Trained, train
from policies.values import dated as dates
from policies.values.chain import Chain
from policies.values.cycle import USUAL_EFFORT, CycleScheme
from policies.values.dated import DatedScheme
from policies.values.grouped import GroupedScheme
from policies.values.lifted import LIFTED_EFFORT, LiftedScheme, has_many_lakes
from policies.window.horizon import Horizon, to_store
from scenarios.arrays import Array
from simulator.run.contract import Workers

_CHEAP_LAKE_BY_LAKE = 32  # With more lakes than this, groups train faster.
_GOOD_ENOUGH = 0.25  # With a larger gap, the other way is tried too.
_HOPELESS = 0.75  # Groups that still have such a gap after two rounds do not describe the system.
_GROUPED_ROUNDS = (5, 7)  # the fewest and the most
_CYCLE_IN_DATED_MONTHS = 180  # the cycle takes about as long as so many dated months; it only sets the progress shown


class TrainingMethod(StrEnum):
    """The ways to train the year that repeats. Each goes by what the progress bar says of it."""

    REMADE = "the year"
    LIFTED = "the year, lake by lake"
    GROUPED = "the year, by groups of lakes"


class Budget(NamedTuple):
    tolerance: float
    most_sweeps: int
    seed: int


class _Year(NamedTuple):
    """The year that repeats, as one way has trained it."""

    way: TrainingMethod
    chain: Chain
    cuts: list[Array]
    trained: Trained[Any]
    stopping: Stopping
    groups: dict[str, Any]  # what must be stored of them


def ways_to_try(horizon: Horizon) -> list[TrainingMethod]:
    """Returns them with the cheapest first."""
    if not has_many_lakes(horizon):
        return [TrainingMethod.REMADE]
    return (
        [TrainingMethod.LIFTED, TrainingMethod.GROUPED]
        if len(horizon.basin.lakes) <= _CHEAP_LAKE_BY_LAKE
        else [TrainingMethod.GROUPED, TrainingMethod.LIFTED]
    )


def _train_the_year(way: TrainingMethod, horizon: Horizon, budget: Budget, journal: Journal) -> _Year:
    chain, (tolerance, most_sweeps, seed), workers = Chain(horizon, horizon.operating_points), budget, journal.workers
    if way is TrainingMethod.GROUPED:
        stopping = Stopping(tolerance, most_sweeps, *_GROUPED_ROUNDS, hopeless=_HOPELESS)
        grouped = GroupedScheme(chain, seed, workers)
        found = train(grouped, lambda: None, stopping, journal.part(way, stopping, end=_share_of_the_year(horizon)))
        best = found.best
        assert best
        groups = {"groups": asdict(best.groups), "probes": asdict(best.probes)}
        return _Year(way, grouped.equivalent(best), best.cycle.cuts, found, stopping, groups)
    if way is TrainingMethod.LIFTED:
        rounds = len(LIFTED_EFFORT.sweeps)
        scheme: CycleScheme = LiftedScheme(chain, seed, workers)
        stopping = Stopping(tolerance, most_sweeps, fewest_rounds=rounds, most_rounds=rounds)
    else:
        full, scheme = USUAL_EFFORT.rounds_to_full, CycleScheme(chain, seed, workers)
        stopping = Stopping(
            tolerance, most_sweeps, fewest_rounds=full + 2, most_rounds=full + 4, enough_rounds=full - 1
        )
    year = train(scheme, scheme.start, stopping, journal.part(way, stopping, end=_share_of_the_year(horizon)))
    return _Year(way, chain.at_points(year.best.points), year.best.cuts, year, stopping, {})


def _share_of_the_year(horizon: Horizon) -> float:
    return _CYCLE_IN_DATED_MONTHS / (
        _CYCLE_IN_DATED_MONTHS + horizon.basin.time_grid.in_months(horizon.timeline.settles)
    )


def train_values(ways: Sequence[tuple[TrainingMethod, Horizon]], budget: Budget, workers: Workers) -> dict[str, Any]:
    """Returns plain data: the cuts after each step in the case's units, what they were made under, and a summary."""
    journal, tried, (tolerance, _, seed) = Journal(workers), list[_Year](), budget
    for way, horizon in ways:
        tried.append(_train_the_year(way, horizon, budget, journal))
        if tried[-1].trained.gap.share <= _GOOD_ENOUGH or tried[-1].trained.reason is Reason.LIMIT:
            break
    way, chain, cuts, year, stopping, learned = min(tried, key=lambda each: each.trained.gap.share)
    horizon, sharing = chain.horizon, None if way is TrainingMethod.GROUPED else workers
    settles, share, learned = horizon.timeline.settles, _share_of_the_year(horizon), to_store(horizon) | learned
    gap, parts, stopped = year.gap, [year], why_it_stopped(year, stopping, "sweeps")

    after_each_step = [*cuts[1:], cuts[0]]
    if settles:
        most = len(year.history) if year.reason is Reason.LIMIT else dates.MOST_ROUNDS
        stopping, months = (
            Stopping(tolerance, most, dates.FEWEST_ROUNDS, dates.MOST_ROUNDS),
            DatedScheme(chain, 0, cuts[0], seed, sharing),
        )
        how_many = f"{settles} dated {horizon.basin.time_grid.noun}s"
        part = journal.part(how_many, stopping, start=share)
        parts.append(dated := train(months, lambda: months.start(cuts * (settles // chain.year)), stopping, part))
        learned["first"] = chain.for_storing(-1, dated.best.cuts[0])
        after_each_step = [*dated.best.cuts[1:], *cuts, cuts[0]]
        # The dated months' own gap is against their end. An equivalent system's leaves out what the year's shows of it.
        gap = (
            Gap.mean([gap, dated.gap], [chain.year, settles])
            if sharing
            else gap._replace(excess=gap.excess + dated.gap.excess)
        )
        stopped += f"; in the {how_many} before that year, {why_it_stopped(dated, stopping, 'rounds')}"
    summary = {
        "converged": all(part.reason is not Reason.LIMIT for part in parts),
        "stopped": stopped,
        "fallbacks": sum(part.latest.fallbacks for part in parts),
        "history": [[[sweeps, each.share] for sweeps, each in year.history]],
    } | gap_summary(gap, horizon.scales.cost, "a year", _doubts(horizon, way, learned))
    stored = [chain.for_storing(step, own) for step, own in enumerate(after_each_step)]
    return learned | {"summary": summary, "cuts": stored, "operating_points": chain.points}


def _doubts(horizon: Horizon, way: TrainingMethod, learned: dict[str, Any]) -> list[str]:
    doubts = ["risk aversion is measured on plain draws"] * bool(horizon.risk.weight)
    if way is TrainingMethod.LIFTED:
        doubts.append("with so many lakes, old cuts are lifted and not remade, so the gap is the size of their errors")
    if way is TrainingMethod.GROUPED:
        count, lakes = int(learned["groups"]["group"].max()) + 1, len(horizon.basin.lakes)
        groups = f"{count} groups" if count > 1 else "one group"
        doubts.append(f"the {lakes} lakes are valued as {groups}, and a better split among them may gain more")
    return doubts
