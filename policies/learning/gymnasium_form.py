"""Episodes behind Gymnasium's two interfaces."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector.utils import batch_space

from policies.learning.agent import Agent
from policies.learning.episodes import Episodes
from policies.learning.features import LARGEST
from scenarios.arrays import Array

Info = dict[str, Any]


class _Named:
    def __init__(self, episodes: Episodes) -> None:
        self._episodes = episodes
        self.observation_names, self.action_names = episodes.features.names, episodes.controls.names

    def _boxes(self) -> tuple[Box, Box]:
        return Box(-LARGEST, LARGEST, (len(self.observation_names),)), Box(0.0, 1.0, (len(self.action_names),))

    def policy(self, agent: Any) -> Agent:
        """A Policy that follows a function from an observation to an action, or a model with `predict`."""
        return self._episodes.policy(agent)


class Environment(_Named, gymnasium.Env[Array, Array]):
    def __init__(self, episodes: Episodes) -> None:
        super().__init__(episodes)
        self.observation_space, self.action_space = self._boxes()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        super().reset(seed=seed)
        return self._episodes.start(seed, options)[0], {"run": int(self._episodes.numbers[0])}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, Info]:
        seen, rewards, is_over = self._episodes.step(np.asarray(action)[None])
        return seen[0], float(rewards[0]), is_over, False, {}


class VectorEnvironment(_Named, gymnasium.vector.VectorEnv[Array, Array, Array]):
    """All its episodes end together. The step after that starts the next ones, and takes no action."""

    def __init__(self, episodes: Episodes) -> None:
        super().__init__(episodes)
        self.metadata, self.num_envs = {"autoreset_mode": gymnasium.vector.AutoresetMode.NEXT_STEP}, episodes.size
        self.single_observation_space, self.single_action_space = self._boxes()
        self.observation_space, self.action_space = (batch_space(box, self.num_envs) for box in self._boxes())
        self._is_over = False

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        super().reset(seed=seed)
        seen, self._is_over = self._episodes.start(seed, options), False
        return seen, {"run": self._episodes.numbers, "_run": np.ones(self.num_envs, bool)}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, Info]:
        if self._is_over:
            (seen, info), rewards = self.reset(), np.zeros(self.num_envs)
        else:
            (seen, rewards, self._is_over), info = self._episodes.step(actions), {}
        return seen, rewards, np.full(self.num_envs, self._is_over), np.zeros(self.num_envs, bool), info
