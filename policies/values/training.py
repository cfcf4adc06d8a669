"""Trains the long-run values: first the year that repeats, then any dated months before it.

Each part goes on in rounds for as long as they clearly gain. Every round is remembered, so that a training that is
stopped goes on from there, to the same bits.
"""

from dataclasses import asdict
from typing import Any, NamedTuple

from policies.sddp.horizon import Horizon
from policies.values import cycle as cycles
from policies.values import dated as dates
from policies.values.chain import Chain, Walk, heights, lowered
from policies.values.cycle import Cycle
from policies.values.dated import Dated
from policies.values.rounds import Gain
from policies.values.states import StateRange
from scenarios.arrays import Array
from simulator.run.contract import Workers

_CYCLE_IN_DATED_MONTHS = 180  # the cycle takes about as long as so many dated months; it only sets the progress shown


class Trained(NamedTuple):
    cuts: list[Array]  # by step, in the case's units
    points: Array
    summary: dict[str, Any]


def train_values(horizon: Horizon, tolerance: float, most_sweeps: int, workers: Workers) -> Trained:
    settles, recalled = horizon.timeline.settles, workers.recall() or {}
    cycle_share = _CYCLE_IN_DATED_MONTHS / (_CYCLE_IN_DATED_MONTHS + settles)
    cycle = _recalled_cycle(recalled["cycle"]) if recalled else cycles.first_cycle(horizon)
    while (done := max(cycle.sweeps, default=0)) < most_sweeps and not cycle.has_converged(tolerance):
        workers.report(cycle_share * cycle.share_done(most_sweeps), _note("round", cycle.gains))
        cycle = cycles.next_round(horizon, cycle, min(cycles.sweeps_in(len(cycle.gains)), most_sweeps - done), workers)
        workers.remember({"cycle": asdict(cycle)})
    chain, summary = Chain(horizon, cycle.points), _cycle_summary(cycle, tolerance, most_sweeps)
    if not settles:
        return Trained(in_case_units(chain, 0, cycle.cuts), cycle.points, summary)

    if "dated" in recalled:
        dated = Dated(**recalled["dated"] | {"gains": [Gain(*each) for each in recalled["dated"]["gains"]]})
    else:
        dated = dates.first_dated(chain, 0, cycle.cuts * (settles // 12))
    most_rounds = dates.MOST_ROUNDS if cycle.has_converged(tolerance) else min(len(cycle.gains), dates.MOST_ROUNDS)
    while len(dated.gains) < most_rounds and not dated.has_converged(tolerance):
        share = len(dated.gains) / max(len(dated.gains) + 1, dates.FEWEST_ROUNDS)
        workers.report(cycle_share + (1 - cycle_share) * share, _note(f"{settles} dated months, round", dated.gains))
        dated = dates.next_round(chain, dated, cycle.cuts[0], workers)
        workers.remember({"cycle": asdict(cycle), "dated": asdict(dated)})
    summary["converged"] &= dated.has_converged(tolerance)
    summary["stopped"] += (
        f"; of the {settles} dated months before that year, round {len(dated.gains)} saved {dated.gains[-1]}"
    )
    summary["fallbacks"] += dated.fallbacks
    return Trained(in_case_units(chain, 0, [*dated.cuts, *cycle.cuts]), cycle.points, summary)


def in_case_units(chain: Chain, first_step: int, cuts: list[Array]) -> list[Array]:
    """Each month's cost to go is counted from its lowest in the table, so that a plan's cost keeps its size."""
    per_unit, result = chain.horizon.scales.cost / chain.layout.unit, []
    for step, own in enumerate(cuts, first_step):
        within = StateRange(chain, step)
        lowest = heights(own, within.with_table(within.high[None])).max(axis=1).min()
        result.append(lowered(own, lowest) * [chain.horizon.scales.cost, *per_unit])
    return result


def _recalled_cycle(state: dict[str, Any]) -> Cycle:
    state["walk"], state["gains"] = Walk(*state["walk"]), [Gain(*each) for each in state["gains"]]
    return Cycle(**state)


def _note(what: str, gains: list[Gain]) -> str:
    return f"{what} {len(gains) + 1}" + (f"; the last saved {gains[-1]}" if len(gains) > 1 else "")


def _cycle_summary(cycle: Cycle, tolerance: float, most_sweeps: int) -> dict[str, Any]:
    last = cycle.gains[-1]
    if cycle.has_converged(tolerance):
        stopped = (
            f"after {cycle.sweeps[-1]} sweeps, the last round lowered the simulated cost by {last}, "
            f"which is not clearly more than the tolerance of {100 * tolerance:g}%"
        )
    elif last.is_clear(tolerance):
        saved = last.share / (1 + last.share)
        stopped = f"the limit of {most_sweeps} sweeps was reached while the last round still saved {saved:.2%}"
    else:
        stopped = f"the limit of {most_sweeps} sweeps was reached before more states had been tried"
    return {
        "converged": cycle.has_converged(tolerance),
        "stopped": stopped,
        "fallbacks": cycle.fallbacks,
        "history": [[[sweeps, gain.share] for sweeps, gain in zip(cycle.sweeps, cycle.gains, strict=True)]],
    }
