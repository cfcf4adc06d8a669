"""For policies that are learned: the Gymnasium environment, and an agent as a policy."""

from collections.abc import Mapping, Sequence
from typing import Any

from scenarios.errors import InputError
from scenarios.loading import CaseLike
from simulator.commands.arguments import command
from simulator.run.engine import Process


@command
def environment(
    case: CaseLike,
    years: int = 1,
    *,
    num_envs: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    processes: Sequence[Process] = (),
    render_mode: None = None,
) -> Any:
    """A Gymnasium environment. An episode is a run, a step is a month, and a reward is minus its discounted cost.

    Its `observation_names` and `action_names` say what each number is, and `policy(agent)` makes a Policy of an agent.

    Args:
        num_envs: Give the vector form, with so many runs side by side.
        seed: Episodes are the runs 0, 1, 2 and so on that `compare` makes with this seed. `reset(seed=...)` starts
            again with another, and `reset(options={"run": 7})` picks a run. Without a seed each environment draws
            one of its own. In a replay, the seed also says which run comes first.
        render_mode: Gymnasium's tools pass it. The environment draws nothing, so it can only be None.
    """
    try:
        from policies.learning.gymnasium_form import Environment, VectorEnvironment
    except ModuleNotFoundError as error:
        if error.name != "gymnasium":
            raise
        raise InputError('the environment needs Gymnasium. Install it with: pip install "hydroroll[gym]".') from None
    from policies.learning.episodes import Episodes

    if render_mode is not None:
        raise InputError(f"the environment draws nothing, so render_mode cannot be {render_mode!r}. Give None.")
    if num_envs is not None and processes:
        raise InputError("processes act on one run at a time. Leave out num_envs, or the processes.")
    episodes = Episodes(case, overrides, years, seed, 1 if num_envs is None else num_envs, processes)
    return Environment(episodes) if num_envs is None else VectorEnvironment(episodes)
