"""A gauge record as complete months, with an account of how it was understood."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.arrays import Array, month_label
from scenarios.errors import InputError
from scenarios.records.grid import Grid, option, read_grids
from scenarios.records.numbers import blank_codes, decimal_mark, to_numbers
from scenarios.records.reading import Reading
from scenarios.records.sites import Site, choose, find_sites
from scenarios.records.timeline import find_timeline
from scenarios.validation import Problems

_EPOCH = 1970 * 12


@dataclass(frozen=True, eq=False)
class Record:
    """`means` and `sums` are [month, site] in the file's own unit, NaN where a month is not complete."""

    first: int  # months since January of the year 0
    sites: list[str]
    frequency: str
    means: Array
    sums: Array
    notes: list[str]

    def month_lengths(self) -> Array:
        return np.diff(_first_days(self.first + np.arange(len(self.means) + 1)))

    def frame(self, total: bool = False) -> Any:
        """A pandas frame by month (YYYY-MM), without the months that no site has."""
        import pandas as pd

        months = pd.Index([month_label(self.first + step) for step in range(len(self.means))], name="month")
        return pd.DataFrame(self.sums if total else self.means, months, self.sites).dropna(how="all")

    def describe(self) -> list[str]:
        last = self.first + len(self.means) - 1
        complete = int((~np.isnan(self.means)).all(axis=1).sum())
        lines = [
            f"{self.frequency} values, {month_label(self.first)} to {month_label(last)}, {complete} complete months"
        ]
        gaps: dict[str, list[str]] = {}
        for site, values in zip(self.sites, self.means.T, strict=True):
            if np.isnan(values).any():
                gaps.setdefault(describe_gaps(self.first, np.isnan(values)), []).append(site)
        lines += [f"gaps at {', '.join(sites)}: {text}" for text, sites in gaps.items()] or ["no gaps"]
        return lines + self.notes


def describe_gaps(first: int, missing: Array) -> str:
    edges = (first + np.flatnonzero(np.diff(missing, prepend=False, append=False))).reshape(-1, 2)
    spans = [month_label(a) + (f" to {month_label(b - 1)}" if b - a > 1 else "") for a, b in edges[:6].tolist()]
    count = "1 month" if missing.sum() == 1 else f"{missing.sum()} months"
    return f"{', '.join(spans)}{', ...' if len(edges) > 6 else ''} ({count}, not filled)"


def read_record(path: str | os.PathLike[str], sites: Sequence[str] | None = None, **options: Any) -> Record:
    """Read a record, or only some of its sites. The options are those of `hydroroll record`."""
    problems = Problems(path, {key: value for key, value in options.items() if value is not None})
    reading = problems.validate(Reading)
    problems.raise_any()
    assert reading is not None
    grid, found = _the_one_sheet(read_grids(Path(path), reading), reading)
    sites = [sites] if isinstance(sites, str) else sites
    chosen = [choose(grid, found, name) for name in sites] if sites else found
    names = list(sites or (site.names[0] for site in found))
    mark = decimal_mark(grid, chain.from_iterable(site.cells for site in found), reading)
    columns, frequencies = [], set()
    for name, site in zip(names, chosen, strict=True):
        values = to_numbers(grid, site.cells, site.rows, name, mark, reading)
        blank_codes(grid, values, name, reading)
        frequency, *monthly = _to_months(grid, site, name, values, reading)
        frequencies.add(frequency)
        columns.append(monthly)
    if len(frequencies) > 1:
        raise grid.error(None, "the sites have different time steps. Read them one by one with --site.")
    first = min(months[0] for months, _, _ in columns)
    means, sums = np.full((2, max(months[-1] for months, _, _ in columns) - first + 1, len(names)), np.nan)
    for index, (months, mean, total) in enumerate(columns):
        means[months - first, index], sums[months - first, index] = mean, total
    known = np.flatnonzero(~np.isnan(means).all(axis=1))
    if not len(known):
        raise grid.error(None, "no month is complete. A month counts only if each of its days has a value.")
    edges = (np.arange(len(means)) < known[0]) | (np.arange(len(means)) > known[-1])
    if edges.any():
        grid.notes.append(f"left out as not complete: {describe_gaps(first, edges)}")
    span = slice(known[0], known[-1] + 1)
    return Record(
        int(first + known[0]), names, frequencies.pop(), means[span], sums[span], list(dict.fromkeys(grid.notes))
    )


