import json
import subprocess
import sys
from pathlib import Path

import pytest

from hydroroll import check, load_case
from tests.cases import basin, grid, town, village, write_toml

CASE = basin(
    reservoirs=[
        {"name": "lake", "initial": 50, "max": 100, "turbine_max": 20, "efficiency": 1, "flows_to": {"pond": 1}},
        {"name": "pond", "initial": 0, "max": 10},
    ],
    cities=[town(sources=["pond"])],
    quotas=[{"name": "licence", "limit": 170}],
    buses=[grid()],
)


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        (
            {"reservoirs.pond.efficiency": 2},
            "reservoirs.pond.efficiency: warning: has no effect: the reservoir has no turbine",
        ),
        ({"reservoirs.pond.turbine_max": 2}, "the turbine yields no energy"),
        ({"reservoirs.pond.head_factor": [[0, 1]]}, "reservoirs.pond.head_factor"),
        ({"quotas.licence.used": 30}, "quotas.licence.used"),
        ({"quotas.licence.cities": []}, "covers no city"),
        ({"thermals.*.max": 5}, "--set thermals.*.max"),
        ({"buses": []}, "the turbine feeds nothing, as the case has no buses"),
        ({"penalties.below_target": 5}, "penalties.below_target"),
        ({"penalties.below_min": 5}, "penalties.below_min"),
        ({"cities.town.shortage_cost": {}}, "its shortage costs nothing"),
        ({"reservoirs.pond.max": 0, "reservoirs.pond.end_value": 1}, "stores nothing"),
        ({"water_values": "computed", "reservoirs.lake.end_value": 1}, "gives the storage charge instead"),
        ({"inflows.model": "markov"}, "no season has transitions"),
    ],
)
def test_input_without_effect_is_named_with_its_cause(cli, overrides, warning):
    [found] = check(CASE, overrides=overrides).to_dict()["warnings"]
    assert warning in found


def test_sound_cases_get_no_warning(cli):
    cli("new", "mine")
    for case in (CASE, "yellow-river", "yellow-river-tables", "mine"):
        assert check(case).finding.endswith("has no problems.")


@pytest.mark.parametrize(
    "words", [["check"], ["compare", "--runs", 1], ["sweep", "--runs", 1, "--vary", "discount=0.9,1"]]
)
def test_every_command_warns_once_and_still_runs(cli, words):
    policy = [] if words == ["check"] else ["--policy", "rule-curve", "--jobs", 1]
    outcome = cli(*words, write_toml(CASE), *policy, "--set", "quotas.licence.used=30")
    assert (outcome.status, outcome.err.count("quotas.licence.used")) == (0, 1)


def test_a_tier_takes_a_plain_cost():
    tiers = [{"share": 0.5, "cost": 10}, {"share": 0.5, "cost": {"linear": 20}}]
    [bus] = load_case(basin(buses=[{"name": "b", "demand": 1, "shortage_tiers": tiers}])).buses
    assert [tier.cost.linear for tier in bus.shortage_tiers] == [10, 20]


@pytest.mark.thorough
@pytest.mark.parametrize("words", [["simulate", "--levels", "dry"], ["compare", "--runs", "2"]])
def test_json_stays_valid_whatever_a_policy_prints(words):
    Path("loud.py").write_text(
        "import atexit, ctypes, os\nfrom hydroroll import RuleCurve\natexit.register(print, 'bye')\n"
        "class Loud(RuleCurve):\n    def decide(self, now):\n        ctypes.CDLL(None).puts(b'C')\n"
        "        os.write(1, b'raw')\n        return super().decide(now)\n"
    )
    case = write_toml(village() | {"quotas": [{"name": "q", "limit": float("inf")}]})
    command = [sys.executable, "-m", "hydroroll", *words, case, "--policy", "loud.py", "--jobs", "1", "--json"]
    assert "loud.py" in json.loads(subprocess.run(command, capture_output=True, timeout=120).stdout)["policies"]
