"""Says so when a saving is measured against a policy that no operator would follow."""

from collections.abc import Sequence

from simulator.measures.findings import Findings

_RULES, _MYOPIC = "rule-curve", "myopic"
_WASTED = 0.25  # more spill or outflow than the cheapest policy's, as a share of it
_NOTICED = 0.02  # the same water as a share of the outflow, since a quarter more of next to nothing is nothing
_CLEARLY_MORE_EXPENSIVE = 0.25  # in operating cost: the loss that shows that the water was needed


def weak_baseline_sentence(study: Findings, best: str, rivals: Sequence[str]) -> str:
    """Returns a warning on the first of the `rivals` that is a weak baseline."""
    for rival in rivals:
        if fault := _fault(study, best, rival):
            return f"The saving on {rival} is not one against real operation: it {fault}. {_remedy(study, rival)}"
    return ""


def _fault(study: Findings, best: str, rival: str) -> str:
    ours, theirs = study.summary.loc[best], study.summary.loc[rival]
    if theirs["total_cost"] <= ours["total_cost"]:
        return ""
    if _kind(study, rival) == _RULES and not _has_rules(study):
        return "has no rules to follow in this case"
    if _kind(study, rival) == _MYOPIC:
        return "looks only one step ahead"
    costlier = theirs["operating_cost"] - ours["operating_cost"] > _CLEARLY_MORE_EXPENSIVE * abs(ours["operating_cost"])
    wastes = any(
        theirs[lost] - ours[lost] > max(_WASTED * ours[lost], _NOTICED * ours["outflow"])
        for lost in ("spill", "outflow")
        if lost in ours
    )
    return "lets water go that it later lacks" if costlier and wastes else ""


def _remedy(study: Findings, rival: str) -> str:
    if not _has_rules(study):
        return "Write today's rules under [rules] in the case, tune them, and take rule-curve as the baseline."
    if _kind(study, rival) == _RULES:
        return "Check the case's [rules] against today's practice, and improve them with tune."
    return "Take rule-curve, which follows the case's [rules], as the baseline."


def _kind(study: Findings, label: str) -> str:
    """Returns the kind of a policy, also of one that was given as an object, whose spec is its class."""
    name = study.manifest.policies[label].spec.partition(":")[0]
    return {"RuleCurve": _RULES, "Myopic": _MYOPIC}.get(name, name)


def _has_rules(study: Findings) -> bool:
    return bool(study.case.rules and any(dict(study.case.rules).values()))
