import io
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

from scenarios import InputError, load_case, read_record
from tests.cases import basin

MONTHS = [(year, month) for year in (1999, 2000) for month in range(1, 13)]
FLOWS = [1000.25 + index for index in range(24)]
ENGLISH = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()
FRENCH = "janvier février mars avril mai juin juillet août septembre octobre novembre décembre".split()
RUSSIAN = "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь".split()
CHINESE = "一月 二月 三月 四月 五月 六月 七月 八月 九月 十月 十一月 十二月".split()


def rows(pattern):
    """The 24 months, with y and m the date, q the flow, and c the flow with a decimal comma."""
    return "".join(
        pattern.format(
            y=y,
            m=m,
            q=q,
            c=str(q).replace(".", ","),
            name=ENGLISH[m - 1],
            serial=(date(y, m, 1) - date(1899, 12, 30)).days,
        )
        + "\n"
        for (y, m), q in zip(MONTHS, FLOWS, strict=True)
    )


def by_year(names, corner="year", order=range(12)):
    lines = [[corner, *(names[at] for at in order), "total"]]
    lines += [[str(1999 + year), *(str(FLOWS[12 * year + at]) for at in order), "1"] for year in (0, 1)]
    return "".join(";".join(line) + "\n" for line in lines)


def read(text, encoding="utf-8", **options):
    Path("record.csv").write_bytes(text.encode(encoding))
    return read_record("record.csv", **options)


def refusal(text, **options):
    with pytest.raises(InputError, match=r"record\.csv") as error:
        read(text, **options)
    return str(error.value)


def daily(start, days, pattern="{:%Y-%m-%d},{}\n", value=lambda day: day.day, step=1):
    return "".join(pattern.format(day, value(day)) for day in (start + timedelta(n) for n in range(0, days, step)))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("date,q\n" + rows("{y}-{m:02}-01,{q}"), "utf-8-sig"),
        (rows("{y}/{m:02}\t{q}").replace("\n", "\r\n"), "utf-16"),
        (rows("{y}{m:02}|{q}").replace("\n", "\r"), "utf-8"),
        (rows("  {y}   {m}  {c}"), "utf-8"),
        (rows("{y}-{m:02} {c}"), "utf-8"),
        ("Pegel Köln, 2021\n\nDatum;Abfluß\n;m³/s\n" + rows("01.{m:02}.{y};{c};") + "Mittel;1011,75\n", "latin-1"),
        ("日期,华县\n" + rows("{y}年{m}月,{q}"), "gbk"),
        ("# comment, with commas\nmonth,year,q,flag\n" + rows("{name},{y},{q},A"), "utf-8"),
        ("date,q\n" + rows('"28 {name} {y}","{q:,}"') + "Source: an agency\n", "utf-8"),
        ("date;q\n" + rows("{m}/28/{y} 23:59;{q}"), "utf-8"),
        ("date,q\n" + rows("{serial},{q}"), "utf-8"),
        (",q\n" + rows("{serial},{q}"), "utf-8"),
        ("q,time\n" + "".join(reversed(rows("{q},{y}-{m:02}-15T00:00:00Z").splitlines(True))), "utf-8"),
        ("sep=;\nstation;date;q\n" + rows("4711;{name}-{y};{q}"), "utf-8"),
        (by_year(FRENCH, "année"), "cp1252"),
        (by_year(RUSSIAN, "год"), "cp1251"),
        (by_year(CHINESE, "年份"), "gbk"),
        (by_year([str(month) for month in range(1, 13)], ""), "utf-8"),
        (by_year(ENGLISH, order=np.argsort(ENGLISH)), "utf-8"),
    ],
)
def test_the_same_record_however_it_is_saved(text, encoding):
    frame = read(text, encoding).frame()
    assert list(frame.index) == [f"{year}-{month:02}" for year, month in MONTHS]
    assert frame.to_numpy().ravel().tolist() == FLOWS


def test_site_names_survive_their_code_page():
    assert read("日期,华县\n" + rows("{y}-{m},{q}"), "gbk").sites == ["华县"]
    assert read("fecha,Río Ñuble\n" + rows("{y}-{m},{q}"), "latin-1").sites == ["Río Ñuble"]
    assert read("data,São João Conceição\n" + rows("{y}-{m},{q}"), "latin-1").sites == ["São João Conceição"]


