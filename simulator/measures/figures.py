"""Any figure by its name, with its paired change: from the baseline, or in a sweep from its first point."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simulator.ledger.details import named_levels
from simulator.ledger.figures import FIGURE, figure_in, figure_names
from simulator.measures.findings import Findings
from simulator.measures.statistics import PairedDifference
from simulator.measures.tables import Section, plain
from simulator.measures.wording import NONE, amount, number, percent, signed

_MOST_NAMED = 3
_A_LAKE_COUNTS = 0.3  # as much as a user's share: its lowest storage, as a share of its room
_SLIGHT = 0.005  # of a demand, a lake's room or the time: a smaller change is not worth a word


class _Loss(NamedTuple):
    gravity: float
    ours: float  # the mean under the winner,
    theirs: float  # and under its rival


def _is_a_share(name: str) -> bool:
    return name.endswith(("share", "chance"))


def shown_as(name: str, value: float) -> str:
    return percent(value) if _is_a_share(name) else number(value)


def _pairs(study: Findings) -> list[tuple[str, str, pd.DataFrame, pd.DataFrame]]:
    """Returns each scenario and policy with its runs, and those that it is set against."""
    scenarios = study.manifest.shown
    first, baseline = study.runs_in(scenarios[0]), getattr(study, "baseline", None)
    return [
        (scenario, label, runs, first[baseline or label])
        for scenario in scenarios
        for label, runs in study.runs_in(scenario).items()
    ]


def _figure(study: Findings, name: str, runs: Any, against: Any) -> dict[str, Any] | None:
    if (ours := figure_in(runs, name)) is None:
        return None
    theirs = figure_in(against, name)
    change = PairedDifference.of(ours, np.nan * ours if theirs is None else theirs, study.margin)
    return {"mean": ours.mean(), "change": change.mean, "change_ci95": list(change.interval)}


def figures_as_data(study: Findings) -> dict[str, Any]:
    if study.manifest.study == "stress":
        return {}
    names = dict.fromkeys(
        [*figure_names(study.basin), *(c.removeprefix(FIGURE) for c in study.runs if c.startswith(FIGURE))]
    )
    rows = [
        {
            "scenario": scenario,
            "policy": label,
            "measures": {n: own for n in names if (own := _figure(study, n, runs, against))},
        }
        for scenario, label, runs, against in _pairs(study)
    ]
    return {"figures": plain(rows)}


def by_element(runs: pd.DataFrame) -> dict[str, Any]:
    """Returns the means for each lake and group, as a policy's JSON has them."""
    found: dict[str, Any] = {"lakes": {}, "groups": {}}
    for column in runs:
        table, _, rest = column.removeprefix(FIGURE).partition(".")
        if column.startswith(FIGURE) and table in found:
            found[table].setdefault(rest.rpartition(".")[0], {})[rest.rpartition(".")[2]] = runs[column].mean()
    return found


def figure_sections(study: Findings) -> list[Section]:
    """Returns a table for each figure that --show asks for."""
    sections, has_points = [], any(study.manifest.shown)
    for name in study.manifest.show:
        rows = []
        for scenario, label, runs, against in _pairs(study):
            own = _figure(study, name, runs, against) or {"mean": np.nan, "change": np.nan, "change_ci95": [np.nan] * 2}
            scale = 100 if _is_a_share(name) else 1
            change, (low, high) = scale * own["change"], scale * np.array(own["change_ci95"])
            is_itself = runs is against or runs.index.equals(against.index) or np.isnan(change)
            cells = [
                NONE if is_itself else signed(change) + " points" * (scale > 1),
                NONE if is_itself or np.isnan(low) else f"{signed(low)} to {signed(high)}",
            ]
            rows.append([*[scenario] * has_points, label, shown_as(name, own["mean"]), *cells])
        header = [*[""] * has_points, "Policy", "Mean", "Change", "95% interval"]
        sections.append(Section(name, header, rows, labels=1 + has_points, first=True))
    return sections


def who_loses(study: Findings, winner: str, rival: str) -> str:
    """Names the users, lakes and named levels that fare clearly worse under the winner, the gravest first."""
    basin, runs, months = study.basin, study.runs_in(""), study.manifest.scenarios[""].months
    found: list[tuple[float, str]] = []

    def worse(name: str, size: float) -> _Loss | None:
        """`size` is what a change is measured against, and is negative where less is worse."""
        ours, theirs = (figure_in(runs[label], name) for label in (winner, rival))
        if ours is None or theirs is None:
            return None
        change = PairedDifference.of(ours, theirs, study.margin)
        is_clear = change.mean / size > _SLIGHT and (bool(study.no_interval) or change.is_clear)
        return _Loss(change.mean / size, ours.mean(), theirs.mean()) if is_clear else None

    for name in (*basin.cities, *(bus.name for bus in basin.case.buses)):
        if own := worse(f"users.{name}.delivered_share", -1):
            said = f"{name} gets {percent(own.ours)} of its demand instead of {percent(own.theirs)}"
            found.append((own.gravity, said))
    for at, level, _ in named_levels(basin):
        lake = basin.reservoirs[at]
        time, chance = worse(f"levels.{lake}.{level}.months_below", months), worse(f"levels.{lake}.{level}.chance", 1)
        if time:
            ours, theirs = number(time.ours, 3), number(time.theirs, 3)
            said = f"{lake} spends {ours} months of a run below '{level}' instead of {theirs}"
        elif chance:
            ours, theirs = percent(chance.ours), percent(chance.theirs)
            said = f"{lake} falls below '{level}' in {ours} of the runs instead of {theirs}"
        if time or chance:
            found.append((sum(each.gravity for each in (time, chance) if each), said))
    for at in basin.operated_lakes.tolist():
        lake, room = basin.reservoirs[at], max(limits.storage_max[at] for limits in basin.known_months)
        if own := worse(f"lakes.{lake}.lowest_storage", -room / _A_LAKE_COUNTS):
            levels = [amount(x, study.case.units.water, 3) for x in (own.ours, own.theirs)]
            if heights := worse(f"lakes.{lake}.lowest_elevation", -1e-9):
                levels = [amount(x, study.case.units.elevation or "", 4) for x in (heights.ours, heights.theirs)]
            found.append((own.gravity, f"{lake} falls to {levels[0]} instead of {levels[1]}"))
    gravest = [said for _, said in sorted(found, reverse=True)]
    more = f"; and {len(gravest) - _MOST_NAMED} more fare worse" * (len(gravest) > _MOST_NAMED)
    return f"But against {rival}, {'; '.join(gravest[:_MOST_NAMED])}{more}." * bool(gravest)
