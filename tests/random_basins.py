"""Random basins that use every feature, drawn from a seed so that Hypothesis can replay them."""

import copy

import numpy as np
from hypothesis import strategies

from scenarios import load_case
from simulator import Observation, Setting
from tests.cases import YEAR

seeds = strategies.integers(0, 2**32)


def random_basin(seed, harsh=False, size=1.0):
    """`harsh` adds what makes bounds impossible or the physics non-convex. `size` multiplies all volumes."""
    rng = np.random.default_rng(seed)

    def sometimes(chance=0.4):
        return rng.random() < chance

    def amount(low, high, factor=size):
        values = rng.uniform(low, high, 12 if sometimes(0.3) else None) * np.float64(factor)
        return values.tolist()

    def with_zeros(values):
        return (np.multiply(values, rng.random(np.shape(values)) > 0.15)).tolist()

    def cost(low, high):
        return {"linear": amount(low, high, 1), "quadratic": rng.uniform(0.01, 1) / size * curved * sometimes(0.8)}

    curved, count = sometimes(0.7), rng.integers(1, 5)
    names, buses = [f"r{index}" for index in range(count)], [f"b{index}" for index in range(rng.integers(3))]
    reservoirs = []
    for index, name in enumerate(names):
        low, high = rng.uniform(0, 20) * size, rng.uniform(30, 150) * size
        item = {
            "name": name,
            "min": low,
            "max": high,
            "initial": rng.uniform(low, high),
            "end_value": rng.uniform(0, 5),
        }
        if below := [other for other in names[index + 1 :] if sometimes(0.6)]:
            item["flows_to"] = dict(zip(below, rng.dirichlet(np.ones(len(below))).tolist(), strict=True))
        if buses:
            item |= {"bus": str(rng.choice(buses)), "turbine_max": amount(5, 40), "efficiency": amount(0.3, 1.5, 1)}
        optional = {"target": rng.uniform(low, high), "min_release": amount(0, 8), "spill_cost": rng.uniform(0, 1)}
        if harsh:
            optional |= {
                "evaporation": {"base": amount(0, 4), "rate": rng.uniform(0, 0.05)},
                "release_max": amount(10, 40),
                "head_factor": [[0, 0.6], [high / 2, rng.uniform(0.7, 0.95)], [high, 1]],
                "min": rng.uniform(0, low, 12).tolist(),
                "max": [high, *rng.uniform(max(0.7 * high, 20 * size), high, 11).tolist()],
            }
        item |= {key: value for key, value in optional.items() if sometimes()}
        if isinstance(item["max"], list):
            item.pop("target", None)
        if buses and sometimes(0.25):
            item["turbine_curve"] = [[10 * size, 12 * size], [30 * size, 22 * size]]
            del item["efficiency"]
        reservoirs.append(item)
    cities = []
    for index in range(rng.integers(4)):
        sources = sorted(rng.choice(count, rng.integers(1, min(count, 2) + 1), replace=False).tolist())
        city = {"name": f"c{index}", "sources": [names[at] for at in sources], "demand": with_zeros(amount(3, 25))}
        if sources[-1] < count - 1 and sometimes():
            city["returns_to"] = {names[-1]: rng.uniform(0, 0.6)}
        cities.append(city | {"shortage_cost": cost(5, 50)})
    quotas = []
    for index in range(rng.integers(3) if cities else 0):
        limit, covered = rng.uniform(40, 300) * size, [city["name"] for city in cities if sometimes(0.7)]
        quota = {"name": f"q{index}", "limit": limit, "year_starts": int(rng.integers(1, 13))}
        quotas.append(quota | {"used": rng.uniform(0, limit)} | ({"cities": covered} if covered else {}))
    tiers = [{"share": 0.2, "cost": {"linear": 40}}, {"share": 0.8, "cost": cost(60, 90)}]
    branches = int(rng.integers(2, 4))
    seasons = [
        {
            "months": months,
            "probabilities": rng.dirichlet(np.full(branches, 3)).tolist(),
            "local": {name: with_zeros(rng.uniform(-12 * harsh, 35, branches) * size) for name in names},
        }
        for months in (YEAR[:5], YEAR[5:])
    ]
    return {
        "start_month": int(rng.integers(1, 13)),
        "discount": 0.97 if sometimes() else 1,
        "penalties": {"below_target": rng.uniform(1, 200), "below_min_release": rng.uniform(1, 60)},
        "reservoirs": reservoirs,
        "cities": cities,
        "quotas": quotas,
        "buses": [
            {"name": bus, "demand": with_zeros(amount(10, 60))}
            | ({"shortage_tiers": tiers} if sometimes() else {"shortage_cost": cost(30, 90)})
            for bus in buses
        ],
        "thermals": [
            {"name": f"t{bus}", "bus": bus, "min": amount(0, 3), "max": amount(5, 30), "cost": cost(2, 25)}
            for bus in buses
            if sometimes(0.7)
        ],
        "lines": [
            {"from": a, "to": b, "max": amount(0, 20), "cost": rng.uniform(0, 2)}
            for a in buses
            for b in buses
            if a != b
        ],
        "inflows": {"seasons": seasons},
    }


