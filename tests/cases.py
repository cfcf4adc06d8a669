"""Small cases that can be solved by hand."""

from pathlib import Path

import numpy as np

from scenarios.case.read.overrides import spell_value
from simulator import simulate

YEAR = list(range(1, 13))
PLANNERS = ["myopic", "deterministic", "nsddp:near=1,replan", "exact:near=0", "foresight"]


def levels(probabilities=None, **inflows):
    season = {"months": YEAR, "local": inflows} | ({"probabilities": probabilities} if probabilities else {})
    return {"model": "levels", "seasons": [season]}


def town(demand=10, linear=5, quadratic=0, name="town", sources=("lake",), **more):
    cost = {"linear": linear, "quadratic": quadratic}
    return {"name": name, "sources": list(sources), "demand": demand, "shortage_cost": cost, **more}


def grid(demand=10, cost=100, name="grid"):
    return {"name": name, "demand": demand, "shortage_cost": {"linear": cost}}


def basin(lake=None, inflow=(0,), **tables):
    """One reservoir, `lake`, unless `reservoirs` is given."""
    reservoir = {"name": "lake", "initial": 0, "max": 100} | (lake or {})
    return {"name": "test", "reservoirs": [reservoir], "inflows": levels(lake=list(inflow))} | tables


def village():
    """Uncertain enough for planning to matter, and small enough to be fast."""
    case = basin({"initial": 20, "max": 40, "end_value": 3}, cities=[town(12, 1, 1)])
    case["inflows"] = levels([0.6, 0.4], lake=[18, 2]) | {"levels": ["wet", "dry"]}
    return case | {"quotas": [{"name": "licence", "limit": 130}]}


def river():
    """Without storage, a month costs 36 if it is dry, which has a chance of 0.3, and otherwise nothing."""
    case = basin({"max": 0}, cities=[town(10, 0, 1)])
    return case | {"inflows": levels([0.7, 0.3], lake=[12, 4]) | {"levels": ["wet", "dry"]}}


def run(case, policy, inflows, **options):
    """Gives the ledger as ledger[name, variable][step], and the run's totals."""
    path = np.array(inflows, float).reshape(len(inflows), -1)
    result = simulate(case, policy, inflows=path, jobs=1, **options)
    return by_month(result.ledger()), result.runs.iloc[0]


def by_month(ledger):
    return ledger.pivot_table(
        index="step", columns=["name", "variable"], values="value", aggfunc="sum", observed=True
    ).fillna(0)


def write_toml(data, name="case.toml"):
    Path(name).write_text("".join(f"{key} = {spell_value(value)}\n" for key, value in data.items()), "utf-8")
    return name
