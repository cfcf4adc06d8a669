"""What is drawn with a run besides its inflows."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from scenarios.case.schema import quantities as of
from scenarios.case.schema.keys import key
from scenarios.case.schema.values import Number, from_percent, is_share
from scenarios.records.cells.reading import Reading
from scenarios.validation import Table


class Series(Reading):
    """The record of a series, such as wind, load or a price. Loading turns `file` into `values`."""

    file: str | None = key("A dated table, relative to the case. By default the file of [record].", None)
    column: str | None = key("By default the series' name, or the file's only column.", None)
    unit: str | None = key("That of the column, unless its heading states it.", None)
    values: list[Number | None] | None = key("A value for each month from `first_month`, in the case's units.", None)
    measures: Literal["power", "energy", "water", "price"] | None = key("What its unit says. Loading sets it.", None)


def _in_percent(value: Any) -> Any:
    return share["share"] if is_share(share := from_percent(value)) else value


class Outage(Table):
    """Forced outages, which take all of an element out at random times."""

    rate: Annotated[Number, Field(ge=0, lt=1), BeforeValidator(_in_percent)] = key(
        "The share of time out, in the long run."
    )
    months: Annotated[Number, Field(ge=0.001, le=120)] = key(
        'The mean length of an outage: months, or a time such as "50 h".', unit=of.MONTHS
    )


class Profile(Table):
    """The hours or days of a load, or of wind or sun. Only their shape within each step counts."""

    first_day: Annotated[str, Field(pattern=r"^\d{4}-\d\d-\d\d$")] = key("As YYYY-MM-DD.")
    per_day: Literal[1, 24] = key("How many values a day has.")
    values: list[Number | None] = key("In any unit.")
