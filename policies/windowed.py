"""What the planners on a moving window share: their options and their view of the inflows."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field

from policies.sddp.risk import Risk
from policies.sddp.window import Horizon
from scenarios.errors import InputError, suggest
from simulator.run.contract import Planner, Setting

DEFAULT_NEAR = 4


def _counts(value: Any) -> Any:
    if isinstance(value, str):
        return value.split("/")
    return [value] if isinstance(value, int) else value


Months = Annotated[int, Field(ge=1, le=120, strict=True)]
Near = Annotated[int, Field(ge=0, le=119, strict=True)]
Branches = Annotated[tuple[Annotated[int, Field(ge=1, le=1000)], ...], BeforeValidator(_counts)]
Weight = Annotated[float, Field(ge=0, le=1)]
Share = Annotated[float, Field(gt=0, le=1)]


class WindowPlanner(Planner):
    def __init__(
        self,
        near: int | None,
        horizon: int,
        branches: tuple[int, ...] | None,
        cvar_weight: float,
        cvar_share: float,
        persistence: bool,
        belief: str | None,
    ) -> None:
        if branches and near not in (None, len(branches)) and len(branches) > 1:
            raise InputError(f"branches has {len(branches)} counts, but near is {near}. Leave near out.")
        if near is None:
            near = len(branches) if branches else DEFAULT_NEAR
        if branches and len(branches) == 1:
            branches *= near
        self.near = min(near, horizon - 1)
        self.horizon = horizon
        self.branches = branches[: self.near] if branches else None
        self.risk = Risk(cvar_weight, cvar_share)
        self.persistence = persistence
        self.belief = belief

    def prepare(self, setting: Setting) -> None:
        if self.belief is not None and self.belief not in setting.beliefs:
            raise InputError(f"the case has no [beliefs.{self.belief}]. {suggest(self.belief, setting.beliefs)}")
        self._model = setting.belief if self.belief is None else setting.beliefs[self.belief]
        lattice = self._model.lattice(self.persistence, max(self.branches) if self.branches else None)
        branches = self.branches or (None,) * self.near
        self._horizon = Horizon(setting.basin, lattice, self.horizon, branches, self.risk)

    def window_options(self) -> dict[str, Any]:
        return {
            "near": self.near,
            "horizon": self.horizon,
            "branches": list(self.branches) if self.branches else None,
            "cvar_weight": self.risk.weight,
            "cvar_share": self.risk.share,
            "persistence": self.persistence,
            "belief": self.belief,
        }

    def for_run(self) -> Self:
        return self
