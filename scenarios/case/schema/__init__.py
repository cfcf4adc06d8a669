"""The case as Python objects, under the same names as in the file. Each key is described where it is declared."""

from scenarios.case.schema.case import CASE_FORMAT, Case, Units
from scenarios.case.schema.costs import Cost, Penalties
from scenarios.case.schema.exogenous import Outage, Series
from scenarios.case.schema.forecasts import Forecast, TodaysForecast
from scenarios.case.schema.inflows import FlowFile, Inflows, RecordSource, Season, Volumes
from scenarios.case.schema.power import Battery, Bus, Line, Market, Renewable, Thermal, Tier
from scenarios.case.schema.rules import Cut, Release, Restriction, Rules, Zone, Zones
from scenarios.case.schema.sources import ElementTable, TableSource
from scenarios.case.schema.water import Canal, CarryOver, City, Evaporation, Quota, Reservoir

__all__ = [
    "CASE_FORMAT",
    "Battery",
    "Bus",
    "Canal",
    "CarryOver",
    "Case",
    "City",
    "Cost",
    "Cut",
    "ElementTable",
    "Evaporation",
    "FlowFile",
    "Forecast",
    "Inflows",
    "Line",
    "Market",
    "Outage",
    "Penalties",
    "Quota",
    "RecordSource",
    "Release",
    "Renewable",
    "Reservoir",
    "Restriction",
    "Rules",
    "Season",
    "Series",
    "TableSource",
    "Thermal",
    "Tier",
    "TodaysForecast",
    "Units",
    "Volumes",
    "Zone",
    "Zones",
]
