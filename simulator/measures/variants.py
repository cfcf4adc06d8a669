"""The findings of `compare` with variants: what each saves in a year, and whether that pays for it."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from scenarios.variants import AS_IT_IS
from simulator.measures.security import firm_capacity, firm_capacity_unit, not_seen
from simulator.measures.statistics import PairedDifference
from simulator.measures.sweep import SweepFindings
from simulator.measures.tables import Section, plain
from simulator.measures.violations import what_it_broke
from simulator.measures.wording import NONE, counted, listed, money, number, signed, with_unit

_VERDICTS = {True: "pays", False: "does not pay", None: "too close to tell"}
_SHED = {"hours": "hours_shed", "days": "days_shed", "energy": "power_shortage"}
_FEWEST_YEARS = 5  # in shorter runs, the lakes do not get far from where they start


class VariantFindings(SweepFindings):
    @cached_property
    def _years(self) -> float:
        """Discounted, so that a saving and a cost of capital are both level yearly amounts."""
        return sum(self.case.discount**month for month in range(12 * self.manifest.years)) / 12

    @cached_property
    def worth(self) -> pd.DataFrame:
        """A row for each variant and policy. `saving` is yearly, and so the cost of capital at which it breaks even."""
        rows, before = [], self.runs_in(AS_IT_IS)
        for name, label in ((name, label) for name in list(self.points)[1:] for label in self.policies):
            old, new = before[label], self.runs_in(name)[label]
            saving = PairedDifference.of(old["total_cost"], new["total_cost"], self.margin, per=self._years)
            capital = self.manifest.scenarios[name].capital_cost
            net = saving.mean - (np.nan if capital is None else capital)
            pays = bool(net > 0) if abs(net) > max(np.nan_to_num(saving.margin), saving.rounding) else None
            unserved = (new["power_shortage"].mean() - old["power_shortage"].mean()) / self.manifest.years
            rows.append((name, label, saving.mean, *saving.interval, capital, net, pays, unserved))
        columns = [
            "variant",
            "policy",
            "saving",
            "ci95_low",
            "ci95_high",
            "capital_cost",
            "net",
            "pays",
            "more_unserved",
        ]
        return pd.DataFrame(rows, columns=columns).astype({"capital_cost": float}).set_index(["variant", "policy"])

    @cached_property
    def security(self) -> pd.DataFrame:
        """The yearly change in each figure of shed load, with its interval, and each variant's firm capacity."""
        rows, before = [], self.runs_in(AS_IT_IS)
        for name, label in ((name, label) for name in list(self.points)[1:] for label in self.policies):
            old, new = before[label], self.runs_in(name)[label]
            row: dict[str, Any] = {
                "variant": name,
                "policy": label,
                "firm_capacity": firm_capacity(self.basin, old, new),
            }
            for figure, column in _SHED.items():
                own = [each.get(column, np.nan * each["run"]) for each in (new, old)]
                more = PairedDifference.of(own[0], own[1], self.margin, per=self.manifest.years)
                row |= {f"more_{figure}": more.mean, f"more_{figure}_ci95": list(more.interval)}
            rows.append(row)
        return pd.DataFrame(rows).set_index(["variant", "policy"])

    def _security_table(self) -> Section:
        def change(row: Any, figure: str) -> str:
            mean, margin = row[f"more_{figure}"], np.diff(row[f"more_{figure}_ci95"])[0] / 2
            return NONE if np.isnan(mean) else signed(mean) + f" ±{number(margin, 2)}" * bool(margin > 1e-6 * abs(mean))

        rows = [
            [*key, *(change(row, figure) for figure in _SHED), number(row["firm_capacity"], 3)]
            for key, row in self.security.iterrows()
        ]
        header = ["Variant", "Policy", "Hours", "Days", with_unit("Energy", self.case.units.energy)]
        header.append(with_unit("Firm capacity", firm_capacity_unit(self.basin)[0]))
        notes = ["Firm capacity is the size of a perfect unit that would spare as much energy.", *not_seen(self.basin)]
        return Section("The change in the load that is shed in a year", header, rows, notes, labels=2)

    @property
    def _judge(self) -> str:
        """The policy that the verdicts go by: the cheapest on the case as it is."""
        return str(self.cheapest[AS_IT_IS])

    def _verdict(self) -> str:
        own = self.worth.xs(self._judge, level="policy")
        sentences = [self._sentence(str(name), row) for name, row in own.iterrows()]
        if (paying := own["pays"].eq(True)).sum() > 1:
            sentences.append(f"Of those that pay, '{own['net'][paying].idxmax()}' gains most.")
        return f"Under {self._judge}, {' '.join(sentences)}"

    def _sentence(self, name: str, row: Any) -> str:
        saving, low, high, capital = (row[key] for key in ("saving", "ci95_low", "ci95_high", "capital_cost"))
        ends = [money(end, self.case.units.cost) for end in ((low, high) if saving >= 0 else (-high, -low))]
        text = f"'{name}' {'saves' if saving >= 0 else 'costs'} {money(abs(saving), self.case.units.cost)} a year"
        text += " more to run" * bool(saving < 0) + f" (95% interval {' to '.join(ends)})" * (not self.no_interval)
        if np.isnan(capital):
            return (
                text + ", and breaks even at that yearly cost of capital." * bool(saving > 0) + "." * bool(saving <= 0)
            )
        verdict = {True: "it pays", False: "it does not pay", None: "the runs cannot tell whether it pays"}[row["pays"]]
        even = ", and it breaks even at that saving" * bool(saving > 0)
        return f"{text}{even}. At {money(capital, self.case.units.cost)} a year, {verdict}."

    def warnings(self, serious: bool = False) -> list[str]:
        lines, own = [], self.worth.xs(self._judge, level="policy")
        if others := [f"'{name}'" for name in self.points if not self.manifest.scenarios[name].same_weather]:
            lines.append(
                f"{listed(others)}: the inflows are other ones than the case's, so runs are paired only loosely."
            )
        if self.manifest.years < _FEWEST_YEARS:
            short = f"runs of {counted(self.manifest.years, 'year')} from the initial storage"
            lines.append(f"The savings are those of {short}. For an investment, try --years 20.")
        gap = (self.manifest.policies[self._judge].training or {}).get("gap") or 0.0
        doubt = gap * abs(self.summary["total_cost"][AS_IT_IS, self._judge]) / self._years
        apart = f"{self._judge} is trained anew for each variant, to within {money(doubt, self.case.units.cost)} a year"
        is_close = own["net"].fillna(own["saving"]).abs() < doubt
        for chosen, effect in (
            (is_close, "turn the verdict"),
            (~is_close & (own["saving"].abs() < doubt), "be all of the change in the cost of running"),
        ):
            if names := [f"'{name}'" for name in own.index[chosen]]:
                lines.append(f"{listed(names)}: {apart}. That could {effect}, and is not in the interval.")
        for name in own.index:
            if broke := what_it_broke(self.runs_in(name)[self._judge]):
                lines.append(f"'{name}': {self._judge} broke bounds there, so it may save less: {broke}.")
        return lines + super().warnings(serious)

    def to_dict(self) -> dict[str, Any]:
        data = {key: value for key, value in super().to_dict().items() if key not in ("steps", "flips", "quota_prices")}
        return data | {
            "judged_by": self._judge,
            "worth": plain(self.worth.join(self.security).reset_index().to_dict("records")),
        }

    def tables(self) -> list[Section]:
        units, has_a_grid = self.case.units, bool(self.case.buses)
        rows = [
            [
                name,
                label,
                signed(row["saving"]) + f" ±{number(row['ci95_high'] - row['saving'], 2)}" * (not self.no_interval),
                *(
                    [NONE] * 3
                    if np.isnan(row["net"])
                    else [number(row["capital_cost"]), signed(row["net"]), _VERDICTS[row["pays"]]]
                ),
            ]
            for name, label, row in ((*key, row) for key, row in self.worth.iterrows())
        ]
        header = ["Variant", "Policy", "Saving, and so\nthe break-even cost", "Cost of\ncapital", "Net", ""]
        notes = ["The 95% intervals are of differences on the same weather."] * (not self.no_interval)
        title = with_unit("What each variant is worth in a year, against the case as it is", units.cost)
        return [
            super().tables()[0],
            Section(title, header, rows, notes, labels=2),
            *[self._security_table()] * has_a_grid,
        ]
