"""Who decides: the built-in policies, and helpers for writing your own."""

from policies.deterministic import Deterministic
from policies.exact import Exact
from policies.foresight import Foresight
from policies.learning import environment
from policies.long_run import LongRun
from policies.model.dispatch import dispatch
from policies.myopic import Myopic
from policies.nsddp import Nsddp
from policies.optimiser import Optimiser
from policies.rule_curve import RuleCurve

__all__ = [
    "Deterministic",
    "Exact",
    "Foresight",
    "LongRun",
    "Myopic",
    "Nsddp",
    "Optimiser",
    "RuleCurve",
    "dispatch",
    "environment",
]
