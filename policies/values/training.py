"""Trains the long-run values: first the year that repeats, then any dated months before it."""

from dataclasses import asdict
from typing import Any

from policies.sddp.gap import Gap
from policies.sddp.horizon import Horizon
from policies.sddp.journal import Journal, gap_summary, why_it_stopped
from policies.sddp.trainer import Reason, Stopping, Trained, train
from policies.values import dated as dates
from policies.values.chain import Chain
from policies.values.cycle import USUAL_EFFORT, CycleCourse
from policies.values.dated import DatedCourse
from policies.values.grouped import GroupedCourse
from simulator.run.contract import Workers

# In a larger state, a few hundred cuts leave most directions without a slope. Grouping helps if many are lakes.
_LARGEST_STATE, _FEW_LAKES = 20, 10
_GROUPED_ROUNDS = (5, 7)  # the fewest and the most
_CYCLE_IN_DATED_MONTHS = 180  # the cycle takes about as long as so many dated months; it only sets the progress shown


def needs_groups(horizon: Horizon) -> bool:
    size = horizon.layout.size - len(horizon.layout.units["allowance"])
    return size > _LARGEST_STATE and len(horizon.basin.lakes) > _FEW_LAKES


def train_values(
    horizon: Horizon, is_grouped: bool, tolerance: float, most_sweeps: int, seed: int, workers: Workers
) -> dict[str, Any]:
    """Plain data: the cuts after each step in the case's units, what they were made under, and a summary."""
    settles, journal, chain = horizon.timeline.settles, Journal(workers), Chain(horizon, horizon.operating_points)
    share, learned = _CYCLE_IN_DATED_MONTHS / (_CYCLE_IN_DATED_MONTHS + settles), dict[str, Any]()
    year: Trained[Any]
    if is_grouped:
        stopping, grouped = Stopping(tolerance, most_sweeps, *_GROUPED_ROUNDS), GroupedCourse(chain, seed, workers)
        year = train(grouped, lambda: None, stopping, journal.part("the year", stopping, end=share))
        chain, cuts, sharing = grouped.equivalent(year.best), year.best.cycle.cuts, None
        learned |= {"groups": asdict(year.best.groups), "probes": asdict(year.best.probes)}
    else:
        full, course = USUAL_EFFORT.rounds_to_full, CycleCourse(chain, seed, workers)
        stopping = Stopping(
            tolerance, most_sweeps, fewest_rounds=full + 1, most_rounds=full + 3, enough_rounds=full - 1
        )
        year = train(course, course.start, stopping, journal.part("the year", stopping, end=share))
        chain, cuts, sharing = chain.at_points(year.best.points), year.best.cuts, workers
    gap, parts, stopped = year.gap, [year], why_it_stopped(year, stopping, "sweeps")

    after_each_step = [*cuts[1:], cuts[0]]
    if settles:
        most = len(year.history) if year.reason is Reason.LIMIT else dates.MOST_ROUNDS
        stopping, months = (
            Stopping(tolerance, most, dates.FEWEST_ROUNDS, dates.MOST_ROUNDS),
            DatedCourse(chain, 0, cuts[0], seed, sharing),
        )
        part = journal.part(f"{settles} dated months", stopping, start=share)
        parts.append(dated := train(months, lambda: months.start(cuts * (settles // 12)), stopping, part))
        learned["first"] = chain.for_storing(-1, dated.best.cuts[0])
        after_each_step = [*dated.best.cuts[1:], *cuts, cuts[0]]
        # The dated months' own gap is against their end. An equivalent system's leaves out what the year's shows of it.
        gap = (
            Gap.mean([gap, dated.gap], [12, settles]) if sharing else gap._replace(excess=gap.excess + dated.gap.excess)
        )
        stopped += f"; in the {settles} dated months before that year, {why_it_stopped(dated, stopping, 'rounds')}"
    summary = {
        "converged": all(part.reason is not Reason.LIMIT for part in parts),
        "stopped": stopped,
        "fallbacks": sum(part.latest.fallbacks for part in parts),
        "history": [[[sweeps, each.share] for sweeps, each in year.history]],
    } | gap_summary(gap, horizon.scales.cost, "a year", _doubts(horizon, learned))
    stored = [chain.for_storing(step, own) for step, own in enumerate(after_each_step)]
    return learned | {"summary": summary, "cuts": stored, "operating_points": chain.points}


def _doubts(horizon: Horizon, learned: dict[str, Any]) -> list[str]:
    doubts = ["risk aversion is measured on plain draws"] * bool(horizon.risk.weight)
    if "groups" in learned:
        count, lakes = int(learned["groups"]["group"].max()) + 1, len(horizon.basin.lakes)
        groups = f"{count} groups" if count > 1 else "one group"
        doubts.append(f"the {lakes} lakes are valued as {groups}, and a better split among them may gain more")
    return doubts
