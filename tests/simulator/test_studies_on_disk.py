import csv
import errno
import io
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd
import psutil
import pytest
from pytest import approx
from threadpoolctl import threadpool_limits

from scenarios import InputError
from simulator import compare, load_study, stress, sweep
from simulator.execution.batches import Simulation
from simulator.execution.pool import LocalPool
from tests.cases import basin, town, village, write_toml
from tests.random_basins import random_basin
from tests.simulator.processes import assert_same_bits, held_policy, ledger_of, start, wait_for, waiting_workers


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_a_study_opens_in_pandas_duckdb_and_the_api_without_its_inputs(cli):
    cli("new", "mine")
    result = compare("mine", ["myopic", "foresight"], runs=12, out="study", jobs=1)
    shutil.rmtree("mine")
    loaded = load_study(Path("study").rename("moved"))
    pd.testing.assert_frame_equal(loaded.summary, result.summary)
    assert len(loaded.case.record.volumes["Upper"]) == 600
    assert len(list(Path("moved/ledger").iterdir())) == 1
    query = "select sum(value) / 12 from 'moved/ledger/*.parquet' where variable = 'cost' and policy = 'myopic'"
    assert duckdb.sql(query).fetchall()[0][0] == approx(result.summary["operating_cost"]["myopic"])
    assert len(ledger_of("moved")) == len(loaded.ledger())


@pytest.mark.thorough
@pytest.mark.parametrize("case", ["yellow-river", random_basin(3, harsh=True), random_basin(14)])
def test_the_same_bits_for_any_jobs_and_after_extending(case, monkeypatch):
    policies = ["nsddp:near=2,horizon=4,iterations=3", "myopic", "deterministic", "foresight"]
    monkeypatch.setenv("HYDROROLL_CACHE", "one")
    compare(case, policies[:2], runs=7, out="extended", jobs=1)
    compare(case, policies[::-1], runs=13, out="extended", jobs=1)
    monkeypatch.setenv("HYDROROLL_CACHE", "two")
    compare(case, policies, runs=13, out="parallel", jobs=2)
    assert_same_bits("extended", "parallel")


def test_the_same_bits_for_any_number_of_blas_threads():
    for threads in (1, 2):
        with threadpool_limits(threads):
            compare("yellow-river", "myopic", runs=3, out=f"on{threads}", jobs=1)
    assert_same_bits("on1", "on2")


def test_extending_computes_only_what_is_missing(monkeypatch):
    compare(village(), "myopic", runs=10, out="study", jobs=1)
    simulated, simulate = [], Simulation.simulate
    monkeypatch.setattr(
        Simulation,
        "simulate",
        lambda simulation, runs, *rest: simulated.extend(runs) or simulate(simulation, runs, *rest),
    )
    compare(village(), "myopic", runs=14, out="study", jobs=1)
    assert simulated == [10, 11, 12, 13]
    assert compare(village(), "rule-curve", runs=5, out="study", jobs=1).summary["runs"].to_dict() == {
        "myopic": 14,
        "rule-curve": 14,
    }


@pytest.mark.thorough
def test_stress_tests_and_sweeps_extend_and_load_too():
    for study, options in (
        (stress, {"only": ["low start"], "search": "cost", "months": 3}),
        (sweep, {"vary": {"inflow_scale": [1, 2]}, "runs": 3}),
    ):
        study(village(), "myopic", out="extended", jobs=1, **options)
        study(village(), ["myopic", "rule-curve"], out="extended", jobs=1, **options)
        whole = study(village(), ["myopic", "rule-curve"], out="whole", jobs=1, **options)
        assert_same_bits("extended", "whole")
        pd.testing.assert_frame_equal(load_study("extended").summary.sort_index(), whole.summary.sort_index())
        shutil.rmtree("extended")
        shutil.rmtree("whole")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": 1}, "its seed is 0, not 1"),
        ({"years": 2}, "its years is 1, not 2"),
        ({"overrides": {"discount": 0.5}}, "its case differs"),
        ({"policies": {"myopic": "rule-curve"}}, "policy 'myopic' has changed"),
        ({"out": "other"}, "holds other files, such as notes.txt"),
    ],
)
def test_another_folder_is_refused_and_left_untouched(options, message):
    compare(village(), "myopic", runs=2, out="study", jobs=1)
    Path("other").mkdir()
    Path("other/notes.txt").write_text("mine")
    before = snapshot(".")
    with pytest.raises(InputError, match=message):
        compare(village(), **{"policies": "myopic", "out": "study"} | options)
    assert snapshot(".") == before


