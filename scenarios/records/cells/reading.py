"""The options for reading a table."""

from collections.abc import Collection
from typing import Annotated, Any, Literal

from pydantic import Field

from scenarios.validation import Table, key

FirstMonth = Annotated[str, Field(pattern=r"^\d{4}-(0[1-9]|1[0-2])$")]
_End = Literal["starting", "ending"]
# The options that can have no effect on a file, each with the reason. The others bear on every file.
_IDLE_BECAUSE = {
    "sheet": "the file is no workbook",
    "encoding": "the file is not text",
    "dates": "no date in the file could be read in either order",
    "century": "no year in the file has two digits",
    "year_label": "the file's years are calendar years",
    "year_begins": "the file has no column of years",
    "weeks": "the file is not weekly, or has both ends of each week",
    "times": "the file has no times of day, or numbers them",
    "numbered": "no columns are headed 1 to 24",
    "first_month": "the file's own dates count",
}


class Reading(Table):
    """What settles an ambiguous table. All of it is optional."""

    sheet: str | None = key("The sheet of a workbook.", None)
    encoding: str | None = key("The text's encoding, such as gbk or latin-1.", None)
    decimal: Literal[".", ","] | None = key("The decimal mark: . or ,", None)
    dates: Literal["day-first", "month-first"] | None = key("The order in a date: day-first or month-first.", None)
    century: Annotated[int, Field(ge=0, le=9900)] | None = key("That of the first two-digit year, such as 1900.", None)
    year_label: Literal["start", "end"] | None = key("Whether a water year is named after its start or its end.", None)
    year_begins: Annotated[int, Field(ge=1, le=12)] | None = key("The first month of the table's years.", None)
    weeks: _End | None = key("Whether weeks are starting or ending on their date. By default starting.", None)
    times: _End | None = key("Whether hours are starting or ending at their time. By default starting.", None)
    missing: list[float | str] | None = key("What marks a gap, such as -999; or none.", None)
    numbered: Literal["hours", "sites"] | None = key("What columns that are headed 1 to 24 beside days hold.", None)
    first_month: FirstMonth | None = key("That of monthly values without dates: YYYY-MM.", None)

    def options(self) -> dict[str, Any]:
        """Returns those that are given, without the keys of the table that extends this one."""
        return self.model_dump(include=set(Reading.model_fields), exclude_defaults=True)

    def idle_options(self, used: Collection[str]) -> dict[str, str]:
        """Returns a warning for each option that is given, but that reading the file has not `used`."""
        idle = [name for name in self.options() if name in _IDLE_BECAUSE and name not in used]
        return {name: f"has no effect: {_IDLE_BECAUSE[name]}." for name in idle}
