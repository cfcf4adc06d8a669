"""Runs each page's examples in order. A `text` block is what the block before it prints."""

import json
import re
from dataclasses import fields
from difflib import SequenceMatcher
from pathlib import Path
from statistics import median

import pytest

from docs.drawings import DRAWINGS
from docs.examples import BLOCK, DESCRIPTIONS, PAGES, PICTURE, ROOT, arguments, commands, description, excerpt
from scenarios.case.network.limits import Limits
from tests.marks import full_size, thorough, train_for_at_most

NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?")
STALE = "It is stale. Run python -m docs.refresh, and reread the text around it."


def is_current(shown, printed):
    """A training ends a little elsewhere on another processor, so a few words and the small figures may differ."""
    texts = [re.sub(r"-{3,}", "", text).split() for text in (shown, printed)]
    matcher = SequenceMatcher(None, *([NUMBER.sub("#", word) for word in words] for words in texts), autojunk=False)
    alike = [
        [words[block[side] + k] for block in matcher.get_matching_blocks() for k in range(block.size)]
        for side, words in enumerate(texts)
    ]
    then, now = ([float(each.replace(",", "")) for each in NUMBER.findall(" ".join(words))] for words in alike)
    moved = [abs(a - b) / max(a, b, 1e-9) for a, b in zip(then, now, strict=True)]
    return matcher.ratio() >= 0.9 and median(moved or [0]) <= 0.05


def test_stale_output_is_noticed():
    shown = "long-run costs $16.3 million a year (34.2%) less than rule-curve"
    assert is_current(shown, "long-run costs $16.4 million a year (34.3%) less than rule-curve")
    assert not is_current(shown, "long-run costs $12.1 million a year (25.0%) less than rule-curve")
    assert not is_current(shown, "long-run saves $16.3 million a year (34.2%) against rule-curve")


@pytest.mark.parametrize("name", DRAWINGS)
def test_the_drawings_are_current(name):
    assert DESCRIPTIONS.with_name(name).read_text("utf-8") == DRAWINGS[name](), STALE


def cheaper(line):
    line = re.sub(r"--policy nsddp\b(?!:)", "--policy nsddp:near=1,horizon=3,iterations=3", line)
    line = re.sub(r"--runs \d+", "--runs 100" if "--exceeds" in line else "--runs 21", line)
    line += " --evaluations 10 --runs 3" * ("hydroroll tune" in line)
    return line + " --states 1" * ("hydroroll audit" in line) + " --months 3" * ("--search" in line)


WITH_EXAMPLES = [page for page in PAGES if "```" in page.read_text("utf-8")]
SLOW = ("README.md", "records.md", "stress.md", "rules.md", "studies.md", "policies.md", "steps.md")
SLOW += ("backtests.md", "trade-offs.md", "forecasts.md")
SLOWEST = ("tutorial.md", "tutorial-power.md", "test-bench.md")


@pytest.mark.parametrize(
    "page",
    [full_size(p) if p.name in SLOWEST else thorough(p) if p.name in SLOW else p for p in WITH_EXAMPLES],
    ids=lambda p: p.name,
)
def test_the_examples_run(page, cli, capfd, monkeypatch):
    monkeypatch.setattr("scenarios.stress.importance_sampling._MOST_ROUNDS", 1)
    printed, text = None, page.read_text("utf-8")
    if "shown=" not in text:
        train_for_at_most(2, monkeypatch)
    for language, mark, body in BLOCK.findall(text):
        if mark.startswith("file="):
            Path(mark.removeprefix("file=")).write_text(body, "utf-8")
        elif mark == "manual":
            if language == "python":
                compile(body, page.name, "exec")
        elif mark.startswith("shown="):
            assert is_current(body, excerpt(printed, mark)), STALE
        elif language == "sh":
            for line in commands(body):
                outcome = cli(*arguments(cheaper(line) if mark == "slow" else line))
                assert outcome.status == 0, outcome.err
                printed = outcome.out
        elif language == "python":
            exec(body, {})
            printed = capfd.readouterr().out
        else:
            assert (language, printed) == ("text", body)
    for file, title in PICTURE.findall(text):
        assert is_current(json.loads(DESCRIPTIONS.read_text("utf-8"))[Path(file).name], description(title)), STALE


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)# ]*)#?([^) ]*)[^)]*\)", page.read_text("utf-8")):
        target = page.parent / (file or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_name_of_the_limits_is_described():
    section = (ROOT / "docs" / "policies.md").read_text("utf-8").partition("### The limits")[2]
    assert [field.name for field in fields(Limits) if f"`{field.name}`" not in section] == []
