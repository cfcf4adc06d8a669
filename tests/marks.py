import pytest


def thorough(*values):
    """One more set of a test's parameters, which only `pytest -m ""` runs."""
    return pytest.param(*values, marks=pytest.mark.thorough)
