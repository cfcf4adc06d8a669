import pytest


def thorough(*values):
    """One more set of a test's parameters, which only `pytest -m thorough` runs."""
    return pytest.param(*values, marks=pytest.mark.thorough)
