"""Every name, member, argument and flag that a release offered is still there."""

import inspect
import re
from importlib import import_module

import pytest
from typer.main import get_command

from hydroroll import LongRun, Optimiser, Setting, load_case
from simulator.cli.main import application
from simulator.run.contract import Here
from tests.cases import grid, run, village


def members(owner):
    lineage = getattr(owner, "__mro__", ())
    return {*dir(owner), *(name for each in lineage for name in getattr(each, "__annotations__", ()))}


def holds(line):
    if " " in line:
        _, command, flag = line.split()
        known = get_command(application([command])).commands[command].params
        if (command, flag) in (("export", "--out"), ("report", "--out")):  # only words in the help of their argument
            return True
        return flag == "--help" or any(flag in (*each.opts, *each.secondary_opts) for each in known)
    package, name, member, argument = re.fullmatch(r"(\w+)\.(\w+)(?:\.(\w+))?(?:\((\w+)\))?", line).groups()
    owner = getattr(import_module(package), name)
    if argument:
        return argument in inspect.signature(getattr(owner, member) if member else owner).parameters
    return member is None or member in members(owner)


@pytest.mark.parametrize("release", ["1f15a42", "81ea6fd", "72e31f8", "8bb93ad"])
def test_all_that_a_release_offered_is_there(shared, release):
    lines = (shared / "released" / f"{release}.txt").read_text("utf-8").splitlines()
    assert lines and [line for line in lines if not holds(line)] == []


def test_names_that_only_a_manual_gave_are_there():
    assert "chances" in inspect.signature(Optimiser.best_on_paths).parameters
    case = village() | {"buses": [grid()], "thermals": [{"name": "gas", "max": 5, "cost": 1}]}
    basin = Setting.of(load_case(case, {"thermals.gas.outage": {"rate": 0.1, "months": 1}})).basin
    assert list(basin.conditions.names) == ["thermals.gas"]


def test_long_run_follows_values_that_it_is_given():
    class Given(LongRun):
        def prepare(self, setting):
            super().prepare(setting)
            self.use_values(teacher.water_values())

        def needs_training(self):
            return False

    teacher, inflows = LongRun(iterations=4), [18, 2, 2, 2, 18, 2]
    teacher.prepare(Setting.of(load_case(village())))
    teacher.adopt(teacher.train(Here()))
    assert teacher.values_options() is None
    ours, theirs = (run(village(), policy, inflows)[1]["total_cost"] for policy in (Given(), "long-run:iterations=4"))
    assert ours == pytest.approx(theirs)
