"""Runs each page's examples in order. A `text` block is what the block before it prints."""

import re
import shlex
from dataclasses import fields
from pathlib import Path

import pytest

from scenarios.case.network.limits import Limits
from tests.marks import thorough

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def cheaper(line):
    line = re.sub(r"--policy nsddp\b(?!:)", "--policy nsddp:near=1,horizon=3,iterations=3", line)
    line = re.sub(r"--runs \d+", "--runs 100" if "--exceeds" in line else "--runs 21", line)
    line += " --evaluations 10 --runs 3" * ("hydroroll tune" in line)
    return line + " --states 1" * ("hydroroll audit" in line) + " --months 3" * ("--search" in line)


WITH_EXAMPLES = [page for page in PAGES[1:] if "```" in page.read_text("utf-8")]
SLOW = ("test-bench.md", "tutorial.md", "records.md", "stress.md")


@pytest.mark.parametrize("page", [thorough(p) if p.name in SLOW else p for p in WITH_EXAMPLES], ids=lambda p: p.name)
def test_the_examples_run(page, cli, capfd, monkeypatch):
    monkeypatch.setattr("scenarios.stress.importance_sampling._MOST_ROUNDS", 1)
    monkeypatch.setattr("policies.long_run._SWEEPS", 2)
    printed = None
    for language, mark, body in re.findall(r"^```(\w+) ?(.*)\n((?:.*\n)*?)```", page.read_text("utf-8"), re.M):
        if mark.startswith("file="):
            Path(mark.removeprefix("file=")).write_text(body, "utf-8")
        elif mark == "manual":
            if language == "python":
                compile(body, page.name, "exec")
        elif language == "sh":
            for line in body.replace("\\\n", "").splitlines():
                program, *words = shlex.split((cheaper(line) if mark == "slow" else line).split(" > ")[0])
                outcome = cli(*words)
                assert (program, outcome.status) == ("hydroroll", 0), outcome.err
                printed = outcome.out
        elif language == "python":
            exec(body, {})
            printed = capfd.readouterr().out
        else:
            assert (language, printed) == ("text", body)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / (file or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_name_of_the_limits_is_described():
    section = (ROOT / "docs" / "policies.md").read_text("utf-8").partition("### The limits")[2]
    assert [field.name for field in fields(Limits) if f"`{field.name}`" not in section] == []
