"""The report, in a real browser."""

import os
import shutil
from pathlib import Path

import pytest
from pytest import approx

from simulator import compare, simulate, stress, sweep
from tests.cases import town, village

HOSTILE = '</script><img src="http://127.0.0.1:9/x" onerror="console.error(1)"><b>西安'


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("HYDROROLL_CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    if not path:
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture
def report(browser):
    """Opens study/report.html, works every control, and at the end requires silence."""
    page, complaints = browser.new_page(viewport={"width": 380, "height": 800}), []
    page.on("console", lambda message: message.type in ("error", "warning") and complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: request.url.endswith("report.html") or complaints.append(request.url))

    def open_it():
        file = Path("study/report.html").resolve()
        assert file.stat().st_size < 10_000_000
        page.goto(file.as_uri())
        page.wait_for_selector("body[data-ready]")
        assert page.locator(".plot").count() == page.locator(".plot .cartesianlayer").count() > 1
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        for select in page.locator("select").all():
            select.select_option(index=1)
        return page

    yield open_it
    page.close()
    assert not complaints


def traces(page, name):
    return page.eval_on_selector(f'figure[data-name="{name}"] .plot', "plot => plot.data")


def test_a_comparison_agrees_with_its_ledger_and_keeps_names_as_text(report):
    case = village() | {"name": HOSTILE}
    case["cities"].append(town(5, name=HOSTILE))
    case["reservoirs"][0]["min"] = 5
    case["inflows"]["seasons"][0]["local"]["lake"] = [25, -9]
    policies = {HOSTILE: "myopic", "nsddp": "nsddp:near=1,horizon=3,iterations=6", "foresight": "foresight"}
    result = compare(case, policies, runs=30, out="study", jobs=1)
    page = report()
    assert page.inner_text("#finding") == result.finding
    assert HOSTILE in page.inner_text("h1")
    assert page.locator("img").count() == 0
    assert HOSTILE in page.locator(".legendtext").all_text_contents()
    assert "storage fell below its minimum" in page.inner_text("#incidents")
    assert "--runs 30" in page.inner_text("pre")

    page.select_option('figure[data-name="shortage"] select', label=HOSTILE)
    ledger = result.ledger("nsddp")
    by_step = ledger[(ledger["name"] == HOSTILE) & (ledger["variable"] == "shortage")].groupby("step")["value"]
    drawn = [trace["y"] for trace in traces(page, "shortage") if trace["name"] == "nsddp"]
    assert drawn == [approx(list(by_step.quantile(share)), rel=1e-6) for share in (0.05, 0.95, 0.5)]
    costs = result.summary["total_cost"]
    assert [trace["x"][0] for trace in traces(page, "differences")] == approx(sorted(costs - costs[HOSTILE]))
    charts = ("distribution", "tail", "storage", "quota", "water value", "worst run", "convergence")
    colours = {
        trace["line"].get("color") for name in charts for trace in traces(page, name) if trace["name"] == "nsddp"
    }
    assert len(colours - {None}) == 1
    assert page.pdf().startswith(b"%PDF")


@pytest.mark.thorough
def test_six_policies_fit_a_laptop_a_phone_and_paper(report):
    case = village() | {"start_year": 2030}
    case["cities"][0]["shortage_cost"] = {"linear": 1e5, "quadratic": 1e5}
    case["reservoirs"][0] |= {"elevations": [[100, 0], [110, 40]], "levels": {"intake": {"elevation": 102}}}
    rules = [f"rule-curve:trigger={trigger},curve=0.25" for trigger in (0.1, 0.2, 0.3, 0.4, 0.5)]
    compare(case, [*rules, "myopic"], runs=5, years=4, out="study", jobs=1)
    page = report()
    assert traces(page, "elevation")[-1]["y"] == [102, 102]
    assert traces(page, "levels")[0]["x"] == ["2030", "2031", "2032", "2033"]
    page.set_viewport_size({"width": 1280, "height": 720})
    assert page.locator("#ranking").bounding_box()["y"] < 720  # so the answers above it are on the first screen
    clipped = "[...document.querySelectorAll('html, .table, td')].some((e) => e.scrollWidth > e.clientWidth + 1)"
    for width, media in ((1280, "screen"), (360, "screen"), (700, "print")):
        page.set_viewport_size({"width": width, "height": 720})
        page.emulate_media(media=media)
        page.wait_for_function(f"() => !{clipped}", timeout=20_000)


@pytest.mark.thorough
def test_a_stress_test_shows_event_by_policy(report):
    result = stress(village(), ["myopic", "rule-curve"], suite=True, search="cost", months=4, out="study", jobs=1)
    page = report()
    assert traces(page, "events")[0]["text"][1][0] == f"{result.summary['total_cost']['worst year', 'myopic']:,.0f}"
    assert "worst found for myopic" in page.inner_text('figure[data-name="paths"] select')


@pytest.mark.thorough
@pytest.mark.parametrize(
    "vary", [{"quotas.licence.limit": [140, 80]}, {"inflow_scale": [1, 2], "policy.quota": ["pro-rata", "first-come"]}]
)
def test_a_sweep_shows_curves_or_a_map(report, vary):
    costs = (
        sweep(village(), ["myopic", "rule-curve"], vary=vary, runs=5, out="study", jobs=1)
        .summary["total_cost"]
        .xs("myopic", level="policy")
    )
    page = report()
    if len(vary) == 1:
        assert traces(page, "cost")[0]["y"] == approx(list(costs)[::-1])
    else:
        assert sum(traces(page, "map")[0]["z"], []) == approx(list(costs))  # noqa: RUF017


def test_the_report_rebuilds_and_its_figures_come_one_by_one(cli):
    figures = simulate("yellow-river", "myopic", levels="dry", out="study").figures()
    page = Path("study/report.html").read_bytes()
    Path("study/report.html").unlink()
    assert cli("report", "study").status == 0
    assert Path("study/report.html").read_bytes() == page
    assert figures["storage: R3"].layout.yaxis.title.text == "Storage (water units)"
    assert len(figures["basin"].data[-1].x) == 6
