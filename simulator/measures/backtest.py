"""The findings of `backtest`: what one history says of each policy against the baseline, and of the inflow model."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from scenarios.arrays import Array
from simulator.measures.comparison import ComparisonFindings
from simulator.measures.statistics import SAME
from simulator.measures.tables import Section, plain
from simulator.measures.violations import breaking_sentences
from simulator.measures.wording import NONE, counted, money, number, percent, signed, with_unit

TUNED, IN_SAMPLE = " (tuned)", " (in sample)"
_FEWEST_YEARS = 5  # for an interval
_MOST_PERSISTENT = 0.8


def margin_of_years(savings: Array) -> float:
    """Returns half the 95% interval of the mean. Dry years come in runs, so the years count as fewer than they are."""
    count, apart = len(savings), savings - savings.mean()
    if count < _FEWEST_YEARS:
        return np.nan
    lag_1 = apart[1:] @ apart[:-1] / max(apart @ apart, 1e-300)
    lag_1 = np.clip(lag_1 + (1 + 4 * lag_1) / count, 0, _MOST_PERSISTENT)  # A short sample understates it,
    independent = max(count * (1 - lag_1) / (1 + lag_1), 2)
    variance = savings.var() * independent / (independent - 1)  # and the variance too.
    return float(stdtrit(independent - 1, 0.975) * np.sqrt(variance / independent))


class BacktestFindings(ComparisonFindings):
    @cached_property
    def _fair(self) -> list[str]:
        return [label for label in self.real if not label.endswith(IN_SAMPLE)]

    @cached_property
    def _ranked(self) -> list[str]:
        ranked = sorted(self.eligible(self.runs_in("")), key=self.summary["total_cost"].get)
        return [label for label in ranked if label in self._fair] or ranked

    @property
    def baseline(self) -> str:
        """A rule that was tuned is the fairer rival."""
        first = super().baseline
        return first + TUNED if not self.manifest.baseline and first + TUNED in self.policies else first

    @property
    def no_interval(self) -> str:
        return "The interval is that of the years."

    @cached_property
    def by_year(self) -> pd.DataFrame:
        """Each policy's cost in each year, not discounted. The last year has the charge for the storage used up."""
        first, discount = self.manifest.findings["fits"][0]["year"], self.case.discount
        costs = pd.DataFrame({label: self.manifest.details[label]["cost_by_year"] for label in self.policies})
        costs.iloc[-1] += self.summary["storage_charge"][self.policies]
        costs = costs.div(discount ** (12.0 * costs.index), axis=0)
        return costs.set_axis(pd.Index(first + costs.index, name="year"))

    def _saving(self, label: str, rival: str) -> dict[str, Any]:
        theirs = self.by_year[rival].to_numpy()
        savings = theirs - self.by_year[label].to_numpy()
        savings = savings * (np.abs(savings) > SAME * np.abs(theirs).mean())
        mean, margin = savings.mean(), margin_of_years(savings)
        largest = np.argsort(-np.sign(mean) * savings, kind="stable")[:2]
        return {
            "baseline": rival,
            "saving": mean,
            "share": mean / (abs(theirs.mean()) or np.nan),
            "ci95_low": mean - margin,
            "ci95_high": mean + margin,
            "clear": bool(abs(mean) > margin),
            "years_won": int((savings > 0).sum()),
            "years_lost": int((savings < 0).sum()),
            "largest_years": self.by_year.index[largest].tolist(),
            "largest_years_share": savings[largest].sum() / (savings.sum() or np.nan),
        }

    @cached_property
    def savings(self) -> pd.DataFrame:
        """A row for each policy but the baseline: its `saving` a year with its interval, and the years behind it."""
        rows = {label: self._saving(label, self.baseline) for label in self.policies if label != self.baseline}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")

    @property
    def finding(self) -> str:
        (best, *others), years, cost = self._ranked, self.by_year.index, self.case.units.cost
        start = f"From {years[0]} to {years[-1]}, knowing only the past,"
        rivals = [label for label in (*others, *self._fair) if label != best]
        if not rivals:
            return (
                f"{start} {best} would have cost {money(self.by_year[best].mean(), cost)} a year. {self._bias}".strip()
            )
        rival = self.baseline if self.baseline in rivals else rivals[0]
        own = self._saving(best, rival)
        if not own["years_won"] + own["years_lost"]:
            return f"{start} {best} and {rival} would have cost the same. {self._bias}".strip()
        verb, size = "saved" if own["saving"] >= 0 else "lost", money(abs(own["saving"]), cost)
        lines = [f"{start} {best} would have {verb} {size} a year ({percent(abs(own['share']))}) against {rival}."]
        if np.isnan(own["ci95_low"]):
            lines.append("So few years cannot tell that from chance.")
        else:
            ends = " to ".join(money(own[end], cost) for end in ("ci95_low", "ci95_high"))
            lines.append(
                f"The 95% interval is {ends}" + ("." if own["clear"] else ", so it cannot be told from chance.")
            )
        lines.append(f"It won {own['years_won']} of {counted(len(years), 'year')}.")
        if len(years) > 2:
            first, second = sorted(own["largest_years"])
            lines.append(f"The two largest, {first} and {second}, make {percent(own['largest_years_share'])} of it.")
        if best + IN_SAMPLE in self.policies:
            share = self._saving(best + IN_SAMPLE, rival)["share"]
            verb = "save" if share >= 0 else "lose"
            lines.append(f"Fitted to the whole record, it would seem to {verb} {percent(abs(share))}.")
        passed_over = [label for label in self._fair if label not in self._ranked]
        breaking = breaking_sentences(self.runs_in(""), [best, *passed_over], passed_over).strip()
        return " ".join(
            filter(None, [*lines, breaking, self.who_loses(best, rival), self._worth_of_forecasts, self._bias])
        )

    @property
    def _bias(self) -> str:
        for ahead, ranks in reversed(self.manifest.findings["ranks"].items()):
            if ranks["lasting_bias"]:
                side, came = "much" if ranks["mean_rank"] < 0.5 else "little", ranks["came_against_expected"]
                size = f"{percent(abs(came))} {'less' if came < 0 else 'more'} came than it expected"
                return f"The inflow model kept expecting too {side}: {size} a {ahead.replace('_', ' ')}."
        return ""

    def warnings(self, serious: bool = False) -> list[str]:
        made_up = [f"'{each.name}'" for each in self.case.forecasts if not each.past]
        drawn = (
            f"The forecasts {', '.join(made_up)} are no real ones, but drawn from what came, with their stated skill."
        )
        return [drawn] * bool(made_up) + super().warnings(serious)

    def to_dict(self) -> dict[str, Any]:
        by_year = {"years": self.by_year.index.tolist(), "cost_by_year": self.by_year.to_dict("list")}
        return {**super().to_dict(), **plain(by_year | {"savings": self.savings.to_dict("index")})}

    def _ranking_table(self) -> list[Section]:
        rows = []
        for label in sorted(self.policies, key=self.summary["total_cost"].get):
            cells = ["baseline", NONE, NONE, NONE]
            if label != self.baseline:
                own = self.savings.loc[label]
                interval = (
                    NONE if np.isnan(own["ci95_low"]) else f"{signed(own['ci95_low'])} to {signed(own['ci95_high'])}"
                )
                cells = [
                    f"{signed(own['saving'])} ({percent(own['share'])})",
                    interval,
                    str(own["years_won"]),
                    percent(own["largest_years_share"]),
                ]
            rows.append([label, number(self.by_year[label].mean()), *cells])
        header = ["Policy", "Cost", "Saving", "95% interval", "Years\nwon", "In the two\nlargest years"]
        fitted = ", ".join(str(fit["year"]) for fit in self.manifest.findings["fits"])
        title = with_unit(f"A year of the backtest, against {self.baseline}", self.case.units.cost)
        return [
            Section(title, header, rows, [f"Everything was fitted on the record before {fitted}."], first=True),
            *self._tuned_tables(),
            self._ranks_table(),
        ]

    def _tuned_tables(self) -> list[Section]:
        return [
            Section(
                f"{label}: the values that the past gave",
                ["From", *fits[0]["values"]],
                [[str(fit["year"]), *map(str, fit["values"].values())] for fit in fits],
            )
            for label, fits in self.manifest.findings.get("tuned", {}).items()
        ]

    def _ranks_table(self) -> Section:
        keys = ("mean_rank", "in_driest_tenth", "in_wettest_tenth", "came_against_expected")
        rows = [
            [f"A {ahead.replace('_', ' ')}", *(percent(own[key]) for key in keys)]
            for ahead, own in self.manifest.findings["ranks"].items()
        ]
        header = ["", "Mean rank", "In the driest tenth", "In the wettest tenth", "Came beyond its mean"]
        return Section(
            "The inflows that came, among those that the model expected",
            header,
            [*rows, ["If it is right", "50%", "10%", "10%", "0%"]],
        )
