"""What is simulated: cases, inflow models, records and stress events."""

from scenarios.case.schema import (
    Bus,
    Case,
    City,
    Cost,
    Evaporation,
    Inflows,
    Line,
    Penalties,
    Quota,
    RecordSource,
    Reservoir,
    Season,
    Thermal,
    Tier,
    Units,
)
from scenarios.errors import InputError
from scenarios.loading import load_case
from scenarios.records.record import read_record

__all__ = [
    "Bus",
    "Case",
    "City",
    "Cost",
    "Evaporation",
    "Inflows",
    "InputError",
    "Line",
    "Penalties",
    "Quota",
    "RecordSource",
    "Reservoir",
    "Season",
    "Thermal",
    "Tier",
    "Units",
    "load_case",
    "read_record",
]
