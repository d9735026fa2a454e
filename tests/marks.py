import pytest


def slow(*values):
    """Parameters of a test that `make test` runs, and CI has no time for."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def slow_rows(*rows):
    """The same, for a test with several parameters."""
    return [pytest.param(*row, marks=pytest.mark.slow) for row in rows]
