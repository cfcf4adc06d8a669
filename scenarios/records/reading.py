"""The options for reading a table."""

from typing import Annotated, Literal

from pydantic import Field

from scenarios.validation import Table


class Reading(Table):
    """What settles an ambiguous table. All of it is optional."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    dates: Literal["day-first", "month-first"] | None = None
    century: Annotated[int, Field(ge=0, le=9900)] | None = None
    year_label: Literal["start", "end"] | None = None
    weeks: Literal["starting", "ending"] = "starting"
    missing: list[float | str] | None = None