def extended(case, seed, chance=0.5):
    """With canals, load blocks, markets, wind, carry-over, elevations, rules, zones and dated values."""
    rng, case = np.random.default_rng([seed, 1]), copy.deepcopy(case) | {"start_year": 2030}
    names, buses = ([item["name"] for item in case[kind]] for kind in ("reservoirs", "buses"))

    def sometimes(usual=0.5):
        return rng.random() < usual + chance - 0.5

    def bus():
        return {"bus": str(rng.choice(buses))}

    blocks = {"peak": 0.3, "rest": 0.7} if buses and sometimes() else {}
    for index, item in enumerate(case["reservoirs"]):
        if sometimes(0.3):
            item["spills_to"] = dict.fromkeys(names[index + 1 :][-1:], 1)
        if "head_factor" in item and sometimes():
            top = item.pop("head_factor")[-1][0]
            item |= {"elevations": [[100, 0], [100.3, 0.4 * top], [100.5, top]], "tailwater": 99.5}
    case["canals"] = [
        {"name": f"k{index}", "from": a, "to": b, "max": rng.uniform(2, 15), "cost": rng.uniform(0, 2)}
        | {"loss": rng.uniform(0, 0.2) * sometimes()}
        | (bus() | {"energy": rng.uniform(0.5, 2)} if buses and sometimes() else {})
        for index in range(rng.integers(3) * (len(names) > 1))
        for a, b in [rng.choice(names, 2, replace=False).tolist()]
    ]
    if buses and sometimes():
        output = {block: rng.uniform(0, 20) for block in blocks} or rng.uniform(0, 40, 12).tolist()
        case["renewables"] = [bus() | {"name": "wind", "output": output}]
    if buses and sometimes():
        prices = {"buy_price": rng.uniform(20, 40), "sell_price": rng.uniform(0, 20), "buy_max": rng.uniform(0, 20)}
        case["markets"] = [
            bus() | {"name": "pool"} | prices | ({"sell_max": rng.uniform(0, 30)} if sometimes() else {})
        ]
    for line in case["lines"]:
        line["loss"] = rng.uniform(0, 0.1) * sometimes()
    for item in case["buses"] if blocks else ():
        item["demand"] = {block: np.multiply(item["demand"], 0.5).tolist() for block in blocks}
    for quota in case["quotas"]:
        quota |= (
            {"carry_over": {"share": rng.random(), "cap": rng.uniform(0, 1) * quota["limit"]}} if sometimes() else {}
        )
    if sometimes(0.3):
        for city in case["cities"]:
            city["demand"] = {"base": city["demand"], "growth": 0.1}
        for quota in case["quotas"]:
            quota["limit"] = {"2029": quota["limit"], "2032": 0.6 * quota["limit"]}
    if case["cities"] and sometimes():
        level = {"name": "low", "reservoirs": names[:1], "below": case["reservoirs"][0]["initial"], "cuts": {"c0": 0.3}}
        case["rules"] = {"restrictions": [level], "priorities": {"c0": 1}, "releases": {"r0": {"by_storage": [[0, 5]]}}}
    if sometimes(0.3):
        levels = [{"up_to": f"{rng.uniform(0, 60):.0f}%", "priority": 1, "water_price": 45}]
        levels.append({"priority": 2, "water_price": rng.uniform(0, 40, 12).tolist()})
        case.setdefault("rules", {})["zones"] = [{"together": sometimes(), "levels": levels}]
    for canal in case["canals"]:
        canal |= {"min": rng.uniform(0, 2), "below_min": {"linear": 9, "quadratic": 1}} if sometimes(0.3) else {}
    for market in case.get("markets", ()):
        market |= {"buy_price": -rng.uniform(0, 5), "sell_price": -6} if sometimes(0.2) else {}
    return with_works(case | {"blocks": blocks}, seed, chance)


