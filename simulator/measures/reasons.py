"""Why one policy costs less than another: which costs, which users and which years."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simulator.ledger.books import COST_PARTS
from simulator.measures.findings import Findings
from simulator.measures.wording import DUST, RunCosts, amount, listed, percent

_NOTABLE = 0.05  # of the largest difference
_MOST_EXPENSIVE = 0.1  # of the runs
_NOTICED = 5e-4  # of a user's demand
_MOST_COSTS = 3
_COST_NAMES = {
    "water_shortage_cost": "water shortage",
    "power_shortage_cost": "power shortage",
    "penalty_cost": "penalties",
    "storage_charge": "the charge for water taken from storage",
}


def part_name(part: str) -> str:
    return part.removesuffix("_cost").replace("_", " ").replace("penalty", "penalties")


@dataclass(frozen=True)
class Reasons:
    """What `winner` saves against `rival`. A negative saving is a cost."""

    winner: str
    rival: str
    by_cost: dict[str, float]
    by_user: dict[str, float]
    by_year: dict[str, float]
    delivered: dict[str, tuple[float, float]]  # by user: the shares under the rival and the winner
    in_dearest_runs: float | None  # the share of the saving that comes from the rival's most expensive runs

    @classmethod
    def of(cls, study: Findings, users: pd.DataFrame, winner: str, rival: str) -> "Reasons":
        summary, details, runs = study.summary, study.manifest.details, study.runs_in("")
        by_cost = {
            part: summary[part][rival] - summary[part][winner]
            for part in (*COST_PARTS, "storage_charge")
            if part in summary
        }
        by_user, by_year, delivered = {}, {}, {}
        for (kind, name), own in users.groupby(["kind", "name"], sort=False) if len(users) else ():
            costs, shares = (own[key].droplevel(["kind", "name"]) for key in ("shortage_cost", "delivered_share"))
            name += " (power)" * (kind == "bus")
            by_user[name], delivered[name] = costs[rival] - costs[winner], (shares[rival], shares[winner])
        if details:
            saved = np.subtract(details[rival]["cost_by_year"], details[winner]["cost_by_year"])
            by_year = {study.year_name(year): each for year, each in enumerate(saved.tolist(), 1)}
        theirs, ours = (runs[label]["total_cost"].to_numpy() for label in (rival, winner))
        costliest = np.argsort(-theirs, kind="stable")[: int(_MOST_EXPENSIVE * len(theirs))]
        share = (
            (theirs - ours)[costliest].sum() / (theirs - ours).sum()
            if len(costliest) > 1 and theirs.sum() > ours.sum()
            else None
        )
        return cls(winner, rival, by_cost, by_user=by_user, by_year=by_year, delivered=delivered, in_dearest_runs=share)

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "delivered"}

    def by_named_cost(self) -> dict[str, float]:
        return {_COST_NAMES.get(part) or f"{part_name(part)} cost": saved for part, saved in self.by_cost.items()}

    def sentences(self, said: RunCosts, named: bool = False) -> list[str]:
        """Returns a few short lines, with one figure each. If `named`, the first says who the winner is."""
        costs, lines = self.by_named_cost(), list[str]()
        least = _NOTABLE * max(map(abs, costs.values()))
        for name in sorted(costs, key=lambda name: -abs(costs[name]))[:_MOST_COSTS]:
            who = self.winner if named and not lines else "It"
            if costs[name] > least:
                lines.append(f"{who} saves {said(costs[name])} in {name}.")
            elif costs[name] < -least:
                lines.append(f"{who} pays {said(-costs[name])} more in {name}.")
        if len(self.by_user) > 1 and max(self.by_user.values()) > least:
            lines.append(f"{max(self.by_user, key=self.by_user.__getitem__)} is spared the most shortage cost.")
        if self.in_dearest_runs is not None and self.in_dearest_runs > 2 * _MOST_EXPENSIVE:
            share = percent(self.in_dearest_runs) if self.in_dearest_runs < 1 else "all"
            lines.append(f"The most expensive {percent(_MOST_EXPENSIVE)} of the runs bring {share} of the saving.")
        elif len(self.by_year) > 1 and max(self.by_year.values()) > 0:
            lines.append(f"It saves most in {max(self.by_year, key=self.by_year.__getitem__)}.")
        return lines

    @property
    def question(self) -> str:
        return f"Why {self.winner} costs less than {self.rival}"

    def gains_and_losses(self) -> str:
        if all(abs(ours - theirs) <= _NOTICED for theirs, ours in self.delivered.values()):
            return f"Each user gets the same share of its demand under {self.winner} as under {self.rival}."
        sentences = []
        for words, sign in (("gets more of its demand", 1), ("gets less", -1)):
            change = {name: sign * (ours - theirs) for name, (theirs, ours) in self.delivered.items()}
            names = sorted((name for name in change if change[name] > _NOTICED), key=lambda name: -change[name])
            shares = [f"{name} ({' to '.join(map(percent, self.delivered[name]))})" for name in names]
            sentences.append(f"Who {words}: {listed(shares) or 'no one'}.")
        return f"From {self.rival} to {self.winner}. {' '.join(sentences)}"


def drawbacks(study: Findings, reasons: Reasons) -> list[str]:
    """What the winner does worse than its rival."""
    ours, theirs, lines = *(study.summary.loc[label] for label in (reasons.winner, reasons.rival)), []
    for what in ("water", "power"):
        if ours.get(key := f"{what}_failed_share", 0) > theirs.get(key, 0) + _NOTICED:
            shares = f"{percent(ours[key])} of the time, against {percent(theirs[key])}"
            lines.append(f"Its {what} supply fails more often: {shares}.")
    if ours.get(key := "missed_minimum_flow", 0) > (1 + _NOTABLE) * theirs.get(key, 0) + DUST:
        missed, other = (
            amount(each[key] / study.said.whole_years, study.case.units.water, 3) for each in (ours, theirs)
        )
        lines.append(f"It misses more of the minimum flows: {missed}{study.said.per or ' a run'}, against {other}.")
    if ours["operating_cost"] >= theirs["operating_cost"] - _NOTABLE * (theirs["total_cost"] - ours["total_cost"]):
        lines.append("Its saving is all in the charge for water taken from storage. It costs no less to operate.")
    return lines
