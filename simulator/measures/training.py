"""How near the best a trained policy is, in words. Each takes the summary that its training gave."""

from typing import Any

from simulator.measures.wording import percent

LARGE_GAP = 0.05
LEFT_OUT = "The gap leaves out errors of the planners' model, such as droughts that it does not expect."


def is_large(training: dict[str, Any]) -> bool:
    return bool(training.get("gap", 0) > LARGE_GAP)


def gap_sentence(training: dict[str, Any]) -> str:
    """Empty for a policy that measures no gap."""
    if "gap" not in training:
        return ""
    (low, high), doubts = training["gap_ci95"], training["estimate_because"]
    within = "its plans cost" if training["cost_of"] == "a window" else "it costs"
    size = f"{'about' if doubts else 'at most'} {percent(training['gap'])}"
    sentence = f"In the planners' own model {within} {size} more than the best"
    sentence += f" (95% interval {percent(low)} to {percent(high)})."
    if is_large(training):
        sentence += " That gap is large, so a better policy may exist."
    return sentence + f" It is an estimate and no bound: {'; '.join(doubts)}." * bool(doubts)
