"""The error for work that started from good input and could not finish."""

import logging

log = logging.getLogger("hydroroll")


class RunError(RuntimeError):
    """A policy failed, a worker died or the cluster was lost. Finished batches are kept."""
