"""Why one policy costs less than another: which costs, which users and which years."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simulator.ledger.books import COST_PARTS
from simulator.measures.findings import Findings
from simulator.measures.wording import amount, listed, percent

_NOTABLE = 0.05  # of the largest difference
_DEAREST = 0.1  # of the runs
_NOTICED = 5e-4  # of a user's demand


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
    in_dearest_runs: float | None  # the share of the saving that comes from the rival's dearest runs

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
        dearest = np.argsort(-theirs, kind="stable")[: int(_DEAREST * len(theirs))]
        share = (
            (theirs - ours)[dearest].sum() / (theirs - ours).sum()
            if len(dearest) > 1 and theirs.sum() > ours.sum()
            else None
        )
        return cls(winner, rival, by_cost, by_user, by_year, delivered, share)

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "delivered"}

    def sentences(self, unit: str) -> list[str]:
        def named(savings: dict[str, float], sign: int, least: float) -> str:
            ranked = sorted(
                (name for name in savings if sign * savings[name] > least), key=lambda n: -sign * savings[n]
            )
            return listed([f"{name} ({amount(abs(savings[name]), unit, 3)})" for name in ranked[:3]])

        def both_ways(start: str, savings: dict[str, float], word: str) -> list[str]:
            least = _NOTABLE * max(map(abs, [*savings.values(), 1e-3 * max(map(abs, self.by_cost.values()))]))
            ways = [
                f"{verb} {word} {names}"
                for verb, sign in (("saves most", 1), ("pays more", -1))
                if (names := named(savings, sign, least))
            ]
            return [f"{start} {', and '.join(ways)}."] if ways else []

        costs = {
            part_name(part) + " cost" * (part[:-5] in ("thermal", "line", "spill", "canal", "market")): saved
            for part, saved in self.by_cost.items()
        }
        lines = both_ways(f"Against {self.rival}, {self.winner}", costs, "in")
        lines += both_ways("Of the shortage costs, it", self.by_user, "at") if len(self.by_user) > 1 else []
        lines += both_ways("Of the years, it", self.by_year, "in") if len(self.by_year) > 1 else []
        if self.in_dearest_runs is not None and self.in_dearest_runs > 2 * _DEAREST:
            share = percent(self.in_dearest_runs) if self.in_dearest_runs < 1 else "all"
            lines.append(f"The dearest {percent(_DEAREST)} of the runs bring {share} of the saving.")
        return lines

    def gains_and_losses(self) -> str:
        sentences = []
        for words, sign in (("gets more of its demand", 1), ("gets less", -1)):
            change = {name: sign * (ours - theirs) for name, (theirs, ours) in self.delivered.items()}
            names = sorted((name for name in change if change[name] > _NOTICED), key=lambda name: -change[name])
            shares = [f"{name} ({' to '.join(map(percent, self.delivered[name]))})" for name in names]
            sentences.append(f"Who {words}: {listed(shares) or 'no one'}.")
        return f"From {self.rival} to {self.winner}. {' '.join(sentences)}"
