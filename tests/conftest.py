import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from simulator.cli.main import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=8, suppress_health_check=list(HealthCheck)
)
settings.register_profile("deep", settings.get_profile("seeded"), derandomize=False, max_examples=300)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One for all test processes, so that the Yellow River policy is trained once."""
    threadpool_limits(1)  # The test processes already fill the cores,
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"  # so a command starts workers only where a test asks for them.
    base = tmp_path_factory.getbasetemp()
    os.environ["HYDROROLL_CACHE"] = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def shared():
    folder = os.environ.get("HYDROROLL_SHARED")
    if not folder or not Path(folder, "cases").is_dir():
        pytest.skip("HYDROROLL_SHARED does not point to the reference cases and records")
    return Path(folder)


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capfd):
    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return Outcome(stop.value.code, *capfd.readouterr())

    return run
