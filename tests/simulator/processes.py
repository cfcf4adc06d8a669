"""Real processes, for tests of kills and clusters."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

BIN = Path(sys.executable).parent

# Waits at its 600th month while the file "hold" exists, so a test can act in mid-study without a race.
SLOW = """
import os, pathlib, time
from policies import RuleCurve

FOLDER, months = pathlib.Path({folder!r}), [0]

class Held(RuleCurve):
    def decide(self, now):
        months[0] += 1
        while months[0] >= 600 and (FOLDER / "hold").exists():
            (FOLDER / f"waiting-{{os.getpid()}}").touch()
            time.sleep(0.05)
        return super().decide(now)
"""


def held_policy():
    Path("held.py").write_text(SLOW.format(folder=str(Path.cwd())))
    return "held.py:Held"


def start(*words, **options):
    command = [BIN / "hydroroll", *map(str, words)]
    # A shell ignores Ctrl-C for what it starts in the background, and children inherit that.
    options.setdefault("preexec_fn", lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True, **options
    )


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return outcome


def waiting_workers(count):
    files = wait_for(lambda: len(found := list(Path().glob("waiting-*"))) >= count and found)
    return [int(file.name.split("-")[1]) for file in files]


def ledger_of(folder):
    frame = pd.read_parquet(Path(folder, "ledger"))
    return frame.sort_values(list(frame.columns.drop("value")), ignore_index=True)


def assert_same_bits(first, second):
    pd.testing.assert_frame_equal(ledger_of(first), ledger_of(second), check_exact=True)
