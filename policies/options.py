"""The kinds of option that the planners take, with their ranges."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from scenarios.docstrings import with_arguments


def _counts(value: Any) -> Any:
    if isinstance(value, str):
        return value.split("/")
    return [value] if isinstance(value, int) else value


Months = Annotated[int, Field(ge=1, le=120, strict=True)]
Near = Annotated[int, Field(ge=0, le=119, strict=True)]
Count = Annotated[int, Field(ge=1, le=1000, strict=True)]
Branches = Annotated[tuple[Annotated[int, Field(ge=1, le=1000)], ...], BeforeValidator(_counts)]
Weight = Annotated[float, Field(ge=0, le=1)]
Share = Annotated[float, Field(gt=0, le=1)]
End = Literal["target", "long-run"]
Tolerance = Annotated[float, Field(ge=0, lt=1)]
Iterations = Annotated[int, Field(ge=1, strict=True)]
Seed = Annotated[int, Field(ge=0, strict=True)]

# What the options mean that several planners take.
planner = with_arguments(
    {
        "near": "How many of the steps to come branch. By default 4, and at most `horizon` - 1.",
        "horizon": "Months in the window, this one included.",
        "branches": "Branches in each near step, such as 8/4/2/2. By default all levels, or 6 for an autoregression.",
        "cvar_weight": "Risk aversion: the weight of the worst outcomes at each branching, against that of the mean.",
        "cvar_share": "The share of the outcomes that count as the worst.",
        "persistence": "Whether to use what this month's inflow says about the next.",
        "belief": "A name from the case's [beliefs]. By default the case's own belief.",
        "forecasts": "Whether to plan with the case's forecasts.",
        "seed": "Of the random draws in training. Another gives a policy that is about as good.",
        "end": 'What water left after the window is worth: by the reservoirs\' "target", or by the "long-run" values. '
        "By default the latter where the case computes water values.",
    }
)
