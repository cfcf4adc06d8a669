"""A known table, written in random ordinary dress, is read rightly. None of these is ambiguous, so none is refused."""

import csv
from calendar import month_abbr

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from hydroroll import load_case
from tests.cases import grid
from tests.scenarios.test_tables_without_guessing import FEBRUARY
from tests.scenarios.test_units_and_tables import limits, system

dresses = st.fixed_dictionaries(
    {
        "separator": st.sampled_from([",", ";", "\t", "workbook"]),
        "marks": st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
        "titles": st.sampled_from([[], ["Plan 2031"], ["# exported 2031-01-05"], ["Table 3: the system", ""]]),
        "unit": st.sampled_from(["{} (MW)", "{} [MW]", "{}, MW", "{} in MW", "MW {}", "{}_MW", "row"]),
        "total": st.sampled_from([None, "Total", "Summe", "TOTAL:", "Всего"]),
        "footer": st.sampled_from([[], ["Source: the operator"], ["", "Note: 2 units are leased"]]),
    }
)
megawatts = st.integers(1, 99_999).map(lambda tenths: tenths / 10)


def dressed(dress, headings, rows):
    """The second column is in MW."""
    label, amount, *others = headings
    if dress["unit"] == "row":
        top = [headings, ["", "MW", *[""] * len(others)]]
    else:
        top = [[label, dress["unit"].format(amount), *others]]
    total = [[dress["total"], round(sum(row[1] for row in rows), 1)]] if dress["total"] else []
    lines = [*([title] for title in dress["titles"]), *top, *rows, *total, *([note] for note in dress["footer"])]
    if dress["separator"] == "workbook":
        book = openpyxl.Workbook()
        for line in lines:
            book.active.append(line)
        book.save("table.xlsx")
        return {"file": "table.xlsx"}
    marks = str.maketrans(dict(zip(",.", dress["marks"], strict=True)))
    with open("table.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=dress["separator"]).writerows(
            [f"{cell:,.1f}".translate(marks) if isinstance(cell, float) else cell for cell in line] for line in lines
        )
    return {"file": "table.csv"}


@pytest.mark.thorough
@settings(max_examples=120)
@given(dresses, st.lists(megawatts, min_size=2, max_size=6))
def test_a_table_of_elements(dress, sizes):
    names = ["#1 Coal", "Total Energy 2", "May", "7", "Río Frío", "N/S link"][: len(sizes)]
    rows = [[name, size, 40.5] for name, size in zip(names, sizes, strict=True)]
    case = load_case(system(thermals=dressed(dress, ["name", "max", "cost"], rows)))
    assert [each.name for each in case.thermals] == names
    assert limits(case).thermal_max / FEBRUARY == approx(sizes)


@pytest.mark.thorough
@settings(max_examples=120)
@given(dresses, st.lists(megawatts, min_size=12, max_size=12), st.sampled_from(["name", "number", "date", "year"]))
def test_a_table_of_values(dress, loads, times):
    labels = {
        "name": month_abbr[1:],
        "number": range(1, 13),
        "date": [f"2031-{month:02}" for month in range(1, 13)],
        "year": range(2030, 2042),
    }[times]
    table = dressed(
        dress, ["year" if times == "year" else "month", "load"], list(map(list, zip(labels, loads, strict=True)))
    )
    assert limits(system(buses=[grid(table)], start_year=2031)).bus_demand / FEBRUARY == approx([loads[1]])
