"""One row of figures per run."""

import numpy as np

from scenarios.arrays import Array
from scenarios.case.system.basin import Basin
from simulator.ledger.books import COST_PARTS, Books
from simulator.ledger.details import Thresholds, chance_of_shedding, failed, longest_spell, run_details
from simulator.ledger.energy import stored_energy
from simulator.ledger.figures import named_figures
from simulator.ledger.security import security_totals
from simulator.run.elements.booking import lacking
from simulator.run.law import BEYOND_THE_LAW, law_of
from simulator.run.settlement import ABOVE_LIMIT, VIOLATIONS
from simulator.run.violations import AVOIDABLE

SHORT = 1e-4  # the share of demand that must be missing for a month to count as short

BY_BOUND = tuple(f"{AVOIDABLE}{name}." for name in VIOLATIONS)  # then the reservoir
_COUNTED = {
    "fallbacks": "fallbacks",
    "mended": "mended_months",
    **dict.fromkeys((*VIOLATIONS, ABOVE_LIMIT, BEYOND_THE_LAW), "violations"),
    "cut_back": "cut_backs",
    **dict.fromkeys((AVOIDABLE + name for name in VIOLATIONS), "avoidable_violations"),
    "relaxed": "relaxed_months",
}

_QUOTA_USERS = (("city", "delivered"), ("canal", "flow"), ("thermal", "output"))

Totals = dict[str, Array]


def shortage_share(books: Books) -> tuple[Array, Array]:
    """Returns for each run and month the share of demand unmet, and whether anyone was short.

    Of water, or else power.
    """
    kind = "city" if books.names("city", "demand") else "bus"
    demand, shortage = books.of(kind, "demand"), books.of(kind, "shortage")
    share = shortage.sum(axis=2) / np.maximum(demand.sum(axis=2), 1e-300)
    is_short = (shortage > SHORT * demand).any(axis=2)
    if kind == "bus":  # An expected shortage counts as one where it is more likely than not.
        is_short &= chance_of_shedding(books) > 0.5
    return share, np.asarray(is_short)


def run_totals(
    books: Books, basin: Basin, thresholds: Thresholds | None = None, detailed: bool = False, named: bool = False
) -> Totals:
    thresholds = thresholds or Thresholds()
    runs, months, _ = books.values.shape
    weights, in_months = basin.weights(months), basin.time_grid.in_months
    costs = {
        name: (books.system(name) * weights).sum(axis=1)
        for name in ("cost", *COST_PARTS)
        if books.names("system", name)
    }
    operating, charge = costs.pop("cost"), books.system("storage_charge")[:, -1] * weights[-1]
    share, short = shortage_share(books)
    storage = books.of("reservoir", "storage").sum(axis=2)
    totals = {
        "run": books.first_run + np.arange(runs),
        "total_cost": operating + charge,
        "operating_cost": operating,
        "storage_charge": charge,
        **costs,
        "water_shortage": books.of("city", "shortage").sum(axis=2).sum(axis=1),
        "power_shortage": books.of("bus", "shortage").sum(axis=2).sum(axis=1),
        "months_short": in_months(short.sum(axis=1)),
        "chances_to_recover": short[:, :-1].sum(axis=1),
        "recoveries": (short[:, :-1] & ~short[:, 1:]).sum(axis=1),
        "summed_shortage_share": in_months((share * short).sum(axis=1)),
        "deepest_shortage": (share * short).max(axis=1),
        "longest_shortage": in_months(longest_spell(short).astype(float)),
        "fairness": _fairness(books),
        "outflow": books.system("outflow").sum(axis=1),
        "final_storage": storage[:, -1],
        "lowest_storage": storage.min(axis=1),
        "hydropower": books.of("reservoir", "energy").sum(axis=2).sum(axis=1),
        "spill": _spill(books, basin),
    }
    if by_bus := stored_energy(books, basin):
        energy = np.sum(list(by_bus.values()), axis=0)
        totals |= {"final_stored_energy": energy[:, -1], "lowest_stored_energy": energy.min(axis=1)}
    for kind, what in (("city", "water"), ("bus", "power")):
        demand, shortage = (books.of(kind, variable).sum(axis=2) for variable in ("demand", "shortage"))
        failing = failed(demand, shortage, threshold := getattr(thresholds, what))
        if kind == "bus" and basin.varies_within and not threshold:
            failing = chance_of_shedding(books)
        totals[f"{what}_demand"], totals[f"failed_{what}_months"] = demand.sum(axis=1), in_months(failing.sum(axis=1))
        totals[f"longest_{what}_failure"] = in_months(longest_spell(failing > 0.5))
    users = np.concatenate([books.of(*each).sum(axis=1) for each in _QUOTA_USERS], axis=1)
    others = basin.quota_use[:, basin.transfers.start : basin.thermal.stop]
    users = np.hstack([users, (books.of("reservoir", "turbined") + books.of("reservoir", "spilled")).sum(axis=1)])
    others = np.hstack([others, basin.quota_use[:, basin.turbined]])
    for name, rates in zip(basin.quotas, np.hstack([basin.quota_cities, others]), strict=True):
        totals[f"quota_use.{name}"] = (users * rates)[:, rates > 0].sum(axis=1) * (basin.steps_a_year / months)
    totals |= {"missed_minimum_flow": _missed_minimum_flow(books, basin)} | _relaxed(books, basin, weights)
    totals |= security_totals(books, basin) if basin.buses else {}
    totals |= {name: np.zeros(runs, int) for name in dict.fromkeys(_COUNTED.values())}
    totals |= {"breaches_of_the_law": np.zeros(runs, int)} if law_of(basin) else {}
    for note in books.notes:
        run = note.run - books.first_run
        if count := _COUNTED.get(note.variable):
            totals[count][run] += int(note.value) if count == "fallbacks" else 1
        if note.variable == BEYOND_THE_LAW:
            totals["breaches_of_the_law"][run] += 1
        if note.kind == "process":
            totals.setdefault(f"process.{note.name}.{note.variable}", np.zeros(runs))[run] = note.value
        if note.variable.startswith(AVOIDABLE):  # such a column exists only if some run has an amount in it
            totals.setdefault(f"{note.variable}.{note.name}", np.zeros(runs))[run] += note.value
    details = run_details(books, basin, thresholds) if detailed or named else {}
    totals |= named_figures(totals | details, basin, months / basin.steps_a_year) if named else {}
    return totals | (details if detailed else {})