def _the_one_sheet(grids: list[Grid], reading: Reading) -> tuple[Grid, list[Site]]:
    readable, refused = [], []
    for grid in grids:
        try:
            readable.append((grid, find_sites(grid, find_timeline(grid, reading))))
        except InputError as error:
            refused.append((grid, error))
    # A sheet that has dates but a flaw may still be the one that is meant.
    flawed = [
        (grid, error) for grid, error in refused if "no dates" not in str(error) and "no column" not in str(error)
    ]
    if len(readable) + len(flawed) > 1:
        sheets = ", ".join(f"'{grid.sheet}'" for grid, _ in (*readable, *flawed))
        raise InputError(
            f"{grids[0].path}: several sheets hold a record: {sheets}. Choose one with {option('sheet', 'NAME')}."
        )
    if not readable:
        raise (flawed or refused)[0][1]
    readable[0][0].notes += [f"skipped the sheet '{grid.sheet}', which holds no record" for grid, _ in refused]
    return readable[0]


def _first_days(months: Array) -> Array:
    return np.asarray((months - _EPOCH).astype("datetime64[M]").astype("datetime64[D]").astype(int))


def _to_months(grid: Grid, site: Site, name: str, values: Array, reading: Reading) -> tuple[str, Array, Array, Array]:
    """The frequency, then the months with each one's mean and sum."""
    year, month, day = np.fromiter(chain.from_iterable(site.days), int).reshape(-1, 3).T
    months = year * 12 + month - 1
    days = _first_days(months) + np.maximum(day - 1, 0)
    steps = np.diff(np.unique(days))
    usual = int(np.median(steps)) if len(steps) else 30
    frequency = "daily" if usual == 1 else "weekly" if usual == 7 else "monthly"
    if frequency == "monthly" and not 28 <= usual <= 93:
        raise grid.error(None, f"the dates are about {usual} days apart. Give daily, weekly or monthly values.")
    times, values = _without_repeats(grid, site, name, months if frequency == "monthly" else days, values)
    if frequency == "monthly":
        return frequency, times, values, values
    spans = np.ones(len(times), int)
    if frequency == "weekly":
        ending = reading.weeks == "ending"
        if (steps < 7).any():
            raise grid.error(None, "some weeks overlap. Give dates that are 7 days apart.")
        # Where weeks start anew each January, the last of a year is a day or two longer.
        spans = np.where(steps <= 9, steps, 7)
        spans = np.insert(spans, 0 if ending else len(spans), 7)
        times = times - (spans - 1) * ending
        other = option("weeks", "starting" if ending else "ending")
        grid.notes.append(f"each date was taken as its week's {'last' if ending else 'first'} day; else give {other}")
    each_day = times.repeat(spans) + np.arange(spans.sum()) - (spans.cumsum() - spans).repeat(spans)
    months, which = np.unique(
        each_day.astype("datetime64[D]").astype("datetime64[M]").astype(int) + _EPOCH, return_inverse=True
    )
    lengths = _first_days(months + 1) - _first_days(months)
    complete = np.where(np.bincount(which) == lengths, 1.0, np.nan)
    means = complete * np.bincount(which, values.repeat(spans)) / lengths
    return frequency, months, means, complete * np.bincount(which, (values / spans).repeat(spans))


def _without_repeats(grid: Grid, site: Site, name: str, times: Array, values: Array) -> tuple[Array, Array]:
    unique, first, which = np.unique(times, return_index=True, return_inverse=True)
    earlier = values[first][which]
    clashes = np.flatnonzero((values != earlier) & ~(np.isnan(values) & np.isnan(earlier)))
    if len(clashes):
        raise grid.error(
            site.rows[clashes[0]],
            f"'{name}' has another value for the same date in {grid.place(site.rows[first[which[clashes[0]]]])}. "
            "Remove the duplicate, so that each day or month has one value.",
        )
    if len(unique) < len(times):
        grid.notes.append(f"skipped {len(times) - len(unique)} rows that repeat an earlier one")
    return unique, values[first]
