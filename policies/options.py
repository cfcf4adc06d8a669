"""The kinds of option that the planners take, with their ranges."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field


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
