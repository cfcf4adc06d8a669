"""Every public name, argument and key is described, and the command line and the JSON Schema say the same."""

import inspect
import json
import tomllib
from pathlib import Path

import jsonschema
import pydantic
import pytest

import hydroroll
from scenarios.case.read.case import BUNDLED
from scenarios.case.read.json_schema import case_schema
from scenarios.docstrings import arguments_of
from simulator.cli.main import _root_command
from tests.cases import basin, town
from tests.random_basins import extended, random_basin

MADE_BY_US = ("Answer", "Comparison", "InputError", "Observations", "Run", "RunError", "StressTest", "Study", "Sweep")
MADE_BY_US += ("Backtest", "Outlook", "Variants")


@pytest.mark.parametrize("name", hydroroll.__all__)
def test_a_public_name_describes_itself_and_each_argument(name):
    described = getattr(hydroroll, name)
    assert described.__doc__
    if isinstance(described, type) and issubclass(described, pydantic.BaseModel):
        assert all(f"{key}: " in described.__doc__ for key in described.model_fields)
    elif name not in MADE_BY_US:
        assert list(arguments_of(described)) == list(inspect.signature(described).parameters)


def test_the_commands_help_is_that_of_the_functions():
    commands = _root_command(["--help"]).commands
    assert all(command.help and all(each.help for each in command.params) for command in commands.values())
    [seed] = [each for each in commands["compare"].params if each.name == "seed"]
    assert seed.help == arguments_of(hydroroll.compare)["seed"]


@pytest.fixture(scope="module")
def validator():
    jsonschema.Draft202012Validator.check_schema(schema := case_schema())
    return jsonschema.Draft202012Validator(schema)


@pytest.mark.parametrize("kind", ["water", "power"])
def test_a_new_case_points_editors_to_its_schema(cli, validator, kind):
    cli("new", "mine", "--kind", kind)
    text = Path("mine/case.toml").read_text("utf-8")
    assert json.loads(Path("mine", text.split()[1]).read_text("utf-8")) == cli("schema").json()
    validator.validate(tomllib.loads(text))


def test_the_schema_takes_cases_as_people_write_them(validator):
    for file in (*BUNDLED.glob("*.toml"), Path(__file__).parents[1] / "benchmarks" / "new-zealand.toml"):
        validator.validate(tomllib.loads(file.read_text("utf-8")))
    for seed in range(20):
        validator.validate(extended(random_basin(seed, harsh=True), seed))


@pytest.mark.parametrize(
    "case", [basin({"maks": 3}), basin(citys=[]), basin(cities=[{"name": "town"}]), basin(cities=[town(sources=[1])])]
)
def test_the_schema_refuses_a_wrong_or_missing_key(validator, case):
    assert not validator.is_valid(case)
