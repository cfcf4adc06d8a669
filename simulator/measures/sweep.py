"""The findings of `sweep`."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Array
from simulator.measures.findings import Findings
from simulator.measures.statistics import PairedDifference
from simulator.measures.summary import differences_as_data, paired_differences, policies_as_data, summarise
from simulator.measures.tables import Section, plain
from simulator.measures.violations import what_it_broke
from simulator.measures.wording import counted, number, signed, with_unit


class SweepFindings(Findings):
    @property
    def points(self) -> dict[str, dict[str, Any]]:
        return {name: self.manifest.scenarios[name].values for name in self.manifest.shown}

    @property
    def axes(self) -> dict[str, list[Any]]:
        return dict(self.manifest.vary)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each point and policy, with the figures of a comparison."""
        bound, months = next(iter(self.bounds), None), 12 * self.manifest.years
        frames = {
            name: summarise(self.runs_in(name), months, bound, self.margin).assign(**values)
            for name, values in self.points.items()
        }
        return pd.concat(frames, names=["point"])

    @cached_property
    def differences(self) -> pd.DataFrame:
        """A row for each point and pair of policies."""
        frames = [
            paired_differences(self.runs_in(name), self.margin, self.said).assign(point=name) for name in self.points
        ]
        return pd.concat(frames, ignore_index=True)

    def costs(self, point: str, label: str) -> Array:
        """Returns the total cost of each run."""
        return np.asarray(self.runs_in(point)[label]["total_cost"])

    def _lines(self, key: str) -> Iterator[list[str]]:
        """The points along one axis, for each value of the other."""
        lines: dict[str, list[str]] = {}
        for name, values in self.points.items():
            lines.setdefault(repr([value for other, value in values.items() if other != key]), []).append(name)
        yield from lines.values()

    @cached_property
    def steps(self) -> pd.DataFrame:
        """A row for each policy and pair of neighbouring points: what the step adds to the cost, on the same paths."""
        rows = []
        for label, key in product(self.policies, self.axes):
            for before, after in (pair for line in self._lines(key) for pair in pairwise(line)):
                added = PairedDifference.of(self.costs(after, label), self.costs(before, label), self.margin)
                rows.append((label, before, after, added.mean, *added.interval, added.is_clear))
        return pd.DataFrame(rows, columns=["policy", "from", "to", "mean", "ci95_low", "ci95_high", "clear"])

    @cached_property
    def flips(self) -> pd.DataFrame:
        """Where two policies change places. A flip is `clear` if the data can tell them apart on both sides."""
        pairs = self.differences[
            self.differences["policy"].isin(self.real) & self.differences["baseline"].isin(self.real)
        ]
        rows = []
        for (policy, baseline), frame in pairs.groupby(["policy", "baseline"], sort=False):
            at = frame.set_index("point")
            ranked = [
                name
                for name in at.index
                if not PairedDifference.of(self.costs(name, policy), self.costs(name, baseline)).is_nothing
            ]
            for key in self.axes:
                for line in self._lines(key):
                    clear = [name for name in line if at.loc[name, "clear"]]
                    found = _sign_changes(at["mean"], clear) or _sign_changes(
                        at["mean"], [name for name in line if name in ranked]
                    )
                    for before, after in found:
                        cheaper = (policy, baseline) if at.loc[before, "mean"] < 0 else (baseline, policy)
                        rows.append((key, before, after, *cheaper, before in clear and after in clear))
        return pd.DataFrame(rows, columns=["key", "before", "after", "cheaper_before", "cheaper_after", "clear"])

    @cached_property
    def quota_prices(self) -> pd.DataFrame:
        """What each step down in a quota's limit costs: per unit of the limit, and per unit left for downstream."""
        rows = []
        for key in (key for key in self.axes if key.startswith("quotas.") and key.endswith(".limit")):
            for line in self._lines(key):
                for tight, loose in pairwise(sorted(line, key=lambda name: self.points[name][key])):
                    step = (self.points[loose][key] - self.points[tight][key]) * self.manifest.years
                    for label in self.policies:
                        less, more = self.runs_in(tight)[label], self.runs_in(loose)[label]
                        cost = PairedDifference.of(less["total_cost"], more["total_cost"], self.margin)
                        freed = less["outflow"].mean() - more["outflow"].mean()
                        per_outflow = cost.mean / freed if freed > 1e-6 * step else np.nan
                        rows.append((label, loose, tight, cost.mean / step, cost.margin / step, freed, per_outflow))
        columns = ["policy", "from", "to", "cost_per_limit", "ci95_half_width", "more_outflow", "cost_per_outflow"]
        return pd.DataFrame(sorted(rows, key=lambda row: self.policies.index(row[0])), columns=columns)

    @cached_property
    def _eligible(self) -> dict[str, list[str]]:
        return {point: self.eligible(self.runs_in(point)) for point in self.points}

    @cached_property
    def cheapest(self) -> pd.Series:
        costs = self.summary["total_cost"]
        return pd.Series({point: costs[point][labels].idxmin() for point, labels in self._eligible.items()})

    def leads_clearly(self, point: str) -> bool:
        if self.no_interval:
            return True
        pairs, best, labels = self.differences, self.cheapest[point], self._eligible[point]
        rivals = pairs["policy"].isin(labels) & pairs["baseline"].isin(labels) & (pairs["point"] == point)
        return bool(pairs[rivals & ((pairs["policy"] == best) | (pairs["baseline"] == best))]["clear"].all())

    @property
    def finding(self) -> str:
        return f"{self._verdict()} {self.no_interval}".strip()

    def _verdict(self) -> str:
        costs = self.summary["total_cost"].xs(self.cheapest.iloc[0], level="policy")
        if len(self.real) < 2:
            return (
                f"{self.cheapest.iloc[0]} costs least at {costs.idxmin()} ({self.said(costs.min())}) "
                f"and most at {costs.idxmax()} ({self.said(costs.max())})."
            )
        wins = self.cheapest.value_counts(sort=False)
        places = f"all {len(self.points)} points" if len(wins) == 1 else f"{wins.iloc[0]} of {len(self.points)} points"
        text = f"{wins.index[0]} is the cheapest policy at {places}"
        text += "".join(f", and {label} at {count}" for label, count in wins.iloc[1:].items())
        ranked = [np.sort(self.summary["total_cost"][point][labels]) for point, labels in self._eligible.items()]
        leads = [each[1] - each[0] for each in ranked if len(each) > 1]
        per = self.said.per or " a run"
        text += (
            f". The lead over the next policy is {self.said.between(min(leads), max(leads))}{per}." if leads else "."
        )
        for label in self.real:
            if broken := [point for point, labels in self._eligible.items() if label not in labels]:
                broke = what_it_broke(pd.concat(self.runs_in(point)[label] for point in broken))
                text += f" At {counted(len(broken), 'point')} {label} is not counted, as it broke {broke}."
        if doubtful := sum(not self.leads_clearly(point) for point in self.points):
            text += f" At {counted(doubtful, 'point')} it is within sampling error."
        flips = self.flips if self.no_interval else self.flips[self.flips["clear"]]
        if flips.empty:
            return f"{text} The ranking never flips{'' if self.flips.empty else ' beyond sampling error'}."
        count = counted(len(flips), "time")
        return f"{text} The ranking flips {count}, first where {self._flip_sentence(next(flips.itertuples()))}"

    def to_dict(self) -> dict[str, Any]:
        points = [
            {
                "values": values,
                "cheapest": self.cheapest[name],
                "policies": policies_as_data(self.summary.loc[name].drop(columns=list(values))),
                "differences": differences_as_data(self.differences.query("point == @name").drop(columns="point")),
            }
            for name, values in self.points.items()
        ]
        data = {"case": self.case.name, "runs": self.manifest.runs, "finding": self.finding, "points": points}
        data |= {"flips": self.flips.to_dict("records"), "quota_prices": self.quota_prices.to_dict("records")}
        data["steps"] = differences_as_data(self.steps)
        return dict(plain(data | {"notes": self.warnings()} | self.manifest.findings))

    def tables(self) -> list[Section]:
        manifest, costs = self.manifest, self.summary["total_cost"]
        rows = [
            [
                *map(str, values.values()),
                *(number(costs[name, label]) for label in self.policies),
                self.cheapest[name] + " ?" * (not self.leads_clearly(name)),
            ]
            for name, values in self.points.items()
        ]
        title = f"{self.case.name}: {with_unit('mean total cost', self.case.units.cost)} of {self._size()}"
        notes = ["? marks a lead that is within sampling error."] * any(row[-1].endswith(" ?") for row in rows)
        notes += [manifest.findings["until"]["stopped"]] if "until" in manifest.findings else []
        sections = [Section(title, [*self.axes, *self.policies, "Cheapest"], rows, notes, len(self.axes))]
        sections += self._steps_table()
        if len(self.flips):
            sections.append(
                Section("Where the ranking flips", notes=list(map(self._flip_sentence, self.flips.itertuples())))
            )
        if len(self.quota_prices):
            rows = [
                [
                    label,
                    self._step(loose, tight),
                    number(price) + f" ±{number(margin, 2)}" * (not self.no_interval),
                    number(freed),
                    number(per_outflow),
                ]
                for label, loose, tight, price, margin, freed, per_outflow in self.quota_prices.itertuples(index=False)
            ]
            header = [
                "Policy",
                "Limit",
                "Cost per unit\nof the limit",
                "More water\ndownstream",
                "Cost per unit\ndownstream",
            ]
            sections.append(Section("The price of the quota", header, rows, labels=2))
        return sections

    def _steps_table(self) -> list[Section]:
        """Returns the table of steps, but none along two axes, where there would be more steps than points."""
        if len(self.axes) > 1 or self.steps.empty:
            return []
        rows: dict[str, list[str]] = {}
        for _, before, after, mean, _, high, _ in self.steps.itertuples(index=False):
            cell = signed(mean) + f" ±{number(high - mean, 2)}" * (not self.no_interval)
            rows.setdefault(self._step(before, after), []).append(cell)
        title = with_unit("What each step adds to the total cost of a run", self.case.units.cost)
        notes = ["The 95% intervals are of differences on the same inflows."] * (not self.no_interval)
        return [Section(title, [*self.axes, *self.policies], [[step, *cells] for step, cells in rows.items()], notes)]

    def _flip_sentence(self, flip: Any) -> str:
        doubt = "" if flip.clear or self.no_interval else ", within sampling error"
        return f"{flip.cheaper_before} is cheaper at {flip.before}, but {flip.cheaper_after} at {flip.after}{doubt}."

    def _step(self, start: str, end: str) -> str:
        first, second = self.points[start], self.points[end]
        return ", ".join(
            f"{key}={value}" if value == second[key] else f"{value} to {second[key]}" for key, value in first.items()
        )


def _sign_changes(differences: pd.Series, points: list[str]) -> list[tuple[str, str]]:
    return [(before, after) for before, after in pairwise(points) if differences[before] * differences[after] < 0]
