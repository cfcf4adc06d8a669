"""An agent that was trained in the environment, as a policy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from policies.learning.controls import Controls
from policies.learning.features import Features
from policies.model.scales import Scales
from scenarios.errors import InputError
from simulator.run.contract import BatchPolicy, Setting
from simulator.run.decision import Decision
from simulator.run.observation import Observations


def interface_of(setting: Setting, months: int) -> tuple[Features, Controls]:
    usual_flow = Scales.of(setting.basin, setting.belief.lattice().mean).usual_flow
    return Features(setting, months, usual_flow), Controls(setting.basin, usual_flow)


class Agent(BatchPolicy):
    """It keeps the scales that it was trained with, so that a share means the same on a case with other numbers."""

    def __init__(self, agent: Any, features: Features, controls: Controls) -> None:
        if not (hasattr(agent, "predict") or callable(agent)):
            raise InputError("an agent is a function from an observation to an action, or has a method `predict`.")
        self._agent, self._features, self._controls = agent, features, controls

    def prepare(self, setting: Setting) -> None:
        features, controls = interface_of(setting, 1)
        for ours, theirs in ((self._features.names, features.names), (self._controls.names, controls.names)):
            if ours != theirs:
                odd = ", ".join(sorted(set(ours) ^ set(theirs))) or "their order"
                raise InputError(f"it was trained on a case with other elements ({odd}). Train one on this case.")
        self._controls = controls.with_scales_of(self._controls)

    def decide_all(self, now: Observations) -> Decision:
        """Decides one run at a time, as a network's bits would depend on its batch."""
        act: Callable[..., Any] = self._agent
        if hasattr(self._agent, "predict"):  # as in Stable-Baselines3
            act = lambda seen: self._agent.predict(seen, deterministic=True)[0]  # noqa: E731
        return self._controls.decision(now, np.array([act(seen) for seen in self._features.of(now)]))
