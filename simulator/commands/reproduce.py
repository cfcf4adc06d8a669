"""Reruns the paper's study, with its values beside ours."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scenarios.arrays import MONTH_NAMES, Array
from scenarios.inflows.build import inflow_model
from scenarios.inflows.paths import level_inflow
from scenarios.loading import load_case
from simulator.commands import paper
from simulator.commands.arguments import command
from simulator.commands.compare import compare, simulate
from simulator.commands.plan import plan
from simulator.measures.tables import Section
from simulator.measures.wording import number, percent
from simulator.results.answer import Answer
from simulator.store.options import StudyOptions

CASE = "yellow-river-tables"
_POLICY = "nsddp:replan"
_TRAINED = "nsddp"  # for the many random years
_NEAR = range(12)
_TOLERANCE, _ITERATIONS = 2e-4, 1000
_LINEAR = {"cities.*.shortage_cost.quadratic": 0, "buses.*.shortage_cost.quadratic": 0}


class _Year(NamedTuple):
    summary: pd.DataFrame
    cities: list[str]
    shortages: Array  # [month - 1, city]


class _Years(NamedTuple):
    summary: pd.DataFrame
    runs: pd.DataFrame


@command
def reproduce(*, jobs: int | None = None, progress: bool = False) -> Answer:
    """Rerun the study of Wang and Chen (2014), with their values beside ours."""
    critical = partial(_year, "critical")
    years = [partial(_year, "above normal"), critical, partial(critical, **_LINEAR), partial(critical, quotas=[])]
    with StudyOptions(jobs=jobs, progress=progress).pool() as pool:
        longest_first: list[Callable[[], Any]] = [partial(_random_years, _TRAINED), *years, *_plans()[::-1]]
        random, best, worst, linear, free, *plans = pool.run_all(longest_first, "solving the paper's years")
    convergence, near = _windows(plans[::-1])

    def beside(published: dict[str, Any], ours: list[Any], measure: str) -> pd.DataFrame:
        frame = pd.DataFrame({"paper": published}).assign(ours=[each.summary[measure].iloc[0] for each in ours])
        return frame.assign(difference=frame["ours"] / frame["paper"] - 1)

    tables = {
        "table_1": beside(paper.TOTAL_COST, [best, random, worst], "operating_cost"),
        "table_2": _shortages(worst, paper.SHORTAGE),
        "table_3": _shortages(linear, paper.SHORTAGE_LINEAR),
        "table_4": beside(paper.TOTAL_SHORTAGE, [worst, linear], "water_shortage"),
        "table_5": _shortages(free, paper.SHORTAGE_WITHOUT_QUOTA),
        "table_6": beside(paper.OUTFLOW, [worst, free], "outflow"),
        "figure_6": convergence,
        "near": near,
    }
    costs = random.runs["operating_cost"]
    spread = (
        f"The paper's random year is unknown. Ours is the mean of {len(costs)}, which "
        f"range from {number(costs.min())} to {number(costs.max())}."
    )
    sections = [
        _totals("Table I: operating cost of a year", tables["table_1"], spread),
        _by_city("Table II: water shortage in the worst year", tables["table_2"]),
        _by_city("Table III: the same under linear costs", tables["table_3"]),
        _totals("Table IV: total water shortage", tables["table_4"]),
        _by_city("Table V: water shortage without the quota", tables["table_5"]),
        _totals("Table VI: water that flows downstream", tables["table_6"]),
        Section(
            "Figure 6: convergence of January's window",
            ["Iteration", "Lower bound", "Short of the optimum"],
            [
                [str(at), number(bound), percent(gap)]
                for at, bound, gap in tables["figure_6"].itertuples()
                if at <= 10 or at % 10 == 0
            ],
            [f"The paper reports convergence within {paper.ITERATIONS} iterations, and states no tolerance."],
        ),
        Section(
            "Beyond the paper: January's window against near",
            ["near", "Nodes", "Expected cost", "Lower bound", "Gap", "Seconds"],
            [
                [
                    str(r.Index),
                    f"{r.nodes:,}",
                    number(r.expected_cost),
                    number(r.bound),
                    percent(r.gap),
                    f"{r.seconds:.2f}",
                ]
                for r in tables["near"].itertuples()
            ],
            [
                f"Each is solved to a gap of {percent(_TOLERANCE)}, or for {_ITERATIONS:,} iterations. Where the tree "
                "is too large to walk, the expected cost is a 95% upper bound."
            ],
        ),
    ]
    finding = (
        f"Table I comes within {percent(tables['table_1']['difference'].abs().max())} of the paper on {CASE}. That "
        "case was inferred from the paper's results, so this is a reconstruction and no independent confirmation."
    )
    return Answer(finding, {name: frame.to_dict("index") for name, frame in tables.items()}, sections, tables)


def _year(level: str, **overrides: Any) -> _Year:
    study = simulate(CASE, _POLICY, levels=level, overrides=overrides, jobs=1)
    shortages = study.ledger().query("kind == 'city' and variable == 'shortage'")["value"].to_numpy()
    return _Year(study.summary, [city.name for city in study.case.cities], shortages.reshape(12, -1))


def _random_years(policy: str) -> _Years:
    study = compare(CASE, policy, keep_ledger=False, jobs=1)
    return _Years(study.summary, study.runs)


def _shortages(year: _Year, published: Any) -> pd.DataFrame:
    sides = {"paper": np.array(published), "ours": year.shortages}
    columns = {f"{city} {side}": values[:, at] for at, city in enumerate(year.cities) for side, values in sides.items()}
    return pd.DataFrame(columns, list(MONTH_NAMES))


def _plans() -> list[Callable[[], Answer]]:
    """January's window by default, and then for each near."""
    case = load_case(CASE)
    names = [reservoir.name for reservoir in case.reservoirs]
    state = {
        "month": 1,
        "storage": {reservoir.name: reservoir.initial for reservoir in case.reservoirs},
        "inflow": dict(zip(names, level_inflow(inflow_model(case), 1, "normal").tolist(), strict=True)),
    }
    specs = ["nsddp", *(f"nsddp:near={near},tolerance={_TOLERANCE},iterations={_ITERATIONS}" for near in _NEAR)]
    return [partial(plan, case, state, spec) for spec in specs]


def _windows(answers: list[Answer]) -> tuple[pd.DataFrame, pd.DataFrame]:
    tight, *rows = (answer.to_dict() for answer in answers)
    bounds = pd.Series(tight["bounds_by_iteration"][1:], range(1, tight["iterations"]))
    convergence = pd.DataFrame({"bound": bounds, "gap": 1 - bounds / tight["expected_cost"]})
    return convergence, pd.DataFrame(rows)[["nodes", "expected_cost", "bound", "gap", "certain", "seconds"]]


def _totals(title: str, frame: pd.DataFrame, *notes: str) -> Section:
    rows = [
        [name, number(theirs), number(ours), f"{round(difference, 3) + 0:+.1%}"]
        for name, theirs, ours, difference in frame.itertuples()
    ]
    return Section(title, ["", "Paper", "Ours", "Difference"], rows, notes)


def _by_city(title: str, frame: pd.DataFrame) -> Section:
    rows = [
        [month, *(f"{theirs:.0f} / {ours:.0f}" for theirs, ours in np.reshape(values, (-1, 2)))]
        for month, *values in (*frame.itertuples(), ("Year", *frame.sum()))
    ]
    return Section(
        f"{title} (paper / ours)", ["Month", *(name.removesuffix(" ours") for name in frame.columns[1::2])], rows
    )
