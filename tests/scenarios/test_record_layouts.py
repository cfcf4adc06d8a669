"""Made-up records in further layouts. In each, a day's flow is its month's number, so every mean is known."""

import zipfile
from calendar import monthrange
from datetime import date, timedelta
from pathlib import Path

import pytest
from pytest import approx

from hydroroll import InputError, read_record

DAYS = [date(1991, 1, 1) + timedelta(days) for days in range(730)]
MONTHS = [(year, month) for year in (1991, 1992) for month in range(1, 13)][:23]  # the last is a day short
EXPECTED = {f"{year}-{month:02}": month for year, month in MONTHS}


def read(text, name="record.txt", **options):
    Path(name).write_text(text, "utf-8")
    return read_record(name, **options).frame()


def daily(line):
    return "".join(line(day) + "\n" for day in DAYS)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("#OPER abc\n#RTIM 20000304/0910\n" + daily(lambda day: f"{day:%Y%m%d}/1200 {day.month}.000000"), {}),
        ("ID  moyr  dy cfsd\n" + daily(lambda day: f"AB1  {day:%m%y} {day.day:3} {day.month}.00"), {"century": 1900}),
        ("day;hh:mm; Original; Calculated\n" + daily(lambda day: f"{day};--:--; {day.month}.000; -999.000"), {}),
        ("Jeder Eintrag gilt bis zum folgenden\nWerte:\n" + daily(lambda d: f"{d:%d.%m.%Y} 00:00:00  {d.month}.0"), {}),
    ],
    ids=["date/time", "month and year in a word", "three decimals", "under a sentence"],
)
def test_a_daily_layout_is_read(text, options):
    frame = read(text, **options)
    assert frame.iloc[:, 0].to_dict() == approx(EXPECTED)
    assert len(frame.columns) == 1 and frame.columns[0] not in ("Eintrag", "gilt", "folgenden")


@pytest.mark.parametrize("header", ["#RINVAL-777.0|*|RNR1|*|\n", ""])
def test_a_gap_code_is_never_averaged_into_the_flows(header):
    text = header + daily(lambda day: f"{day:%Y%m%d}1200 {-777 if day == date(1991, 3, 9) else day.month}.000")
    try:
        flows = read(text).iloc[:, 0].dropna().to_dict()
    except InputError as error:
        assert "-777" in str(error) and "missing" in str(error) and not header
    else:
        assert flows == approx({month: flow for month, flow in EXPECTED.items() if month != "1991-03"})


def test_row_numbers_are_no_dates():
    with pytest.raises(InputError, match="no dates"):
        read("No., Forecast (GL)\n" + "".join(f"{row}, {row / 100:.3f}\n" for row in range(1, 1001)))


def test_sites_named_only_in_their_first_row_and_followed_by_summaries():
    lines = [",,jan,fev,mar,abr,mai,jun,jul,ago,set,out,nov,dez,jan-dez,máximo"]
    for site, factor in (("PEDRA (1)", 1), ("VALE (2)", 10)):
        flows = ",".join(str(month * factor + 0.5) for month in range(1, 13))
        lines += [f"{site},1991,{flows},7,9", f",1992,{flows},7,9", f",med(1991 - 1992),{flows},7,9", ","]
    frame = read("\n".join(lines))
    assert frame.loc["1992-03"].to_dict() == approx({"PEDRA (1)": 3.5, "VALE (2)": 30.5}) and len(frame) == 24


def test_a_month_a_row_and_a_day_a_column():
    rows = [f"{month}月," + f"{month}.00, ," * monthrange(1991, month)[1] for month in range(1, 13)]
    frame = read("\n".join(["日流量年表", "," + "".join(f"{day}日,," for day in range(1, 32)), "1991年", *rows]))
    assert frame.iloc[:, 0].to_dict() == approx({month: flow for month, flow in EXPECTED.items() if month < "1992"})


def test_raw_and_checked_months_stay_apart():
    rows = [f"11223300;{level};01/{m:02}/{y};{m * level},50\n" for y, m in MONTHS[::-1] for level in (1, 2)]
    frame = read("EstacaoCodigo;NivelConsistencia;Data;Media\n" + "".join(rows), dates="day-first")
    assert sorted(frame.loc["1991-03"]) == approx([3.5, 6.5])


def test_stacked_sites_without_a_header_in_years_from_november():
    rows = [
        f'" {site}","DOLNA","1991","{counted:02}","{day:02}",{flow}.25,"{month}"\n'
        for site, flow in ((100200300, 5), (100200310, 8))
        for counted, month, days in ((1, 11, 30), (2, 12, 31))
        for day in range(1, days + 1)
    ]
    frame = read("".join(rows))
    assert list(frame.index) == ["1990-11", "1990-12"] and list(frame.iloc[0]) == approx([5.25, 8.25])


def test_a_zip_with_one_file():
    with zipfile.ZipFile("record.zip", "w") as archive:
        archive.writestr("flows.txt", "date,flow\n" + daily(lambda day: f"{day},{day.month}"))
    assert read_record("record.zip").frame()["flow"].to_dict() == approx(EXPECTED)


@pytest.mark.parametrize("lengths", [[30] * 12, [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]])
def test_a_climate_models_calendar_has_no_gaps(lengths):
    days = [(y, m, d) for y in range(2031, 2035) for m in range(1, 13) for d in range(1, lengths[m - 1] + 1)]
    frame = read("date,flow\n" + "".join(f"{y}-{m:02}-{d:02},{m}\n" for y, m, d in days))
    assert list(frame["flow"]) == approx(list(range(1, 13)) * 4)


@pytest.mark.parametrize(
    ("file", "site", "options", "months", "january"),
    [
        ("01-declared-code.dat", None, {}, 35, 8.947581),
        ("03-date-slash-time.txt", None, {}, 23, 8.430161),
        ("04-stacked-with-summaries.csv", "VALE FUNDO (2)", {}, 72, 9.316667),
        ("05-day-a-column.dat", None, {}, 12, 6.465161),
        ("08-name-from-prose.txt", None, {}, 24, 3.200806),
        ("09-month-year-word.txt", None, {"century": 1900}, 24, 3.667419),
        ("10-three-decimals.txt", "Original", {}, 60, 4.2),
        ("11-zipped.zip", None, {}, 24, 6.906613),
    ],
)
def test_the_reference_files(shared, file, site, options, months, january):
    flows = read_record(shared / "faults" / "records-2" / file, site, **options).frame().iloc[:, 0].dropna()
    assert (len(flows), flows[flows.index.str.endswith("-01")].mean()) == approx((months, january), abs=1e-6)
