"""How each city and bus fares under each policy, and how often reservoirs fall below their named levels."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from simulator.measures.findings import Findings
from simulator.measures.tables import Section
from simulator.measures.wording import NONE, dusted, listed, number, percent, with_unit

_MOST_USERS, _MOST_PLANTS, _MOST_YEARS = 12, 20, 6


def frame_of(study: Findings, part: str, index: list[str]) -> pd.DataFrame:
    details = study.manifest.details
    rows = [
        row | {"policy": label} for label in study.policies if label in details for row in details[label].get(part, ())
    ]
    return pd.DataFrame(rows).set_index([*index, "policy"]) if rows else pd.DataFrame()


def without_blocks(study: Findings, users: pd.DataFrame) -> pd.DataFrame:
    """Returns the users with each bus as one, whatever its load blocks.

    A study by an earlier release has only its blocks.
    """
    buses = frame_of(study, "whole_buses", ["kind", "name"])
    return users if buses.empty else pd.concat([users.drop("bus", level="kind"), buses])


def user_sections(study: Findings, users: pd.DataFrame) -> Iterator[Section]:
    whole = without_blocks(study, users)
    yield from _supply(study, whole, "By city and bus")
    if whole is not users:
        yield from (replace(each, folded=True) for each in _supply(study, users.loc[["bus"]], "By load block"))


def energy_sections(study: Findings) -> Iterator[Section]:
    details, rows = study.manifest.details, list[list[str]]()
    for part, title in (("generation", "Supply, per year"), ("stored_energy", "Stored energy, on average")):
        by_policy = pd.DataFrame([details.get(label, {}).get(part, {}) for label in study.policies])
        if not by_policy.empty:
            total = by_policy.sum(axis=1)
            rows.append([title, *map(number, total)])
            rows += [[f"  {name}", *map(number, dusted(by_policy[name], total.max()))] for name in by_policy]
    if rows:
        yield Section(with_unit("Energy by source and bus", study.case.units.energy), ["", *study.policies], rows)
    for part, title, show in (
        ("output", with_unit("Output by plant, per year", study.case.units.energy), number),
        ("congestion", "Hours in which a line is full", percent),
    ):
        by_policy = pd.DataFrame([details.get(label, {}).get(part, {}) for label in study.policies])
        if len(names := by_policy.max().sort_values(ascending=False, kind="stable").index):
            size = by_policy.max(axis=None)
            rows = [[name, *map(show, dusted(by_policy[name], size))] for name in names[:_MOST_PLANTS]]
            notes = [f"The first {_MOST_PLANTS} of {len(names)}. --json has all."] * (len(names) > _MOST_PLANTS)
            yield Section(title, ["", *study.policies], rows, notes)


def _supply(study: Findings, users: pd.DataFrame, title: str) -> Iterator[Section]:
    if users.empty:
        return
    lack = 1 - users["delivered_share"].groupby(["kind", "name"], sort=False).min()
    short = lack[lack > 1e-6]
    shown, rows = [user for user in short.index if user in short.nlargest(_MOST_USERS).index], []
    by_user = dict(iter(users.groupby(["kind", "name"])))
    for kind, name in shown:
        own = by_user[kind, name]
        rows.append([f"{name}{' (power)' * (kind == 'bus')}: delivered", *map(percent, own["delivered_share"])])
        if study.manifest.runs > 1 or study.manifest.scenarios[""].months > 12:
            rows.append(["  in its worst year", *(_worst_year(study, row) for _, row in own.iterrows())])
        rows.append([f"  {study.case.time_grid.noun}s that fail", *map(percent, own["failed_share"])])
        rows.append(["  longest failure (months)", *map(number, own["longest_failure"])])
    notes = (
        [f"Never short under any policy: {listed(full, 6)}."]
        if (full := [n for _, n in lack.index.drop(short.index)])
        else []
    )
    notes += [f"These are the {_MOST_USERS} that lack most; the JSON has all."] * (len(short) > _MOST_USERS)
    if rows:
        yield Section(title, ["", *study.policies], rows, notes)


def _worst_year(study: Findings, user: pd.Series) -> str:
    share, run = percent(user["worst_year_delivered"]), int(user["worst_run"])
    dated = share != "100%" and study.calendar_months("", run) is not None
    return f"{share} in {study.year_name(int(user['worst_year']), run)}" if dated else share


def level_sections(study: Findings, levels: pd.DataFrame) -> Iterator[Section]:
    if levels.empty:
        return
    rows, one_path = [], study.manifest.runs == 1
    for (reservoir, level), own in levels.groupby(["reservoir", "level"], sort=False):
        by_year = np.array(own["chance_by_year"].tolist())
        if one_path:
            first = [study.year_name(int(years.argmax()) + 1) if years.any() else NONE for years in by_year]
            rows += [[f"{reservoir} below {level}: years", *map(number, by_year.sum(axis=1))], ["  first in", *first]]
            continue
        rows.append([f"{reservoir} below {level}: in any year", *map(percent, own["chance"])])
        years = np.unique(np.linspace(0, by_year.shape[1] - 1, _MOST_YEARS).round().astype(int))
        for year in years.tolist() if by_year.shape[1] > 1 and by_year.any() else ():
            rows.append([f"  in {study.year_name(year + 1)}", *map(percent, by_year[:, year])])
    title = (
        "Reservoirs below their named levels" if one_path else "The chance that a reservoir falls below a named level"
    )
    yield Section(title, ["", *study.policies], rows)
