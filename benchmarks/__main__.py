"""Runs the benchmarks one after another, and prints a line for each figure."""

import argparse
import logging
import os
import tempfile
from contextlib import chdir

from benchmarks import endurance, fair, findings, headline, learning, national, releases, scale, solver, speed
from benchmarks.tools import Skipped, Surroundings
from scenarios.threads import one_thread

GROUPS = {
    each.__name__.rpartition(".")[2]: each.ALL
    for each in (headline, speed, solver, national, fair, learning, scale, findings, endurance, releases)
}


def main() -> None:
    known = {benchmark.__name__: (group, benchmark) for group, each in GROUPS.items() for benchmark in each}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names", nargs="*", help=f"groups or benchmarks, by default all: {', '.join([*GROUPS, *known])}"
    )
    parser.add_argument("--peer-python", help="Python 3.12 or later, from which to make an environment for the peers")
    parser.add_argument("--release", default=releases.LAST_RELEASE, help="The commit that `releases` compares with")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {*GROUPS, *known}:
        parser.error(f"unknown: {', '.join(unknown)}")
    surroundings = Surroundings(arguments.peer_python, arguments.release)
    logging.getLogger("hydroroll").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder, chdir(folder), one_thread():
        os.environ["HYDROROLL_CACHE"] = os.path.join(folder, "cache")
        for name, (group, benchmark) in known.items():
            if not arguments.names or {name, group} & set(arguments.names):
                try:
                    for line in benchmark(surroundings):
                        print(f"{name}: {line}", flush=True)
                except Skipped as reason:
                    print(f"{name}: skipped, as {reason}", flush=True)


if __name__ == "__main__":
    main()
