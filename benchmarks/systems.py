"""The systems on which `long-run` is trained and replayed, from one lake to a country.

It uses only what every release since 72e31f8 exports, so that an earlier one can be measured in the same way.
"""

import resource
import time
from pathlib import Path
from typing import Any, NamedTuple

import hydroroll


class System(NamedTuple):
    title: str
    case: Any
    overrides: dict[str, Any]
    years: int  # of its replay

    def load(self) -> hydroroll.Case:
        return hydroroll.load_case(self.case, self.overrides | {"water_values": "given"})


class Training(NamedTuple):
    seconds: float  # of the processor
    gap: float
    cost: float  # of operating for a year of the replay
    gigabytes: float  # at the process's peak


def systems(shared: Path) -> dict[str, System]:
    def replay(title: str, case: Path, believed: list[int], period: list[int], **more: Any) -> System:
        inflows, belief = {"model": "historical", "period": period}, {"model": "auto", "period": believed}
        return System(title, case, {"inflows": inflows, "belief": belief} | more, period[1] - period[0] + 1)

    basins, folsom = shared / "basins", Path(__file__).resolve().with_name("folsom.toml")
    record = {"record.file": str(shared / "records" / "folsom-daily.csv")}
    return {
        "yellow-river": System("The Yellow River", "yellow-river", {}, 1),
        "folsom": replay("Folsom, with a forecast", folsom, [1996, 2015], [1996, 2015], **record),
        "colorado": replay("The Colorado", basins / "colorado", [1906, 1999], [2000, 2020]),
        "new-zealand": replay("New Zealand", basins / "new-zealand", [1970, 2017], [1970, 2019]),
        "upper-parana": replay("The upper Paraná", basins / "upper-parana", [1931, 2021], [1992, 2021]),
        "brazil": replay("Brazil", basins / "brazil-plants", [1931, 2021], [1931, 2021]),
    }


def operating_cost(case: hydroroll.Case, spec: str, years: int, **overrides: Any) -> float:
    """Returns that of a year."""
    runs = hydroroll.compare(case, spec, years=years, overrides=overrides, jobs=1, keep_ledger=False).runs
    assert not runs["fallbacks"].any(), "the manual says that no solve needs a second solver"
    return float(runs["operating_cost"].mean() / years)


def trained(system: System, seed: int) -> Training:
    """Leaves the policy in trained.json. The time includes neither compiling nor reading the case."""
    hydroroll.simulate("yellow-river", "myopic", levels="dry", jobs=1)
    case = system.load()
    start = time.process_time()
    gap = hydroroll.train(case, f"long-run:seed={seed}", save="trained.json", jobs=1).to_dict().get("gap", float("nan"))
    seconds, gigabytes = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return Training(seconds, gap, operating_cost(case, "trained.json", system.years), gigabytes)