def _limits(books: Books, basin: Basin, field: str) -> Array:
    steps = books.first_step + np.arange(books.values.shape[1])
    return np.array([getattr(basin.limits_at(step), field) for step in steps.tolist()])


def _missed_minimum_flow(books: Books, basin: Basin) -> Array:
    released = books.of("reservoir", "turbined") + books.of("reservoir", "spilled")
    flows = np.concatenate([released, books.of("canal", "flow")], axis=2)
    least = np.hstack([_limits(books, basin, field) for field in ("min_release", "canal_min")])
    return np.asarray(lacking(least, flows).sum(axis=2).sum(axis=1))


def _relaxed(books: Books, basin: Basin, weights: Array) -> Totals:
    """The energy that only a relaxation makes, and its worth at the plan's own marginal prices."""
    energy, worth = np.zeros((2, len(books.values)))
    prices = books.of("bus", "price")
    for note in (note for note in books.notes if note.variable == "relaxed_energy"):
        run, on_buses = note.run - books.first_run, basin.plant_bus[:, basin.reservoirs.index(note.name)]
        energy[run] += note.value
        worth[run] += note.value * weights[note.step] * (prices[run, note.step] * on_buses).sum() if prices.size else 0
    return {"relaxed_energy": energy, "relaxed_worth": worth}


def _spill(books: Books, basin: Basin) -> Array:
    """Water that passes a turbine by, or leaves a full reservoir that has none. Any other release is supply."""
    turbine, most, least = (_limits(books, basin, key) for key in ("turbine_max", "storage_max", "min_release"))
    spilled, full = (
        books.of("reservoir", "spilled"),
        (books.of("reservoir", "storage") >= most * (1 - 1e-6)) & (most > 0),
    )
    return np.asarray(np.where(turbine > 0, spilled, np.maximum(spilled - least, 0) * full).sum(axis=2).sum(axis=1))


def _fairness(books: Books) -> Array:
    """Jain's index of the share of its demand that each city got: 1 when all got the same share."""
    demand, delivered = (books.of("city", variable).sum(axis=1) for variable in ("demand", "delivered"))
    served = np.divide(delivered, demand, out=np.zeros_like(demand), where=demand > 0)
    cities, squares = (demand > 0).sum(axis=1), (served**2).sum(axis=1)
    index = np.where(squares > 0, served.sum(axis=1) ** 2 / np.maximum(cities * squares, 1e-300), 1.0)
    return np.where(cities > 0, index, np.nan)


def joined(parts: list[Totals]) -> Totals:
    """Joins the totals of several batches. A bound that one batch never broke counts as zero there."""
    by_bound = sorted({name for totals in parts for name in totals if name.startswith(BY_BOUND)})
    usual = {name: np.concatenate([totals[name] for totals in parts]) for name in parts[0] if name not in by_bound}
    return usual | {
        name: np.concatenate([totals.get(name, np.zeros(len(totals["run"]))) for totals in parts]) for name in by_bound
    }
