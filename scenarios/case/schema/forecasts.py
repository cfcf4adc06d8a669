"""Forecasts: those of a case's runs, and today's in a state."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from scenarios.case.schema.values import Amount, Month, Name, Number, Skill
from scenarios.records.cells.reading import Reading
from scenarios.validation import key

_RESERVOIRS = "It is of all the natural flow that reaches these. By default that of the whole basin."
_LOCAL = "Whether it is of their local inflow alone."
_SITE = "Which river of the file, if that has several."
_SEASON = "[first month, last month] of the period."


class Forecast(Reading):
    """A forecast of the total inflow in a period's months that are still to come."""

    name: Name = key("Its name.")
    reservoirs: Annotated[list[str], Field(min_length=1)] | None = key(_RESERVOIRS, None)
    local: bool = key(_LOCAL, False)
    season: tuple[Month, Month] | None = key(_SEASON, None)
    first_issue: Month | None = key("The month of a season's first forecast. By default the one before it.", None)
    months: Annotated[int, Field(ge=1, le=12)] | None = key("In place of `season`: the next so many months.", None)
    skill: Skill | None = key(
        "Its correlation with the outcome: one number, twelve, or { month of issue = skill }.", None
    )
    file: str | None = key("In place of `skill`: past forecasts, by their month of issue.", None)
    column: str | None = key("That of the file. By default its only one, or the forecast's name.", None)
    site: str | None = key(_SITE, None)
    whole_season: bool = key("Whether past forecasts include what had already flowed in the season.", False)
    unit: str | None = key("That of the file, if it is not the case's.", None)
    past: dict[str, Number] = key("Those forecasts, by YYYY-MM of issue. Loading fills it in from `file`.", {})

    def period(self, month: int) -> range:
        """The months ahead that a forecast issued in this month covers. Empty where none is issued."""
        if self.season is None:
            return range(1, 1 + (self.months or 0))
        first, last = self.season
        to_the_end, length = (last - month) % 12, (last - first) % 12 + 1
        is_issued = to_the_end <= ((last - self.first_issue) % 12 if self.first_issue else min(length, 11))
        return range(max(to_the_end - length + 1, 1), to_the_end + 1) if is_issued else range(0)


class TodaysForecast(Reading):
    """Today's forecast as an agency publishes it: three values of a season's volume, or traces."""

    reservoirs: Annotated[list[str], Field(min_length=1)] | None = key(_RESERVOIRS, None)
    local: bool = key(_LOCAL, False)
    season: tuple[Month, Month] | None = key(_SEASON, None)
    p10: Amount | None = key("The season's volume that is passed in nine years of ten.", None)
    median: Amount | None = key("The season's likeliest volume.", None)
    p90: Amount | None = key("The season's volume that is passed in one year of ten.", None)
    file: str | None = key("Monthly inflow, with a column for each trace or each level of exceedance.", None)
    site: str | None = key(_SITE, None)
    unit: str | None = key("That of the file, or of the three values.", None)
    net_of: list[str] = key("The cities above whose use is already taken off.", [])
    source: str | None = key("Who issued it.", None)
    issued: Annotated[str, BeforeValidator(str)] | None = key("Its date.", None)
