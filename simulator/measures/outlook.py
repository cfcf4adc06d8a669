"""The findings of `outlook`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Array
from scenarios.case.read.state import State
from scenarios.case.schema import Case
from scenarios.case.system.basin import Basin
from simulator.ledger.details import named_levels
from simulator.measures.tables import Section
from simulator.measures.wording import NONE, amount, counted, dusted, listed, money, number, percent, with_unit

SHARES = {"p10": 0.1, "p50": 0.5, "p90": 0.9}
_LAKES_IN_BRIEF, _USERS_IN_BRIEF, _ROWS_IN_BRIEF = 2, 3, 8
_OF_ANY_USER = ("water shortage", "power shortage")
_QUANTITIES = {"storage": "water", "elevation": "elevation"}  # with their keys of [units]


@dataclass(frozen=True, eq=False)
class OutlookFindings:
    case: Case
    basin: Basin
    start: State
    figures: dict[str, dict[str, Array]]  # by policy, as the ledger's by_month gives them
    warnings: list[str]
    command: list[str]
    forecasts: list[dict[str, Any]]  # as FromState.paths compares them with the runs

    @property
    def runs(self) -> int:
        return len(next(iter(self.figures.values()))["storage"])

    @cached_property
    def months(self) -> list[str]:
        return self.labels(range(next(iter(self.figures.values()))["storage"].shape[1]))

    def labels(self, steps: range) -> list[str]:
        """Names some steps, which count from the state's."""
        start, grid = self.start, self.case.time_grid
        if start.year:
            first = 12 * start.year + start.month - 1 + int(grid.months_on(start.period, steps.start))
            return grid.date_labels(
                grid.after(start.period, steps.start), range(first, first + len(steps) + 1), len(steps)
            )
        years = [(start.period - 1 + at) // grid.count for at in steps]
        return [
            grid.label(grid.after(start.period, at)) + f" {year:+}" * bool(year)
            for at, year in zip(steps, years, strict=True)
        ]

    @cached_property
    def years(self) -> dict[str, slice]:
        """Returns the steps of each calendar year, by the first and the last of them."""
        count, year = len(self.months), self.basin.steps_a_year
        edges = sorted({0, *range((1 - self.start.period) % year, count, year), count})
        return {
            " to ".join(dict.fromkeys([self.months[a], self.months[b - 1]])): slice(a, b) for a, b in pairwise(edges)
        }

    @cached_property
    def users(self) -> dict[str, str]:
        """Returns each user's unit."""
        units, cities = self.case.units, self.basin.cities
        buses = [bus.name + " (power)" * (bus.name in cities) for bus in self.case.buses]
        return dict.fromkeys(cities, units.water) | dict.fromkeys(buses, units.energy)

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
            **self._by_element(own),
            "by_year": self._by_element(
                {key: self._by_year(own[key]) for key in ("delivered", "shortage", "released", "energy")}
            ),
        }

    def _by_year(self, values: Array) -> Array:
        return np.stack([values[:, steps].sum(axis=1) for steps in self.years.values()], axis=1)

    def _by_element(self, own: dict[str, Array]) -> dict[str, Any]:
        users = {
            name: {key: _fan(own[key][..., at]) for key in ("delivered", "shortage")}
            | {"chance_of_shortage": (own["shortage"][..., at] > 0).mean(axis=0).tolist()}
            for at, name in enumerate(self.users)
        }
        dams = {
            item.name: {key: _fan(own[key][..., at]) for key in ("released", "energy")}
            for at, item in enumerate(self.basin.stated_reservoirs)
        }
        return {"users": users, "dams": dams}

    def chances(self, label: str) -> dict[str, list[float]]:
        own = self.policies[label]
        below = {
            f"{lake} below {level}": each for lake, by in own["chance_below"].items() for level, each in by.items()
        }
        in_force = {f"{name} in force": each for name, each in own["chance_of_restriction"].items()}
        return below | in_force | {f"{what} shortage": each for what, each in own["chance_of_shortage"].items()}

    def _who_is_short(self, label: str) -> str:
        lacking, given = (self.figures[label][key].sum(axis=1) for key in ("shortage", "delivered"))
        gravity, said = lacking.mean(axis=0) / np.maximum((lacking + given).mean(axis=0), 1e-300), []
        for at in np.argsort(-gravity, kind="stable")[: np.count_nonzero(gravity)]:
            (name, unit), own = list(self.users.items())[at], lacking[:, at]
            size = f"{amount(own[own > 0].mean(), unit, 3)} on average"
            said.append(f"{name} in {percent((own > 0).mean())} of the runs, then by {size}")
        more = f"; and {len(said) - _USERS_IN_BRIEF} more" * (len(said) > _USERS_IN_BRIEF)
        return f"Short at some time until {self.months[-1]}: {'; '.join(said[:_USERS_IN_BRIEF])}{more}." * bool(said)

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
            peaks = [
                f"{name} {percent(max(each))} in {self.months[np.argmax(each)]}"
                for name, each in risks.items()
                if name not in _OF_ANY_USER
            ]
            safe = f"No run is short or below a named level, so that chance is below {percent(min(3 / self.runs, 1))}."
            sentences += [
                f"The highest chances: {listed(peaks)}." * bool(peaks),
                self._who_is_short(label),
                safe * (not risks),
            ]
        return " ".join(filter(None, sentences))

    @property
    def assumptions(self) -> list[str]:
        agreeing = [
            f"{'agree' if own['agrees'] else 'do not agree'} with "
            + (counted(own["traces"], "trace") if own["traces"] else "the forecast")
            + f" for {listed(own['reservoirs'] or ['the basin'])}"
            for own in self.forecasts
        ]
        agrees = "".join(f", and {each}" for each in agreeing)
        margin = percent(min(1 / np.sqrt(self.runs), 1))
        return [
            f"The inflows of {counted(self.runs, 'run')} go on from the state's{agrees}.",
            f"With so many, a chance may be off by up to {margin}. More --runs narrow that.",
            f"Storage is that at each {self.case.time_grid.noun}'s end. "
            "Chances leave out errors of the case and of its inflow model.",
            *["A restriction counts as in force only under a policy that applies it."]
            * bool(self.case.rules and self.case.rules.restrictions),
            *self.warnings,
        ]

    def starting_point(self, in_full: bool) -> list[Section]:
        """Returns today's storage, and each forecast beside the usual and the runs."""
        basin, units, rows = self.basin, self.case.units, []
        for at in self.lakes[: None if in_full else _LAKES_IN_BRIEF]:
            held, most = self.start.storage[at], basin.limits_at(self.start.step).storage_max[at]
            level = [number(np.interp(held, *basin.elevations[at]), 5) if at in basin.elevations else NONE]
            rows.append(
                [
                    basin.reservoirs[at],
                    number(held, 5),
                    percent(held / (most or np.nan)),
                    *level * bool(basin.elevations),
                ]
            )
        header = [
            "",
            with_unit("Storage", units.water),
            "Of its max",
            *[with_unit("Elevation", units.elevation)] * bool(basin.elevations),
        ]
        sections = [Section(f"At the start of {self.months[0]}", header, rows, first=True)] * bool(rows)
        for today, own in zip(self.start.forecasts, self.forecasts, strict=True):
            labels = self.labels(today.period)
            first, last = labels[0], labels[-1]
            rows = [
                [label, *(number(x, 4) for x in own[key].values())]
                for label, key in (("As issued", "volume"), ("In the runs", "runs"))
            ]
            source = ", ".join(filter(None, [own["source"] or own["file"], own["issued"]]))
            notes = [f"Source: {source}."] * bool(source) + [f"It is net of {listed(own['net_of'])}."] * bool(
                own["net_of"]
            )
            if own["usual"] > 0:
                share, usual = percent(own["volume"]["p50"] / own["usual"]), amount(own["usual"], units.water, 4)
                notes.append(f"Its median is {share} of the mean for these months, {usual}.")
            title = with_unit(f"{today.name[0].upper()}{today.name[1:]}, {first} to {last}", units.water)
            sections.append(Section(title, ["", "10%", "50%", "90%"], rows, notes, first=True))
        return sections

    def by_year(self, in_full: bool) -> Iterator[Section]:
        """Yields each year's range for the users, and in full also for the dams."""
        units = {"released": self.case.units.water, "energy": self.case.units.energy}
        for label, kind in product(self.policies, ("users", "dams")[: 1 + in_full]):
            own, rows = self.policies[label]["by_year"][kind], []
            keys = ("delivered", "shortage") if kind == "users" else tuple(units)
            names = sorted(own, key=lambda name: -sum(own[name][keys[1]]["p90"]))
            for name, (at, year) in product(names[: None if in_full else _USERS_IN_BRIEF], enumerate(self.years)):
                cells = [" / ".join(number(each[at], 4) for each in own[name][key].values()) for key in keys]
                rows.append([with_unit(name, self.users[name] if kind == "users" else "") * (not at), year, *cells])
            header = ["", "", *(with_unit(key.capitalize(), units.get(key, "")) for key in keys)]
            yield from [Section(f"{label}: the {kind} by year, 10% / 50% / 90%", header, rows, labels=2)] * bool(rows)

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
        data: dict[str, Any] = {
            "case": self.case.name,
            "runs": self.runs,
            "months": self.months,
            "finding": self.finding,
        }
        storage = {self.basin.reservoirs[at]: self.start.storage[at] for at in self.lakes}
        data |= {
            "today": {"year": self.start.year, "period": self.start.period, "step": self.case.step, "storage": storage}
        }
        return data | {
            "years": list(self.years),
            "forecasts": self.forecasts,
            "policies": self.policies,
            "notes": self.assumptions,
        }


def _fan(values: Array) -> dict[str, list[float]]:
    return dict(zip(SHARES, np.quantile(values, list(SHARES.values()), axis=0).tolist(), strict=True))
