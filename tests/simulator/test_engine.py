"""The referee, the order of the month, and users' own policies and processes."""

import gc
import shlex
from pathlib import Path

import numpy as np
import pytest
import simpy
from pytest import approx

from hydroroll import BatchPolicy, dispatch
from simulator import Decision, Policy, RunError, compare, make_feasible, simulate
from tests.cases import basin, grid, run, town, village, write_toml

CASE = basin(
    {"initial": 50, "min": 10, "turbine_max": 45, "efficiency": 1, "bus": "a"},
    cities=[town()],
    quotas=[{"name": "q", "limit": 15}],
    buses=[grid(name="a"), grid(name="b")],
    thermals=[{"name": "coal", "bus": "a", "min": 1, "max": 4, "cost": {"linear": 1}}],
    lines=[{"from": "a", "to": "b", "max": 9}],
)


class Always(Policy):
    def __init__(self, **amounts):
        self.amounts = amounts

    def decide(self, now):
        return Decision(**self.amounts)


@pytest.mark.parametrize(
    ("amounts", "message"),
    [
        (
            {"turbined": {"lake": 43}},
            "step 0): impossible decision: reservoir lake: storage would end below its minimum by 3",
        ),
        ({"turbined": [47]}, "reservoir lake: turbined water is above its maximum by 2"),
        ({"spilled": {"lake": -1}}, "spill is below its minimum by 1"),
        (
            {"spilled": {"lake": 0}},
            "month 3 (Mar, step 2): impossible decision: reservoir lake: storage would end above its maximum by 20",
        ),
        ({"withdrawals": {"town": 12}}, "city town: withdrawals exceed the demand by 2"),
        (
            {"withdrawals": {"town": {"lake": 10}}},
            "(Feb, step 1): impossible decision: quota q: withdrawals exceed what is left by 5",
        ),
        ({"thermal": {"coal": 0}}, "thermal coal: output is below its minimum by 1"),
        ({"flows": {"a->b": 3}}, "bus a: exports exceed the supply by 2"),
        ({"turbined": {"lake": float("nan")}}, "turbined water is not a number"),
    ],
)
def test_an_impossible_decision_stops_the_run_or_is_cut_back(amounts, message):
    with pytest.raises(RunError, match="policy 'Always', run 0") as error:
        run(CASE, Always(**amounts), [0, 0, 70])
    assert message in str(error.value)
    ledger, totals = run(CASE, Always(**amounts), [0, 0, 70], cut_back=True)
    assert totals.cut_backs > 0
    assert ledger["lake", "storage"].between(10, 100).all()
    assert ledger["q", "used"].max() <= 15


def test_what_was_cut_back_is_in_the_ledger():
    ledger, _ = run(CASE, Always(turbined={"lake": 43}), [0], cut_back=True)
    assert (ledger["lake", "cut_back"][0], ledger["lake", "turbined"][0]) == (3, 40)


def test_rounding_is_absorbed_without_creating_water():
    ledger, totals = run(CASE, Always(turbined={"lake": 40 + 1e-6}), [0])
    assert (ledger["lake", "turbined"][0], ledger["lake", "storage"][0], totals.cut_backs) == (40, 10, 0)


def test_a_policy_can_have_its_decision_made_feasible():
    class Greedy(Policy):
        def decide(self, now):
            return make_feasible(now, Decision(turbined={"lake": 1e9}, withdrawals={"town": 1e9}))

    assert list(run(CASE, Greedy(), [0, 20])[0]["lake", "turbined"]) == [30, 15]


def test_a_misspelt_name_in_a_decision_is_explained():
    with pytest.raises(RunError, match="Did you mean 'lake'"):
        run(CASE, Always(turbined={"laek": 1}), [0])


def test_nothing_that_a_policy_can_reach_holds_the_future():
    class Snoop(Policy):
        def prepare(self, setting):
            self.setting = setting

        def decide(self, now):
            seen, pending = set(), [now, self.setting]
            while pending:
                if id(item := pending.pop()) not in seen and not isinstance(item, type):
                    seen.add(id(item))
                    if isinstance(item, np.ndarray):
                        assert now.step or 12.345 not in item
                        pending.append(item.base)
                    pending += gc.get_referents(item)
            with pytest.raises(ValueError, match="read-only"):
                now.storage.array[0] = 99
            return Decision()

    assert run(CASE, Snoop(), [1, 12.345])[0]["lake", "storage"][1] == approx(63.345)


def test_each_run_gets_a_fresh_copy_of_the_policy():
    class Counting(Policy):
        months = 0

        def decide(self, now):
            assert self.months == now.step
            self.months += 1
            return Decision()

    assert len(compare(village(), Counting(), runs=12, jobs=1).runs) == 12


