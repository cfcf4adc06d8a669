"""What happens: the policy contract, the monthly simulation, and the studies built on it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import simulator.shadowing  # noqa: F401  # before anything imports scenarios
from simulator.errors import RunError
from simulator.run.contract import BatchPolicy, Policy, Setting
from simulator.run.decision import Decision
from simulator.run.engine import Run
from simulator.run.observation import Observation, Observations
from simulator.run.referee import make_feasible

if TYPE_CHECKING:
    from simulator.commands.audit import audit
    from simulator.commands.backtest import backtest
    from simulator.commands.check import check
    from simulator.commands.compare import compare, simulate
    from simulator.commands.outlook import outlook
    from simulator.commands.plan import plan
    from simulator.commands.reproduce import reproduce
    from simulator.commands.stress import stress
    from simulator.commands.sweep import sweep
    from simulator.commands.train import train
    from simulator.commands.tune import tune
    from simulator.commands.values import values
    from simulator.results.answer import Answer
    from simulator.results.outlook import Outlook
    from simulator.results.study import Backtest, Comparison, StressTest, Study, Sweep, Variants, load_study

__all__ = [
    "Answer",
    "Backtest",
    "BatchPolicy",
    "Comparison",
    "Decision",
    "Observation",
    "Observations",
    "Outlook",
    "Policy",
    "Run",
    "RunError",
    "Setting",
    "StressTest",
    "Study",
    "Sweep",
    "Variants",
    "audit",
    "backtest",
    "check",
    "compare",
    "load_study",
    "make_feasible",
    "outlook",
    "plan",
    "reproduce",
    "simulate",
    "stress",
    "sweep",
    "train",
    "tune",
    "values",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """These bring in pandas, which a worker has no use for, so they load when first asked for."""
        if name not in __all__:
            raise AttributeError(f"module 'simulator' has no attribute '{name}'")
        homes = {"Answer": "results.answer", "load_study": "results.study", "simulate": "commands.compare"}
        homes["Outlook"] = "results.outlook"
        home = homes.get(name, "results.study" if name[0].isupper() else f"commands.{name}")
        return getattr(import_module(f"simulator.{home}"), name)

    def __dir__() -> list[str]:
        return __all__