def test_workbooks_and_parquet():
    frame = pd.DataFrame({"q": FLOWS}, pd.Index([datetime(y, m, 1) for y, m in MONTHS], name="date"))
    frame.to_excel("a.xlsx", startrow=2, startcol=1)
    frame.to_parquet("a.parquet")
    frame.to_period("M").to_parquet("b.parquet")
    for name in ("a.xlsx", "a.parquet", "b.parquet"):
        assert read_record(name).frame()["q"].to_dict() == {
            f"{y}-{m:02}": q for (y, m), q in zip(MONTHS, FLOWS, strict=True)
        }


def test_several_sheets_need_a_choice(cli):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for name, flow in (("north", 1), ("south", 2)):
        book.create_sheet(name).append([date(2000, 1, 1), flow])
    book.save("a.xlsx")
    outcome = cli("record", "a.xlsx")
    assert outcome.status == 2
    assert "'north', 'south'" in outcome.err
    assert "--sheet" in outcome.err
    assert cli("record", "a.xlsx", "--sheet", "south").out == "month,site1\n2000-01,2\n"


def test_daily_values_make_complete_months_only():
    text = daily(date(1600, 1, 20), 110).replace("1600-03-07,7\n", "")
    record = read(text)
    assert record.frame()["site1"].to_dict() == {"1600-02": 15, "1600-04": 15.5}
    assert record.frame(total=True)["site1"].to_dict() == {"1600-02": 29 * 15, "1600-04": 465}
    assert "gaps at site1: 1600-03 (1 month, not filled)" in record.describe()


def test_weeks_are_shared_between_months():
    text = daily(date(2500, 1, 1), 63, value=lambda day: 7 * day.month, step=7)
    assert read(text).frame(total=True)["site1"].to_dict() == {"2500-01": 31, "2500-02": 4 + 24 * 2}
    assert read(text, weeks="ending").frame(total=True)["site1"].to_dict() == {"2500-01": 29 + 2 * 2}


@pytest.mark.parametrize(
    ("text", "option", "first"),
    [
        (rows("01/{m:02}/{y},{q}"), {"dates": "day-first"}, ("1999-01", 1000.25)),
        ("Jan-53,1\nFeb-53,2\n", {"century": 1900}, ("1953-01", 1)),
        ("1999-01\t1,234\n1999-02\t987\n", {"decimal": "."}, ("1999-01", 1234)),
        (by_year(ENGLISH, order=[9, 10, 11, *range(9)]), {"year_label": "end"}, ("1998-10", 1009.25)),
        ("year,month,q\n2000,11,1\n2000,12,2\n2000,1,3\n", {"year_label": "start"}, ("2000-11", 1)),
        ("".join(f"2000-{m},{q}\n" for m, q in enumerate([-1, -1, -1, 4], 1)), {"missing": ["-1"]}, ("2000-04", 4)),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(text, option, first):
    assert f"--{next(iter(option)).replace('_', '-')}" in refusal(text)
    assert next(read(text, **option).frame().itertuples(name=None)) == first


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("date,q\n2000-01,1\n2000-02,about 3\n2000-03,4\n", "line 3: 'about 3' under 'q' is not a number"),
        ("date,q\n2000-01,1\n2000-01,2\n2000-02,2\n", "line 3: 'q' has another value for the same date in line 2"),
        ("date,q\n2001-02-28,1\n2001-02-29,1\n2001-03-01,1\n", "line 3: year 2001, month 2, day 29 is not a date"),
        ("date,q\n2000-01,1\n20o0-02,2\n2000-03,3\n", "line 3: '20o0-02' is not a date"),
        ("date,q\n" + rows("{y}-{m},{c}"), "3 cells for 2 columns"),
        ("13/01/2000,1\n01/14/2000,1\n", "Use one order"),
        ("date a b\n2000-01 1 2\n2000-02 1\n2000-03 1 2\n", "spaces don't show which"),
        ("just some words\n", "no dates"),
        ("", "is empty"),
    ],
)
def test_a_flaw_is_named(text, expected):
    assert expected in refusal(text)


