"""Cases that only the benchmarks need."""

from pathlib import Path
from typing import Any

from hydroroll import Case, load_case


def many_rivers(copies: int) -> dict[str, Any]:
    """Copies of the Yellow River that share one quota and one grid."""
    one = load_case("yellow-river").to_data()

    def each(names: Any) -> list[tuple[str, Any]]:
        return [(f"{name}.{copy}", value) for copy in range(copies) for name, value in names.items()]

    def linked(item: dict[str, Any], copy: int) -> dict[str, Any]:
        item = item | {"name": f"{item['name']}.{copy}"}
        if "sources" in item:
            return item | {"sources": [f"{name}.{copy}" for name in item["sources"]]}
        return item | {"flows_to": {f"{name}.{copy}": share for name, share in item.get("flows_to", {}).items()}}

    [quota], [bus] = one["quotas"], one["buses"]
    cost = bus["shortage_cost"] | {"quadratic": bus["shortage_cost"]["quadratic"] / copies}
    seasons = [
        season | {key: dict(each(season[key])) for key in ("local", "upstream")} for season in one["inflows"]["seasons"]
    ]
    return one | {
        **{
            kind: [linked(item, copy) for copy in range(copies) for item in one[kind]]
            for kind in ("reservoirs", "cities")
        },
        "quotas": [quota | {"limit": quota["limit"] * copies}],
        "buses": [bus | {"demand": [demand * copies for demand in bus["demand"]], "shortage_cost": cost}],
        "inflows": one["inflows"] | {"seasons": seasons},
    }


def replayed(folder: Path, believed: list[int], period: list[int], model: str = "auto") -> Case:
    """Runs replay `period`, and planners believe an autoregression fitted on the years `believed`."""
    inflows, belief = {"model": "historical", "period": period}, {"model": model, "period": believed}
    return load_case(folder, {"inflows": inflows, "belief": belief})