def test_a_damaged_part_is_named_and_recomputed(cli):
    words = ["compare", write_toml(village()), "--policy", "myopic", "--runs", 9, "--jobs", 1, "--out", "study"]
    cli(*words)
    expected, [part] = cli("export", "study").out, Path("study/ledger").iterdir()
    data = bytearray(part.read_bytes())
    data[len(data) // 3] ^= 1
    part.write_bytes(data)
    refused = cli("export", "study")
    assert (refused.status, refused.out) == (2, "")
    assert part.name in refused.err
    assert f"{part.name}: is damaged" in cli(*words).err
    assert cli("export", "study").out == expected


def test_a_merge_that_was_cut_short_leaves_no_run_twice(monkeypatch):
    compare(village(), "myopic", runs=9, out="whole", jobs=1)
    with monkeypatch.context() as patch:
        patch.setattr("simulator.ledger.parts.Parts.merge", lambda *_: None)
        compare(village(), "myopic", runs=9, out="study", jobs=1)
    shutil.copy(next(Path("whole/ledger").iterdir()), "study/ledger")
    compare(village(), "myopic", runs=9, out="study", jobs=1)
    assert_same_bits("study", "whole")


def test_names_stay_text_in_a_spreadsheet(cli):
    names = ["=SUM(A1)", "+x", "-x", "@x", 'a, "b"', "西安"]
    compare(basin(inflow=[-5], cities=[town(name=name) for name in names]), "myopic", runs=2, out="study", jobs=1)
    rows = list(csv.DictReader(io.StringIO(cli("export", "study").out)))
    assert {row["name"] for row in rows if row["kind"] == "city"} == {*(f"'{name}" for name in names[:4]), *names[4:]}
    assert {row["value"] for row in rows if row["variable"] == "inflow"} == {"-5"}
    assert [row["run"] for row in rows] == sorted(row["run"] for row in rows)


@pytest.mark.thorough
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_killed_study_resumes_and_leaves_no_orphan(cli, how):
    words = ["compare", write_toml(village()), "--policy", held_policy(), "--runs", 130, "--jobs", 2]
    Path("hold").touch()
    process = start(*words, "--out", "study")
    waiting_workers(2)
    children = psutil.Process(process.pid).children(recursive=True)
    rival = cli(*words, "--out", "study")
    assert (rival.status, "in progress" in rival.err) == (2, True)
    # Ctrl-C reaches the whole group, and kill -9 only the parent.
    (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)
    _, log = process.communicate(timeout=60)
    wait_for(lambda: not any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children))
    assert "Traceback" not in log
    assert cli("report", "study").status == 2

    kept = ledger_of("study")["run"].nunique()
    Path("hold").unlink()
    assert kept > 20
    assert f"simulating {130 - kept} runs" in cli(*words, "--out", "study").err
    compare("case.toml", {"held.py:Held": "rule-curve"}, runs=130, out="whole", jobs=1)
    assert_same_bits("study", "whole")


@pytest.mark.thorough
def test_a_full_disk_stops_cleanly_and_resumes(cli):
    words = ["compare", "yellow-river", "--policy", "myopic", "--runs", 60, "--jobs", 1]
    process = start(
        *words, "--out", "study", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (16_000,) * 2)
    )
    _, log = process.communicate(timeout=120)
    assert process.returncode == 1
    assert "with --out also keeps the finished batches" in log
    assert "Traceback" not in log
    assert 0 < ledger_of("study")["run"].nunique() < 60
    assert cli(*words, "--out", "study").status == cli(*words, "--out", "whole").status == 0
    assert_same_bits("study", "whole")


@pytest.mark.thorough
def test_a_policy_that_kills_its_worker_is_located(cli):
    Path("fatal.py").write_text(
        "import os\nfrom policies import RuleCurve\nclass Fatal(RuleCurve):\n    def decide(self, now):\n"
        "        if now.step == 7 and now.inflow['lake'] < 5: os._exit(3)\n        return super().decide(now)\n"
    )
    ledger = compare(village(), "myopic", runs=20, jobs=1).ledger()
    first = ledger.query("variable == 'inflow' and step == 7 and value < 5")["run"].min()
    outcome = cli("compare", write_toml(village()), "--policy", "fatal.py:Fatal", "--runs", first + 1, "--jobs", 1)
    assert (outcome.status, outcome.out) == (1, "")
    assert f"policy 'fatal.py:Fatal', run {first}, month 8 (Aug, step 7): the worker died" in outcome.err
    assert f"--run {first}" in outcome.err


@pytest.mark.full_size
def test_a_worker_killed_from_outside_costs_no_run():
    Path("hold").touch()
    process = start(
        "compare", write_toml(village()), "--policy", held_policy(), "--runs", 130, "--jobs", 2, "--out", "study"
    )
    os.kill(waiting_workers(1)[0], signal.SIGKILL)
    Path("hold").unlink()
    _, log = process.communicate(timeout=120)
    assert (process.returncode, "a worker died" in log) == (0, True)
    assert list(load_study("study").runs["run"]) == list(range(130))


SCRIPT = """
import multiprocessing
multiprocessing.set_start_method("spawn")
from simulator import Decision, Policy, compare

class Idle(Policy):
    def decide(self, now):
        return Decision()

print(compare("case.toml", Idle(), runs=4, jobs=2).summary["water_shortage"]["Idle"])
"""


@pytest.mark.thorough
@pytest.mark.parametrize("words", [["script.py"], ["-c", SCRIPT]], ids=["script", "no file, as in a notebook"])
def test_a_class_of_the_main_program_reaches_spawned_workers(words):
    write_toml(village())
    Path("script.py").write_text(SCRIPT)
    assert subprocess.check_output([sys.executable, *words], text=True, timeout=120) == "144.0\n"


@pytest.mark.parametrize(("call", "code"), [("fcntl.flock", errno.ENOLCK), ("os.open", errno.EACCES)])
def test_a_folder_that_cannot_be_locked_is_no_study_in_progress(cli, monkeypatch, call, code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    case = write_toml(village())
    with monkeypatch.context() as patched:
        patched.setattr(call, refuse)
        outcome = cli("compare", case, "--policy", "myopic", "--runs", 1, "--jobs", 1, "--out", "study")
    assert (outcome.status, f"cannot be locked ({os.strerror(code)})" in outcome.err) == (2, True)


def test_brief_work_needs_no_workers_and_longer_work_gets_them():
    def places(seconds_here):
        with LocalPool(2, seconds_here=seconds_here) as pool:
            return [each == os.getpid() for each in pool.run_all([lambda: os.getpid() for _ in range(4)])]

    assert places(1000.0) == [True] * 4
    assert places(1e-12) == [True, False, False, False]