def test_a_process_runs_in_simpy_before_the_months_own():
    seen = []

    def outage(run):
        assert isinstance(run.env, simpy.Environment)
        yield run.env.timeout(1)
        seen.append((run.step, run.month, run.storage["lake"]))
        run.change("reservoirs.lake.turbine_max", scale=0, months=2)

    case = basin({"initial": 50, "turbine_max": 45, "efficiency": 1}, buses=[grid()], start_month=12)
    ledger, _ = run(case, "myopic", [0] * 4, processes=[outage])
    assert list(ledger["lake", "turbined"]) == approx([10, 0, 0, 10])
    assert seen == [(1, 1, approx(40))]


def test_a_failing_process_is_reported():
    def broken(run):
        yield run.env.timeout(2)
        run.change("reservoirs.pond.turbine_max", scale=0)

    with pytest.raises(RunError, match=r"step 2.*a process raised.*no 'pond'"):
        run(CASE, "myopic", [0] * 4, processes=[broken])


RULES = """
from dataclasses import dataclass
from simulator import Decision, Policy
from helper import HALF

class Odd(Exception):
    def __init__(self, a, b):
        super().__init__(f"{a} and {b}")

@dataclass
class Hedging(Policy):
    fussy: bool = False

    def decide(self, now):
        print("thinking")
        if self.fussy and now.storage["lake"] < 17:
            raise Odd("low", "sinking")
        return Decision(withdrawals={"town": min(HALF * now.demand["town"], now.storage["lake"] + now.inflow["lake"])})
"""


@pytest.mark.parametrize("name", ["random.py", "my rules.v2.py"])
def test_a_users_class_loads_from_a_file_of_any_name(cli, name):
    Path(name).write_text(RULES)
    Path("helper.py").write_text("HALF = 0.5")
    result = cli("compare", write_toml(village()), "--policy", f"{name}:Hedging", "--runs", 20, "--json").json()
    assert result["policies"][f"{name}:Hedging"]["quota_use"]["licence"] == approx(72, abs=1)


def test_a_policy_that_raises_comes_with_a_command_that_replays_it(cli):
    Path("rules.py").write_text(RULES)
    Path("helper.py").write_text("HALF = 0.5")
    failed = cli("compare", write_toml(village()), "--policy", "rules.py:Hedging:fussy", "--seed", 4, "--jobs", 1)
    problem, replay = failed.err.splitlines()[-2:]
    again = cli(*shlex.split(replay.split("hydroroll ")[1]))
    assert (failed.status, failed.out, again.status) == (1, "", 1)
    assert "Odd: low and sinking" in problem
    assert problem.split(", month ")[1].split(" (line")[0] in again.err


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("nsdp", "Did you mean 'nsddp'?"),
        ("nsddp:naer=2", "Did you mean 'near'?"),
        ("nsddp:near=-1", "option near=-1: it should be greater than or equal to 0"),
        ("nsddp:near=2,branches=4/2/2", "branches has 3 counts"),
        ("nsddp:belief=wet", "no [beliefs.wet]"),
        ("myopic:quota=fair", "'pro-rata'"),
        ("missing.py:Mine", "there is no file missing.py"),
        ("rules.py:Mien", "Did you mean 'Mine'?"),
        ("rules.py:Mine", "lacks decide"),
        ("broken.py:Mine", "broken.py: line 2: NameError"),
    ],
)
def test_a_bad_policy_is_bad_input(cli, spec, message):
    Path("rules.py").write_text("from simulator import Policy\nclass Mine(Policy): pass")
    Path("broken.py").write_text("\nclass Mine(Policy): pass")
    outcome = cli("compare", "--policy", spec, "--out", "study")
    assert (outcome.status, Path("study").exists()) == (2, False)
    assert message in outcome.err


def test_a_policy_loads_from_an_entry_point(cli, monkeypatch):
    from simulator.execution.specs import installed

    Path("plugin-1.dist-info").mkdir()
    Path("plugin-1.dist-info/METADATA").write_text("Name: plugin\nVersion: 1\n")
    Path("plugin-1.dist-info/entry_points.txt").write_text(f"[hydroroll.policies]\nidle = {__name__}:Always\n")
    monkeypatch.syspath_prepend(Path.cwd())
    installed.cache_clear()
    assert simulate(village(), "idle", levels="dry", jobs=1).summary["water_shortage"]["idle"] == 144
    installed.cache_clear()


class Share(BatchPolicy):
    def decide_all(self, now):
        return dispatch(now, Decision(withdrawals={"town": 0.3 * now.storage[:, 0]}))


class ShareOneByOne(Share):
    def decide(self, now):
        self.months = getattr(self, "months", 0) + 1
        assert self.months == now.step + 1  # it is asked run by run, and has a copy for each
        return super().decide(now)


def test_a_policy_for_many_runs_at_once_gives_what_it_gives_one_by_one():
    together, alone = (
        compare(village(), each, runs=9, jobs=1).ledger()["value"] for each in (Share(), ShareOneByOne())
    )
    assert list(together) == list(alone)
