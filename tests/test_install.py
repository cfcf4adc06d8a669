"""The package works away from its checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.marks import thorough
from tests.test_docs import ROOT


@pytest.mark.parametrize("source", ["wheel", thorough("git")])
def test_compare_runs_when_installed_elsewhere(source):
    def run(*words, **options):
        return subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True, **options).stdout

    for name in ("hydroroll", "scenarios", "simulator", "policies"):
        shutil.copytree(ROOT / name, Path("clone", name), ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, "clone")
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    if source == "wheel":
        run(*pip, "wheel", *offline, "./clone")
        [package] = Path().glob("*.whl")
    elif shutil.which("git"):
        for words in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "test"],
        ):
            run("git", *words, cwd="clone")
        package = f"git+{Path('clone').resolve().as_uri()}"
    else:
        pytest.skip("git is not installed")
    run(*pip, "install", *offline, "--target", "site", package)
    shutil.rmtree("clone")

    environment = os.environ | {"PYTHONPATH": str(Path("site").resolve())}
    assert "site" in Path(run(sys.executable, "-c", "import policies; print(policies.__file__)", env=environment)).parts
    words = ["compare", "--policy", "rule-curve", "--runs", 2, "--jobs", 1, "--out", "study", "--json"]
    assert (
        json.loads(run(sys.executable, "site/bin/hydroroll", *words, env=environment))["policies"]["rule-curve"]["runs"]
        == 2
    )
    assert Path("study/report.html").exists()
    assert Path("site/scenarios/starter/power/hydro.csv").exists()
