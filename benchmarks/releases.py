"""Sets the cost and the time of `long-run` on every shared basin beside those of an earlier release.

Run it before you close a change to the trainer: a method that helps one basin can ruin another.
"""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

LAST_RELEASE = "8bb93ad"
_REPOSITORY = Path(__file__).resolve().parent.parent


class Trial(NamedTuple):
    years: int
    overrides: dict[str, Any]


def _replay(believed: list[int], period: list[int]) -> Trial:
    inflows, belief = {"model": "historical", "period": period}, {"model": "par", "period": believed}
    return Trial(period[1] - period[0] + 1, {"inflows": inflows, "belief": belief, "water_values": "given"})


# A basin that is not listed runs as its case says.
_TRIALS = {
    "brazil-plants": _replay([1931, 2021], [1931, 2021]),
    "colorado": _replay([1906, 1999], [2000, 2020]),
    "new-zealand": _replay([1970, 2017], [1970, 2019]),
    "upper-parana": _replay([1931, 2021], [1992, 2021]),
}


def against_a_release(surroundings: Any) -> Iterator[str]:
    """The two versions run at the same time, each in a process of its own, so that they meet the same load."""
    with tempfile.TemporaryDirectory() as earlier, ThreadPoolExecutor(2) as both:
        archive = subprocess.run(
            ["git", "archive", surroundings.release], cwd=_REPOSITORY, check=True, stdout=subprocess.PIPE
        )
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(earlier, filter="data")
        for case in sorted(surroundings.shared("basins").glob("*/case.toml")):
            now, then = both.map(_measured_with, (_REPOSITORY, Path(earlier)), (case, case))
            yield (
                f"{case.parent.name}: costs {now['cost']:,.0f} against {then['cost']:,.0f} at {surroundings.release} "
                f"({now['cost'] / then['cost'] - 1:+.1%}); trains in {now['seconds']:.0f} s against "
                f"{then['seconds']:.0f} s, to a gap of {now['gap']:.1%} against {then['gap']:.1%}"
            )


def _measured_with(source: Path, case: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(source), "HYDROROLL_CACHE": folder}
        words = [sys.executable, "-P", __file__, str(case)]
        return json.loads(subprocess.run(words, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE).stdout)


def _measure(case: Path) -> dict[str, float]:
    """Uses only what every release since 72e31f8 exports."""
    import logging

    from threadpoolctl import threadpool_limits

    import hydroroll

    logging.getLogger("hydroroll").setLevel(logging.ERROR)
    threadpool_limits(1)
    years, overrides = _TRIALS.get(case.parent.name, Trial(10, {}))
    hydroroll.simulate("yellow-river", "deterministic", levels="dry", jobs=1)  # This compiles the solver.
    loaded, start = hydroroll.load_case(case, overrides), time.process_time()
    gap = hydroroll.train(loaded, "long-run", save="trained.json", jobs=1).to_dict().get("gap", float("nan"))
    seconds = time.process_time() - start
    runs = hydroroll.compare(loaded, "trained.json", years=years, jobs=1, keep_ledger=False).runs
    return {"cost": float(runs["operating_cost"].mean()), "seconds": seconds, "gap": gap}


ALL = [against_a_release]

if __name__ == "__main__":
    print(json.dumps(_measure(Path(sys.argv[1]))))
