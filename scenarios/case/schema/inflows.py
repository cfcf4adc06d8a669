"""Where inflows come from: a gauge record, and the models that runs are drawn from."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from scenarios.case.schema import quantities as of
from scenarios.case.schema.keys import key
from scenarios.case.schema.values import ByMonth, Month, Number, Share, number
from scenarios.records.cells.reading import FirstMonth, Reading
from scenarios.validation import Table


class Season(Table):
    """The inflow levels of some months, written out."""

    months: Annotated[list[Month], Field(min_length=1)] = key("Those that it holds for, from 1 to 12.")
    probabilities: list[Share] | None = key("Of each level. By default equal.", None)
    transitions: list[list[Share]] | None = key("For markov: the chances after each level of the month before.", None)
    local: dict[str, list[Number]] = key("By reservoir: its inflow at each level.", {})
    upstream: dict[str, list[Number]] = key("By reservoir: a further inflow, which is added to `local`.", {})
    series: dict[str, list[Number]] = key("By series, such as wind: its value at each level.", {})


def _levels(value: Any) -> int | list[str]:
    if isinstance(value, int) and not isinstance(value, bool) and value > 0:
        return value
    if isinstance(value, list | tuple) and value and all(isinstance(name, str) for name in value):
        return list(value)
    raise ValueError(f'{value!r:.60} is neither a list of names nor a count. Write ["wet", "dry"] or 4')


def _site_weights(value: Any) -> Any:
    return {value: 1.0} if isinstance(value, str) else value


def _trend(value: Any) -> float | list[float]:
    is_by_month = isinstance(value, list | tuple) and len(value) == 12
    changes = [number(item) for item in value] if is_by_month else number(value)
    if np.abs(changes).max() > 1:
        remedy = "Write a share, such as -0.05 for 5% less each decade"
        raise ValueError(f"{value!r:.40} is more than all of the inflow. {remedy}")
    return changes


class Volumes(Table):
    """Monthly volumes in the case's unit."""

    first_month: FirstMonth | None = key("Of `volumes`, or of a file without dates: YYYY-MM.", None)
    volumes: dict[str, list[Number | None]] | None = key("By reservoir: a volume for each month.", None)
    parts: dict[str, list[Number | None]] | None = key(
        "By reservoir: a volume for each part into which the steps cut those months. Loading fills it in.", None
    )

    filled: dict[str, list[int]] | None = key("By reservoir: the months, from 0, that `fill` has filled.", None)


class FlowFile(Reading):
    """Loading turns `file` into volumes, so that a case stands alone."""

    file: str | None = key("A table of flows, relative to the case.", None)
    unit: str | None = key("That of the file, such as m3/s or acre-feet.", None)
    sites: dict[str, Annotated[dict[str, Number], BeforeValidator(_site_weights)]] = key(
        "By reservoir: a site of the file, or a weighted sum such as { Below = 1, Above = -1 }. By default each site "
        "feeds the reservoir of its name.",
        {},
    )
    fill: Literal["monthly-mean"] | None = key("Fills gaps. Without it, fits and replays go around them.", None)


class RecordSource(Volumes, FlowFile):
    """The gauge record, from a file or written out."""


class Inflows(FlowFile):
    """An inflow model: written out as `seasons`, fitted to the case's record, or an ensemble of traces."""

    model: Literal[
        "levels", "markov", "par", "par-annual", "par-regional", "auto", "historical", "bootstrap", "ensemble"
    ] = key("How runs are drawn.", "levels")
    levels: Annotated[Any, PlainValidator(_levels)] | None = key("The levels' names, or how many to fit.", None)
    seasons: list[Season] | None = key("The levels written out, for a case without a record.", None)
    probabilities: list[Share] | None = key("Of each fitted level.", None)
    period: tuple[int, int] | None = key("The first and last year of the record to use.", None)
    block: Annotated[int, Field(ge=1, le=1200)] | None = key(
        "For bootstrap: the months in a block, by default 12.", None
    )
    stride: Annotated[int, Field(ge=1, le=1000)] | None = key(
        "For historical: the years between two runs' starts.", None
    )
    wrap: bool = key("For historical: whether a run goes on from the record's start.", False)
    traces: dict[str, Volumes] | None = key("For ensemble: the traces written out, in place of `file`.", None)
    scale: ByMonth = key("A factor on all inflows, or twelve.", 1.0, unit=of.SHARE)
    trend: Annotated[Any, PlainValidator(_trend)] = key(
        "The change in each decade of a run: -0.05 is 5% less.", 0.0, unit=of.SHARE
    )
