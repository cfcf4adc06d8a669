"""What has changed since the last outlook, over the steps that both cover."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from scenarios.errors import InputError
from simulator.measures.outlook import OutlookFindings
from simulator.measures.tables import Section
from simulator.measures.wording import number, percent, signed, with_unit


class Change(NamedTuple):
    policy: str
    figure: str
    before: float
    now: float
    is_a_chance: bool = False


def steps_since(previous: Mapping[str, Any], outlook: OutlookFindings) -> int:
    then, now, year = previous["today"], outlook.start, outlook.basin.steps_a_year
    steps = now.period - then["period"]
    steps = steps + year * (now.year - then["year"]) if now.year and then["year"] else steps % year
    if then["step"] != outlook.case.step or not 0 <= steps < len(previous["months"]):
        covered = f"{previous['months'][0]} to {previous['months'][-1]}"
        raise InputError(
            f"--previous: that outlook is of {covered}, which lacks {outlook.months[0]}. Give a later one."
        )
    return int(steps)


def changes(previous: Mapping[str, Any], outlook: OutlookFindings) -> Iterator[Change]:
    since = steps_since(previous, outlook)
    count, water = min(len(previous["months"]) - since, len(outlook.months)), outlook.case.units.water
    last = outlook.months[count - 1]
    for label, own in outlook.policies.items():
        if not (then := previous["policies"].get(label)):
            continue
        for lake in (lake for lake in own["storage"] if lake in then["storage"]):
            medians, name = then["storage"][lake]["p50"], with_unit(lake, water)
            if since:
                today = outlook.start.storage[outlook.basin.reservoirs.index(lake)]
                yield Change(label, f"{name} today, against its median then", medians[since - 1], today)
            yield Change(
                label, f"{name}, median of {last}", medians[since + count - 1], own["storage"][lake]["p50"][count - 1]
            )
        before, now = _chances(then), _chances(own)
        for name in (name for name in now if name in before):
            highest = max(before[name][since : since + count]), max(now[name][:count])
            if any(highest):
                yield Change(label, f"{name}, highest chance until {last}", *highest, True)


def _chances(own: Mapping[str, Any]) -> dict[str, list[float]]:
    found = {f"{lake} below {level}": each for lake, by in own["chance_below"].items() for level, each in by.items()}
    found |= {f"{name} in force": each for name, each in own["chance_of_restriction"].items()}
    return found | {f"{name} short": each["chance_of_shortage"] for name, each in own["users"].items()}


def changes_table(found: list[Change], previous: Mapping[str, Any]) -> Section:
    rows = [
        [policy, figure, percent(before), percent(now), f"{signed(100 * (now - before))} points"]
        if is_a_chance
        else [policy, figure, number(before, 5), number(now, 5), signed(now - before)]
        for policy, figure, before, now, is_a_chance in found
    ]
    notes = ["It has none of these policies."] * (not rows)
    title = f"Since the outlook of {previous['months'][0]}"
    return Section(title, ["Policy", "", "Then", "Now", "Change"], rows, notes, labels=2, first=True)
