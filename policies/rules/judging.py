"""How rules judge a storage. Those that do so once a year look back to the storage of that month."""

from simulator.run.observation import Observations

ROUNDING = 1e-9  # of a threshold: a storage this near is at it


def months_since(now: Observations, month: int | None) -> int:
    """Since the start of the latest such month, or of the run."""
    return min((now.month - (month or now.month)) % 12, now.storages_so_far.shape[1] - 1)
