"""What happens: the policy contract, the monthly simulation, and the studies built on it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simulator.contract import Policy, Setting
from simulator.cutting import make_feasible
from simulator.decision import Decision
from simulator.engine import Run
from simulator.errors import RunError
from simulator.observation import Observation

if TYPE_CHECKING:
    from simulator.results.comparison import Comparison
    from simulator.results.loading import load_study
    from simulator.results.result import Answer
    from simulator.results.stress import StressTest
    from simulator.results.study import Study
    from simulator.results.sweep import Sweep
    from simulator.studies.audit import audit
    from simulator.studies.check import check
    from simulator.studies.compare import compare, simulate
    from simulator.studies.plan import plan
    from simulator.studies.reproduce import reproduce
    from simulator.studies.stress import stress
    from simulator.studies.sweep import sweep
    from simulator.studies.train import train

__all__ = [
    "Answer",
    "Comparison",
    "Decision",
    "Observation",
    "Policy",
    "Run",
    "RunError",
    "Setting",
    "StressTest",
    "Study",
    "Sweep",
    "audit",
    "check",
    "compare",
    "load_study",
    "make_feasible",
    "plan",
    "reproduce",
    "simulate",
    "stress",
    "sweep",
    "train",
]

# These bring in pandas, which a worker has no use for, so they load when first asked for.
_HOMES = {
    "Answer": "results.result",
    "Comparison": "results.comparison",
    "StressTest": "results.stress",
    "Study": "results.study",
    "Sweep": "results.sweep",
    "load_study": "results.loading",
    "simulate": "studies.compare",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'simulator' has no attribute '{name}'")
        return getattr(import_module(f"simulator.{_HOMES.get(name, f'studies.{name}')}"), name)

    def __dir__() -> list[str]:
        return __all__
