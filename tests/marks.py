import os

import pytest


def thorough(*values):
    """One more set of a test's parameters, which only `pytest -m thorough` runs."""
    return pytest.param(*values, marks=pytest.mark.thorough)


def full_size(*values):
    """One more set of a test's parameters, which only `pytest -m full_size` runs."""
    return pytest.param(*values, marks=pytest.mark.full_size)


def train_for_at_most(sweeps, monkeypatch):
    """What is so trained gets a cache of its own, or other tests would take it for the real thing."""
    monkeypatch.setattr("policies.long_run._SWEEPS", sweeps)
    monkeypatch.setenv("HYDROROLL_CACHE", f"{os.environ['HYDROROLL_CACHE']}-{sweeps}-sweeps")
