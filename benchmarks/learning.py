"""The environment's speed, and what the manual's two example policies cost."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.tools import SEEDS, Surroundings, against, seconds, spread
from hydroroll import compare, environment
from scenarios.starter import write_starter

_PAGE = Path(__file__).parents[1] / "docs" / "test-bench.md"
_SIDE_BY_SIDE = 256
_RUNS, _YEARS = 200, 3


def _starter() -> Path:
    return Path("basin") if Path("basin").exists() else write_starter(Path("basin"))[0].parent


def _steps_a_second(env: Any, episodes: int) -> float:
    """With random actions, and with the resets."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(12)]

    def play() -> None:
        for _ in range(episodes):
            env.reset()
            for action in actions:
                env.step(action)

    play()
    return 12 * episodes * getattr(env, "num_envs", 1) / seconds(play)


def stepping(surroundings: Surroundings) -> Iterator[str]:
    for name, size, episodes, target in (
        ("one run", None, 100, 2000),
        (f"{_SIDE_BY_SIDE} runs", _SIDE_BY_SIDE, 5, 20_000),
    ):
        rates = [_steps_a_second(environment(_starter(), num_envs=size), episodes) for _ in range(5)]
        yield f"{name}: {spread(rates)} steps a second; {against(float(np.median(rates)) / target, 1)}"


def _beyond_long_run(seed: int) -> "pd.Series[float]":
    """In percent. The seed moves the runs, the training of long-run, and the runs that the rule is learned on."""
    made: dict[str, Any] = {"print": lambda *_: None}
    for code in re.findall(r"^```python\n(.*?)```", _PAGE.read_text("utf-8"), re.M | re.S):
        exec(code.replace("reset(seed=1)", f"reset(seed={seed + 1})"), made)
    policies = {
        "long-run": f"long-run:seed={seed}",
        "ensemble": made["Ensemble"](),
        "learned": made["learned"],
        "rule-curve": "rule-curve",
    }
    result = compare("basin", policies, runs=_RUNS, years=_YEARS, seed=seed, jobs=1, keep_ledger=False)
    costs = result.ranking["total_cost"]
    return 100 * (costs.drop("long-run") / costs["long-run"] - 1)


def examples(surroundings: Surroundings) -> Iterator[str]:
    _starter()
    for name, beyond in pd.concat([_beyond_long_run(seed) for seed in SEEDS], axis=1).iterrows():
        yield f"{name} costs {spread(beyond.to_numpy(), '.1f')}% more than long-run"


ALL = [stepping, examples]
