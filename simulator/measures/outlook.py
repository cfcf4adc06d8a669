"""The findings of `outlook`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Array
from scenarios.case.read.state import State
from scenarios.case.schema import Case
from scenarios.case.system.basin import Basin
from simulator.ledger.details import named_levels
from simulator.measures.tables import Section
from simulator.measures.wording import amount, counted, dusted, listed, money, number, percent, with_unit

SHARES = {"p10": 0.1, "p50": 0.5, "p90": 0.9}
_LAKES_IN_BRIEF, _ROWS_IN_BRIEF = 2, 8
_QUANTITIES = {"storage": "water", "elevation": "elevation"}  # with their keys of [units]


@dataclass(frozen=True, eq=False)
class OutlookFindings:
    case: Case
    basin: Basin
    start: State
    figures: dict[str, dict[str, Array]]  # by policy, as the ledger's by_month gives them
    warnings: list[str]
    command: list[str]

    @property
    def runs(self) -> int:
        return len(next(iter(self.figures.values()))["storage"])

    @cached_property
    def months(self) -> list[str]:
        start, count = self.start, next(iter(self.figures.values()))["storage"].shape[1]
        grid = self.case.time_grid
        if start.year:
            return grid.date_labels(
                start.period, range(first := 12 * start.year + start.month - 1, first + count + 1), count
            )
        names = [grid.label(grid.after(start.period, at)) for at in range(count)]
        return [
            f"{name} +{year}" if (year := (start.period - 1 + at) // grid.count) else name
            for at, name in enumerate(names)
        ]

    @cached_property
    def lakes(self) -> list[int]:
        """Returns the lakes with named levels, and then the others from the largest on."""
        most, marked = self.basin.limits_at(self.start.step).storage_max, {at for at, *_ in named_levels(self.basin)}
        return sorted(self.basin.operated_lakes.tolist(), key=lambda at: (at not in marked, -most[at]))

    @cached_property
    def policies(self) -> dict[str, dict[str, Any]]:
        return {label: self._of_policy(own) for label, own in self.figures.items()}

    def _of_policy(self, own: dict[str, Array]) -> dict[str, Any]:
        basin, names, storage, below = self.basin, self.basin.reservoirs, own["storage"], dict[str, Any]()
        for at, level, held in named_levels(basin):
            below.setdefault(names[at], {})[level] = (storage[..., at] < held * (1 - 1e-6)).mean(axis=0).tolist()
        elements = {
            "released": names[: len(basin.stated_reservoirs)],
            "delivered": basin.cities,
            "thermal": [u.name for u in basin.case.thermals],
        }
        decision = {key: dict(zip(them, own[key][:, 0].mean(axis=0), strict=False)) for key, them in elements.items()}
        rules = [rule.name for rule in basin.case.rules.restrictions] if basin.case.rules else []
        served = [what for what, users in (("water", basin.cities), ("power", basin.buses)) if users]
        return {
            "decision": decision | {"cost": own["cost"].mean()},
            "storage": {names[at]: _fan(storage[..., at]) for at in self.lakes},
            "elevation": {
                names[at]: _fan(np.interp(storage[..., at], *table)) for at, table in basin.elevations.items()
            },
            "stored_energy": _fan(own["stored_energy"][..., 0]) if own["stored_energy"].size else None,
            "inflow": _fan(own["inflow"][..., 0]),
            "chance_below": below,
            "chance_of_restriction": dict(zip(rules, own["in_force"].mean(axis=0).T.tolist(), strict=True)),
            "chance_of_shortage": {what: own[f"{what}_shortage"].mean(axis=(0, 2)).tolist() for what in served},
        }

    def chances(self, label: str) -> dict[str, list[float]]:
        own = self.policies[label]
        below = {
            f"{lake} below {level}": each for lake, by in own["chance_below"].items() for level, each in by.items()
        }
        in_force = {f"{name} in force": each for name, each in own["chance_of_restriction"].items()}
        return below | in_force | {f"{what} shortage": each for what, each in own["chance_of_shortage"].items()}

    def fans(self, label: str, lakes: int | None = None) -> Iterator[tuple[str, str, str, dict[str, list[float]]]]:
        """Yields each fan's element, quantity, unit and values."""
        own, units = self.policies[label], self.case.units
        if own["stored_energy"] and not self.basin.cities:
            yield "All lakes", "stored energy", units.energy, own["stored_energy"]
        for name in (self.basin.reservoirs[at] for at in self.lakes[:lakes]):
            for key in [key for key in _QUANTITIES if name in own[key]][-1 if lakes else 0 :]:
                yield name, key, getattr(units, _QUANTITIES[key]), own[key][name]
        if own["stored_energy"] and self.basin.cities and not lakes:
            yield "All lakes", "stored energy", units.energy, own["stored_energy"]

    @property
    def finding(self) -> str:
        sentences, units = [], self.case.units
        for label, own in self.policies.items():
            released = own["decision"]["released"]
            lakes = [self.basin.reservoirs[at] for at in self.lakes[:_LAKES_IN_BRIEF]]
            releases = listed([f"{amount(released[name], units.water, 4)} from {name}" for name in lakes])
            cost = money(own["decision"]["cost"], units.cost)
            sentences.append(f"In {self.months[0]}, {label} {f'releases {releases}, and ' * bool(lakes)}costs {cost}.")
            risks = {name: each for name, each in self.chances(label).items() if max(each)}
            peaks = [f"{name} {percent(max(each))} in {self.months[np.argmax(each)]}" for name, each in risks.items()]
            safe = f"No run is short or below a named level, so that chance is below {percent(min(3 / self.runs, 1))}."
            sentences.append(f"The highest chances: {listed(peaks)}." if peaks else safe)
        return " ".join(sentences)

    @property
    def assumptions(self) -> list[str]:
        today = self.start.forecast
        agrees = (
            ""
            if not today
            else f", and agree with {counted(len(today.traces), 'trace')}"
            if today.traces is not None
            else ", and agree with the forecast of the season"
        )
        margin = percent(min(1 / np.sqrt(self.runs), 1))
        return [
            f"The inflows of {counted(self.runs, 'run')} go on from the state's{agrees}.",
            f"With so many, a chance may be off by up to {margin}. More --runs narrow that.",
            f"Storage is that at each {self.case.time_grid.noun}'s end. "
            "Chances leave out errors of the case and of its inflow model.",
            *["A restriction counts as in force wherever the case's rules would have it, under any policy."]
            * bool(self.case.rules and self.case.rules.restrictions),
            *self.warnings,
        ]

    def decision(self, in_full: bool) -> Section:
        rows, units = [], self.case.units
        for key, title, unit in (
            ("released", "Released", units.water),
            ("delivered", "Delivered", units.water),
            ("thermal", "Thermal output", units.energy),
        ):
            frame = pd.DataFrame({label: own["decision"][key] for label, own in self.policies.items()})
            if len(frame):
                shown = frame if in_full else frame.loc[frame.max(axis=1).nlargest(_ROWS_IN_BRIEF).index]
                shown = shown if in_full or len(frame) <= _ROWS_IN_BRIEF else shown[shown.any(axis=1)]
                rows.append([with_unit(title, unit), *[""] * len(self.policies)])
                rows += [
                    [f"  {name}", *map(number, dusted(row, frame.max(axis=None)))] for name, row in shown.iterrows()
                ]
        return Section(f"The decision for {self.months[0]}", ["", *self.policies], rows)

    def months_ahead(self, in_full: bool) -> Iterator[Section]:
        for label in self.policies:
            fans = list(self.fans(label, None if in_full else _LAKES_IN_BRIEF))
            for some in [fans[at : at + 3] for at in range(0, len(fans), 3)]:
                header = [f"{name}\n{with_unit(key, unit)}" for name, key, unit, _ in some]
                columns = [
                    [" / ".join(number(x, 5) for x in month) for month in zip(*fan.values(), strict=True)]
                    for *_, fan in some
                ]
                rows = list(map(list, zip(self.months, *columns, strict=True)))
                yield Section(f"{label}: 10% / 50% / 90%", [self.case.time_grid.noun.capitalize(), *header], rows)
            if chances := {name: each for name, each in self.chances(label).items() if in_full or max(each)}:
                rows = [[month, *map(percent, row)] for month, *row in zip(self.months, *chances.values(), strict=True)]
                header = [
                    "\n".join(name.rsplit(" ", 1 + name.endswith("force"))).replace("in\nforce", "in force")
                    for name in chances
                ]
                yield Section(f"{label}: chances", [self.case.time_grid.noun.capitalize(), *header], rows)

    def frame(self) -> pd.DataFrame:
        """A row for each policy and month."""
        frames = {}
        for label in self.policies:
            fans = {
                f"{name} {key} {share}": each for name, key, _, fan in self.fans(label) for share, each in fan.items()
            }
            frames[label] = pd.DataFrame(fans | self.chances(label), self.months)
        return pd.concat(frames, names=["policy", "month"])

    def to_dict(self) -> dict[str, Any]:
        data = {"case": self.case.name, "runs": self.runs, "months": self.months, "finding": self.finding}
        return data | {"policies": self.policies, "notes": self.assumptions}


def _fan(values: Array) -> dict[str, list[float]]:
    return dict(zip(SHARES, np.quantile(values, list(SHARES.values()), axis=0).tolist(), strict=True))
