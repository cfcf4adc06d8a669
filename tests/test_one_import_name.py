import subprocess
import sys
from pathlib import Path

import pytest

import hydroroll
import policies
import scenarios
import simulator
from tests.cases import village, write_toml


def python(*words):
    return subprocess.run([sys.executable, *words], capture_output=True, text=True, timeout=120)


def test_hydroroll_has_every_public_name():
    for package in (scenarios, simulator, policies):
        assert all(getattr(hydroroll, name) is getattr(package, name) for name in package.__all__)
        assert set(package.__all__) < set(hydroroll.__all__)


@pytest.mark.parametrize(
    ("file", "script"),
    [
        ("policies.py", "import hydroroll"),
        ("simulator.py", "import hydroroll"),
        ("scenarios/__init__.py", "import simulator"),
        ("policies.py", "import simulator; simulator.compare('yellow-river', 'myopic')"),
    ],
)
def test_a_file_that_shadows_a_package_is_named(file, script):
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).touch()
    Path("script.py").write_text(script)
    assert f"{Path(file).resolve()}: shadows hydroroll's own package" in python("script.py").stderr


@pytest.mark.thorough
def test_a_folder_of_data_shadows_nothing():
    Path("scenarios").mkdir()
    case = write_toml(village(), "scenarios/dry.toml")
    script = f"import hydroroll; print(len(hydroroll.compare({case!r}, 'myopic', runs=4, jobs=2).runs))"
    assert python("-c", script).stdout == "4\n"


def test_the_module_runs_the_command_beside_a_users_policies():
    Path("policies.py").write_text("from hydroroll import RuleCurve\nclass Mine(RuleCurve): pass")
    words = ["simulate", write_toml(village()), "--policy", "policies.py", "--levels", "wet"]
    assert "Mine costs" in python("-m", "hydroroll", *words).stdout
