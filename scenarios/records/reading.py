"""The options for reading a table."""

from typing import Annotated, Literal

from pydantic import Field

from scenarios.validation import Table, key

FirstMonth = Annotated[str, Field(pattern=r"^\d{4}-(0[1-9]|1[0-2])$")]


class Reading(Table):
    """What settles an ambiguous table. All of it is optional."""

    sheet: str | None = key("The sheet of a workbook.", None)
    encoding: str | None = key("The text's encoding, such as gbk or latin-1.", None)
    decimal: Literal[".", ","] | None = key("The decimal mark: . or ,", None)
    dates: Literal["day-first", "month-first"] | None = key("The order in a date: day-first or month-first.", None)
    century: Annotated[int, Field(ge=0, le=9900)] | None = key("That of the first two-digit year, such as 1900.", None)
    year_label: Literal["start", "end"] | None = key("Whether a water year is named after its start or its end.", None)
    weeks: Literal["starting", "ending"] = key("Whether weeks are starting or ending on their date.", "starting")
    missing: list[float | str] | None = key("What marks a gap, such as -999; or none.", None)
    numbered: Literal["hours", "sites"] | None = key("What columns that are headed 1 to 24 beside days hold.", None)
    first_month: FirstMonth | None = key("That of monthly values without dates: YYYY-MM.", None)
