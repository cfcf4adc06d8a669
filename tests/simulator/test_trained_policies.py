import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from policies import Nsddp
from simulator import compare
from tests.cases import village, write_toml

SPEC = "nsddp:near=1,horizon=3,iterations=6"


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("HYDROROLL_CACHE", str(tmp_path / "cache"))


def costs(policy, case=None, jobs=1):
    return list(compare(case or village(), policy, runs=4, jobs=jobs, keep_ledger=False).runs["total_cost"])


def forbid_training(monkeypatch):
    monkeypatch.setattr(Nsddp, "train", lambda *_: pytest.fail("trained again"))


def test_a_saved_policy_gives_the_same_bits_in_every_command(cli, monkeypatch):
    case = write_toml(village())
    assert (
        cli("train", case, "--policy", SPEC, "--save", "p.json", "--jobs", 1, "--json").json()["options"]["near"] == 1
    )
    expected = costs(SPEC)
    forbid_training(monkeypatch)
    monkeypatch.setenv("HYDROROLL_CACHE", "elsewhere")
    assert costs("p.json") == expected
    state = write_toml({"month": 1, "storage": {"lake": 5}, "inflow": {"lake": 2}}, "state.toml")
    for words in (["plan", "--state", state], ["simulate", "--levels", "dry"], ["audit", "--states", 1, "--jobs", 1]):
        assert cli(*words, case, "--policy", "p.json").status == 0


@pytest.mark.parametrize(
    ("spoil", "words", "message"),
    [
        (lambda text: text, ["--set", "quotas.licence.limit=100"], "is stale"),
        (lambda text: text[:-50], [], "is damaged"),
        (lambda text: text.replace('"near": 1', '"near": 2'), [], "checksum"),
        (lambda text: text.replace('"format": 3', '"format": 4'), [], "Upgrade hydroroll"),
    ],
)
def test_a_stale_or_damaged_file_is_refused(cli, spoil, words, message):
    cli("train", write_toml(village()), "--policy", SPEC, "--save", "p.json", "--jobs", 1)
    Path("p.json").write_text(spoil(Path("p.json").read_text()))
    outcome = cli("compare", "case.toml", "--policy", "p.json", *words)
    assert outcome.status == 2
    assert "p.json: " in outcome.err
    assert message in outcome.err


def test_train_overwrites_no_other_file(cli):
    assert cli("train", write_toml(village()), "--save", "case.toml").status == 2
    assert cli("train", "case.toml", "--policy", "myopic").status == 2
    assert Path("case.toml").read_text().startswith("name")


def test_the_cache_is_used_mended_and_kept_apart(monkeypatch, caplog):
    expected = costs(SPEC)
    [file] = Path("cache").glob("*.json")
    content = json.loads(file.read_text())
    content["policy"]["learned"]["steps"][0] += 1
    file.write_text(json.dumps(content))
    assert costs(SPEC) == expected
    assert "is damaged or stale" in caplog.text
    assert costs(SPEC, village() | {"discount": 0.5}) != expected
    assert len(list(Path("cache").glob("*.json"))) == 2
    forbid_training(monkeypatch)
    assert costs(SPEC) == expected


def test_an_unusable_cache_only_costs_time(monkeypatch, caplog):
    Path("file").touch()
    monkeypatch.setenv("HYDROROLL_CACHE", "file/cache")
    assert len(costs(SPEC)) == 4
    assert "is not cached" in caplog.text


@pytest.mark.thorough
def test_two_commands_at_once_train_once():
    command = [
        Path(sys.executable).with_name("hydroroll"),
        "compare",
        write_toml(village()),
        "--policy",
        SPEC,
        "--runs",
        "3",
        "--jobs",
        "1",
    ]
    both = [
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=os.environ)
        for _ in range(2)
    ]
    (first, first_log), (second, second_log) = (process.communicate(timeout=120) for process in both)
    assert first == second != ""
    assert (f"training {SPEC}" in first_log) != (f"training {SPEC}" in second_log)
