"""Tables in other files, which loading reads into the case."""

from typing import Annotated

from pydantic import Field

from scenarios.records.cells.reading import Reading
from scenarios.validation import key


class TableSource(Reading):
    """One value of a case, by month or by date, from a table."""

    file: str = key("The table, relative to the case.")
    column: str | None = key("By default the element's name, or the only column.", None)
    unit: str | None = key("That of the column, unless its heading states it.", None)
    hours: dict[str, list[Annotated[float, Field(ge=0, le=24)]]] = key(
        "For hourly values: { block = [from, until] } in hours of the day. One block may take the rest.", {}
    )
    sorted_by: "str | TableSource | None" = key(
        "For hourly values: the column, or the table, of the load whose highest hours make the first block.", None
    )


class ElementTable(Reading):
    """A list of elements, from a table with a row for each. Any other key holds for all of its rows."""

    file: str = key("The table, relative to the case.")
    columns: dict[str, str] = key("{ key = heading }, for headings that are not the keys themselves.", {})
    units: dict[str, str] = key("{ key = unit }, for columns whose headings state none.", {})
    totals: list[str] | None = key("The names of the rows that are totals. By default they are found.", None)
