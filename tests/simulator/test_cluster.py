"""Against a real scheduler and two real workers, on loopback."""

import json
import os
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

from hydroroll import Myopic, RunError
from simulator import compare, stress
from tests.cases import village, write_toml
from tests.simulator.processes import BIN, assert_same_bits, held_policy, start, wait_for, waiting_workers

distributed = pytest.importorskip("distributed")


@pytest.fixture
def client(tmp_path, request):
    elsewhere = tmp_path / "elsewhere"  # so that workers find neither the case nor the policy file
    elsewhere.mkdir()

    def dask(*words):
        command = [BIN / "dask", *words, "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return subprocess.Popen(
            command, cwd=elsewhere, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True
        )

    file = elsewhere / "scheduler.json"
    processes = [dask("scheduler", "--port", "0", "--scheduler-file", file)]
    try:
        address = json.loads(
            wait_for(lambda: file.exists() and file.read_text().strip().endswith("}") and file.read_text())
        )["address"]
        processes += [
            dask("worker", address, *getattr(request, "param", ["--nthreads", "1", "--no-nanny"])) for _ in range(2)
        ]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client
    finally:
        for process in processes:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.mark.thorough
def test_a_cluster_gives_the_same_bits_even_if_a_worker_is_killed(client, monkeypatch):
    trained = "nsddp:near=1,horizon=4,iterations=6"
    assert len(stress(village(), "myopic", only=["worst year"], cluster=client).summary) == 2
    assert client.status == "running"

    monkeypatch.setenv("HYDROROLL_CACHE", "remote")
    Path("hold").touch()
    words = ["compare", write_toml(village()), "--policy", held_policy(), "--policy", trained, "--runs", 150]
    process = start(*words, "--cluster", client.scheduler.address, "--out", "cluster")
    victim = waiting_workers(1)[0]
    assert victim in client.run(os.getpid).values()
    os.kill(victim, signal.SIGKILL)
    Path("hold").unlink()
    _, log = process.communicate(timeout=120)
    assert process.returncode == 0, log

    monkeypatch.setenv("HYDROROLL_CACHE", "local")
    compare("case.toml", {"held.py:Held": "rule-curve", trained: trained}, runs=150, out="here", jobs=1)
    assert_same_bits("cluster", "here")


@pytest.mark.full_size
@pytest.mark.parametrize("client", [["--nthreads", "6"]], indirect=True)
def test_fresh_workers_with_several_threads(client):
    policies = ["foresight", "deterministic", "myopic", "rule-curve"]
    for place, where in (("cluster", {"cluster": client}), ("here", {"jobs": 1})):
        compare(village(), policies, runs=30, out=place, **where)
    assert_same_bits("cluster", "here")


@pytest.mark.full_size
@pytest.mark.parametrize("client", [["--nthreads", "2"]], indirect=True)
def test_only_the_policy_that_kills_workers_is_named(client):
    class Slow(Myopic):
        def decide(self, now):
            time.sleep(0.3)
            return super().decide(now)

    class Fatal(Myopic):
        def decide(self, now):
            time.sleep(0.5)
            os._exit(1)

    with pytest.raises(RunError, match="policy 'Fatal', run 0"):
        compare(village(), [Slow(), Fatal()], runs=1, cluster=client)


def test_an_unreachable_scheduler_fails_with_a_clear_message(cli, monkeypatch):
    monkeypatch.setattr("simulator.execution.cluster.CONNECT_SECONDS", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        outcome = cli("compare", "--cluster", address, "--out", "study")
    assert (outcome.status, Path("study").exists()) == (1, False)
    assert f"no Dask scheduler answers at {address}" in outcome.err
