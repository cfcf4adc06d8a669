"""Cases that only the benchmarks need."""

import tomllib
from pathlib import Path
from typing import Any

from hydroroll import load_case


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


def rules_in(file: Path) -> dict[str, Any]:
    return tomllib.loads(file.read_text("utf-8"))


def colorado_under_its_rule() -> dict[str, Any]:
    """The overrides that give the Colorado its elevations and its operating rule."""
    elevations = {f"reservoirs.{lake}.elevations": {"file": f"{lake}-elevation.csv"} for lake in ("mead", "powell")}
    return rules_in(Path(__file__).with_name("colorado-rules.toml")) | elevations


COLORADO_RULE: dict[str, Any] = {f"rules.restrictions.tier-{n}.below.elevation": (950, 1150) for n in range(4)}
COLORADO_RULE["rules.releases.powell.by_storage.4.2"] = (600, 900)
NEW_ZEALAND_ZONES: dict[str, Any] = {
    "rules.zones.lakes.levels.1.energy_price": (76, 200),
    "rules.zones.lakes.levels.2.energy_price": (55, 76),
    "rules.zones.lakes.levels.1.up_to": ("5%", "45%"),
    "rules.zones.lakes.levels.2.up_to": ("46%", "90%"),
}


BRAZILS_ZONES: dict[str, Any] = {
    "rules.zones.system.levels.1.up_to": ("5%", "30%"),
    "rules.zones.system.levels.2.up_to": ("31%", "55%"),
    "rules.zones.system.levels.3.up_to": ("56%", "90%"),
    "rules.zones.system.levels.2.energy_price": (200, 600),
    "rules.zones.system.levels.3.energy_price": (50, 200),
}
