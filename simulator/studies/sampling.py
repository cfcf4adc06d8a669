"""How many runs a Monte Carlo study makes: as many as asked, or enough for its intervals."""

from collections.abc import Iterator, Sequence
from itertools import combinations, groupby

from scenarios.errors import InputError
from scenarios.inflows.model import InflowModel
from simulator.errors import log
from simulator.results.statistics import half_width
from simulator.results.wording import duration, percent
from simulator.studies.session import Session, Track
from simulator.studies.setup import MOST_RUNS, MOST_YEARS, require_range

DEFAULT_RUNS = 200
DEFAULT_RUNS_UNTIL = 100_000
_FIRST_LOOK = 100


def parse_until(until: float | str | None) -> float | None:
    """0.05% or 0.0005, as a share."""
    if until is None:
        return None
    try:
        share = float(str(until).strip().removesuffix("%")) / (100 if "%" in str(until) else 1)
    except ValueError:
        share = 0.0
    if not 0 < share < 1:
        raise InputError(f"--until {until}: give a share of the mean cost, such as 0.05%.")
    return share


def runs_to_make(model: InflowModel, month: int, runs: int | None, years: int, seed: int, until: float | None) -> int:
    wanted = (DEFAULT_RUNS_UNTIL if until else DEFAULT_RUNS) if runs is None else runs
    require_range("runs", wanted, 1, MOST_RUNS)
    require_range("years", years, 1, MOST_YEARS)
    require_range("seed", seed, 0, 2**63)
    most = model.most_runs(month, 12 * years)
    if most == 0:
        raise InputError(
            f"--years {years}: the record has no {duration(12 * years)} without a gap from month {month}. Use fewer."
        )
    if most is not None and most < wanted and runs is not None:
        log.warning(
            "the record holds %d separate stretches of %s, so there are %d runs.", most, duration(12 * years), most
        )
    return int(min(wanted, most or wanted))


def sample(session: Session, tracks: Sequence[Track], runs: int, until: float | None) -> int:
    """Make the runs, and give how many the study then has."""
    manifest = session.manifest
    held = int(manifest["runs"])
    if held > runs:
        log.warning("the study holds %d runs already, and all of them are used.", held)
    manifest["findings"].pop("until", None)
    if until is None:
        session.run(tracks, max(runs, held))
        return max(runs, held)
    manifest["any_time"] = True
    for count in _looks(held, runs):
        session.run(tracks, count)
        if (width := _widest(session, tracks, count)) <= until:
            break
    stopped = f"Stopped at {count:,} runs, where the widest interval is {percent(width)} of the mean cost"
    stopped += (
        f", within the {percent(until)} asked for."
        if width <= until
        else f". The {percent(until)} asked for needs more --runs."
    )
    manifest["findings"]["until"] = {"asked": until, "reached": bool(width <= until), "stopped": stopped}
    return count


def _looks(held: int, most: int) -> Iterator[int]:
    """Fixed in advance, so that the stop does not depend on workers or interruptions."""
    count = _FIRST_LOOK
    while count < most:
        if count >= held:
            yield count
        count += count // 4
    yield max(most, held)


def _widest(session: Session, tracks: Sequence[Track], runs: int) -> float:
    """From end to end, relative to the lower mean cost of the pair. A lone policy has its own interval."""
    widths = []
    for _, group in groupby(tracks, key=lambda track: track[0]):
        costs = [session.totals(track, runs)["total_cost"] for track in group]
        pairs = [(a - b, min(abs(a.mean()), abs(b.mean()))) for a, b in combinations(costs, 2)]
        for values, mean in pairs or [(costs[0], abs(costs[0].mean()))]:
            widths.append(2 * half_width(values, any_time=True) / max(mean, 1e-12))
    return float(max(widths))