def with_works(case, seed, chance):
    """With ponds, batteries, outlets, travel time, quotas on fuel and canals, and ranked minimum flows."""
    rng = np.random.default_rng([seed, 3])

    def sometimes():
        return rng.random() < chance - 0.15

    for item in case["reservoirs"]:
        if "flows_to" in item and sometimes():
            item |= {"travel_months": rng.choice([0.4, 1, 1.7]).item(), "in_transit": rng.uniform(0, 20)}
        if "release_max" in item and sometimes():
            item["release_max"] = {"by_storage": [[0, 8], [40, rng.uniform(10, 35)], [100, 40]]}
        if "min_release" in item and sometimes():
            case.setdefault("rules", {}).setdefault("priorities", {})[item["name"]] = [1, 3, "priced"][rng.integers(3)]
    if case["blocks"] and sometimes():
        plant = {"name": "ror", "run_of_river": True, "pondage": rng.choice([0, 0.05]).item(), "end_value": 0}
        case["reservoirs"][-1]["flows_to"] = {"ror": 1}
        case["reservoirs"].append(plant | {"initial": 0, "turbine_max": 30, "efficiency": 0.7, "bus": "b0"})
    if case["blocks"] and sometimes():
        case["batteries"] = [{"name": "cell", "bus": "b0", "power": 20, "energy": 0.1, "efficiency": 0.85}]
    users = {"thermals": {unit["name"]: rng.uniform(0.3, 1) for unit in case["thermals"]}}
    users |= {"canals": [canal["name"] for canal in case["canals"][:1]] * sometimes()}
    if any(users.values()) and sometimes():
        for unit in case["thermals"]:
            unit["min"] = 0
        quota = {"name": "fuel", "limit": rng.uniform(20, 150), "year_starts": int(rng.integers(1, 13)), "used": 5}
        case["quotas"].append(quota | users | {"cities": []})
    return case


def with_exogenous(case, seed):
    """With amounts and prices that follow series, by level or from a record, and outages of all three kinds."""
    rng, case = np.random.default_rng([seed, 4]), copy.deepcopy(case)

    def follow(value, name):
        if isinstance(value, dict) and "peak" in value:
            return {block: follow(own, name) for block, own in value.items()}
        return {"series": name, "factor": value} if rng.random() < 0.6 else value

    for name in ("need", "breeze", "price"):
        if rng.random() < 0.5:
            values = rng.uniform(0.1, 1.9, 48).tolist()
            case.setdefault("series", {})[name] = {"first_month": "2001-03", "values": values}
        else:
            for season in case["inflows"]["seasons"]:
                season.setdefault("series", {})[name] = rng.uniform(0, 2, len(season["probabilities"])).tolist()
    for item in (*case["cities"], *case["buses"]):
        item["demand"] = follow(item["demand"], "need")
    for item in case.get("renewables", ()):
        item["output"] = follow(item["output"], "breeze")
    for item in case["thermals"]:
        item["cost"]["linear"] = follow(item["cost"]["linear"], "price")
    for item in case.get("markets", ()):
        if item["buy_price"] > 0 and "sell_max" in item:
            item |= {key: {"series": "price", "factor": item[key]} for key in ("buy_price", "sell_price")}
        else:  # a free fuel could be sold without end
            item["sell_max"] = 30
    for item in (*case["thermals"], *case["lines"], *(each for each in case["reservoirs"] if "turbine_max" in each)):
        item |= {"outage": {"rate": 0.3, "months": rng.choice([0.2, 3]).item()}} if rng.random() < 0.5 else {}
    return case


def certain_year(seed):
    """One quota year on one inflow level, with markets, pumps, blocks, dates and rules together, and no target."""
    rng, case = np.random.default_rng([seed, 2]), extended(random_basin(seed), seed, chance=0.8) | {"start_month": 1}
    for item in case["reservoirs"]:
        item.pop("target", None)
        item["end_value"] = 0
    for quota in case["quotas"]:
        quota |= {"year_starts": 1, "used": 0}
    for season in case["inflows"]["seasons"]:
        season |= {"probabilities": [1], "local": {name: levels[:1] for name, levels in season["local"].items()}}
    for item in case["reservoirs"]:
        item |= {"in_transit": 0} if "in_transit" in item else {}
    for market in case.get("markets", ()):  # a price that leaps, so that water is worth hoarding and pumping for
        leap = {"2030": 1, f"2030-{rng.integers(2, 13):02}": rng.uniform(1, 30)}
        market |= {key: {"base": market[key], "factors": leap} for key in ("buy_price", "sell_price")}
    for item in case["thermals"]:
        item["max"] = {"base": item["max"], "factors": {f"2030-{rng.integers(2, 13):02}": rng.uniform(1, 3)}}
    return case


def prepared(policy, case):
    policy.prepare(Setting.of(load_case(case)))
    return policy


def random_state(policy, seed):
    """Any month, storage and quota use that a run of this prepared planner could reach."""
    rng, horizon = np.random.default_rng(seed), policy._horizon
    basin, month = horizon.basin, int(rng.integers(1, 13))
    limits, branches = basin.limits(month), horizon.lattice[month]
    inflow = branches.inflow(rng.integers(len(branches.offset)), horizon.lattice.mean[month - 2])
    used = rng.choice([0, 1, rng.random()]) * limits.quota_limit * (basin.year_starts != month)
    storage = rng.uniform(limits.storage_min, np.where(basin.is_reach, 20, limits.storage_max))
    return Observation(basin, 0, month, limits, storage, inflow, used)
