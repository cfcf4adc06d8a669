"""What a release stored must open in every later one. Add a folder for a new format; never change these."""

import shutil
from pathlib import Path

import pytest
from pytest import approx

from simulator import compare, load_study


@pytest.fixture(autouse=True)
def stored():
    shutil.copytree(Path(__file__).with_name("stored") / "format-1", ".", dirs_exist_ok=True)


@pytest.mark.parametrize("kind", ["compare", "stress", "sweep"])
def test_a_stored_study_opens_whole(cli, kind):
    study = load_study(kind)
    costs = study.ledger().query("variable in ('cost', 'storage_charge')")["value"]
    assert costs.sum() == approx(study.runs["total_cost"].sum())
    assert study.case.reservoirs[0].max == 40
    assert cli("report", kind).status == cli("export", kind).status == 0


def test_a_stored_case_and_policy_give_the_stored_runs_and_extend_them():
    before = load_study("compare").runs
    assert list(compare("case.toml", before["policy"].unique().tolist(), runs=2, jobs=1).runs["total_cost"]) == approx(
        list(before["total_cost"])
    )
    assert len(compare("case.toml", ["myopic", "policy.json"], runs=3, out="compare", jobs=1).runs) == 6