def test_codes_are_gaps_but_real_losses_stay():
    record = read("date,a,b\n2000-01,-9999,-999\n2000-02,5,-3000\n2000-03,NA,70\n2000-04,6\n")
    assert record.frame().fillna(0).to_dict("list") == {"a": [0, 5, 0, 6], "b": [-999, -3000, 70, 0]}
    assert "a: the code -9999 was taken as missing, 1 times" in record.notes


@pytest.mark.parametrize("mark", ".,")
def test_a_stated_code_is_a_gap_under_either_decimal_mark(mark):
    text = "date;a\n2000-01;5.5\n2000-02;-7.7\n2000-03;6.5\n".replace(".", mark)
    assert list(read(text, missing=[f"-7{mark}7"]).frame()["a"]) == [5.5, 6.5]


def test_sites_stacked_in_one_column():
    text = "site,date,q\n" + rows("north,{y}-{m},{q}") + rows("south,{y}-{m},1")
    assert read(text).frame().sum().to_dict() == {"north": sum(FLOWS), "south": 24}


def test_a_name_that_looks_like_a_formula_stays_text(cli):
    read("date,=1+1\n" + rows("{y}-{m},{q}"))
    assert cli("record", "record.csv").out.startswith("month,'=1+1\n")


def test_files_beyond_the_limits_are_refused():
    with open("huge.csv", "wb") as file:
        file.truncate(100_000_001)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save("sparse.xlsx")
    for name in ("huge.csv", "sparse.xlsx"):
        with pytest.raises(InputError, match="the limit of"):
            read_record(name)


@pytest.mark.parametrize(
    ("file", "site", "months", "first", "last", "january"),
    [
        ("wei-river.csv", "Huaxian", 792, "1953-01", "2018-12", 1.685742),
        ("colorado.xlsx", "09380000", 1011, "1905-10", "1989-12", 7918.845238),
        ("brazil-south.csv", "flow", 984, "1931-01", "2013-12", 7237.840244),
        ("verde-usgs.txt", "5707_00060_00003", 414, "1989-01", "2023-06", 693.936406),
        ("folsom-daily.csv", "inflow", 252, "1995-10", "2016-09", 10.135196),
    ],
)
def test_real_records_give_their_check_values(cli, shared, file, site, months, first, last, january):
    outcome = cli("record", shared / "records" / file, "--site", site)
    flows = pd.read_csv(io.StringIO(outcome.out), index_col="month")[site]
    assert (len(flows), flows.index[0], flows.index[-1]) == (months, first, last)
    assert flows[flows.index.str.endswith("-01")].mean() == approx(january, abs=1e-6)
    assert f"{first} to {last}" in outcome.err


def volumes(unit, water, **more):
    record = {"file": "record.csv", "unit": unit, "sites": {"lake": "site1"}} | more
    case = basin(units={"water": water}, record=record, inflows={"model": "historical"})
    return load_case(case).record.volumes["lake"]


@pytest.mark.parametrize(
    ("unit", "water", "february"),
    [
        ("m³/s", "hm³", 29 * 0.0864),
        ("ft3/s", "acre-feet", 29 * 86400 / 43560),
        ("cfs", "m3", 29 * 86400 * 0.3048**3),
        ("10⁸ m³", "hm3", 2900),
        ("TAF", "1e8 m3", 29 * 0.012334818375),
        ("MW-month", "MW-month", 29),
    ],
)
def test_units_convert_with_real_month_lengths(unit, water, february):
    read(daily(date(2000, 1, 1), 366, value=lambda day: 1))
    assert volumes(unit, water)[1] == approx(february)


def test_gaps_are_filled_only_on_request():
    read(rows("{y}-{m},{q}").replace("2000-3,1014.25\n", ""))
    assert volumes("hm3", "hm3")[14] is None
    assert volumes("hm3", "hm3", fill="monthly-mean")[14] == FLOWS[2]
    with pytest.raises(InputError, match=r"record\.unit: 'furlongs' is not a known volume"):
        volumes("furlongs", "hm3")
