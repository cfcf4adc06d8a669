"""The findings of `compare` and `simulate`."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simulator.measures.figures import by_element, who_loses
from simulator.measures.findings import Findings
from simulator.measures.reasons import Reasons, drawbacks
from simulator.measures.second_opinion import NEXT_STEP, SecondOpinion, judged
from simulator.measures.security import security_of, security_sections
from simulator.measures.statistics import SAME, PairedDifference
from simulator.measures.summary import differences_as_data, paired_differences, policies_as_data, summarise
from simulator.measures.summary_rows import summary_rows
from simulator.measures.tables import Section, as_text, plain
from simulator.measures.users import energy_sections, frame_of, level_sections, user_sections, without_blocks
from simulator.measures.violations import breaking_sentences
from simulator.measures.weak_baselines import weak_baseline_sentence
from simulator.measures.wording import (
    DUST,
    NONE,
    amount,
    counted,
    duration,
    dusted,
    money,
    number,
    percent,
    signed,
    with_unit,
)

_DRAWN_DOWN = 0.05  # of the storage
_SCREEN = 45  # lines
_MOST_NOTES_IN_BRIEF = 3


class ComparisonFindings(Findings):
    @property
    def _given_path(self) -> bool:
        return self.manifest.study == "simulate"

    @property
    def _months(self) -> int:
        return self.manifest.scenarios[""].months

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each policy."""
        bound = next(iter(self.bounds), None)
        return summarise(self.runs_in(""), self._months, bound, self.margin)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """A row for each pair: policy minus baseline on the same paths, and whether that is `clear` of zero."""
        return paired_differences(self.runs_in(""), self.margin, self.said, self._given_path)

    @cached_property
    def users(self) -> pd.DataFrame:
        """A row for each city or bus, and policy."""
        return frame_of(self, "users", ["kind", "name"])

    @cached_property
    def levels(self) -> pd.DataFrame:
        """A row for each named level and policy."""
        return frame_of(self, "levels", ["reservoir", "level"])

    @property
    def baseline(self) -> str:
        return self.manifest.baseline or (self.real or self.policies)[0]

    @cached_property
    def _ranked(self) -> list[str]:
        """Returns the policies that may be named cheapest, in order."""
        return sorted(self.eligible(self.runs_in("")), key=self.summary["total_cost"].get)

    def pair(self, first: str, second: str) -> pd.Series:
        pairs = self.differences
        return pairs[pairs["policy"].isin([first, second]) & pairs["baseline"].isin([first, second])].iloc[0]

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """Has a row for each policy from the cheapest on, with its cost beyond the baseline's and the share of the
        runs in which it is less.
        """
        costs = {label: runs["total_cost"].to_numpy() for label, runs in self.runs_in("").items()}
        rows = {}
        for label in sorted(costs, key=self.summary["total_cost"].get):
            beyond = PairedDifference.of(costs[label], costs[self.baseline]).without_rounding(self.margin)
            rows[label] = {
                "rank": self._ranked.index(label) + 1 if label in self._ranked and label in self.real else None,
                "total_cost": costs[label].mean(),
                "beyond_baseline": beyond.mean,
                "ci95_low": beyond.interval[0],
                "ci95_high": beyond.interval[1],
                "cheaper_in": (beyond.by_run < 0).mean(),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")

    @cached_property
    def reasons(self) -> Reasons | None:
        """Explains the cheapest policy's lead over the baseline, or else over the next that it clearly beats."""
        return self._reasons_against(each for each in self._rivals if self._is_clearly_beaten(each))

    @property
    def _rivals(self) -> list[str]:
        best, costs = self._ranked[0], self.summary["total_cost"]
        others = (self.baseline, *self._ranked[1:])
        return [label for label in others if costs[label] - costs[best] > SAME * abs(costs[best]) + DUST]

    def _is_clearly_beaten(self, label: str) -> bool:
        return bool(self.no_interval or self.pair(self._ranked[0], label)["clear"])

    def _reasons_against(self, rivals: Iterable[str]) -> Reasons | None:
        rival = next(iter(rivals), None)
        return None if rival is None else Reasons.of(self, self.users, self._ranked[0], rival)

    def _reasons_as_data(self) -> dict[str, Any] | None:
        """A lead that may be chance gets no words, but programs still get its parts."""
        reasons = self.reasons or self._reasons_against(self._rivals)
        return reasons.to_dict() | {"clear": self.reasons is not None} if reasons else None

    @cached_property
    def reasons_by_bus(self) -> Reasons | None:
        """Gives the reasons for people to read, with each bus as one user."""
        reasons = self.reasons
        return reasons and Reasons.of(self, without_blocks(self, self.users), reasons.winner, reasons.rival)

    @property
    def finding(self) -> str:
        (first, *rest), opinion = self._verdict(), self._second_opinion
        doubt = opinion.sentence if opinion and opinion.disagrees else ""
        no_interval = self.no_interval * (len(self.policies) > 1 or self.overlapping)
        return " ".join(filter(None, [first, doubt, *rest, self._worth_of_forecasts, no_interval]))

    @property
    def _worth_of_forecasts(self) -> str:
        if not (blind := self.manifest.findings.get("without_forecasts")) or blind["policy"] not in self.policies:
            return ""
        without = np.array(blind["costs"])
        ours = self.runs_in("")[blind["policy"]]["total_cost"].to_numpy()[: len(without)]
        gain = PairedDifference.of(without[: len(ours)], ours, self.margin)
        size = self.said.with_share(abs(gain.mean), without.mean())
        doubt = ", which may be chance" * bool(not self.no_interval and gain.margin > abs(gain.mean))
        return f"By the forecasts, {blind['policy']} {'gains' if gain.mean >= 0 else 'loses'} {size}{doubt}."

    @cached_property
    def _second_opinion(self) -> SecondOpinion | None:
        if not (record := self.manifest.findings.get("record")):
            return None
        costs = {label: runs["total_cost"].to_numpy() for label, runs in self.runs_in("").items()}
        return judged(record, costs, self._ranked, self.said, self.case.inflows.model)

    def _verdict(self) -> list[str]:
        (best, *others), said, summary = self._ranked, self.said, self.summary
        runs, own = self.runs_in(""), summary.loc[best]
        passed_over = [p for p in self.real if p not in self._ranked and summary["total_cost"][p] <= own["total_cost"]]
        breaking = breaking_sentences(runs, [best, *passed_over], passed_over).strip()
        dates = f" over {self.run_name(0)}" if self.manifest.runs == 1 and self.manifest.scenarios[""].calendar else ""
        if not others:
            interval = "" if self.no_interval else f" (95% interval {said.between(own['ci95_low'], own['ci95_high'])})"
            mean = " on average" * bool(own["runs"] > 1)
            return [f"{best} costs {said(own['total_cost'])}{dates}{mean}{interval}.", breaking]
        pair = self.pair(best, others[0])
        same = abs(pair["mean"]) <= SAME * max(abs(own["total_cost"]), 1e-2)
        leads = pair["clear"] or (self.no_interval and not same)
        lines = [f"{best} is the cheapest policy{dates}." if leads else f"No policy is clearly the cheapest{dates}."]
        if self.baseline in others[1:] or (self.baseline in self.real and self.baseline not in self._ranked):
            lines.append(self.pair(best, self.baseline)["sentence"])
        lines.append(pair["sentence"])
        rival = self.baseline if self.baseline in others else others[0]
        if own["runs"] > 1 and (
            tail := dusted(summary["worst_5_percent"][rival] - own["worst_5_percent"], own["total_cost"])
        ):
            size = said.with_share(abs(tail), summary["worst_5_percent"][rival])
            lines.append(
                f"The worst 5% of runs cost {size} {'less' if tail > 0 else 'more'} under {best} than {rival}."
            )
        quoted = [label for label in (self.baseline, others[0]) if label != best and label in self.real]
        losing = self.who_loses(best, rival) if leads or self._is_clearly_beaten(rival) else ""
        return [*lines, breaking, losing, weak_baseline_sentence(self, best, quoted)]

    def warnings(self, serious: bool = False) -> list[str]:
        opinion, others = self._second_opinion, [*self._in_sample(), *self._drawdown(), *super().warnings(serious)]
        if opinion and opinion.disagrees:
            return [opinion.sentence, *others]
        return [*others, opinion.sentence] if opinion and not serious else others

    def _in_sample(self) -> list[str]:
        """Warns of a replay of years to which the planners' model was fitted."""
        entry, belief = self.manifest.scenarios[""], self.case.belief or self.case.inflows
        if (
            self.manifest.study == "backtest"
            or self.case.inflows.model != "historical"
            or belief.seasons
            or not entry.calendar
        ):
            return []
        first, last = belief.period or (0, 9999)
        is_known = any(
            start // 12 <= last and (start + entry.months - 1) // 12 >= first for start in entry.calendar.starts
        )
        is_fitted = any(self.manifest.policies[label].training for label in self.real)
        return [f"The planners were fitted to the years that are replayed. {NEXT_STEP}"] * (is_known and is_fitted)

    def who_loses(self, winner: str, rival: str) -> str:
        return who_loses(self, winner, rival)

    def _drawdown(self) -> list[str]:
        """A lead may come from leaving less water behind, and then rests on what that is charged."""
        if not (reasons := self.reasons):
            return []
        ours, theirs = (self.summary.loc[label] for label in (reasons.winner, reasons.rival))
        less, charged = (
            theirs["final_storage"] - ours["final_storage"],
            ours["storage_charge"] - theirs["storage_charge"],
        )
        if less <= _DRAWN_DOWN * max(theirs["final_storage"], self.basin.initial_storage.sum()) + DUST:
            return []
        start = (
            f"{reasons.winner} ends with {amount(less, self.case.units.water, 3)} less in storage than {reasons.rival}"
        )
        if self.case.water_values == "given" and not any(
            limits.end_value.any() for limits in self.basin.usual_months()
        ):
            return [f'{start}, and nothing charges it for that. Set water_values = "computed" in the case.']
        if charged <= 0:  # what it leaves lies where it is worth more, so it owes its lead to no drawdown
            return []
        rate, even = (
            money(cost / less, self.case.units.cost)
            for cost in (charged, theirs["total_cost"] - ours["total_cost"] + charged)
        )
        return [f"{start}. It is charged {rate} for each unit of that, and would lose its lead at {even}."]

    def answers(self) -> list[tuple[str, str]]:
        if not (reasons := self.reasons_by_bus):
            return super().answers()
        ours, theirs = (self.runs_in("")[label]["total_cost"].to_numpy() for label in (reasons.winner, reasons.rival))
        sure = f"{reasons.winner} costs less than {reasons.rival} in {(ours < theirs).sum():,} of {len(ours):,} runs."
        answers = [
            ("How sure", sure * (len(ours) > 1) or f"This is one path of {duration(self._months)}."),
            (
                "What it makes worse",
                " ".join(filter(None, [self.who_loses(reasons.winner, reasons.rival), *drawbacks(self, reasons)]))
                or f"{reasons.winner} fails no more often, and misses no more of the minimum flows.",
            ),
            ("Who gains and loses", reasons.gains_and_losses() * bool(reasons.delivered)),
            ("Why", "\n".join(reasons.sentences(self.said, named=True))),
        ]
        return [answer for answer in answers if answer[1]] + super().answers()

    def to_dict(self) -> dict[str, Any]:
        manifest, details = self.manifest, self.manifest.details
        policies = policies_as_data(self.summary)
        for label in details.keys() & policies.keys():
            lowest = details[label]["lowest_storage"]
            policies[label] |= details[label] | {
                "lowest_storage_by_reservoir": lowest,
                "lowest_storage": policies[label]["lowest_storage"],
            }
        for label in policies:
            training = manifest.policies[label].training or {}
            policies[label] |= {key: training[key] for key in ("gap", "gap_ci95") if key in training}
            policies[label] |= by_element(self.runs_in("")[label])
            policies[label] |= {"security": security} if (security := security_of(self, label)) else {}
        data = {"case": self.case.name, "runs": manifest.runs, "months": self._months, "seed": manifest.seed}
        data |= {
            "finding": self.finding,
            "policies": policies,
            "differences": differences_as_data(self.differences),
            "baseline": self.baseline,
            "ranking": differences_as_data(self.ranking.reset_index()),
            "reasons": self._reasons_as_data(),
            "failure_threshold": manifest.failure_threshold,
            "notes": self.warnings(),
        }
        return dict(plain(data | manifest.findings))

    def tables(self) -> list[Section]:
        sections = [self._month_by_month("", label, 0, label) for label in self.policies] if self._given_path else []
        sections += [self._summary_table(in_full=True), *security_sections(self, in_full=True), *energy_sections(self)]
        sections += [*user_sections(self, self.users), *level_sections(self, self.levels)]
        return [*sections, *self._ranking_table(), *self._why()]

    def in_brief(self) -> list[Section]:
        """Returns what fits one screen. Where that is too little, the reasons give way, and then the main table."""
        if self._given_path:  # whoever runs one path wants to see its months
            return self.in_full()
        summary, ranking, notes = self._summary_table(in_full=False), self._ranking_table(), self._notes_in_brief()
        ranking = [*(() if self.case.cities else security_sections(self, in_full=False)), *ranking]
        choices = [[summary, *ranking, *self._why(), notes], [summary, *ranking, notes]]
        for sections in choices:
            if as_text(self.labels(sections), self.labels(self.finding)).count("\n") < _SCREEN:
                return sections
        return [Section(summary.title), *ranking, notes] if len(self.policies) > 1 else choices[-1]

    def _notes_in_brief(self) -> Section:
        shown = list(dict.fromkeys([*self.warnings(serious=True), *self.warnings()]))[:_MOST_NOTES_IN_BRIEF]
        hidden = len(self.warnings()) - len(shown)
        more = f", with {counted(hidden, 'more note')}" if hidden else ""
        return Section(notes=[*shown, f"--details shows the parts of the cost, each user and more{more}."])

    def _why(self) -> list[Section]:
        reasons = self.reasons_by_bus
        return (
            [Section(reasons.question, notes=reasons.sentences(self.said) + drawbacks(self, reasons), answered=True)]
            if reasons
            else []
        )

    def _summary_table(self, in_full: bool) -> Section:
        if self._given_path:
            dates = f", {self.run_name(0)}" if self.manifest.scenarios[""].calendar else ""
            title = f"{self.case.name}: one path of {duration(self._months)}{dates}"
        else:
            title = f"{self.case.name}: {'means of ' * (self.manifest.runs > 1)}{self._size()}"
        notes = [
            f"{label} knows the future: it is no policy, but a lower bound on those that keep the bounds."
            for label in self.bounds[:1]
        ]
        notes += [self.what_fails] * (self.manifest.failure_threshold is not None)
        title += ". Amounts are per run" * (self._months != 12)
        return Section(title, ["", *self.policies], summary_rows(self, in_full), notes)

    def _ranking_table(self) -> list[Section]:
        notes = [self.manifest.findings["until"]["stopped"]] if "until" in self.manifest.findings else []
        if len(self.policies) == 1:
            return [Section(notes=notes)] if notes else []
        base, rows, alike = self.summary["total_cost"][self.baseline], [], False
        for label, row in self.ranking.iterrows():
            rank = (
                "bound"
                if label in self.bounds
                else "not counted"
                if label not in self._ranked
                else f"{row['rank']:.0f}"
            )
            if label in self._ranked[1:] and not self.no_interval:
                unclear = not self.pair(label, self._ranked[self._ranked.index(label) - 1])["clear"]
                rank, alike = rank + " ?" * unclear, alike or unclear
            beyond = row["beyond_baseline"]
            cells = [signed(beyond) + f" ({'+' * bool(beyond > 0)}{percent(beyond / (abs(base) or 1))})" * bool(base)]
            cells += [f"{signed(row['ci95_low'])} to {signed(row['ci95_high'])}"] * (not self.no_interval)
            cells += [percent(row["cheaper_in"])] * (self.manifest.runs > 1)
            rows.append(
                [
                    label,
                    rank,
                    number(row["total_cost"]),
                    *(["baseline", *[NONE] * (len(cells) - 1)] if label == self.baseline else cells),
                ]
            )
        header = [
            "Policy",
            "Rank",
            with_unit("Total cost" + " per run" * (self._months != 12), self.case.units.cost),
            "Beyond the baseline",
        ]
        header += ["95% interval"] * (not self.no_interval) + ["Cheaper in runs"] * (self.manifest.runs > 1)
        notes = ["? marks a policy that can't be told apart from the one ranked above it."] * alike + notes
        return [Section(f"Ranking against {self.baseline}, on the same inflows", header, rows, notes, first=True)]
